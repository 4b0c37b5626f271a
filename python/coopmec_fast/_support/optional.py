"""Libraries that are imported only when used."""

import importlib
from typing import Any


class MissingExtraError(ImportError):
    """An optional library is needed but not installed."""


def import_optional(module: str, *, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra provides it. `purpose` reads like "Plotting"."""
    library = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {library}, which could not be imported ({error}). Run "
            f'`pip install {library}`, or `pip install ".[{extra}]"` in the project\'s folder.',
            name=library,
        ) from error
