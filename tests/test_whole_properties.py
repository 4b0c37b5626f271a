"""What must hold for every problem with whole tasks, in Hypothesis."""

from math import inf

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

import coopmec_fast as cm
from enumeration import enumeration_fault
from routes import whole_routes
from solver_cases import assert_no_higher, assert_same_optimum, checked
from strategies import feasible, seeds, whole_problems


@given(whole_problems)
def test_each_task_runs_in_the_one_place_that_run_at_names(problem):
    solution, users = feasible(problem), problem.users
    sends = (solution.run_at != cm.LOCAL) & (users.task_bits > 0)
    assert solution.flows.user.tolist() == np.flatnonzero(sends).tolist()
    assert solution.flows.server.tolist() == solution.run_at[sends].tolist()
    assert solution.offloaded_bits.tolist() == (sends * users.task_bits).tolist()
    assert np.all(solution.run_at >= cm.LOCAL)
    assert np.all((users.run_at == cm.ANYWHERE) | (users.run_at == solution.run_at))
    assert np.all(users.min_offload_bits <= solution.offloaded_bits)
    assert np.all(solution.offloaded_bits <= users.max_offload_bits)


@given(whole_problems, seeds)
def test_fixing_the_best_decisions_changes_no_optimum(problem, seed):
    solution, users = feasible(problem), problem.users
    fixed = np.random.default_rng(seed).random(len(users)) < 0.7
    decided = problem.replace(run_at=np.where(fixed, solution.run_at, users.run_at))
    assert_same_optimum(checked(decided), solution)


@given(whole_problems)
def test_no_decision_beats_the_search(problem):
    assume(len(problem.users) and np.prod(np.bincount(whole_routes(problem).user) + 1.0) <= 500)
    assert enumeration_fault(problem, checked(problem)) is None


@given(whole_problems, st.sampled_from(["fdma", "dedicated"]))
def test_with_bands_splitting_never_costs_more(problem, access):
    users = problem.users
    whole = problem.replace(
        access=access,
        deadline_s=np.where(users.deadline_s < inf, users.deadline_s, 0.2),
        weight=np.where(users.weight > 0, users.weight, 1),
        delay_weight=0,
        min_power_w=0,
        run_at=cm.ANYWHERE,
    )
    solution = feasible(whole)
    assert_no_higher(checked(whole.replace(tasks="split")), solution)


@given(whole_problems)
def test_more_weight_on_delay_never_means_more_delay(problem):
    solution, weights = feasible(problem), problem.users.delay_weight
    hurried = checked(problem.replace(delay_weight=3 * weights))
    assert weights @ (hurried.finish_s - solution.finish_s) <= 2e-6 * hurried.cost_j
