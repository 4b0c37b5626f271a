"""Whether a solution is that of a problem. Every report, picture and export asks here first."""

from math import inf

import numpy as np

from .._model.problem import Problem, beyond_the_paper, check_unchanged, fingerprint, raw_problem
from .._model.solution import Solution, completed, fingerprint_of, with_stations
from .evaluate import evaluate
from .settings import DEFAULT_GAP, check_problem, checked_settings

# Far above what rounding does to a cost or a constraint, and far below what another problem does.
_SLACK = 1e-8
_ADVICE = "pass the problem that was solved (for a row of a batch, batch.problem(i))"


def matched(problem: Problem, solution: Solution) -> Solution:
    """`solution` if it belongs to `problem`, else a ValueError. Names and positions may differ.

    A solution of version 1 or 2 comes back with the arrays that it lacked.
    """
    check_problem(problem)
    check_unchanged(problem)
    if not isinstance(solution, Solution):
        raise ValueError(f"solution must be a Solution, not {type(solution).__name__}")
    if fingerprint_of(solution) == fingerprint(problem):
        return with_stations(problem, solution)
    fault = _other_size(problem, solution)
    if not fault and fingerprint_of(solution) is None:
        fault = _false_claim(problem, solution)
        if not fault:
            return completed(problem, solution)
    fault = fault or "a column or a setting differs"
    raise ValueError(f"the solution is that of another problem: {fault}; {_ADVICE}")


def _other_size(problem: Problem, solution: Solution) -> str:
    ours = len(problem.users), len(problem.cells)
    theirs = len(solution.slot_s), len(solution.frame_s)
    sizes = "{:,} users and {:,} cells"
    return "" if ours == theirs else f"it has {sizes.format(*theirs)}, not {sizes.format(*ours)}"


def _false_claim(problem: Problem, solution: Solution) -> str:
    """Without a fingerprint, everything that the solution claims must hold for this problem."""
    if new := beyond_the_paper(problem):
        return f"it is of the paper's model, which lacks {', '.join(new)}"
    if solution.cost_j < inf:
        check = evaluate(problem, solution, tolerance=_SLACK)
        if not check.feasible:
            return f"it breaks {check.worst}"
        if not np.allclose(check.user_energy_j, solution.user_energy_j, rtol=1e-6, atol=0):
            return "its users' energies are not those of its allocation"
        if abs(check.cost_j - solution.cost_j) > _SLACK * solution.cost_j:
            return f"its allocation costs {check.cost_j:.9g} J here, not {solution.cost_j:.9g} J"
    best = raw_problem(problem).solve(checked_settings(DEFAULT_GAP / 100, None, None), None)
    if solution.status == "infeasible" and best.cost_j < inf:
        return "it says infeasible, and this one has an allocation"
    if best.cost_j < solution.lower_bound_j * (1 - _SLACK):
        return f"it proves {solution.lower_bound_j:.9g} J, and this one needs {best.cost_j:.9g} J"
    return ""
