"""The general search under pressure: identical tasks, round numbers, overload, tight limits."""

from itertools import permutations
from math import inf

import numpy as np
import pytest

import coopmec_fast as cm
import extended
from checks import allocation_fault
from solver_cases import fingerprint, optimal


def identical(access, cells, users_per_cell, **columns):
    """A mesh of equal cells with equal users. A phone meets the deadline exactly, for 1 J."""
    source, target = np.array(list(permutations(range(cells), 2))).T
    users = {"task_bits": 1e6, "cycles_per_bit": 1000, "deadline_s": 1, "max_cpu_hz": 1e9}
    users |= {"capacitance": 1e-27, "channel_gain": 1e-10, "max_power_w": 0.2}
    return cm.Problem(
        cm.Cells(server_hz=[4e9] * cells, bandwidth_hz=2e7, noise_w=1e-13),
        cm.Users(cell=list(range(cells)) * users_per_cell, **users),
        cm.Links(source=source, target=target, rate_bps=1e8),
        access=access,
        tasks="whole",
    ).replace(**columns)


def grid(access, cells, users_per_cell, **columns):
    return cm.paper_scenario(
        1,
        cells=cells,
        users_per_cell=users_per_cell,
        topology="grid",
        access=access,
        tasks="whole",
        **columns,
    )


@pytest.mark.parametrize(("cells", "users_per_cell"), [(3, 4), (3, 10), (4, 6)])
@pytest.mark.parametrize("access", extended.ACCESSES)
def test_a_server_that_four_tasks_would_fill_exactly_runs_three(access, cells, users_per_cell):
    solution = optimal(identical(access, cells, users_per_cell), max_nodes=3000)
    assert np.bincount(solution.flows.server).tolist() == [3] * cells


def test_round_numbers_are_proved_over_shared_links():
    radio = {"bandwidth_hz": 1e8, "noise_w": 2e-12, "channel_gain": 1e-9}
    links = {"rate_bps": inf, "capacity_bps": 1e9, "latency_s": 1e-3}
    problem = identical(
        "tdma", 3, 10, server_hz=8e9, task_bits=3e5, deadline_s=0.3, **radio, **links
    )
    assert np.bincount(optimal(problem, max_nodes=5000).flows.server).tolist() == [7] * 3


@pytest.mark.parametrize("min_power_w", [0, 0.1])
@pytest.mark.parametrize("access", extended.ACCESSES)
def test_seventeen_tasks_do_not_fit_on_eight_servers_that_hold_two(access, min_power_w):
    def problem(tasks):
        users = {"task_bits": 1e4, "cycles_per_bit": 3600, "deadline_s": 0.1, "max_cpu_hz": 0}
        users |= {"capacitance": 1e-27, "channel_gain": 1e-12, "max_power_w": 0.1}
        return cm.Problem(
            cm.Cells(server_hz=[0] + [1e9] * 8, bandwidth_hz=1e8, noise_w=1e-13),
            cm.Users(cell=[0] * tasks, min_power_w=min_power_w, **users),
            cm.Links(source=[0] * 8, target=np.arange(1, 9), rate_bps=inf),
            access=access,
            tasks="whole",
        )

    assert cm.solve(problem(17), max_nodes=1000).status == "infeasible"
    assert np.bincount(optimal(problem(16), max_nodes=1000).flows.server)[1:].tolist() == [2] * 8


def test_power_caps_just_above_the_optimum_keep_it():
    users = {"task_bits": 1e6, "cycles_per_bit": 100, "deadline_s": 0.2, "max_cpu_hz": 1e9}
    loose = cm.Problem(
        cm.Cells(server_hz=[0, 1e10, 1e11], bandwidth_hz=[1e7, 1e7, 1e6], noise_w=1e-13),
        cm.Users(cell=[0, 1] * 2, capacitance=1e-26, channel_gain=1e-10, max_power_w=0.1, **users),
        cm.Links(source=[0], target=[2], rate_bps=inf, latency_s=0.02),
        tasks="whole",
    )
    best = optimal(loose)
    for margin in (1e-7, 1e-8, 1e-9):
        tight = loose.replace(max_power_w=best.power_w * (1 + margin))
        assert optimal(tight).cost_j == pytest.approx(best.cost_j, rel=1e-6)


@pytest.mark.parametrize("access", extended.ACCESSES)
def test_the_smallest_gap_gives_no_worse_an_allocation(access):
    for seed in range(10_000, 10_100):
        problem = extended.overloaded(access, "whole", seed, users=5)
        assert cm.solve(problem, gap=1e-11).cost_j <= cm.solve(problem).cost_j * (1 + 1e-7), seed


@pytest.mark.parametrize("access", ["fdma", "tdma"])
def test_an_overloaded_network_of_the_paper_is_proved(access):
    problem = cm.paper_scenario(1, task_bits=5e4, access=access, tasks="whole")
    optimal(problem.replace(task_bits=7e4, drop_cost_j=1, server_hz=2.5e9), max_nodes=20_000)


@pytest.mark.parametrize(("cells", "max_nodes"), [(9, 4000), (36, 100)])
def test_threads_change_no_bit_within_one_network(cells, max_nodes):
    """The smaller search reaches the workers, and both reach the other two methods."""
    problem = grid("fdma", cells, 8, task_bits=55e3).replace(drop_cost_j=1)
    root = cm.solve(problem, max_nodes=1)
    solutions = [cm.solve(problem, threads=count, max_nodes=max_nodes) for count in (1, 3)]
    assert fingerprint(solutions[0]) == fingerprint(solutions[1])
    assert allocation_fault(problem, solutions[0]) is None
    assert root.lower_bound_j < solutions[0].lower_bound_j < solutions[0].cost_j < root.cost_j


def test_a_search_that_is_stopped_in_its_set_up_keeps_the_warm_start():
    problem = grid("fdma", 100, 20, task_bits=15e3, capacity_bps=2e6, latency_s=0.002, max_hops=2)
    start = cm.solve(problem.replace(max_hops=0), max_nodes=1)
    again = cm.solve(problem, warm_start=start, time_limit_s=0)
    assert (again.iterations, allocation_fault(problem, again)) == (0, None)
    assert again.cost_j <= start.cost_j * (1 + 1e-8)


@pytest.mark.parametrize("access", extended.ACCESSES)
def test_users_who_must_send_go_to_their_own_servers_if_there_is_no_time(access):
    problem = grid(access, 16, 4, task_bits=15e3, max_cpu_hz=0)
    solution = cm.solve(problem, time_limit_s=0)
    assert allocation_fault(problem, solution) is None
    assert solution.run_at.tolist() == problem.users.cell.tolist()
