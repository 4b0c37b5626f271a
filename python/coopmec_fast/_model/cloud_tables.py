"""The tables of a network with one more server, which every cell has a link to."""

from typing import Any

import numpy as np

from .columns import TABLES
from .convert import as_vector, check_alignment, check_names
from .tables import Cells, Links


def cloud_tables(
    cells: Cells, links: Links, server: dict[str, Any], uplink: dict[str, Any], name: str | None
) -> tuple[Cells, Links]:
    """`server` and `uplink` hold columns of the new cell and of the new links."""
    for column, value in server.items():
        if as_vector(column, value).ndim:
            raise ValueError(f"{column} must be one number, that of the cloud's server")
    count = len(cells)
    check_alignment(uplink, ordered=True)
    check_names(uplink, cells.name, "cells")
    radio = {"bandwidth_hz": cells.bandwidth_hz[0], "noise_w": cells.noise_w[0]}
    columns = _joined(cells, _defaults("cells") | server | radio | _above(cells), 1)
    if name is not None or cells.name is not None:
        columns["name"] = [*(cells.name or range(count)), name or "cloud"]
    ends = {"source": np.arange(count), "target": count}
    return Cells(**columns), Links(**_joined(links, _defaults("links") | ends | uplink, count))


def _defaults(table: str) -> dict[str, Any]:
    return {n: column.default for n, column in TABLES[table].items() if column.default is not None}


def _above(cells: Cells) -> dict[str, Any]:
    """A place on the map that hides no site."""
    place = {}
    if cells.x_m is not None and cells.y_m is not None:
        span = max(np.ptp(cells.x_m), np.ptp(cells.y_m)) or 1000.0
        place["x_m"] = (cells.x_m.min() + cells.x_m.max()) / 2
        place["y_m"] = cells.y_m.max() + 0.2 * span
    if cells.latitude is not None and cells.longitude is not None:
        place["latitude"] = min(cells.latitude.max() + 0.2 * (np.ptp(cells.latitude) or 0.01), 90)
        place["longitude"] = np.quantile(cells.longitude, 0.5, method="lower")
    return place


def _joined(old: Cells | Links, new: dict[str, Any], rows: int) -> dict[str, Any]:
    """Unchecked, so that a bad value is reported once, and by the row that it ends up in."""
    columns = {}
    for name, given in new.items():
        values = as_vector(name, given)
        if values.shape not in ((), (rows,)):
            raise ValueError(
                f"{name} has shape {values.shape}, but {rows} cells get a link to the cloud; "
                "give one value for each, or a single number for all"
            )
        columns[name] = np.append(getattr(old, name), np.broadcast_to(values, rows))
    return columns
