"""Whole tasks at their limits: budgets, threads, proofs of infeasibility and exact fits."""

import _thread
import signal
import threading
import time
from math import inf, log2

import numpy as np
import pytest

import coopmec_fast as cm
import extended
import instances
from checks import allocation_fault
from solver_cases import checked, fingerprint, optimal, small

#: Its search takes over a thousand nodes.
LONG = instances.INSTANCES["whole-ten-servers"](0)
#: At 0.01 W the users of `small` send 30 kbit in this time, on all of the band.
UPLOAD_S = 3e4 / (4e6 * log2(2))


def forced(access, server_hz=(2e9,), links=(), **columns):
    """Users who must send, at a fixed power."""
    users = {name: columns.pop(name) for name in ("cell",) if name in columns}
    problem = small(server_hz, links, **users).replace(access=access, tasks="whole")
    return problem.replace(**{"max_cpu_hz": 0, "min_power_w": 0.01, "max_power_w": 0.01} | columns)


def test_more_nodes_never_widen_the_gap():
    solutions = [cm.solve(LONG, max_nodes=nodes) for nodes in (1, 30, 300)]
    for solution in solutions:
        assert (solution.status, allocation_fault(LONG, solution)) == ("feasible", None)
        assert "max_nodes" in solution.message
    assert np.all(np.diff([solution.cost_j for solution in solutions]) <= 0)
    assert np.all(np.diff([solution.lower_bound_j for solution in solutions]) > 0)


@pytest.mark.parametrize("limit_s", [0, 0.05])
def test_a_time_limit_leaves_an_allocation_and_a_true_bound(limit_s):
    solution = cm.solve(LONG, time_limit_s=limit_s, max_nodes=10**9)
    assert (solution.status, allocation_fault(LONG, solution)) == ("feasible", None)
    assert "time_limit_s" in solution.message
    assert 0 < solution.lower_bound_j <= cm.solve(LONG, max_nodes=1).cost_j


def test_ctrl_c_stops_the_search():
    problem = instances.classic(0, cells=30, users_per_cell=10)
    # A process that was started in the background ignores the key.
    earlier, started = signal.signal(signal.SIGINT, signal.default_int_handler), time.process_time()
    try:
        threading.Timer(0.1, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            cm.solve(problem, gap=0, max_nodes=10**9, time_limit_s=20)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert time.process_time() - started < 2


@pytest.mark.parametrize("max_nodes", [None, 40])
@pytest.mark.parametrize("access", extended.ACCESSES)
def test_threads_change_no_bit(access, max_nodes):
    islands = cm.paper_scenario(0, topology="none", cells=60, users_per_cell=9, task_bits=4e4)
    problem = instances.with_whole_tasks(islands).replace(access=access)
    solutions = [cm.solve(problem, threads=count, max_nodes=max_nodes) for count in (1, 2, 5)]
    assert solutions[0].cost_j < inf
    assert len({fingerprint(solution) for solution in solutions}) == 1


@pytest.mark.parametrize("gap", [1e-2, 1e-9])
@pytest.mark.parametrize("name", ["whole-classic", "whole-fdma", "whole-tdma"])
def test_other_gaps_are_met(name, gap):
    problem = instances.INSTANCES[name](1)
    assert optimal(problem, gap=gap).lower_bound_j <= optimal(problem).cost_j * (1 + 1e-12)


def test_a_gap_of_zero_ends():
    assert cm.solve(instances.INSTANCES["whole-fdma"](1), gap=0).gap < 1e-10


def test_a_warm_start_is_the_first_answer():
    best = cm.solve(LONG, max_nodes=300)
    assert cm.solve(LONG, time_limit_s=0, warm_start=best).cost_j <= best.cost_j * (1 + 1e-12)


@pytest.mark.parametrize("users", [1, 2, 3])
@pytest.mark.parametrize("access", ["tdma", "dedicated"])
def test_a_deadline_that_just_fits_is_met_and_a_shorter_one_refused(access, users):
    fits_s = UPLOAD_S * (users if access == "tdma" else 1) + users * 3e7 / 2e9
    solution = optimal(forced(access, cell=[0] * users, deadline_s=fits_s))
    assert solution.cost_j == pytest.approx(users * 0.01 * UPLOAD_S, rel=1e-9)
    shorter = forced(access, cell=[0] * users, deadline_s=fits_s * (1 - 1e-6))
    assert checked(shorter).status == "infeasible"


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (forced("fdma", channel_gain=[1e-11, 0]), "user 1 must offload at least 30,000 bits"),
        (forced("fdma", deadline_s=0.02), "user 0 needs at least 0.0225 s even with the network"),
        (forced("tdma", (1e12,), cell=[0] * 14), "the users of cell 0 need 0.105 s of airtime"),
        (forced("dedicated", cell=[0] * 7), "at least 2.27027 GHz on server 0, whose supply is 2"),
        (forced("fdma", (1e12,), cell=[0] * 100), "Hz for cell 0, whose bandwidth_hz is 4e+06"),
        (
            forced("dedicated", (0, 1e12), [(0, 1, inf)], capacity_bps=5e5),
            "bit/s on link 0 (0 -> 1), whose capacity_bps is 500,000",
        ),
        (forced("tdma", cell=[0] * 5), "together: server 0; the airtime of cell 0"),
    ],
)
def test_the_cause_of_infeasibility_is_named(problem, expected):
    solution = cm.solve(problem)
    assert solution.status == "infeasible"
    assert expected in solution.message


@pytest.mark.parametrize("access", extended.ACCESSES)
def test_tasks_that_fit_only_in_pieces_are_refused_by_a_full_search(access):
    """Each server can run one and a half tasks in time."""
    links = [(0, 1, inf), (1, 0, inf)]
    problem = forced(access, (6e8, 6e8), links, cell=[0, 0, 1])
    assert "a full search found no way" in cm.solve(problem).message
    assert optimal(problem.replace(server_hz=[8e8, 6e8])).run_at.tolist().count(0) == 2


@pytest.mark.parametrize("delay_weight", [0, 1e-4])
def test_a_lone_sender_uses_all_of_its_deadline(delay_weight):
    """A first guess that fills every resource is no optimum while the task ends early."""
    deadline_s = np.geomspace(0.021, 0.03, 400)[:, None]
    links = [(0, 1, inf)]
    problem = forced("dedicated", (0, 2e9), links, cell=[0], min_power_w=0, max_power_w=inf)
    problem = problem.replace(delay_weight=delay_weight, capacity_bps=1e7, latency_s=1e-3)
    batch, upload_s = cm.solve_batch(problem, deadline_s=deadline_s), deadline_s[:, 0] - 0.019
    energy_j = 0.01 * upload_s * (2 ** (3e4 / 4e6 / upload_s) - 1)
    assert np.all(batch.status == "optimal")
    assert batch.cost_j == pytest.approx(energy_j + delay_weight * deadline_s[:, 0], rel=1e-8)
