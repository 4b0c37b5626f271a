"""Puts a solver's answer into words: why this status, and what to try."""

from collections.abc import Callable
from copy import copy
from functools import partial
from math import inf

import numpy as np

from .._model.fields import Source, relative_gap
from .._model.problem import Problem
from .advice import frame_advice, shrink_advice
from .names import named
from .shortage import explain_shortage

# Some hundred times what a phone can send.
_ABSURD_W = 100.0
_ROUNDING_GAP = 1e-11

#: Why a search ended without its proof, and the remedy.
_STOPS = {
    "time_limit": ("The time limit ran out", "Raise time_limit_s"),
    "node_limit": ("The branching budget ran out", "Raise max_nodes"),
    "stalled": ("The solver could get no further", "Check for values many decades apart"),
    "absurd_power": ("The search ran into an absurd transmit power", "Set max_power_w"),
}
_UNEVEN_ROUTES = (
    "Under TDMA, the proof can take long where many cells share servers or links on routes that "
    'differ in latency or fee. Raise max_nodes, accept a larger gap, or use access="fdma".'
)


def later_message(problem: Problem, answer: Source) -> Callable[[], str]:
    """The message, for when it is asked for. It keeps none of the solver's memory alive."""
    if answer.cost_j < inf:
        uneven = answer.status != "optimal" and _has_uneven_routes(problem)
        return partial(_with_allocation, problem.users.name, uneven, answer)
    return partial(_without_allocation, copy(problem), answer)


def _has_uneven_routes(problem: Problem) -> bool:
    """Whether the problem is of the kind that can have a duality gap at fixed frames."""
    links = problem.links
    if (problem.access, problem.tasks) != ("tdma", "split") or not (
        problem.max_hops and len(links)
    ):
        return False
    fees = problem.cells.joules_per_cycle
    return bool(links.latency_s.any() or links.joules_per_bit.any() or np.ptp(fees))


def _without_allocation(problem: Problem, answer: Source) -> str:
    reason, rows, _, _ = answer.reason
    if answer.status == "infeasible":
        frames = frame_advice(problem, rows if reason == "cell" else None)
        shortage = explain_shortage(problem, answer.reason)
        return f"Infeasible: {shortage}.{frames}{shrink_advice(problem)}"
    if reason == "absurd_power":
        return (
            "No allocation was found: if one exists, it needs an absurd transmit power, beyond "
            "the range of the arithmetic. Set max_power_w to a real limit."
            f"{frame_advice(problem, None)}{shrink_advice(problem)}"
        )
    stop, remedy = _STOPS.get(reason, _STOPS["stalled"])
    return f"{stop} before any allocation was found. {remedy}."


def _with_allocation(names: tuple[str, ...] | None, uneven: bool, answer: Source) -> str:
    gap = relative_gap(answer.cost_j, answer.lower_bound_j)
    within = f"within {gap:.1e} of the optimum"
    if answer.status == "optimal":
        return f"Proved {within}.{_power_warning(names, answer)}"
    stop, remedy = _STOPS.get(answer.reason[0], _STOPS["stalled"])
    advice = f"{remedy}, or accept a larger gap."
    if gap < _ROUNDING_GAP:
        advice = "Rounding hides smaller gaps: ask for a larger one."
    elif uneven and answer.reason[0] == "node_limit":
        advice = _UNEVEN_ROUTES
    return f"{stop}; the allocation is proved {within}. {advice}{_power_warning(names, answer)}"


def _power_warning(names: tuple[str, ...] | None, answer: Source) -> str:
    power_w = answer.column("power_w")
    if not np.any(power_w > _ABSURD_W):
        return ""
    user = int(np.argmax(power_w))
    return (
        f" It takes an absurd transmit power: user {named(names, user)} sends at "
        f"{power_w[user]:.3g} W. Set max_power_w to rule that out."
    )
