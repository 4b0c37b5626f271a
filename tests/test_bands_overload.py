"""Split tasks with bands: dropped bits, idle users, infinite servers and free energy."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import coopmec_fast as cm
import draws
import extended
from solver_cases import assert_same_optimum, optimal, small

pytestmark = pytest.mark.parametrize("access", ["fdma", "dedicated"])


@pytest.mark.parametrize("drop_cost_j", [0, 1e-4, 3e-3, 1, 1e6])
def test_one_user_against_a_search_over_its_bits(access, drop_cost_j):
    price = drop_cost_j / 3e4

    def cost_j(sent):
        slot_s, run = 0.1 - 1000 * sent / 1e8, min(np.sqrt(price / 3e-15), 1e4)
        upload_j = slot_s * 1e-2 * (2 ** (sent / slot_s / 4e6) - 1)
        return upload_j + 1e-15 * run**3 + price * (3e4 - sent - run)

    best = minimize_scalar(cost_j, bounds=(0, 9995), method="bounded", options={"xatol": 1e-9})
    problem = small(cell=[0], server_hz=[1e8], max_cpu_hz=1e8, drop_cost_j=drop_cost_j)
    solution = optimal(problem.replace(access=access), gap=1e-9)
    assert solution.cost_j == pytest.approx(best.fun, rel=1e-7)


@pytest.mark.parametrize("drop_cost_j", [1, 1e6, 1e20])
def test_a_high_drop_cost_changes_nothing_where_all_fits(access, drop_cost_j):
    problem = cm.paper_scenario(3, task_bits=35e3).replace(access=access, max_cpu_hz=2e8)
    solution = optimal(problem.replace(drop_cost_j=drop_cost_j))
    assert not solution.dropped_bits.any()
    assert_same_optimum(solution, optimal(problem))


@pytest.mark.parametrize("columns", [{"channel_gain": [0, 1e-11]}, {"max_power_w": [0, 1]}])
def test_a_user_without_a_radio_drops_what_its_phone_cannot_run(access, columns):
    problem = small(max_cpu_hz=1e8, drop_cost_j=1, **columns).replace(access=access)
    assert optimal(problem).dropped_bits.tolist() == [pytest.approx(2e4), 0]


@pytest.mark.parametrize("drop_cost_j", [1, 1e4])
def test_an_overloaded_city_at_its_power_caps_drops_no_traces(access, drop_cost_j):
    problem = draws.shrunk(draws.grid(100, 10), 4).replace(access=access, max_power_w=0.2)
    shares = (
        optimal(problem.replace(drop_cost_j=drop_cost_j)).dropped_bits / problem.users.task_bits
    )
    assert 0 < np.count_nonzero(shares) < len(shares)
    assert shares[shares > 0].min() > 1e-6


def test_a_drop_cost_for_all_is_always_optimal(access):
    for seed in range(60):
        problem = extended.overloaded(access, "split", seed)
        optimal(problem.replace(drop_cost_j=10.0 ** (seed % 6 - 1), min_offload_bits=0))


def test_an_idle_user_changes_nothing(access):
    with_idle = small(cell=[0] * 3, task_bits=[3e4, 0, 3e4], deadline_s=[0.1, 1e-6, 0.1])
    assert_same_optimum(*(optimal(each.replace(access=access)) for each in (with_idle, small())))


def test_an_infinite_server_leaves_the_whole_deadline_to_the_upload(access):
    solution = optimal(small(cell=[0], server_hz=[np.inf], max_cpu_hz=0).replace(access=access))
    assert solution.cost_j == pytest.approx(0.1 * 1e-2 * (2 ** (3e5 / 4e6) - 1), rel=1e-9)
    assert solution.slot_s[0] == pytest.approx(0.1, rel=1e-12)
    assert (solution.flows.hz[0], solution.server_price[0]) == (np.inf, 0)


@pytest.mark.parametrize("drop_cost_j", [np.inf, 1])
def test_free_energy_may_cost_exactly_nothing(access, drop_cost_j):
    problem = small(weight=0, max_power_w=0.1, max_cpu_hz=1e8, drop_cost_j=drop_cost_j)
    assert optimal(problem.replace(access=access)).cost_j == 0


def test_free_energy_is_spent_to_the_caps_before_any_bit_is_dropped(access):
    problem = small(cell=[0], server_hz=[np.inf], weight=0, max_power_w=1e-4, max_cpu_hz=1e8)
    solution = optimal(problem.replace(access=access, drop_cost_j=3))
    assert solution.cost_j == pytest.approx(1e-4 * (2e4 - 4e5 * np.log2(1.01)), rel=1e-6)


def test_the_first_hertz_of_a_server_saves_dropped_bits(access):
    problem = small(server_hz=[0], max_cpu_hz=1e8, drop_cost_j=1).replace(access=access)
    before, after = optimal(problem), optimal(problem.replace(server_hz=[1e5]), gap=1e-10)
    assert before.server_price[0] == pytest.approx((before.cost_j - after.cost_j) / 1e5, rel=5e-3)


def test_a_warm_start_saves_steps_under_overload(access):
    problem = cm.paper_scenario(1, task_bits=1e5).replace(access=access, drop_cost_j=1)
    start, cold, warm = optimal(problem), 0, 0
    assert start.dropped_bits.any()
    for seed in range(10):
        moved = draws.drifted(problem, seed, 0.02)
        first, second = optimal(moved), optimal(moved, warm_start=start)
        assert_same_optimum(first, second)
        cold, warm = cold + first.iterations, warm + second.iterations
    assert warm < 0.85 * cold


def test_dropping_does_not_excuse_forced_offloading(access):
    problem = small(server_hz=[3e8], min_offload_bits=2e4, drop_cost_j=1).replace(access=access)
    solution = cm.solve(problem)
    assert solution.status == "infeasible"
    assert cm.verify(problem, solution).confirmed
