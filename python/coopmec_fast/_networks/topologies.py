"""Named backhaul topologies. Each link runs both ways."""

from math import isqrt

import numpy as np

from .._model.columns import Floats, Indices
from .._model.limits import check_size, surely_fits
from .._support.notices import unknown_name

TOPOLOGIES = ("mesh", "ring", "star_max", "star_min", "none", "grid")


def link_ends(topology: str, server_hz: Floats, users_in_cell: Indices) -> tuple[Indices, Indices]:
    """Sources and targets, sorted by source and then by target."""
    cells = len(server_hz)
    every = np.arange(cells, dtype=np.int64)
    if not isinstance(topology, str) or topology not in TOPOLOGIES:
        raise ValueError(unknown_name("topology", topology, TOPOLOGIES))
    if topology == "mesh":
        if not surely_fits(cells, int(users_in_cell.sum())):
            check_size(users_in_cell, np.full(cells, cells - 1, dtype=np.int64))
        source, target = np.nonzero(every[:, None] != every)
        return source, target
    if topology == "ring":
        return both_ways(every, (every + 1) % cells, cells)
    if topology == "grid":
        return _grid(every)
    if topology == "none":
        return every[:0], every[:0]
    hub = server_hz.argmax() if topology == "star_max" else server_hz.argmin()
    return both_ways(every, np.full(cells, hub), cells)


def both_ways(one_end: Indices, other_end: Indices, cells: int) -> tuple[Indices, Indices]:
    """Each pair in both directions, once, and without links from a cell to itself."""
    pairs = np.unique(np.concatenate([one_end * cells + other_end, other_end * cells + one_end]))
    source, target = np.divmod(pairs, cells)
    return source[source != target], target[source != target]


def grid_width(cells: int) -> int:
    """Cells fill the smallest square that holds them, row by row."""
    return isqrt(cells - 1) + 1


def _grid(every: Indices) -> tuple[Indices, Indices]:
    cells, width = len(every), grid_width(len(every))
    has_right = every[(every % width < width - 1) & (every + 1 < cells)]
    has_above = every[every + width < cells]
    neighbours = np.concatenate([has_right + 1, has_above + width])
    return both_ways(np.concatenate([has_right, has_above]), neighbours, cells)
