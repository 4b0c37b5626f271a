"""Named backhaul topologies. Each link runs both ways."""

from math import isqrt

import numpy as np

from .._model.columns import Floats, Indices, Mask
from .._model.limits import MAX_ROWS, check_size, surely_fits
from .._model.tables import Links
from .._support.notices import unknown_name

TOPOLOGIES = ("mesh", "ring", "star_max", "star_min", "none", "grid")


def link_ends(topology: str, server_hz: Floats, users_in_cell: Indices) -> tuple[Indices, Indices]:
    """Sources and targets, sorted by source and then by target."""
    cells = len(server_hz)
    every = np.arange(cells, dtype=np.int64)
    if (hub := hub_of(topology, server_hz)) is not None:
        return both_ways(every, np.full(cells, hub), cells)
    if topology == "mesh":
        if not surely_fits(cells, int(users_in_cell.sum())):
            check_size(users_in_cell, np.full(cells, cells - 1, dtype=np.int64))
        source, target = np.nonzero(every[:, None] != every)
        return source, target
    if topology == "ring":
        return both_ways(every, (every + 1) % cells, cells)
    if topology == "grid":
        return _grid(every)
    return every[:0], every[:0]


def hub_of(topology: str, server_hz: Floats) -> int | None:
    """The middle of a star. No other topology depends on the servers."""
    if not isinstance(topology, str) or topology not in TOPOLOGIES:
        raise ValueError(unknown_name("topology", topology, TOPOLOGIES))
    if not topology.startswith("star"):
        return None
    return int(server_hz.argmax() if topology == "star_max" else server_hz.argmin())


def both_ways(one_end: Indices, other_end: Indices, cells: int) -> tuple[Indices, Indices]:
    """Each pair in both directions, once, and without links from a cell to itself."""
    pairs = np.unique(np.concatenate([one_end * cells + other_end, other_end * cells + one_end]))
    source, target = np.divmod(pairs, cells)
    return source[source != target], target[source != target]


def without_return(source: Indices, target: Indices) -> Mask:
    """The links that have none the other way."""
    cells = MAX_ROWS["cells"]
    return ~np.isin(target * cells + source, source * cells + target)


def with_returns(links: Links) -> Links:
    """Each one-way link gets a twin the other way, after all the others."""
    one_way, columns = without_return(links.source, links.target), links.to_dict()
    twins = columns | {"source": links.target, "target": links.source}
    return Links(**{name: np.append(columns[name], twins[name][one_way]) for name in columns})


def grid_width(cells: int) -> int:
    """Cells fill the smallest square that holds them, row by row."""
    return isqrt(cells - 1) + 1


def _grid(every: Indices) -> tuple[Indices, Indices]:
    cells, width = len(every), grid_width(len(every))
    has_right = every[(every % width < width - 1) & (every + 1 < cells)]
    has_above = every[every + width < cells]
    neighbours = np.concatenate([has_right + 1, has_above + width])
    return both_ways(np.concatenate([has_right, has_above]), neighbours, cells)
