"""Split tasks with bands, when the tasks are almost too large to fit."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

import coopmec_fast as cm
import extended
from boundary import bisect, steps_to_boundary
from checks import allocation_fault, blames_the_power
from draws import shrunk
from solver_cases import assert_no_higher, optimal


def test_larger_tasks_cost_more_all_the_way_to_the_edge():
    cells = cm.Cells(server_hz=[1e10, 1e10, 1e12], bandwidth_hz=2e7, noise_w=1e-13)
    users = cm.Users(
        cell=[0, 1, 0, 1],
        weight=[10, 2, 0.5, 0.5],
        max_power_w=1,
        task_bits=3.5e6,
        cycles_per_bit=[100, 1000, 100, 1000],
        deadline_s=0.1,
        max_cpu_hz=[2e9, 2e9, 1e9, 1e9],
        capacitance=[1e-26, 1e-27, 1e-26, 1e-27],
        channel_gain=1e-11,
    )
    rate_bps, latency_s = [1e7, 1e7, np.inf, np.inf], [0, 0, 0.05, 0.05]
    links = cm.Links(
        source=[0, 1, 0, 1], target=[1, 0, 2, 2], rate_bps=rate_bps, latency_s=latency_s
    )
    problem = cm.Problem(cells, users, links, access="fdma", max_hops=2)
    sizes = [3.5e6, 3.55e6, 3.57e6, 3.575e6, 3.577e6, 3577575.9897151217, 3.578e6, 3.58e6]
    solutions = [optimal(problem.replace(task_bits=bits)) for bits in sizes]
    for smaller, larger in pairwise(solutions):
        assert_no_higher(smaller, larger)


def test_a_problem_is_solved_if_one_with_larger_tasks_is():
    bits = np.array([1078145.779420076, 539072.889710038, 539072.889710038])
    cells = cm.Cells(
        server_hz=[5e9] * 3, bandwidth_hz=1e7, noise_w=1e-13, joules_per_cycle=[0, 0, 1e-10]
    )
    users = cm.Users(
        cell=[0, 1, 2],
        max_power_w=1,
        task_bits=bits,
        cycles_per_bit=500,
        deadline_s=0.1,
        max_cpu_hz=[0, 1e9, 1e9],
        capacitance=[0, 1e-27, 1e-27],
        channel_gain=1e-9,
    )
    rate_bps = [1e9, 1e8, 1e7, 1e7, 1e6, np.inf]
    links = cm.Links(
        source=[0, 0, 1, 1, 2, 2], target=[1, 2, 0, 2, 0, 1], rate_bps=rate_bps, capacity_bps=1e6
    )
    problem = cm.Problem(cells, users, links, access="dedicated", max_hops=2)
    assert_no_higher(optimal(problem), optimal(problem.replace(task_bits=bits * (1 + 1e-5))))


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
@pytest.mark.parametrize("access", ["fdma", "dedicated"])
def test_absurd_powers_are_optimal_too_while_the_cost_is_in_range(access):
    costs_j = []

    def is_in_range(draw, factor):
        solution = cm.solve(problem := shrunk(draw, factor))
        if solution.lower_bound_j > 1e150 or solution.status == "unsolved":
            assert solution.status == "infeasible" or blames_the_power(solution)
            return False
        assert solution.status == "optimal"
        assert allocation_fault(problem, solution) is None
        costs_j.append(solution.cost_j)
        return True

    for seed in range(8):
        bisect(partial(is_in_range, extended.draw(access, "split", seed)), 1e-3)
    assert max(costs_j) > 1e100


@pytest.mark.parametrize("access", ["fdma", "dedicated"])
def test_a_high_drop_cost_is_optimal_on_both_sides_of_the_edge(access):
    for seed in range(4):
        problem = extended.draw(access, "split", seed).replace(max_power_w=0.5)
        for step in steps_to_boundary(problem)[-6:]:
            optimal(step.replace(drop_cost_j=1e3))
