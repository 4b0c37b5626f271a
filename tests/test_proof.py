"""The certificate, against references that share nothing with it."""

from itertools import product

import numpy as np
import pytest

import coopmec_fast as cm
import draws
from peers.smooth import Ipopt
from routes import longest_frames_s
from solver_cases import case, optimal

# Seeds whose cells have several locally best frames, by (cells, most users in a cell).
SEVERAL_MINIMA = {
    (1, 3): [204, 1133, 2047, 2254, 3583, 3727, 3959, 4988],
    (1, 4): [403, 1571, 2576, 3105],
    (2, 2): [2156, 2393],
    (2, 3): [2202, 4935],
}
TINY = [
    *(("base", seed, *size) for size, seeds in SEVERAL_MINIMA.items() for seed in seeds),
    *product(["power-caps", "offload-bounds"], [204, 1133, 4988], [1], [3]),
]


def scan_frames(problem):
    """IPOPT's energy on a grid of frames. For fixed frames the problem is convex."""
    points = 50 if len(problem.cells) == 1 else 8
    # Crowded towards both ends, where competing minima tend to sit.
    parts = (1 - np.cos(np.pi * (np.arange(points) + 0.5) / points)) / 2
    axes = [parts * longest for longest in longest_frames_s(problem)]
    ipopt = Ipopt(problem, tolerance=1e-9, max_steps=100)
    return np.array([ipopt.solve(np.array(frames)).cost_j for frames in product(*axes)])


@pytest.mark.parametrize(("variant", "seed", "cells", "max_users"), TINY)
def test_no_frame_beats_the_bound(variant, seed, cells, max_users):
    problem = draws.wide_range_variant(variant, seed, cells, max_users)
    solution, scanned_j = optimal(problem), np.nanmin(scan_frames(problem))
    assert solution.lower_bound_j <= scanned_j * (1 + 1e-8)
    # The scan is fine enough to matter, and a search that was cut short is bounded rightly too.
    assert scanned_j < solution.energy_j * (1.02 if cells == 1 else 1.25)
    for settings in ({"max_nodes": 1}, {"max_nodes": 2}, {"gap": 0.05}):
        assert cm.solve(problem, **settings).lower_bound_j <= solution.energy_j


@pytest.mark.parametrize("name", ["paper-mesh", "paper-slow-links", "paper-power-cap"])
def test_ipopt_agrees_at_our_frames(name):
    solution = optimal(case(name), gap=1e-8)
    energy_j = Ipopt(case(name), tolerance=1e-10).solve(solution.frame_s).cost_j
    assert energy_j == pytest.approx(solution.energy_j, rel=1e-7)


@pytest.mark.parametrize(
    "problem",
    [
        *map(case, ["paper-mesh", "paper-none", "paper-loaded", "paper-fibre", "paper-power-cap"]),
        *(
            draws.wide_range_variant(name, seed)
            for name in ("base", "offload-bounds")
            for seed in (1, 2)
        ),
    ],
)
def test_server_price_is_the_energy_saved_per_hz(problem):
    solution, server_hz, step = optimal(problem), problem.cells.server_hz, 1e-3
    for server, change in enumerate(np.diag(server_hz * step)):
        less, more = (
            optimal(problem.replace(server_hz=server_hz + sign * change), gap=1e-9).energy_j
            for sign in (-1, 1)
        )
        expected = solution.server_price[server] * 2 * step * server_hz[server]
        assert less - more == pytest.approx(expected, rel=2e-3, abs=2e-9 * solution.energy_j)
