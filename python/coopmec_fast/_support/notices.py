"""Warnings about input, and spelling suggestions for messages."""

import inspect
import warnings
from collections.abc import Iterable

# The modules between a caller and a warning.
_INTERNAL = (__name__.partition(".")[0] + ".", "contextlib")


class InputWarning(UserWarning):
    """The input was accepted, but looks like a mistake or needed an assumption.

    Examples are a value that suggests a wrong unit, and a column of a file that was ignored. To
    make these errors, call `warnings.simplefilter("error", InputWarning)`.
    """


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller's own line, however deep we are."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_INTERNAL):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, InputWarning, stacklevel=level)


def close_name(name: object, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The one known name that `name` is likely a misspelling or the start of."""
    import difflib

    choices, typed = list(known), str(name).lower()
    close = [choice for choice in choices if choice.startswith(f"{typed}_")]
    close = close or difflib.get_close_matches(typed, choices, n=1, cutoff=cutoff)
    return close[0] if len(close) == 1 else None


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the likely spelling or else the choices."""
    choices = list(known)
    meant = close_name(name, choices)
    advice = f"did you mean {meant!r}?" if meant else f"expected {', '.join(choices)}"
    return f"unknown {kind} {name!r}; {advice}"
