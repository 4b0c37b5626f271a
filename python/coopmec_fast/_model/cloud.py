"""The tables of a network with one more server, which every cell has a link to."""

from typing import Any

import numpy as np

from .convert import as_vector
from .tables import Cells, Links


def cloud_tables(
    cells: Cells, links: Links, server: dict[str, Any], uplink: dict[str, Any], name: str | None
) -> tuple[Cells, Links]:
    """`server` and `uplink` hold columns of the new cell and of the new links."""
    for column, value in server.items():
        if as_vector(column, value).ndim:
            raise ValueError(f"{column} must be one number, that of the cloud's server")
    radio = {"bandwidth_hz": cells.bandwidth_hz[0], "noise_w": cells.noise_w[0]}
    if name is not None and cells.name is None:
        cells = cells.replace(name=range(len(cells)))
    labels = {} if cells.name is None else {"name": [name or "cloud"]}
    cloud = Cells(**server, **radio, **labels, **_above(cells))
    uplinks = Links(source=np.arange(len(cells)), target=len(cells), **uplink)
    return Cells(**_joined(cells, cloud)), Links(**_joined(links, uplinks))


def _above(cells: Cells) -> dict[str, Any]:
    """A place on the map that hides no site."""
    if cells.x_m is None or cells.y_m is None:
        return {}
    span = max(np.ptp(cells.x_m), np.ptp(cells.y_m)) or 1000.0
    return {"x_m": (cells.x_m.min() + cells.x_m.max()) / 2, "y_m": cells.y_m.max() + 0.2 * span}


def _joined(old: Cells | Links, new: Cells | Links) -> dict[str, Any]:
    pairs = {
        name: (getattr(old, name), getattr(new, name)) for name in old.to_dict() | new.to_dict()
    }
    return {name: a + b if name == "name" else np.append(a, b) for name, (a, b) in pairs.items()}
