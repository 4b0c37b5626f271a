"""The paper's set-up, and what a seed keeps fixed."""

import numpy as np
import pytest

import coopmec_fast as cm


def pairs(problem):
    return set(zip(problem.links.source.tolist(), problem.links.target.tolist(), strict=True))


def test_the_papers_values():
    problem = cm.paper_scenario()
    assert problem.cells.server_hz.tolist() == [1.7e9, 3.6e9, 3.8e9, 4.5e9]
    assert np.bincount(problem.users.cell).tolist() == [7] * 4
    constants = {"bandwidth_hz": 4e6, "noise_w": 1e-13, "task_bits": 20e3, "deadline_s": 0.1}
    assert problem == problem.replace(**constants, capacitance=1e-26, weight=1, rate_bps=2e6)


def test_distances_path_loss_and_fading():
    plain = cm.paper_scenario(1, users_per_cell=5000, fading=False)
    users, cells = plain.users, plain.cells
    distance = np.hypot(users.x_m - cells.x_m[users.cell], users.y_m - cells.y_m[users.cell])
    assert np.percentile(distance, [0, 50, 100]) == pytest.approx([50, 125, 200], abs=2)
    loss_db = 36.8 * np.log10(distance) + 43.8 + 20 * np.log10(2.5 / 5)
    assert -10 * np.log10(users.channel_gain) == pytest.approx(loss_db, rel=1e-12)
    fading = cm.paper_scenario(1, users_per_cell=5000).users.channel_gain / users.channel_gain
    assert (fading.mean(), np.median(fading)) == pytest.approx((1, np.log(2)), abs=0.03)
    assert set(users.max_cpu_hz) == {3e8, 4e8, 5e8, 6e8, 7e8}
    assert np.percentile(users.cycles_per_bit, [0, 100]) == pytest.approx([500, 1500], abs=1)


@pytest.mark.parametrize(
    ("topology", "cells", "edges"),
    [
        ("mesh", 3, {(0, 1), (0, 2), (1, 2)}),
        ("ring", 4, {(0, 1), (1, 2), (2, 3), (0, 3)}),
        ("ring", 2, {(0, 1)}),
        ("ring", 1, set()),
        ("star_max", 4, {(0, 3), (1, 3), (2, 3)}),
        ("star_min", 4, {(0, 1), (0, 2), (0, 3)}),
        ("grid", 5, {(0, 1), (1, 2), (3, 4), (0, 3), (1, 4)}),
        ("none", 4, set()),
    ],
)
def test_topologies(topology, cells, edges):
    problem = cm.paper_scenario(topology=topology, cells=cells)
    assert pairs(problem) == edges | {(b, a) for a, b in edges}


@pytest.mark.parametrize(
    "column",
    [
        {"task_bits": 4e4},
        {"bandwidth_hz": 1e6},
        {"server_hz": 1e9},
        {"cycles_per_bit": 800},
        {"max_cpu_hz": 1e9},
        {"channel_gain": 1e-11},
    ],
)
def test_a_seed_fixes_everything_else(column):
    swept = cm.paper_scenario(5, cells=9, topology="none", **column)
    assert swept == cm.paper_scenario(5, cells=9).replace(links=None, **column)
    assert swept != cm.paper_scenario(6, cells=9, topology="none", **column)


def test_more_users_extend_the_drop():
    few, many = (cm.paper_scenario(2, users_per_cell=n).users.to_dict() for n in (3, 10))
    for name in few:
        assert np.array_equal(few[name].reshape(4, 3), many[name].reshape(4, 10)[:, :3])


def test_lists_set_the_number_of_cells():
    assert len(cm.paper_scenario(server_hz=[1e9, 2e9]).users) == 14
    assert cm.paper_scenario(users_per_cell=[2, 0, 1]).users.cell.tolist() == [0, 0, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"topology": "star-max"}, "did you mean 'star_max'"),
        ({"cells": 0}, "cells is 0"),
        ({"users_per_cell": 2.5}, "users_per_cell is 2.5"),
        ({"topology": "none", "rate_bps": -1}, "rate_bps.* is -1"),
        ({"seed": -1}, "seed is -1"),
        ({"cells": 3, "server_hz": [1e9, 2e9]}, r"server_hz has shape \(2,\), but there are 3"),
        ({"min_distance_m": 300}, "over max_distance_m"),
        ({"fading": "rician"}, "fading is 'rician'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        cm.paper_scenario(**options)
