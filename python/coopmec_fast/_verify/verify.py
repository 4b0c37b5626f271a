"""`verify`: sets what a solution claims beside what can be recomputed."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, isclose, isfinite

import numpy as np

from .._methods.evaluate import evaluate
from .._methods.settings import DEFAULT_GAP, check_problem, checked_settings
from .._model.columns import Floats
from .._model.evaluate import Evaluation
from .._model.fields import CERTIFICATE_ARRAYS, Certificate, relative_gap
from .._model.problem import Problem, check_unchanged
from .._model.solution import Solution
from .bound import (
    Hints,
    huge_bound_j,
    infeasibility,
    lower_bound_j,
    usable,
    with_local_multipliers_j,
)
from .scalar import ROUNDING

#: The share of the cost that the scan of the frames may leave unproved.
_SCAN_TOLERANCE = 5e-6
#: How far the recomputed bound may fall short of the claimed one, as a share of it.
_SHORTFALL = 1e-7
#: Under TDMA it also has the error of the scan of the frames.
_TDMA_SHORTFALL = 2e-5
#: There, with latency or fees, it may need local multipliers, which are slow to refine.
_LOCAL_SHORTFALL = 1e-3
#: An allocation that uses its tolerance may cost this much less than the optimum.
_MAX_EXCESS = 1e-5
#: For two sums of the same costs.
_SAME_COST = 1e-9
#: The terms of a larger bound may be beyond the range of the prices.
_HUGE_J = 1e180


@dataclass(frozen=True)
class Verification:
    """What `verify` found. Every figure is recomputed from the problem.

    Attributes:
        confirmed: Whether the solution's status, cost and bound hold, as far as multipliers can
            show that.
        feasible: Whether the solution has an allocation that meets every constraint.
        cost_j: The cost of that allocation; inf if the solution claims none.
        lower_bound_j: No allocation costs less; inf if the problem is proved infeasible.
        gap: `(cost_j - lower_bound_j) / cost_j`; inf unless `feasible`.
        rests_on_search: Whether the solution claims more than the root's bound, by branching.
            That part is not checked.
        message: The findings, for a person.
    """

    confirmed: bool
    feasible: bool
    cost_j: float
    lower_bound_j: float
    gap: float
    rests_on_search: bool
    message: str


def verify(problem: Problem, solution: Solution, *, gap: float = DEFAULT_GAP) -> Verification:
    """Check a solution's claims: recompute its cost, and a lower bound from its multipliers.

    The bound is valid whatever the multipliers are, and shares no code with the solver. What the
    solver proved by branching is not checked, and `rests_on_search` then says so.

    Args:
        problem: The problem that was solved.
        solution: Its `Solution`, of any status. For other allocations, use `evaluate`.
        gap: The relative gap that it was solved with, which says what "optimal" claims.

    Returns:
        A `Verification`. A false claim is no error: `confirmed` is then False, and `message` names
        it.

    Raises:
        ValueError: If the solution is that of a problem of another size.
    """
    _check_arguments(problem, solution)
    checked_settings(gap, None, None)
    checked = evaluate(problem, solution) if solution.cost_j != inf else None
    feasible = checked is not None and checked.feasible
    cost_j = inf if checked is None else checked.cost_j
    with np.errstate(all="ignore"):
        bound_j, cause = _bound(problem, solution, checked)

    given, claimed_j = solution.certificate, solution.lower_bound_j
    searched = given is not None and given.nodes > 1 and claimed_j > given.bound_j
    searched &= problem.tasks == "whole" or (problem.access == "tdma" and claimed_j < inf)
    enough = 1 - max(_max_shortfall(problem), gap / 10)
    searched &= bound_j < claimed_j * enough
    wanted_j = given.bound_j if given and searched else claimed_j
    faults = _false_claims(solution, checked, gap)
    if not bound_j >= wanted_j * enough:
        faults.append(_shortfall(solution, bound_j, wanted_j))

    if feasible and bound_j > cost_j * (1 + _MAX_EXCESS):
        faults.append(
            f"the recomputed bound of {bound_j:.9g} J is above the cost of {cost_j:.9g} J, which "
            "only a bug can cause; please report it"
        )

    proved = relative_gap(cost_j, bound_j) if feasible else inf
    if faults:
        message = "Not confirmed: " + "; ".join(faults) + "."
    elif cause:
        message = f"Confirmed: the problem is infeasible, because {cause}."
    else:
        found = f"the allocation is feasible and costs {cost_j:.9g} J, and " if feasible else ""
        message = f"Confirmed: {found}no allocation costs less than {bound_j:.9g} J"
        message += f" (gap {proved:.1e})." if feasible else "."
    if searched and not faults:
        rest = "that there is no allocation" if claimed_j == inf else f"of {claimed_j:.9g} J"
        message += f" That is the root's bound. The claim {rest} rests on the solver's search."
    return Verification(not faults, feasible, cost_j, bound_j, proved, searched, message)


def _check_arguments(problem: Problem, solution: object) -> None:
    check_problem(problem)
    check_unchanged(problem)
    if not isinstance(solution, Solution):
        raise ValueError(
            f"verify takes a Solution, not {type(solution).__name__}; "
            "evaluate checks any other allocation"
        )
    sized = [(solution.slot_s, "users"), (solution.frame_s, "cells")]
    if given := solution.certificate:
        sized += [(getattr(given, name), table) for name, table in CERTIFICATE_ARRAYS.items()]
    for values, table in sized:
        if len(values) != (rows := len(getattr(problem, table))):
            raise ValueError(
                f"the solution is that of another problem: it has {len(values):,} {table}, "
                f"not {rows:,}"
            )


def _bound(problem: Problem, solution: Solution, checked: Evaluation | None) -> tuple[float, str]:
    """With the cause, if it is inf."""
    zeros = {n: np.zeros(len(getattr(problem, table))) for n, table in CERTIFICATE_ARRAYS.items()}
    prices, worth_j = usable(
        problem, solution.certificate or Certificate(**zeros, bound_j=0.0, nodes=0)
    )
    if solution.status == "infeasible" and (cause := infeasibility(problem, prices, worth_j)):
        return inf, cause
    if problem.access != "tdma" and solution.certificate and _HUGE_J < prices.bound_j < inf:
        return huge_bound_j(problem, solution.certificate), ""
    size_j = next(j for j in (prices.bound_j, solution.cost_j, worth_j, 1e-100) if 0 < j < inf)
    each_j, cell_j = size_j / max(len(problem.users), 1), np.full(len(problem.cells), inf)
    if problem.access == "tdma" and checked is not None and checked.feasible:
        cell_j = _cost_and_payments_j(problem, solution, checked, prices)
    hints = Hints(_SCAN_TOLERANCE * each_j, solution.frame_s, cell_j)
    bound_j = lower_bound_j(problem, prices, worth_j, hints)
    hints = hints._replace(tolerance_j=_LOCAL_SHORTFALL / 5 * each_j)
    # The certificate leaves out what the solver's local multipliers add, so this aims higher.
    goal_j = max(prices.bound_j, solution.lower_bound_j if solution.cost_j < inf else 0)
    for thorough, shortfall in ((False, _LOCAL_SHORTFALL / 2), (True, _LOCAL_SHORTFALL)):
        if _has_heterogeneous_routes(problem) and bound_j < goal_j * (1 - shortfall) < inf:
            bound_j = max(bound_j, with_local_multipliers_j(problem, prices, hints, thorough))
    # The rounding of a task's size is worth this much at its drop cost, so less proves nothing.
    drop_j = problem.users.drop_cost_j
    is_rounding = solution.cost_j == 0 and bound_j <= ROUNDING * drop_j[drop_j < inf].sum()
    return 0.0 if is_rounding else bound_j, ""


def _cost_and_payments_j(
    problem: Problem, solution: Solution, checked: Evaluation, prices: Certificate
) -> Floats:
    users, flows = problem.users, solution.flows
    link_price = np.append(prices.link_price, 0)[flows.path].sum(axis=1)
    flow_j = prices.task_price[flows.server] + prices.sender_price[users.cell[flows.user]]
    for price, use in ((prices.server_price[flows.server], flows.hz), (link_price, flows.rate_bps)):
        flow_j += np.where(price > 0, price * use, 0)
    user_j = checked.user_cost_j + np.bincount(flows.user, flow_j, len(users))
    return np.fmin(np.bincount(users.cell, user_j, len(problem.cells)), inf)


def _has_heterogeneous_routes(problem: Problem) -> bool:
    """Whether a change of the frame can break a tie between routes."""
    terms = (problem.links.latency_s, problem.links.joules_per_bit, problem.cells.joules_per_cycle)
    return (problem.access, problem.tasks) == ("tdma", "split") and any(map(np.any, terms))


def _max_shortfall(problem: Problem) -> float:
    if problem.access != "tdma":
        return _SHORTFALL
    return _LOCAL_SHORTFALL if _has_heterogeneous_routes(problem) else _TDMA_SHORTFALL


def _false_claims(solution: Solution, checked: Evaluation | None, gap: float) -> list[str]:
    status, cost_j, bound_j = solution.status, solution.cost_j, solution.lower_bound_j
    faults = []
    if (status in ("optimal", "feasible")) != isfinite(cost_j):
        faults.append(f"the status is {status!r}, but the cost is {cost_j:.9g} J")
    if (status == "infeasible") != (bound_j == inf):
        faults.append(f"the status is {status!r}, but the bound is {bound_j:.9g} J")
    if checked is None:
        return faults
    if not checked.feasible:
        faults.append(f"the allocation violates {checked.worst} by {checked.max_violation:.3g}")
    elif not isclose(cost_j, checked.cost_j, rel_tol=_SAME_COST):
        faults.append(f"the allocation costs {checked.cost_j:.12g} J, not {cost_j:.12g} J")
    elif bound_j > cost_j:
        faults.append(f"its bound of {bound_j:.9g} J is above the allocation's {cost_j:.9g} J")
    elif status == "optimal" and solution.gap > gap:
        faults.append(
            f"it is called optimal at a gap of {solution.gap:.3g}, which is above {gap:g}; "
            "if it was solved with a larger gap, pass that"
        )
    return faults


def _shortfall(solution: Solution, bound_j: float, wanted_j: float) -> str:
    wanted = "infeasibility" if wanted_j == inf else f"a bound of {wanted_j:.9g} J"
    if solution.certificate is None:
        return (
            f"the solution carries no multipliers with which to check {wanted}, "
            "as in files of releases before 0.3; solve the problem again"
        )
    advice = "check that this is the problem that was solved"
    return f"it claims {wanted}, but its multipliers prove only {bound_j:.9g} J; {advice}"
