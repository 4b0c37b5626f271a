"""The links that the builders make: named topologies, and the values of their columns."""

from collections.abc import Callable, Mapping
from math import inf, isqrt, nan
from typing import Any

import numpy as np

from .._files.sheets.headers import optional_defaults
from .._model.columns import Floats, Indices, Mask
from .._model.convert import as_vector
from .._model.limits import MAX_ROWS, check_size, surely_fits
from .._model.tables import Links
from .._support.arguments import positive, switch
from .._support.notices import unknown_name, warn
from . import draws

TOPOLOGIES = ("mesh", "ring", "star_max", "star_min", "none", "grid")

_SLOWEST_S_PER_M = 1e-6  # Light takes 5e-9 in fibre.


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
    """Each one-way link gets one the other way, after all the others."""
    one_way, columns = without_return(links.source, links.target), links.to_dict()
    reverse = columns | {"source": links.target, "target": links.source}
    return Links(**{name: np.append(columns[name], reverse[name][one_way]) for name in columns})


def grid_width(cells: int) -> int:
    """Cells fill the smallest square that holds them, row by row."""
    return isqrt(cells - 1) + 1


def _grid(every: Indices) -> tuple[Indices, Indices]:
    cells, width = len(every), grid_width(len(every))
    has_right = every[(every % width < width - 1) & (every + 1 < cells)]
    has_above = every[every + width < cells]
    neighbours = np.concatenate([has_right + 1, has_above + width])
    return both_ways(np.concatenate([has_right, has_above]), neighbours, cells)


class LinkRules:
    """`given` holds the keywords for columns of links."""

    def __init__(
        self, given: Mapping[str, Any], shared_links: object, latency_s_per_m: float | None
    ) -> None:
        self.given, self.shared = dict(given), bool(switch("shared_links", shared_links))
        if self.shared and "rate_bps" in given and "capacity_bps" not in given:
            self.given["capacity_bps"] = self.given.pop("rate_bps")
        self.s_per_m = latency_s_per_m
        if self.s_per_m and positive("latency_s_per_m", self.s_per_m) > _SLOWEST_S_PER_M:
            warn(f"latency_s_per_m is {self.s_per_m!r}, but in fibre it is 5e-9; is yours per km?")

    def columns(self, own: Mapping[str, Floats], length_m: Callable[[], Floats]) -> dict[str, Any]:
        """`own` has NaN where a link states nothing. `length_m` is called only if it is needed."""
        own = self._as_capacities(own) if self.shared and "rate_bps" in own else own
        columns = self._paper_defaults(own) | {n: as_vector(n, v) for n, v in self.given.items()}
        if self.s_per_m:
            length = own.get("length_m", np.array(nan))
            if (np.isnan(length) & np.isnan(own.get("latency_s", nan))).any():
                length = np.where(np.isnan(length), length_m(), length)
            columns["latency_s"] = columns["latency_s"] + self.s_per_m * length
        return {
            name: np.where(np.isnan(own[name]), default, own[name]) if name in own else default
            for name, default in columns.items()
        }

    def defaults(self, own: Mapping[str, Floats]) -> dict[str, Any]:
        """Those that stand in for whole columns, for a warning."""
        defaults = {
            name: np.min(value, initial=inf) for name, value in self._paper_defaults(own).items()
        }
        stated = {*own, *self.given, *(["latency_s"] if self.s_per_m else [])}
        if self.shared and "rate_bps" in own:
            stated.add("capacity_bps")
        return {name: value for name, value in defaults.items() if name not in stated}

    def _paper_defaults(self, own: Mapping[str, Floats]) -> dict[str, Any]:
        """A link with a capacity needs no other limit."""
        if self.shared or "capacity_bps" in self.given:
            speeds: dict[str, Any] = {"rate_bps": inf, "capacity_bps": draws.RATE_BPS}
        else:
            lacking = np.isnan(own.get("capacity_bps", nan))
            speeds = {"rate_bps": np.where(lacking, draws.RATE_BPS, inf), "capacity_bps": inf}
        return speeds | {n: v for n, v in optional_defaults("links").items() if n not in speeds}

    @staticmethod
    def _as_capacities(own: Mapping[str, Floats]) -> dict[str, Floats]:
        """A link that states both keeps both."""
        speed, capacity = own["rate_bps"], own.get("capacity_bps", nan)
        moves = np.isnan(capacity)
        moved = {
            "capacity_bps": np.where(moves, speed, capacity),
            "rate_bps": np.where(moves, nan, speed),
        }
        return {**own, **moved}
