"""Whole tasks with drop costs, further stations, idle power and the cells' limits."""

from math import inf

import numpy as np
import pytest

import coopmec_fast as cm
import extended
from enumeration import enumeration_fault
from solver_cases import checked, optimal, small

#: At 0.01 W the users of `small` send their 30 kbit in this time. A task has 3e7 cycles.
UPLOAD_S = 3e4 / 4e6


def senders(access, server_hz=(2e9,), **columns):
    """Two users who must send at a fixed power, and who pay 1 J for each second."""
    fixed = {"max_cpu_hz": 0, "min_power_w": 0.01, "max_power_w": 0.01, "delay_weight": 1}
    return small(server_hz).replace(access=access, tasks="whole").replace(**fixed | columns)


@pytest.mark.parametrize("access", extended.ACCESSES)
def test_tiny_problems_have_the_optimum_of_all_decisions(access):
    for seed in range(10_000, 10_100):
        problem = extended.overloaded(access, "whole", seed, users=3)
        assert enumeration_fault(problem, checked(problem)) is None, seed


@pytest.mark.parametrize(("access", "slots"), [("dedicated", 0), ("tdma", 1)])
def test_a_phone_idles_from_the_end_of_its_own_upload(access, slots):
    waited_s = slots * UPLOAD_S + 3e7 / 1e9
    expected_j = 2 * (1.01 * UPLOAD_S + (1 + 0.5) * waited_s)
    assert optimal(senders(access, idle_power_w=0.5)).cost_j == pytest.approx(expected_j)


@pytest.mark.parametrize(
    ("server_hz", "max_task_hz", "task_hz"),
    [(2e9, 5e8, 5e8), (2e9, 1.5e9, 1e9), (inf, 5e8, 5e8), (inf, inf, inf)],
)
def test_a_task_gets_its_share_of_the_server_or_one_core(server_hz, max_task_hz, task_hz):
    solution = optimal(senders("dedicated", (server_hz,), max_task_hz=max_task_hz))
    assert solution.flows.hz == pytest.approx([task_hz] * 2)
    assert solution.cost_j == pytest.approx(2 * (1.01 * UPLOAD_S + 3e7 / task_hz))


@pytest.mark.parametrize("limit", ["max_tasks", "max_senders"])
@pytest.mark.parametrize("access", extended.ACCESSES)
def test_a_limit_on_a_count_drops_the_cheaper_task_or_is_named(access, limit):
    problem = senders(access, **{limit: 1})
    assert f"the {limit} of cell 0" in checked(problem).message
    solution = optimal(problem.replace(drop_cost_j=[2, 1]))
    assert solution.run_at.tolist() == [0, cm.DROPPED]
    assert solution.cost_j == pytest.approx(1 + 1.01 * UPLOAD_S + 3e7 / 2e9)


@pytest.mark.parametrize("access", extended.ACCESSES)
def test_drop_costs_give_an_allocation_for_any_decisions_and_time_limit(access):
    for seed in range(10_000, 10_040):
        problem = extended.overloaded(access, "whole", seed).replace(drop_cost_j=1)
        rng = np.random.default_rng(seed)
        run_at = rng.choice([cm.DROPPED, *range(cm.LOCAL, len(problem.cells))], len(problem.users))
        for given in (problem, problem.replace(run_at=run_at)):
            for limit_s in (0, None):
                solution = cm.solve(given, time_limit_s=limit_s)
                assert cm.evaluate(given, solution).feasible, seed


@pytest.mark.parametrize("access", extended.ACCESSES)
def test_a_warm_start_keeps_its_stations_and_its_dropped_tasks(access):
    for seed in range(10_000, 10_060):
        problem = extended.overloaded(access, "whole", seed)
        if (best := cm.solve(problem)).cost_j < inf:
            again = cm.solve(problem, warm_start=best, time_limit_s=0)
            assert again.cost_j <= best.cost_j * (1 + 1e-8), seed
