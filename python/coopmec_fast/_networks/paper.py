"""The simulation set-up of the paper's numerical results."""

from collections.abc import Callable
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from .._model.columns import NUMERIC, Floats
from .._model.convert import as_numbers
from .._model.limits import check_rows
from .._model.problem import Problem
from .._model.tables import Cells, Links
from .._support.arguments import positive, whole_number
from . import draws
from .options import Seed, generator, users_in_cells
from .radio import Radio
from .topologies import grid_width, link_ends


def paper_scenario(
    seed: Seed = 0,
    *,
    topology: str = "mesh",
    cells: int | None = None,
    users_per_cell: ArrayLike = draws.USERS_PER_CELL,
    server_hz: ArrayLike | None = None,
    bandwidth_hz: ArrayLike = draws.BANDWIDTH_HZ,
    noise_w: ArrayLike = draws.NOISE_W,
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
    rate_bps: ArrayLike = draws.RATE_BPS,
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
        topology: "mesh", "ring", "star_max" or "star_min" (around the fastest or the slowest
            server), "grid" or "none".
        cells: By default 4, or as many as `server_hz` or `users_per_cell` lists.
        server_hz: By default 1.7, 3.6, 3.8 and 4.5 GHz; further cells draw from those.
        cycles_per_bit: By default uniform from 500 to 1,500.
        max_cpu_hz: By default drawn from 0.3, 0.4, ... 0.7 GHz.
        channel_gain: By default the path loss at `carrier_hz`, with Rayleigh `fading`, over a
            distance uniform from `min_distance_m` to `max_distance_m`. A function from an array
            of distances in metres to gains replaces the path loss, and fades only on request.
    """
    arguments = locals()
    given = draws.by_table({n: arguments[n] for n in NUMERIC if n in arguments}, paper_scenario)
    count = _count_cells(cells, server_hz=server_hz, users_per_cell=users_per_cell)
    users_in_cell = users_in_cells(users_per_cell, count)
    rng = generator(seed)

    row, column = np.divmod(np.arange(count), grid_width(count))
    spacing = positive("site_spacing_m", site_spacing_m)
    x_m, y_m = spacing * column, spacing * row
    draws.check_lengths(given["cells"], count)
    sites = Cells(**draws.cell_columns(rng, count) | given["cells"], x_m=x_m, y_m=y_m)
    source, target = link_ends(topology, sites.server_hz, users_in_cell)
    links = Links(source=source, target=target, rate_bps=rate_bps)

    radio = Radio(min_distance_m, carrier_hz, fading)
    users = draws.users_around(sites, users_in_cell, rng, given["users"], radio, max_distance_m)
    return Problem(sites, users, links)


def _count_cells(cells: object, **per_cell: object) -> int:
    if cells is None:
        listed = (as_numbers(name, given) for name, given in per_cell.items() if given is not None)
        cells = next((len(values) for values in listed if values.ndim), len(draws.SERVER_HZ))
    count = whole_number("cells", cells, 1)
    check_rows("cells", count)
    return count
