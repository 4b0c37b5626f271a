"""Draws of whole tasks whose deadlines bind, so that the servers are knapsacks.

Bands are dedicated, powers and phone speeds are fixed, and a task that runs nowhere is dropped.
"""

from itertools import permutations
from math import ceil, inf

import numpy as np
from scipy.spatial import KDTree

import coopmec_fast as cm
from draws import Floats
from routes import Indices

SPACING_M, BANDWIDTH_HZ, NOISE_W, POWER_W = 200.0, 1e7, 1.26e-13, 0.2
# For each service: its part of the users, task_bits, cycles_per_bit, deadline_s, max_cpu_hz.
SERVICES = np.array(
    [
        [0.3, 5e5, 150, 0.02, 2e9],  # augmented reality
        [0.3, 4e6, 300, 0.2, 2e9],  # video analysis
        [0.4, 1e5, 500, 0.5, 2e8],  # sensors, whose own processor is fast enough
    ]
)


def draw(load: float, users: int, cells: int, stations: int, seed: int) -> cm.Problem:
    """A town with three services. Its stations lie on a jittered grid, with fibre to neighbours.

    `load` is the speed that the tasks need after their uploads, over that of all servers. With
    more than one of `stations`, a user reaches that many, and each station has subchannels for its
    even part of the users.
    """
    rng = np.random.default_rng([seed, users, cells])
    side = int(np.ceil(np.sqrt(cells)))
    grid = np.c_[np.arange(cells) % side, np.arange(cells) // side]
    sites = SPACING_M * (grid + rng.uniform(-0.3, 0.3, (cells, 2)))
    crowds = rng.choice(cells, users, p=rng.dirichlet(np.full(cells, 6.0)))
    places = sites[crowds] + SPACING_M * rng.uniform(-0.5, 0.5, (users, 2))
    near, distance_m = _nearest(places, sites, stations)
    loss_db = 128.1 + 37.6 * np.log10(np.maximum(distance_m, 10) / 1e3)
    gain = 10 ** (-(loss_db + rng.normal(0, 4, near.shape)) / 10)

    services = SERVICES[rng.choice(len(SERVICES), users, p=SERVICES[:, 0])]
    _, bits, cycles, deadline_s, phone_hz = services.T
    bits = bits * rng.uniform(0.7, 1.3, users)
    speeds = rng.uniform(0.6, 1.4, cells)
    upload_s = bits / BANDWIDTH_HZ / np.log2(1 + POWER_W * gain[:, 0] / NOISE_W)
    needed_hz = bits * cycles / np.maximum(deadline_s - upload_s, deadline_s / 2)
    speeds *= needed_hz.sum() / load / speeds.sum()

    neighbours, _ = _nearest(sites, sites, min(4, cells))
    pairs = {(a, int(b)) for a in range(cells) for b in neighbours[a, 1:]}
    source, target = np.array(sorted(pairs | {(b, a) for a, b in pairs}), int).reshape(-1, 2).T
    return cm.Problem(
        cm.Cells(
            server_hz=speeds,
            bandwidth_hz=BANDWIDTH_HZ,
            noise_w=NOISE_W,
            max_senders=ceil(users / cells) if stations > 1 else inf,
        ),
        cm.Users(
            cell=near[:, 0],
            channel_gain=gain[:, 0],
            task_bits=bits,
            cycles_per_bit=cycles,
            deadline_s=deadline_s,
            min_cpu_hz=phone_hz,
            max_cpu_hz=phone_hz,
            min_power_w=POWER_W,
            max_power_w=POWER_W,
            capacitance=1e-28,
            drop_cost_j=1.0,
        ),
        cm.Links(source=source, target=target, rate_bps=1e9, latency_s=5e-4, joules_per_bit=1e-10),
        channels=cm.Channels(
            user=np.repeat(np.arange(users), stations - 1),
            station=near[:, 1:].ravel(),
            gain=gain[:, 1:].ravel(),
        ),
        access="dedicated",
        tasks="whole",
    )


def overloaded(seed: int) -> cm.Problem:
    """A small town at a load from 0.8 to 2, with a cost of dropping from 0.01 J to 1 MJ."""
    rng = np.random.default_rng([1, seed])
    users, cells, stations = (int(rng.integers(*ends)) for ends in ((8, 25), (2, 6), (1, 3)))
    problem = draw(rng.uniform(0.8, 2), users, cells, stations, seed)
    factors = rng.uniform(0.5, 2, users) if seed % 2 else 1.0
    max_tasks = rng.integers(2, 8, cells) if seed % 3 == 0 else inf
    return problem.replace(drop_cost_j=factors * 10.0 ** rng.integers(-2, 7), max_tasks=max_tasks)


def identical(seed: int) -> cm.Problem:
    """Up to 60 users of one to three kinds, and a mesh of identical servers."""
    rng = np.random.default_rng([2, seed])
    kinds = rng.uniform(0.08, 0.6, rng.integers(1, 4))
    return _mesh(rng, rng.choice(kinds, rng.integers(6, 61)), np.ones(rng.integers(2, 7)))


def round_numbers(seed: int) -> cm.Problem:
    """Tasks that need whole tenths of 1 GHz, so that many sets of them fill a server exactly."""
    rng = np.random.default_rng([3, seed])
    needed_ghz = rng.integers(1, 8, rng.integers(6, 25)) / 10
    return _mesh(rng, needed_ghz, rng.integers(1, 3, rng.integers(2, 6)).astype(float))


def _mesh(rng: np.random.Generator, needed_ghz: Floats, server_ghz: Floats) -> cm.Problem:
    """Every upload takes 0.01 s and leaves 0.1 s. Forwarding is instant, and may have a fee."""
    source, target = np.array(list(permutations(range(len(server_ghz)), 2))).T
    return cm.Problem(
        cm.Cells(server_hz=1e9 * server_ghz, bandwidth_hz=1e6, noise_w=1e-13),
        cm.Users(
            cell=rng.integers(0, rng.choice([1, len(server_ghz)]), len(needed_ghz)),
            channel_gain=1e-12,
            task_bits=1e4,
            cycles_per_bit=1e4 * needed_ghz,
            deadline_s=0.11,
            max_cpu_hz=rng.choice([0, 3e8]),
            min_power_w=0.1,
            max_power_w=0.1,
            capacitance=1e-26,
            drop_cost_j=1.0,
        ),
        cm.Links(source=source, target=target, rate_bps=inf, joules_per_bit=rng.choice([0, 1e-8])),
        access="dedicated",
        tasks="whole",
    )


def _nearest(places: Floats, sites: Floats, count: int) -> tuple[Indices, Floats]:
    """The nearest sites to each place, and their distances."""
    distance, index = KDTree(sites).query(places, list(range(1, count + 1)))
    return index, distance
