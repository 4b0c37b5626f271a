"""`paper_scenario`: the simulation set-up of the paper's numerical results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._model.checks import SMALL_ROWS
from .._model.columns import ANYWHERE, SETTINGS, Floats
from .._model.convert import as_vector, check_alignment
from .._model.limits import check_rows
from .._model.problem import Problem
from .._model.tables import Cells, Links, unshared
from .._support.arguments import positive, whole_number
from .._support.notices import unknown_name
from . import draws
from .draws import Radio, UserSampler
from .links import grid_width, hub_of, link_ends
from .options import PART_OF, Seed, assemble, by_part, check_lengths, generator, users_in_cells
from .stations import NearestStations

_SHARED_CELLS = 100


def paper_scenario(
    seed: Seed = 0,
    *,
    access: str = "tdma",
    tasks: str = "split",
    max_hops: int = 1,
    stations: int = 1,
    topology: str = "mesh",
    cells: int | None = None,
    users_per_cell: ArrayLike = draws.USERS_PER_CELL,
    server_hz: ArrayLike | None = None,
    bandwidth_hz: ArrayLike = draws.BANDWIDTH_HZ,
    noise_w: ArrayLike = draws.NOISE_W,
    joules_per_cycle: ArrayLike = 0.0,
    max_task_hz: ArrayLike = inf,
    max_tasks: ArrayLike = inf,
    max_senders: ArrayLike = inf,
    task_bits: ArrayLike = draws.TASK_BITS,
    cycles_per_bit: ArrayLike | None = None,
    deadline_s: ArrayLike = draws.DEADLINE_S,
    max_cpu_hz: ArrayLike | None = None,
    capacitance: ArrayLike = draws.CAPACITANCE,
    channel_gain: ArrayLike | Callable[[Floats], ArrayLike] | None = None,
    weight: ArrayLike = 1.0,
    max_power_w: ArrayLike = inf,
    min_offload_bits: ArrayLike = 0.0,
    max_offload_bits: ArrayLike = inf,
    min_cpu_hz: ArrayLike = 0.0,
    min_power_w: ArrayLike = 0.0,
    delay_weight: ArrayLike = 0.0,
    run_at: ArrayLike = ANYWHERE,
    drop_cost_j: ArrayLike = inf,
    idle_power_w: ArrayLike = 0.0,
    via: ArrayLike = ANYWHERE,
    gain: ArrayLike | None = None,
    rate_bps: ArrayLike | None = None,
    capacity_bps: ArrayLike | None = None,
    latency_s: ArrayLike = 0.0,
    joules_per_bit: ArrayLike = 0.0,
    cloud_server_hz: float | None = None,
    cloud_joules_per_cycle: float | None = None,
    cloud_max_task_hz: float | None = None,
    cloud_max_tasks: float | None = None,
    cloud_rate_bps: ArrayLike | None = None,
    cloud_capacity_bps: ArrayLike | None = None,
    cloud_latency_s: ArrayLike | None = None,
    cloud_joules_per_bit: ArrayLike | None = None,
    min_distance_m: float = draws.MIN_DISTANCE_M,
    max_distance_m: float = draws.MAX_DISTANCE_M,
    site_spacing_m: float = draws.SITE_SPACING_M,
    carrier_hz: float = draws.CARRIER_HZ,
    fading: bool | None = None,
) -> Problem:
    """Draw one random instance of the paper's network: sites on a grid, with users around them.

    A seed gives the same users and channels whatever the topology and the other columns, and more
    users per cell extend the same instance. Each column takes one value, or one for each row;
    `Cells`, `Users` and `Links` define them in full. Those marked "whole" need `tasks="whole"`.

    Args:
        seed: Of the random draws: a whole number, a list of them, or None for fresh ones.
        access: How a cell's users share its band: in turn ("tdma"), in slices ("fdma"), or not at
            all, each having a band of its own ("dedicated").
        tasks: Whether a task may be "split" at any bit, or runs "whole" in one place.
        max_hops: The most links that a task's bits may cross; with 0, no cell helps another.
        stations: How many base stations a user can reach: its own cell's, and the nearest others.
            More than 1 needs whole tasks, and FDMA or dedicated bands.
        topology: The two-way links: "mesh", "ring", "star_max" or "star_min" (around the fastest or
            the slowest server), "grid" or "none".
        cells: Their number; by default 4, or as many as `server_hz` or `users_per_cell` lists.
        users_per_cell: One count, or one for each cell.
        server_hz: Cycles per second; by default 1.7, 3.6, 3.8 and 4.5 GHz, from which further cells
            draw.
        bandwidth_hz, noise_w: A cell's band in Hz, and the noise over all of it in watts.
        joules_per_cycle: What a server's cycle adds to the cost.
        max_task_hz, max_tasks, max_senders: A cell's limits on one task's Hz, on its server's
            tasks, and on its senders. Whole.
        task_bits, deadline_s: A task's size in bits, and the seconds by which it must be done.
        cycles_per_bit: By default uniform from 500 to 1,500.
        max_cpu_hz: A phone's highest speed in Hz; by default drawn from 0.3, 0.4, ... 0.7 GHz.
        capacitance: A phone's cycle at speed f costs `capacitance * f**2` joules.
        channel_gain: Linear power gain; by default the paper's path loss with fading. A function
            from an array of distances in metres to gains replaces the path loss.
        weight: Factor on a user's energy in the cost.
        max_power_w: Cap on transmit power, in watts.
        min_offload_bits, max_offload_bits: Bounds on the bits that a user sends.
        min_cpu_hz: A phone's lowest speed, in Hz.
        min_power_w, idle_power_w: A sender's lowest power, and that while it waits, in watts.
            Whole.
        delay_weight: Joules of cost for each second until a task is done. Whole.
        run_at, via: Where a task must run, and the cell to send through; by default the solver
            chooses. Whole.
        drop_cost_j: Joules of cost for leaving a task undone; by default it must be done.
        gain: Of the further stations, user by user and nearest first; by default as `channel_gain`.
        rate_bps: The most bit/s for one flow on a link; by default 2e6, or `inf` if `capacity_bps`
            is given.
        capacity_bps: The most bit/s for all flows on a link together; by default no limit.
        latency_s, joules_per_bit: A link's delay in seconds, and what a bit on it adds to the cost.
        cloud_server_hz, cloud_joules_per_cycle, cloud_max_task_hz, cloud_max_tasks: The same
            columns for a cloud. Any cloud keyword adds one as a last cell, by default of 1e12 Hz,
            free and without other limits.
        cloud_rate_bps, cloud_capacity_bps, cloud_latency_s, cloud_joules_per_bit: The same for its
            link from each cell, by default unlimited, instant and free.
        min_distance_m, max_distance_m: A user's distance from its site is uniform between these, in
            metres.
        site_spacing_m: Metres between neighbouring sites.
        carrier_hz: The carrier frequency in the paper's path loss, in Hz.
        fading: Rayleigh fading; by default on for the paper's path loss, and off for a function of
            your own.

    Returns:
        The `Problem`, with positions for maps.

    Raises:
        ValueError: If a value is out of range or has the wrong length, or does not go with `tasks`
            or `access`.
    """
    return _setup(locals()).draw(seed)


class _SiteLayout:
    """Sites on a grid, with the paper's columns. An instance replaces only those that differ."""

    def __init__(self, cells: Any, users_per_cell: Any, spacing_m: Any) -> None:
        count = whole_number("cells", cells, 1)
        check_rows("cells", count)
        self._users_in_cell = users_in_cells(users_per_cell, count)
        spacing_m = positive("site_spacing_m", spacing_m)
        row, column = np.divmod(np.arange(count), grid_width(count))
        columns = draws.cell_columns(np.zeros(count))
        self.cells = Cells(**columns, x_m=spacing_m * column, y_m=spacing_m * row)
        self.sampler = UserSampler(self.cells, self._users_in_cell)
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
_shared_layout = lru_cache(maxsize=32, typed=True)(_SiteLayout)


