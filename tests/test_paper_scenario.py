"""The paper's set-up, and what a seed keeps fixed."""

import networkx as nx
import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._networks.paper import paper_instances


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


def test_more_users_extend_the_instance():
    few, many = (cm.paper_scenario(2, users_per_cell=n).users.to_dict() for n in (3, 10))
    for name in few:
        assert np.array_equal(few[name].reshape(4, 3), many[name].reshape(4, 10)[:, :3])


@pytest.mark.parametrize(
    ("build", "released"),
    [
        (lambda: cm.paper_scenario(7), (926.6495038362583, 14.1e9, 6.643625297794086e-13)),
        (
            lambda: cm.paper_scenario(7, users_per_cell=[2, 0, 3, 1, 1, 2], topology="star_min"),
            (1139.717166942526, 4.1e9, 1.5077340817109977e-12),
        ),
        (
            lambda: cm.from_graph(nx.empty_graph(6), seed=7),
            (1297.4581753663333, 20.7e9, 7.811539790323558e-12),
        ),
        (
            lambda: cm.from_positions([[0, 0], [500, 0]], [[30, 40], [400, 90]], seed=7),
            (803.0324268193135, 0.7e9, 1.541535623278997e-12),
        ),
    ],
)
def test_a_seed_gives_the_network_of_the_first_release(build, released):
    users = build().users
    assert (users.cycles_per_bit[-1], users.max_cpu_hz.sum()) == released[:2]
    # Another CPU may round a logarithm otherwise.
    assert users.channel_gain[-1] == pytest.approx(released[2], rel=1e-13, abs=0)


def test_a_shared_layout_keeps_nothing_of_earlier_instances():
    unshared = {"users_per_cell": [7] * 6, "topology": "star_max"}
    for seed, server_hz in enumerate([None, [1e9] * 5 + [9e9], None, 2e9]):
        problem = cm.paper_scenario(seed, cells=6, topology="star_max", server_hz=server_hz)
        assert problem == cm.paper_scenario(seed, **unshared, server_hz=server_hz)
    with pytest.raises(ValueError, match="cells is True"):
        cm.paper_scenario(cells=1), cm.paper_scenario(cells=True)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"users_per_cell": [3, 0, 5], "topology": "star_min", "fading": False},
        {"cells": 7, "topology": "ring", "cloud_latency_s": 0.01, "max_cpu_hz": 1e9},
        {"cycles_per_bit": 700, "max_cpu_hz": 1e9, "channel_gain": 1e-11, "access": "fdma"},
    ],
)
def test_many_instances_at_once_are_the_same_instances(keywords):
    seeds = [4, 10**9 + 1, 0]
    first, varied = paper_instances(seeds, **keywords)
    assert first == cm.paper_scenario(seeds[0], **keywords)
    assert varied.keys().isdisjoint(keywords)
    for row, seed in enumerate(seeds):
        alone = cm.paper_scenario(seed, **keywords)
        together = first.replace(**{name: values[row] for name, values in varied.items()})
        users = together.users.replace(x_m=alone.users.x_m, y_m=alone.users.y_m)
        assert together.replace(users=users) == alone


def test_instances_that_make_no_batch():
    assert paper_instances([0, 1], cells=9, topology="star_max") is None
    assert paper_instances([0, 1], channel_gain=lambda metres: metres**-4) is None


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
