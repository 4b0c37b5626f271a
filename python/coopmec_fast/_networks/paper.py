"""The simulation set-up of the paper's numerical results."""

from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import Any

from numpy.typing import ArrayLike

from .._model.columns import ANYWHERE, Floats
from .._model.problem import Problem
from .._support.notices import unknown_name
from . import draws
from .options import PART_OF, Seed, by_part
from .paper_setup import PaperSetup


def paper_scenario(
    seed: Seed = 0,
    *,
    access: str = "tdma",
    tasks: str = "split",
    max_hops: int = 1,
    topology: str = "mesh",
    cells: int | None = None,
    users_per_cell: ArrayLike = draws.USERS_PER_CELL,
    server_hz: ArrayLike | None = None,
    bandwidth_hz: ArrayLike = draws.BANDWIDTH_HZ,
    noise_w: ArrayLike = draws.NOISE_W,
    joules_per_cycle: ArrayLike = 0.0,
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
    rate_bps: ArrayLike | None = None,
    capacity_bps: ArrayLike | None = None,
    latency_s: ArrayLike = 0.0,
    joules_per_bit: ArrayLike = 0.0,
    cloud_server_hz: float | None = None,
    cloud_joules_per_cycle: float | None = None,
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
    """One random drop of users in the paper's network.

    A seed gives the same users and channels whatever the topology and the other columns, and
    more users per cell extend the same drop. Each column takes a scalar or one value a row.

    Args:
        access, tasks, max_hops: As in `Problem`.
        topology: "mesh", "ring", "star_max" or "star_min" (around the fastest or the slowest
            server), "grid" or "none".
        cells: By default 4, or as many as `server_hz` or `users_per_cell` lists.
        server_hz: By default 1.7, 3.6, 3.8 and 4.5 GHz; further cells draw from those.
        cycles_per_bit: By default uniform from 500 to 1,500.
        max_cpu_hz: By default drawn from 0.3, 0.4, ... 0.7 GHz.
        channel_gain: By default the path loss at `carrier_hz`, with Rayleigh `fading`, over a
            distance uniform from `min_distance_m` to `max_distance_m`. A function from an array
            of distances in metres to gains replaces the path loss, and fades only on request.
        rate_bps: By default 2 Mbit/s, or `inf` if `capacity_bps` is given.
        cloud_server_hz, ...: Any of these adds a cloud, as `Problem.with_cloud` does.
    """
    return _setup(locals()).drop(seed)


def paper_drops(seeds: Sequence[Seed], **keywords: Any) -> tuple[Problem, dict[str, Floats]] | None:
    """The first seed's problem, and the columns that are drawn, with a row for each seed.

    A row has the very numbers of `paper_scenario(seed, **keywords)`. None if the drops make no
    batch: a star's hub is drawn, or the gain is a function that expects one drop's distances.
    """
    for name in keywords.keys() - _DEFAULTS.keys():
        raise ValueError(unknown_name("option or column", name, _DEFAULTS))
    return _setup(_DEFAULTS | keywords).drops(seeds)


_DEFAULTS: dict[str, Any] = paper_scenario.__kwdefaults__ or {}


def _setup(options: Mapping[str, Any]) -> PaperSetup:
    given = {name: options[name] for name in PART_OF if options[name] is not _DEFAULTS[name]}
    return PaperSetup(options, by_part(given, paper_scenario))
