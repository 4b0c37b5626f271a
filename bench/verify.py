"""Checks a solver's status without trusting it."""

from math import inf, isclose

import numpy as np

import coopmec_fast as cm
from infeasibility import is_infeasible

GAP = 1e-6
_ABSURD_W = 1e30


def fault(problem: cm.Problem, solution: cm.Solution, gap: float = GAP) -> str | None:
    """What is wrong with `solution`, if anything.

    It must be optimal or infeasible, unless only an absurd transmit power would do.
    """
    if solution.status == "infeasible":
        return None if is_infeasible(problem) else "called infeasible, which does not recheck"
    if solution.status == "optimal" and not solution.gap <= gap:
        return f"called optimal with a gap of {solution.gap:.3g}"
    if solution.status != "optimal" and not blames_the_power(solution):
        return f"{solution.status}: {solution.message}"
    if solution.status != "optimal" and not _needs_absurd_power(problem):
        return f"{solution.status}, and blames the power, which does not recheck"
    return None if solution.status == "unsolved" else allocation_fault(problem, solution)


def allocation_fault(problem: cm.Problem, solution: cm.Solution) -> str | None:
    """The same for any solution that holds an allocation, however good."""
    checked = cm.evaluate(problem, solution)
    if not checked.feasible:
        return f"violates {checked.worst} by {checked.max_violation:.3g}"
    for name in ("cost_j", "energy_j"):
        reported, actual = getattr(solution, name), getattr(checked, name)
        if not isclose(reported, actual, rel_tol=1e-9):
            return f"reports {name} = {reported!r} for an allocation with {actual!r}"
    if not 0 <= solution.lower_bound_j <= solution.cost_j < inf:
        return f"has the bound {solution.lower_bound_j!r} J for {solution.cost_j!r} J"
    return None


def bound_fault(solution: cm.Solution, peer_j: float, peer: str) -> str | None:
    """Whether another's feasible answer refutes the bound, which is `inf` for "infeasible"."""
    bound_j = inf if solution.status == "infeasible" else solution.lower_bound_j
    if peer_j * (1 + 1e-7) < bound_j:
        return f"{solution.status} with a bound of {bound_j!r} J, but {peer} has {peer_j!r} J"
    return None


def blames_the_power(solution: cm.Solution) -> bool:
    return solution.status in ("unsolved", "feasible") and "absurd" in solution.message


def _needs_absurd_power(problem: cm.Problem) -> bool:
    capped = problem.replace(max_power_w=np.minimum(problem.users.max_power_w, _ABSURD_W))
    return is_infeasible(capped) and not is_infeasible(problem)
