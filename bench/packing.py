"""Draws of whole tasks whose deadlines bind, so that the servers are knapsacks.

Stations lie on a jittered grid, each with a server and with fibre to its nearest neighbours. Bands
are dedicated, and powers and phone speeds are fixed. A task that runs nowhere is dropped, for 1 J.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

SPACING_M, BANDWIDTH_HZ, NOISE_W, POWER_W = 200.0, 1e7, 1.26e-13, 0.2
# For each service: its part of the users, task_bits, cycles_per_bit, deadline_s, max_cpu_hz.
SERVICES = np.array(
    [
        [0.3, 5e5, 150, 0.02, 2e9],  # augmented reality
        [0.3, 4e6, 300, 0.2, 2e9],  # video analysis
        [0.4, 1e5, 500, 0.5, 2e8],  # sensors, whose own processor is fast enough
    ]
)


def draw(load: float, users: int, cells: int, stations: int, seed: int) -> dict[str, Any]:
    """The content of a problem file.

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
    problem: dict[str, Any] = {
        "format": "coopmec-problem",
        "version": 3,
        "access": "dedicated",
        "tasks": "whole",
        "cells": {"server_hz": speeds.tolist(), "bandwidth_hz": BANDWIDTH_HZ, "noise_w": NOISE_W},
        "users": {
            "cell": near[:, 0].tolist(),
            "channel_gain": gain[:, 0].tolist(),
            "task_bits": bits.tolist(),
            "cycles_per_bit": cycles.tolist(),
            "deadline_s": deadline_s.tolist(),
            "min_cpu_hz": phone_hz.tolist(),
            "max_cpu_hz": phone_hz.tolist(),
            "min_power_w": POWER_W,
            "max_power_w": POWER_W,
            "capacitance": 1e-28,
            "drop_cost_j": 1.0,
        },
        "links": {
            "source": source.tolist(),
            "target": target.tolist(),
            "rate_bps": 1e9,
            "latency_s": 5e-4,
            "joules_per_bit": 1e-10,
        },
    }
    if stations > 1:
        problem["cells"]["max_senders"] = int(np.ceil(users / cells))
        problem["channels"] = {
            "user": np.repeat(np.arange(users), stations - 1).tolist(),
            "station": near[:, 1:].ravel().tolist(),
            "gain": gain[:, 1:].ravel().tolist(),
        }
    return problem


def _nearest(places: np.ndarray, sites: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The nearest sites to each place, and their distances."""
    distance, index = KDTree(sites).query(places, list(range(1, count + 1)))
    return index, distance