def _layout(options: Mapping[str, Any]) -> _SiteLayout:
    cells, users, spacing_m = _cells(options), options["users_per_cell"], options["site_spacing_m"]
    is_plain = type(cells) is int and type(users) is int and type(spacing_m) in (int, float)
    if not is_plain:
        check_alignment({"users_per_cell": users}, ordered=True)
    is_small = is_plain and cells <= _SHARED_CELLS and cells * users <= SMALL_ROWS
    return (_shared_layout if is_small else _SiteLayout)(cells, users, spacing_m)


def _cells(options: Mapping[str, Any]) -> Any:
    """As many as are asked for, or else as a keyword lists."""
    if options["cells"] is not None:
        return options["cells"]
    for name in ("server_hz", "users_per_cell"):
        given = options[name]
        if not isinstance(given, int | float | None) and (listed := as_vector(name, given)).ndim:
            return len(listed)
    return len(draws.SERVER_HZ)


class _PaperSetup:
    """`options` are all of `paper_scenario`'s; `given` holds the columns that are not defaults."""

    def __init__(self, options: Mapping[str, Any], given: Mapping[str, Mapping[str, Any]]) -> None:
        self._layout = _layout(options)
        count = len(self._layout.cells)
        check_lengths(given["cells"], count)
        check_lengths(given["users"], self._layout.sampler.size)
        reach = options["min_distance_m"], options["max_distance_m"]
        self._radio = Radio(*reach, options["carrier_hz"], options["fading"])
        self._stations = NearestStations(options["stations"], self._radio, given)
        self._options, self._given = options, given
        self._draws_servers = count > len(draws.SERVER_HZ) and "server_hz" not in given["cells"]

    def draw(self, seed: Seed) -> Problem:
        rng, given, cells = generator(seed), self._given, self._layout.cells
        uniform = rng.random(len(cells))
        drawn = {"server_hz": draws.server_speeds(uniform)} if self._draws_servers else {}
        if drawn or given["cells"]:
            cells = cells.replace(**drawn, **given["cells"])
        links = self._links(cells.server_hz)
        users, fading = self._layout.sampler.draw(rng, self._radio, given["users"])
        channels = self._stations.on_map(cells, users, fading)
        if len(users) <= SMALL_ROWS:  # Other instances have the same layout.
            cells, users, links = unshared(cells), unshared(users), unshared(links)
        settings = {name: self._options[name] for name in SETTINGS}
        return assemble(cells, users, links, given["cloud"], channels=channels, **settings)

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

    def draw_many(self, seeds: Sequence[Seed]) -> tuple[Problem, dict[str, Floats]] | None:
        """See `paper_instances`."""
        cells, sampler = self._layout.cells, self._layout.sampler
        is_star = hub_of(self._options["topology"], cells.server_hz) is not None
        is_network_drawn = (is_star and self._draws_servers) or self._stations.further
        if is_network_drawn or callable(self._given["users"].get("channel_gain")):
            return None
        first = self.draw(seeds[0])
        stream = np.empty((len(seeds), len(cells) + sampler.size * draws.PER_USER))
        for seed, row in zip(seeds, stream, strict=True):
            generator(seed).random(out=row)
        varied = sampler.drawn_columns(stream[:, len(cells) :], self._radio, self._given["users"])
        if self._draws_servers:
            varied["server_hz"] = np.tile(first.cells.server_hz, (len(seeds), 1))  # For the cloud.
            varied["server_hz"][:, : len(cells)] = draws.server_speeds(stream[:, : len(cells)])
        return first, varied


def paper_instances(
    seeds: Sequence[Seed], **keywords: Any
) -> tuple[Problem, dict[str, Floats]] | None:
    """The first seed's problem, and the columns that are drawn, with a row for each seed.

    A row has the very numbers of `paper_scenario(seed, **keywords)`. None if the instances make no
    batch: a star's hub or the users' stations are drawn, or the gain is a function that expects one
    instance's distances.
    """
    for name in keywords.keys() - _DEFAULTS.keys():
        raise ValueError(unknown_name("option or column", name, _DEFAULTS))
    return _setup(_DEFAULTS | keywords).draw_many(seeds)


_DEFAULTS: dict[str, Any] = paper_scenario.__kwdefaults__ or {}


def _setup(options: Mapping[str, Any]) -> _PaperSetup:
    given = {name: options[name] for name in PART_OF if options[name] is not _DEFAULTS[name]}
    return _PaperSetup(options, by_part(given, paper_scenario))
