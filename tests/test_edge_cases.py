"""Empty things, zeros, caps and bounds, and columns of other types."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import coopmec_fast as cm
from solver_cases import assert_same_optimum, case, checked, fingerprint, optimal, small

# One user of `small` computing alone: 1e-26 * (1000 * 3e4)^3 / 0.1^2.
LOCAL_J = 0.027


def test_no_users():
    solution = optimal(small([2e9, 0], [(0, 1, 1e6)], cell=[]))
    assert (solution.energy_j, solution.gap, len(solution.slot_s)) == (0, 0, 0)
    assert solution.frame_s.tolist() == solution.server_price.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("changes", "energy_j"),
    [
        ({"server_hz": [0]}, 2 * LOCAL_J),
        ({"server_hz": [0, 1e9], "links": [(0, 1, 0)]}, 2 * LOCAL_J),
        ({"server_hz": [0, 1e9], "links": [(1, 0, 1e9)]}, 2 * LOCAL_J),
        ({"bandwidth_hz": 0}, 2 * LOCAL_J),
        ({"channel_gain": 0}, 2 * LOCAL_J),
        ({"channel_gain": 5e-324}, 2 * LOCAL_J),
        ({"channel_gain": 1e-16}, 2 * LOCAL_J),
        ({"max_power_w": 0}, 2 * LOCAL_J),
        ({"max_offload_bits": 0}, 2 * LOCAL_J),
        ({"max_offload_bits": 0, "max_cpu_hz": 3e8}, 2 * LOCAL_J),
        ({"task_bits": 0}, 0),
        ({"task_bits": 0, "max_cpu_hz": 0}, 0),
        ({"capacitance": 0}, 0),
    ],
)
def test_nothing_is_sent_where_nothing_can_or_should_be(changes, energy_j):
    solution = optimal(small(**changes))
    assert solution.energy_j == pytest.approx(energy_j, rel=1e-12, abs=0)
    assert len(solution.flows) == 0
    for values in (solution.offloaded_bits, solution.slot_s, solution.power_w, solution.frame_s):
        assert not values.any()


@pytest.mark.parametrize(
    ("changes", "extra_j"),
    [
        ({"task_bits": [3e4, 0]}, 0),
        ({"task_bits": [3e4, 1e-200]}, 0),
        ({"channel_gain": [1e-11, 0]}, LOCAL_J),
        ({"cell": [0, 1], "server_hz": [2e9, 0]}, LOCAL_J),
        ({"cell": [1], "server_hz": [9e9, 2e9, 0], "links": [(0, 1, 1e6), (1, 2, 1e6)]}, 0),
        ({"cell": [0], "server_hz": [0, 2e9], "links": [(0, 1, np.inf)]}, 0),
    ],
)
def test_idle_parts_leave_the_rest_alone(changes, extra_j):
    alone, solution = optimal(small(cell=[0]), gap=1e-9), optimal(small(**changes), gap=1e-9)
    assert solution.energy_j == pytest.approx(alone.energy_j + extra_j, rel=2e-9)


def test_an_empty_cell_lends_its_server():
    solution = optimal(small([1e8, 5e9], [(0, 1, 1e8)]))
    assert solution.flows.bits[solution.flows.server == 1].sum() > 4e4
    assert solution.frame_s[1] == 0


def test_one_user_against_a_search_over_its_bits():
    def energy_j(bits):
        slot_s = 0.1 - 1000 * bits / 2e9
        return LOCAL_J * (1 - bits / 3e4) ** 3 + slot_s * 0.01 * (2 ** (bits / 4e6 / slot_s) - 1)

    best = minimize_scalar(energy_j, bounds=(0, 3e4), options={"xatol": 1e-6})
    solution = optimal(small(cell=[0]))
    assert solution.lower_bound_j <= best.fun <= solution.energy_j * (1 + 1e-12)
    assert solution.offloaded_bits[0] == pytest.approx(best.x, rel=1e-4)


def test_caps_and_bounds_bind_where_they_cut_off_the_optimum():
    free = optimal(small())
    bits, power_w = free.offloaded_bits[0], free.power_w[0]
    for name, value, field in [
        ("max_offload_bits", 0.5 * bits, "offloaded_bits"),
        ("min_offload_bits", 0.5 * (bits + 3e4), "offloaded_bits"),
        ("max_power_w", 0.5 * power_w, "power_w"),
    ]:
        solution = optimal(small(**{name: value}), gap=1e-9)
        assert getattr(solution, field) == pytest.approx([value, value], rel=1e-5)
        assert solution.energy_j > free.energy_j
    loose = small(
        min_offload_bits=0.9 * bits, max_offload_bits=1.01 * bits, max_power_w=2 * power_w
    )
    assert_same_optimum(optimal(loose), free)


def test_fixing_the_optimal_bits_keeps_the_optimum():
    problem = case("paper-loaded")
    free = optimal(problem)
    bits = free.offloaded_bits
    fixed = optimal(problem.replace(min_offload_bits=bits, max_offload_bits=bits))
    assert fixed.offloaded_bits.tolist() == bits.tolist()
    assert_same_optimum(fixed, free)


def test_every_binary_choice_is_kept_exactly():
    problem = cm.paper_scenario(1, cells=2, users_per_cell=3, server_hz=[5e8, 6e8])
    choices = np.array(list(product([0, 2e4], repeat=6)))
    batch = cm.solve_batch(problem, min_offload_bits=choices, max_offload_bits=choices)
    for bits, row in zip(choices, batch, strict=True):
        solution = checked(problem.replace(min_offload_bits=bits, max_offload_bits=bits))
        assert fingerprint(row) == fingerprint(solution)
        if solution.status == "optimal":
            assert solution.offloaded_bits.tolist() == bits.tolist()
            assert not solution.local_hz[bits > 0].any()
    assert set(batch.status) == {"optimal", "infeasible"}
    assert batch.energy_j.min() >= optimal(problem).lower_bound_j


@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda values: np.array(values, np.int32),
        lambda values: np.array(values, np.float32),
        lambda values: np.array(values, ">f8"),
        lambda values: np.repeat(np.array(values, float), 3)[::3],
        lambda values: np.array(values[::-1], float)[::-1],
        lambda values: pd.Series(values, index=[7, 3, 5]),
    ],
)
def test_any_kind_of_column_gives_the_same_result(convert):
    given = {
        "cell": [1, 0, 1],
        "task_bits": [30000, 20000, 25000],
        "cycles_per_bit": [900, 14, 700],
    }
    expected, solution = (
        optimal(small([2e9, 1e9], **{name: kind(values) for name, values in given.items()}))
        for kind in (lambda values: np.array(values, float), convert)
    )
    assert fingerprint(solution) == fingerprint(expected)
