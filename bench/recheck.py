"""Checks a solver's verdict without trusting it."""

from math import inf, isclose

import numpy as np

import coopmec_fast as cm
from infeasibility import is_infeasible

GAP = 1e-6
_ABSURD_W = 1e30


def fault(problem: cm.Problem, solution: cm.Solution, gap: float = GAP) -> str | None:
    """What is wrong with `solution`, if anything.

    It must be optimal, or infeasible, or say that only an absurd transmit power would do.
    """
    if solution.status == "infeasible":
        return None if is_infeasible(problem) else "called infeasible, which does not recheck"
    if solution.status == "unsolved" and "absurd" in solution.message:
        return None if _needs_absurd_power(problem) else "blames the power, which does not recheck"
    if solution.status != "optimal":
        return f"{solution.status}: {solution.message}"
    if not solution.gap <= gap:
        return f"called optimal with a gap of {solution.gap:.3g}"
    return allocation_fault(problem, solution)


def allocation_fault(problem: cm.Problem, solution: cm.Solution) -> str | None:
    """The same for any solution that holds an allocation, however good."""
    checked = cm.evaluate(problem, solution)
    if not checked.feasible:
        return f"violates {checked.worst} by {checked.max_violation:.3g}"
    if not isclose(checked.energy_j, solution.energy_j, rel_tol=1e-9):
        return f"reports {solution.energy_j!r} J for an allocation of {checked.energy_j!r} J"
    if not 0 <= solution.lower_bound_j <= solution.energy_j < inf:
        return f"has the bound {solution.lower_bound_j!r} J for {solution.energy_j!r} J"
    return None


def _needs_absurd_power(problem: cm.Problem) -> bool:
    capped = problem.replace(max_power_w=np.minimum(problem.users.max_power_w, _ABSURD_W))
    return is_infeasible(capped) and not is_infeasible(problem)
