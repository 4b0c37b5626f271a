"""Whole tasks that are a generalised assignment problem, which has its own search."""

from math import inf

import numpy as np
import pytest

import coopmec_fast as cm
import packing
from checks import allocation_fault
from peers.assignment import Assignment
from solver_cases import fingerprint

#: Its search takes seconds.
LONG = packing.draw(1.2, 100, 10, 1, seed=17)


def alike(users, servers, cycles_per_bit, **columns):
    """Users who must send. An upload takes 0.01 s, and then a server has 9e7 cycles."""
    return cm.Problem(
        cm.Cells(server_hz=[0] + [1e9] * servers, bandwidth_hz=1e6, noise_w=1e-13),
        cm.Users(
            cell=[0] * users,
            task_bits=1e4,
            cycles_per_bit=cycles_per_bit,
            deadline_s=0.1,
            max_cpu_hz=0,
            capacitance=1e-27,
            channel_gain=1e-12,
            min_power_w=0.1,
            max_power_w=0.1,
        ),
        cm.Links(source=[0] * servers, target=np.arange(1, servers + 1), rate_bps=inf),
        access="dedicated",
        tasks="whole",
    ).replace(**columns)


def agrees_with_highs(problem):
    solution, highs = cm.solve(problem), Assignment(problem).solve(60)
    if highs.bound_j == inf:
        assert solution.status == "infeasible"
    else:
        assert (solution.status, allocation_fault(problem, solution)) == ("optimal", None)
        assert solution.cost_j == pytest.approx(highs.cost_j, rel=2e-6)
        assert solution.lower_bound_j <= highs.cost_j * (1 + 1e-9)
    return solution


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("draw", [packing.overloaded, packing.round_numbers])
def test_the_optimum_is_that_of_highs(draw, seed):
    agrees_with_highs(draw(seed))


def test_without_dropping_the_status_is_that_of_highs():
    towns = [packing.draw(0.8 + 0.03 * seed, 16, 4, 1 + seed % 2, seed) for seed in range(12)]
    statuses = {agrees_with_highs(town.replace(drop_cost_j=inf)).status for town in towns}
    assert statuses == {"optimal", "infeasible"}


def test_identical_tasks_and_servers_need_no_search():
    assert cm.solve(alike(17, 8, 3600), max_nodes=1).status == "infeasible"
    solution = cm.solve(alike(500, 8, 3600, drop_cost_j=1), max_nodes=1)
    assert (solution.status, solution.cost_j) == ("optimal", pytest.approx(484.016))


@pytest.mark.parametrize(("excess", "status"), [(0, "optimal"), (1e-8, "infeasible")])
def test_tasks_may_fill_their_servers_exactly(excess, status):
    problem = alike(12, 4, 3000 * (1 + excess))
    solution = cm.solve(problem)
    assert solution.status == status
    assert status == "infeasible" or allocation_fault(problem, solution) is None


def test_an_infinite_server_takes_what_does_not_fit():
    problem = alike(7, 3, 3600, server_hz=[0, 1e9, 1e9, inf], joules_per_cycle=[0, 0, 0, 1e-9])
    solution = cm.solve(problem)
    assert (solution.status, allocation_fault(problem, solution)) == ("optimal", None)
    assert solution.cost_j == pytest.approx(7e-3 + 3 * 0.036)


def test_other_components_keep_the_general_search():
    town = packing.draw(1.2, 20, 4, 1, seed=3)
    town = cm.Problem(town.cells, town.users, access="dedicated", tasks="whole")
    in_first = town.users.cell == 0
    mixed = town.replace(delay_weight=np.where(in_first, 0.01, 0))
    halves = [
        mixed.replace(task_bits=np.where(half, town.users.task_bits, 0))
        for half in (in_first, ~in_first)
    ]
    solution = cm.solve(mixed)
    assert (solution.status, allocation_fault(mixed, solution)) == ("optimal", None)
    assert solution.cost_j == pytest.approx(sum(cm.solve(half).cost_j for half in halves), rel=2e-6)


def test_threads_do_not_change_the_result():
    alone, shared = (cm.solve(LONG, threads=threads, max_nodes=30) for threads in (1, 3))
    assert (alone.status, "max_nodes" in alone.message) == ("feasible", True)
    assert fingerprint(alone) == fingerprint(shared)


def test_no_time_still_gives_an_allocation_and_keeps_a_warm_start():
    start = cm.solve(LONG, max_nodes=1)
    cold, warm = (cm.solve(LONG, time_limit_s=0, warm_start=each) for each in (None, start))
    assert (cold.status, allocation_fault(LONG, cold)) == ("feasible", None)
    assert "time_limit_s" in cold.message
    assert warm.cost_j <= start.cost_j * (1 + 1e-12) < cold.cost_j
    assert 0 < cold.lower_bound_j <= start.cost_j


@pytest.mark.parametrize(("users", "rests_on_search"), [(17, True), (21, False)])
def test_infeasibility_has_a_certificate_if_even_split_tasks_do_not_fit(users, rests_on_search):
    problem = alike(users, 8, 3600)
    solution = cm.solve(problem)
    verification = cm.verify(problem, solution)
    assert (solution.status, verification.confirmed) == ("infeasible", True)
    assert verification.rests_on_search == rests_on_search


def test_verify_confirms_the_bound_at_the_root():
    problem = alike(9, 3, 3600, max_cpu_hz=4e8)
    solution = cm.solve(problem)
    verification = cm.verify(problem, solution)
    assert (solution.status, verification.confirmed) == ("optimal", True)
    # The linear relaxation puts two and a half tasks on each server.
    assert verification.rests_on_search
    assert 0.7 * solution.cost_j < verification.lower_bound_j < 0.8 * solution.cost_j


def test_the_cost_from_highs_loses_no_digits_to_a_huge_cost_of_dropping():
    problem = packing.overloaded(105)
    highs_j = Assignment(problem).solve(60).cost_j
    assert highs_j == pytest.approx(cm.solve(problem, gap=1e-9).cost_j, rel=1e-9)
