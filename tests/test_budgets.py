"""Settings that cut a solve short, and settings that make no sense."""

from math import inf, nan

import numpy as np
import pytest

import coopmec_fast as cm
import draws
from checks import allocation_fault
from solver_cases import CASES, case, chain_of_hard_cells, fingerprint, optimal


def assert_honestly_open(problem, solution, remedy):
    assert solution.status == "feasible"
    assert allocation_fault(problem, solution) is None
    assert 1e-6 < solution.gap < 1
    assert remedy in solution.message
    assert f"{solution.gap:.1e}" in solution.message


def test_branching_finds_what_a_local_answer_misses():
    problem = draws.wide_range(9597, cells=2, max_users=3)
    root, full = cm.solve(problem, max_nodes=1), optimal(problem)
    assert_honestly_open(problem, root, "max_nodes")
    assert root.lower_bound_j <= full.energy_j < 0.99 * root.energy_j


def test_a_larger_budget_never_does_worse():
    problem, best_j = CASES["wide-2753"]
    solutions = [cm.solve(problem, max_nodes=nodes) for nodes in (1, 2, 4, 8, 16, 10**30)]
    assert [solutions[0].status, solutions[-1].status] == ["feasible", "optimal"]
    assert np.all(np.diff([solution.energy_j for solution in solutions]) <= 0)
    assert np.all(np.diff([solution.lower_bound_j for solution in solutions]) >= 0)
    assert solutions[-1].lower_bound_j <= best_j * (1 + 1e-6)


def test_the_time_limit_ends_an_endless_search():
    problem = chain_of_hard_cells(60)
    solution = cm.solve(problem, time_limit_s=1, max_nodes=10**9)
    assert_honestly_open(problem, solution, "time_limit_s")


@pytest.mark.parametrize("time_limit_s", [0, 1e-5, 1e-4, 1e-3])
@pytest.mark.parametrize("name", ["paper-loaded", "grid-1k", "wide-2753"])
def test_wherever_time_runs_out_the_answer_is_true(name, time_limit_s):
    problem, best_j = CASES[name]
    solution = cm.solve(problem, time_limit_s=time_limit_s)
    assert 0 <= solution.lower_bound_j <= best_j * (1 + 1e-6)
    assert (solution.status == "optimal") == (solution.gap <= 1e-6)
    assert solution.status == "optimal" or "time_limit_s" in solution.message
    assert solution.status == "unsolved" or allocation_fault(problem, solution) is None


def test_no_time_at_all_still_gives_an_allocation_if_phones_can_cope():
    problem = case("paper-mesh")
    solution = cm.solve(problem, time_limit_s=0)
    assert solution.status == "feasible"
    assert allocation_fault(problem, solution) is None


@pytest.mark.parametrize("time_limit_s", [1e6, 1e300, inf])
def test_an_ample_time_limit_changes_nothing(time_limit_s):
    problem = case("wide-2753")
    limited = cm.solve(problem, time_limit_s=time_limit_s)
    assert fingerprint(limited) == fingerprint(cm.solve(problem))


@pytest.mark.parametrize("gap", [0, 1e-15])
def test_a_gap_that_rounding_hides_ends_with_the_true_gap(gap):
    problem = case("paper-loaded")
    solution = cm.solve(problem, gap=gap)
    assert allocation_fault(problem, solution) is None
    assert solution.gap < 1e-9
    assert solution.status == ("optimal" if solution.gap <= gap else "feasible")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("gap", value) for value in (-1e-6, 1, nan, "1e-6", None)),
        *(("time_limit_s", value) for value in (-1, nan, "3")),
        *(("threads", value) for value in (0, -1, 1.5, True)),
        *(("max_nodes", value) for value in (0, inf)),
    ],
)
def test_a_bad_setting_is_named(name, value):
    problem = case("paper-mesh")
    with pytest.raises(ValueError, match=f"{name} is {value!r}; it must"):
        cm.solve(problem, **{name: value})
    with pytest.raises(ValueError, match=f"{name} is {value!r}; it must"):
        cm.solve_batch(problem, task_bits=[[2e4]], **{name: value})


def test_other_mistakes_in_the_call_are_named():
    with pytest.raises(ValueError, match="must be a Problem, not str.*load"):
        cm.solve("problem.json")
    with pytest.raises(ValueError, match="did you mean 'optimal'"):
        cm.solve(case("paper-mesh"), method="optimum")
    with pytest.raises(ValueError, match="did you mean 'time_limit_s'"):
        cm.solve(case("paper-mesh"), time_limit=1)
