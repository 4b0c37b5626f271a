"""The paper's scenario with its keywords checked, ready to draw one drop or many."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np

from .._model.alignment import check_alignment
from .._model.columns import SETTINGS, Floats
from .._model.convert import as_vector
from .._model.limits import SMALL_ROWS, check_rows
from .._model.problem import Problem
from .._model.tables import Cells, Links
from .._support.arguments import positive, whole_number
from . import draws
from .crowd import Crowd
from .extensions import assemble
from .options import Seed, check_lengths, generator, users_in_cells
from .radio import Radio
from .topologies import grid_width, hub_of, link_ends


class _Layout:
    """Sites on a grid, with the paper's columns. A drop replaces only those that differ."""

    def __init__(self, cells: Any, users_per_cell: Any, spacing_m: Any) -> None:
        count = whole_number("cells", cells, 1)
        check_rows("cells", count)
        self._users_in_cell = users_in_cells(users_per_cell, count)
        spacing_m = positive("site_spacing_m", spacing_m)
        row, column = np.divmod(np.arange(count), grid_width(count))
        columns = draws.cell_columns(np.zeros(count))
        self.cells = Cells(**columns, x_m=spacing_m * column, y_m=spacing_m * row)
        self.crowd = Crowd(self.cells, self._users_in_cell)
        self._links: dict[tuple[str, int | None], Links] = {}

    def links(self, topology: str, server_hz: Floats) -> Links:
        hub = hub_of(topology, server_hz)
        if (topology, hub) not in self._links:
            source, target = link_ends(topology, server_hz, self._users_in_cell)
            self._links[topology, hub] = Links(
                source=source, target=target, rate_bps=draws.RATE_BPS
            )
        return self._links[topology, hub]


# In a small network, checking the layout anew would cost more than the solve.
_shared_layout = lru_cache(maxsize=32, typed=True)(_Layout)
_SHARED_CELLS = 100


def _layout(options: Mapping[str, Any]) -> _Layout:
    cells, users, spacing_m = _cells(options), options["users_per_cell"], options["site_spacing_m"]
    is_plain = type(cells) is int and type(users) is int and type(spacing_m) in (int, float)
    if not is_plain:
        check_alignment({"users_per_cell": users}, ordered=True)
    is_small = is_plain and cells <= _SHARED_CELLS and cells * users <= SMALL_ROWS
    return (_shared_layout if is_small else _Layout)(cells, users, spacing_m)


def _cells(options: Mapping[str, Any]) -> Any:
    """As many as are asked for, or else as a keyword lists."""
    if options["cells"] is not None:
        return options["cells"]
    for name in ("server_hz", "users_per_cell"):
        given = options[name]
        if not isinstance(given, int | float | None) and (listed := as_vector(name, given)).ndim:
            return len(listed)
    return len(draws.SERVER_HZ)


class PaperSetup:
    """`options` are all of `paper_scenario`'s; `given` holds the columns that are not defaults."""

    def __init__(self, options: Mapping[str, Any], given: Mapping[str, Mapping[str, Any]]) -> None:
        self._layout = _layout(options)
        count = len(self._layout.cells)
        check_lengths(given["cells"], count)
        check_lengths(given["users"], self._layout.crowd.size)
        reach = options["min_distance_m"], options["max_distance_m"]
        self._radio = Radio(*reach, options["carrier_hz"], options["fading"])
        self._options, self._given = options, given
        self._draws_servers = count > len(draws.SERVER_HZ) and "server_hz" not in given["cells"]

    def drop(self, seed: Seed) -> Problem:
        rng, given, cells = generator(seed), self._given, self._layout.cells
        uniform = rng.random(len(cells))
        drawn = {"server_hz": draws.server_speeds(uniform)} if self._draws_servers else {}
        if drawn or given["cells"]:
            cells = cells.replace(**drawn, **given["cells"])
        links = self._links(cells.server_hz)
        users = self._layout.crowd.drop(rng, self._radio, given["users"])
        settings = {name: self._options[name] for name in SETTINGS}
        return assemble(cells, users, links, given["cloud"], **settings)

    def _links(self, server_hz: Floats) -> Links:
        links, given = (
            self._layout.links(self._options["topology"], server_hz),
            self._given["links"],
        )
        if not given:
            return links
        check_lengths(given, len(links))
        unlimited = {"rate_bps": inf} if "capacity_bps" in given else {}
        return links.replace(**{**unlimited, **given})

    def drops(self, seeds: Sequence[Seed]) -> tuple[Problem, dict[str, Floats]] | None:
        """See `paper_drops`."""
        cells, crowd = self._layout.cells, self._layout.crowd
        is_star = hub_of(self._options["topology"], cells.server_hz) is not None
        if (is_star and self._draws_servers) or callable(self._given["users"].get("channel_gain")):
            return None
        first = self.drop(seeds[0])
        stream = np.empty((len(seeds), len(cells) + crowd.size * draws.PER_USER))
        for seed, row in zip(seeds, stream, strict=True):
            generator(seed).random(out=row)
        varied = crowd.drawn_columns(stream[:, len(cells) :], self._radio, self._given["users"])
        if self._draws_servers:
            varied["server_hz"] = np.tile(first.cells.server_hz, (len(seeds), 1))  # For the cloud.
            varied["server_hz"][:, : len(cells)] = draws.server_speeds(stream[:, : len(cells)])
        return first, varied
