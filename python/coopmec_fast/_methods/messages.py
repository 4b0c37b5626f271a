"""Puts a solver's answer into words: why this status, and what to try."""

import numpy as np

from .. import _native
from .._model.problem import Problem
from .._model.solution import relative_gap
from .shortage import explain_shortage, name_of, shrink_advice

# Some hundred times what a phone can send.
_ABSURD_W = 100.0

_STOPS = {
    "time_limit": "The time limit ran out",
    "node_limit": "The branching budget ran out",
    "stalled": "The solver could get no further",
}
_REMEDIES = {
    "time_limit": "Raise time_limit_s",
    "node_limit": "Raise max_nodes",
    "stalled": "Check for values many decades apart",
}


def explain(problem: Problem, answer: _native.Answer) -> str:
    reason = answer.reason[0]
    if answer.status == "infeasible":
        return explain_shortage(problem, *answer.reason) + shrink_advice(problem)
    if reason == "absurd_power":
        return (
            "No allocation was found: if one exists, it needs an absurd transmit power, beyond "
            f"the range of the arithmetic. Set max_power_w to a real limit.{shrink_advice(problem)}"
        )
    if answer.status == "unsolved":
        return f"{_STOPS[reason]} before any allocation was found. {_REMEDIES[reason]}."
    within = f"within {relative_gap(answer.energy_j, answer.lower_bound_j):.1e} of the optimum"
    if answer.status == "optimal":
        return f"Proved {within}.{_power_warning(problem, answer)}"
    return (
        f"{_STOPS[reason]}; the allocation is proved {within}. {_REMEDIES[reason]}, "
        f"or accept a larger gap.{_power_warning(problem, answer)}"
    )


def _power_warning(problem: Problem, answer: _native.Answer) -> str:
    power_w = answer.column("power_w")
    if not np.any(power_w > _ABSURD_W):
        return ""
    user = int(np.argmax(power_w))
    return (
        f" It takes an absurd transmit power: {name_of(problem.users, user)} sends at "
        f"{power_w[user]:.3g} W. Set max_power_w to rule that out."
    )
