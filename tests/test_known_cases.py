"""Cases whose best costs come from other solvers."""

import numpy as np
import pytest

import coopmec_fast as cm
from checks import allocation_fault
from solver_cases import CASES, EXTENDED_CASES, OVERLOAD_CASES, case, checked, optimal


@pytest.mark.parametrize("name", CASES)
def test_reaches_the_best_known_energy(name):
    problem, best_j = CASES[name]
    solution = checked(problem)
    assert solution.status == ("infeasible" if best_j is None else "optimal")
    if best_j is not None:
        assert solution.energy_j <= best_j * (1 + 2e-6)
    if best_j is not None and not name.startswith("wide"):
        assert solution.energy_j == pytest.approx(best_j, rel=2e-6)


@pytest.mark.parametrize("name", [name for name in EXTENDED_CASES if name != "whole-tdma"])
def test_reaches_the_best_known_cost(name):
    problem, best_j = EXTENDED_CASES[name]
    solution = optimal(problem)
    assert solution.cost_j <= best_j * (1 + 2e-6)
    assert solution.lower_bound_j <= best_j * (1 + 1e-7)


@pytest.mark.parametrize("name", OVERLOAD_CASES)
def test_reaches_the_best_known_cost_under_overload(name):
    problem, best_j = OVERLOAD_CASES[name]
    assert optimal(problem).cost_j <= best_j * (1 + 2e-6)


def test_whole_tasks_of_28_users_under_tdma_come_close_to_a_proof():
    problem, best_j = EXTENDED_CASES["whole-tdma"]
    solution = cm.solve(problem)
    assert allocation_fault(problem, solution) is None
    assert solution.cost_j <= best_j * (1 + 2e-6)
    assert solution.gap <= 1e-3


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-8])
@pytest.mark.parametrize("name", ["paper-mesh", "paper-fibre", "paper-power-cap", "wide-2773"])
def test_other_gaps_are_met(name, gap):
    problem, best_j = CASES[name]
    assert optimal(problem, gap=gap).lower_bound_j <= best_j * (1 + 1e-6)


def test_the_fields_of_a_solution_agree():
    problem = case("paper-loaded").replace(weight=np.linspace(0.5, 2, 28))
    solution = optimal(problem)
    users, flows = problem.users, solution.flows
    assert solution.user_energy_j == pytest.approx(cm.evaluate(problem, solution).user_energy_j)
    assert solution.energy_j == pytest.approx(users.weight @ solution.user_energy_j, rel=1e-12)
    assert solution.frame_s == pytest.approx(np.bincount(users.cell, solution.slot_s), rel=1e-9)
    assert solution.gap == pytest.approx(1 - solution.lower_bound_j / solution.energy_j, abs=1e-15)
    assert np.all(flows.bits > 0)
    assert np.any(flows.server != users.cell[flows.user])
    assert repr(solution).startswith(f"Solution(optimal, energy {solution.energy_j:.6g} J")
    with pytest.raises(ValueError, match="read-only"):
        solution.slot_s[0] = 0
