"""The paper's Algorithm 1: raise the penalty rho until the routes carry what the users offload."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from .. import _native
from .._model.fields import History
from .._model.problem import Problem, fingerprint, raw_problem
from .._model.solution import Solution
from .._support.arguments import positive, whole_number
from .._support.notices import unknown_name
from .messages import lazy_message
from .overload import lazy_unservable
from .settings import Settings

_STEP_RULES = ("adaptive", "diminishing", "constant")
_LARGEST_RHO = 1e200
# An early round only has to be as exact as its penalty is.
_LOOSEST_ROUND = 1e-2
_MAX_STEPS_IN_AN_EARLY_ROUND = 500


def solve_subgradient(
    problem: Problem,
    settings: Settings,
    *,
    rho: float | None = None,
    rho_growth: float = 10.0,
    tolerance: float = 1e-6,
    step_rule: str = "adaptive",
    step: float = 0.3,
    max_steps: int = 50_000,
) -> Solution:
    rho = _first_rho(problem) if rho is None else positive("rho", rho)
    tolerance, max_steps = positive("tolerance", tolerance), whole_number("max_steps", max_steps, 1)
    _check_rules(rho_growth, step_rule, step)
    run = _native.Subgradient(raw_problem(problem), step_rule, step)
    total_bits = float(problem.users.task_bits.sum()) or 1.0
    stop_at = time.monotonic() + (
        np.inf if settings.time_limit_s is None else settings.time_limit_s
    )

    mismatch, converged = 1.0, False
    while not converged:
        last = mismatch <= tolerance * rho_growth or rho >= _LARGEST_RHO
        steps = min(max_steps - run.steps, 2**31 if last else _MAX_STEPS_IN_AN_EARLY_ROUND)
        accuracy = tolerance if last else max(tolerance, min(mismatch, _LOOSEST_ROUND))
        steps_before = run.steps
        settled, delta_bits = run.run(rho, accuracy, steps, max(stop_at - time.monotonic(), 0.0))
        mismatch = delta_bits / total_bits
        converged = last and settled and mismatch <= tolerance
        # A round without a step means that the problem is proved infeasible.
        if (
            run.steps in (steps_before, max_steps)
            or time.monotonic() >= stop_at
            or rho >= _LARGEST_RHO
        ):
            break
        rho = min(rho * rho_growth, _LARGEST_RHO)

    result = run.conclude(settings.gap)
    local, offload, rhos, deltas = run.history().reshape(-1, 4).T
    history = History(local + offload, local, offload, rhos, deltas)
    message = partial(_explain, lazy_message(problem, result), result, converged)
    return Solution(
        result,
        "subgradient",
        message,
        history,
        fingerprint(problem),
        result,
        lazy_unservable(problem, result),
    )


def _first_rho(problem: Problem) -> float:
    """The mean of A D, at which the penalty on all of a task is about its local energy."""
    users = problem.users
    per_bit_cubed = users.weight * users.capacitance * users.cycles_per_bit**3 / users.deadline_s**2
    return (
        float(per_bit_cubed @ users.task_bits) / max(int(np.count_nonzero(users.task_bits)), 1)
        or 1e-12
    )


def _check_rules(rho_growth: float, step_rule: str, step: float) -> None:
    if positive("rho_growth", rho_growth) <= 1:
        raise ValueError(f"rho_growth is {rho_growth!r}; it must be greater than 1")
    if positive("step", step) > 10:
        raise ValueError(f"step is {step!r}; it is a change of a logarithm, and must be at most 10")
    if step_rule not in _STEP_RULES:
        raise ValueError(unknown_name("step_rule", step_rule, _STEP_RULES))


def _explain(usual: Callable[[], str], result: _native.RawSolution, converged: bool) -> str:
    if result.reason[0] != "stalled":
        return usual()
    steps = f"{result.iterations:,} steps"
    if result.status == "feasible":
        gap = 1 - result.lower_bound_j / result.energy_j
        outcome = f"its allocation is proved within {gap:.1e} of the optimum"
    else:
        outcome = "it found no feasible allocation"
    if converged:
        advice = 'Lower the tolerance, or use method "optimal".'
        return f"Algorithm 1 converged in {steps}; {outcome}. {advice}"
    return (
        f"Algorithm 1 did not converge in {steps}; {outcome}. Infinite links, and fast ones in a "
        'large network, make its prices zigzag. Allow it more steps, or use method "optimal".'
    )
