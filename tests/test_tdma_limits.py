"""Split tasks under TDMA at their limits: dropped bits, infinite servers, the largest tasks."""

from math import inf, log

import numpy as np
import pytest

import coopmec_fast as cm
import extended
from draws import shrunk
from solver_cases import assert_same_optimum, checked, optimal, small

pytestmark = pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")


def queue_slot(seed):
    """Ten long queues in one cell, with capped radios and no phones: most bits are dropped."""
    rng = np.random.default_rng(seed)
    queue = rng.uniform(20, 80, 10) * (rng.random(10) < 0.7)
    users = cm.Users(
        cell=0,
        task_bits=1e6 * queue,
        cycles_per_bit=100,
        deadline_s=1,
        max_cpu_hz=0,
        capacitance=0,
        channel_gain=rng.exponential(1e-11, 10),
        weight=rng.uniform(400, 2000, 10) * (rng.random(10) < 0.8),
        max_power_w=0.1,
        drop_cost_j=(queue + 25) * queue,
    )
    return cm.Problem(cm.Cells(server_hz=inf, bandwidth_hz=2e6, noise_w=8e-15), users)


def with_phones_for_drops(problem):
    """The same, with a huge server, and a phone of one speed that costs what dropping would."""
    users, hz = problem.users, 1e11
    joules_per_cycle = users.drop_cost_j / np.maximum(users.task_bits, 1) / users.cycles_per_bit
    weight = np.maximum(users.weight, 1e-6)
    return problem.replace(
        server_hz=1e30,
        drop_cost_j=inf,
        weight=weight,
        capacitance=joules_per_cycle / (weight * hz**2),
        min_cpu_hz=hz,
        max_cpu_hz=hz,
    )


@pytest.mark.parametrize("seed", range(30))
def test_one_overloaded_cell_is_solved_in_few_steps(seed):
    problem = queue_slot(seed)
    solution = optimal(problem)
    assert solution.iterations < 25
    assert_same_optimum(optimal(with_phones_for_drops(problem)), solution)


@pytest.mark.parametrize("drop_cost_j", [1, 1e4, 1e9])
def test_users_who_are_better_off_served_drop_exactly_nothing(drop_cost_j):
    problem = small(server_hz=(4e9,), cell=[0, 0, 0], max_cpu_hz=[0, 1e8, 2e8])
    solution = optimal(problem.replace(drop_cost_j=drop_cost_j))
    assert not solution.dropped_bits.any()
    assert_same_optimum(solution, optimal(problem))


@pytest.mark.parametrize(
    ("link", "frame_s"),
    [
        ({"rate_bps": inf}, 0.1),
        ({"rate_bps": inf, "latency_s": 0.03}, 0.07),
        ({"rate_bps": 1e6, "latency_s": 0.03}, 0.04),
        ({"capacity_bps": 1e6, "latency_s": 0.03}, 0.04),
    ],
)
def test_an_infinite_server_leaves_the_frame_all_the_time_that_the_link_does(link, frame_s):
    users = cm.Users(
        cell=0,
        task_bits=3e4,
        cycles_per_bit=1e3,
        deadline_s=0.1,
        max_cpu_hz=0,
        capacitance=0,
        channel_gain=1e-12,
    )
    cells = cm.Cells(server_hz=[0, inf], bandwidth_hz=2e5, noise_w=1e-13)
    solution = optimal(cm.Problem(cells, users, cm.Links(source=0, target=1, **link)))
    upload_j = 0.1 * frame_s * np.expm1(3e4 * log(2) / (2e5 * frame_s))
    assert solution.cost_j == pytest.approx(upload_j, rel=2e-6)
    assert list(solution.flows.hz) == [inf]
    assert not solution.server_price[1]


def test_a_frame_may_end_too_late_for_one_user_to_reach_an_infinite_cloud():
    problem = small(
        server_hz=(0,),
        bandwidth_hz=2e5,
        cell=[0, 0],
        deadline_s=[0.06, 0.2],
        task_bits=[3e3, 6e4],
        max_cpu_hz=[5e8, 0],
    )
    solution = optimal(problem.with_cloud(server_hz=inf, latency_s=0.05))
    assert solution.frame_s[0] == pytest.approx(0.06, rel=1e-5)
    assert solution.offloaded_bits[0] == 0


def test_a_problem_in_which_nothing_costs_anything_is_solved():
    problem = small(cell=[0, 0], weight=0, max_power_w=0.1, max_cpu_hz=1e8, drop_cost_j=[1, inf])
    assert optimal(problem).cost_j == 0


@pytest.mark.parametrize("seed", [0, 46, 48, 86, 93])
def test_every_step_towards_the_largest_tasks_is_optimal_or_infeasible(seed):
    problem = extended.draw("tdma", "split", seed, edges=seed % 5 == 0)
    problem = problem.replace(max_power_w=np.minimum(problem.users.max_power_w, 1))
    fits, fails = 1e-3, 1e4
    while fails > fits * (1 + 1e-6):
        factor = (fits * fails) ** 0.5
        solution = checked(shrunk(problem, factor))
        assert solution.status in ("optimal", "infeasible"), factor
        fits, fails = (factor, fails) if solution.status == "optimal" else (fits, factor)
    assert 1e-3 < fits < fails < 1e4


def test_a_frame_with_no_time_to_give_is_not_shortened_by_rounding():
    problem = extended.draw("tdma", "split", 1_000_135, edges=True)
    problem = problem.replace(max_power_w=np.minimum(problem.users.max_power_w, 1))
    optimal(shrunk(problem, 7.031372070312))


def test_a_link_that_is_nearly_full_draws_no_bits_from_a_cheaper_route():
    """The link is at 99.4% and has no price, and the user's own server is full and dear."""
    optimal(extended.draw("tdma", "split", 43141))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("latency_s", [1e-3, 5e-3])
def test_a_grid_with_latency_and_three_deadlines_is_proved_at_the_root(seed, latency_s):
    """Many cells have a user that is tied between its own server and a neighbour's."""
    rng, side, count = np.random.default_rng(seed), 6, 360
    cell = np.arange(side**2).reshape(side, side)
    ends = np.hstack([[cell[:, 1:], cell[:, :-1]], [cell[1:].T, cell[:-1].T]]).reshape(2, -1)
    users = cm.Users(
        cell=np.arange(count) % side**2,
        task_bits=rng.uniform(1e5, 5e5, count),
        cycles_per_bit=rng.uniform(300, 1000, count),
        deadline_s=rng.choice([0.2, 0.3, 0.5], count),
        max_cpu_hz=2e9,
        capacitance=1e-27,
        channel_gain=10 ** rng.uniform(-10.3, -8.5, count),
        max_power_w=0.2,
    )
    problem = cm.Problem(
        cm.Cells(
            server_hz=rng.choice([1e10, 2e10, 3e10], side**2), bandwidth_hz=1e8, noise_w=2e-12
        ),
        users,
        cm.Links(
            source=ends.ravel(), target=ends[::-1].ravel(), capacity_bps=1e9, latency_s=latency_s
        ),
    )
    optimal(problem, max_nodes=1)
