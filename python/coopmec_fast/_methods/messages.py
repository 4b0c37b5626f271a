"""The message of a solution: why it has this status, and what to try."""

import time
from collections.abc import Callable
from copy import copy
from functools import partial
from math import floor, inf, log10, sqrt

import numpy as np

from .. import _native
from .._model.fields import Source, relative_gap
from .._model.problem import Problem, raw_problem, variant
from .._support.formatting import counted
from .infeasibility import explain_infeasibility, listed, name_of, named
from .overload import dropped_at_high_cost, unservable_users
from .settings import DEFAULT_GAP, checked_settings

_SEARCH_S = 3.0
_SMALLEST_FACTOR = 1e-30
# Advice is no good if a phone without a power cap would have to send at more than this.
_MAX_ADVISED_W = 10.0

# Some hundred times what a phone can send.
_ABSURD_W = 100.0
_ROUNDING_GAP = 1e-11

#: Why a search ended without its proof, and the remedy.
_STOPS = {
    "time_limit": ("The time limit ran out", "Raise time_limit_s"),
    "node_limit": ("The branching budget ran out", "Raise max_nodes"),
    "path_limit": ("There are too many paths for a closer proof", "Lower max_hops"),
    "stalled": ("The solver could get no further", "Check for values many decades apart"),
    "absurd_power": ("The search ran into an absurd transmit power", "Set max_power_w"),
}
INVALID_BOUND = (
    'The proof contradicts the allocation, so the status "optimal" is withheld. This is a bug in '
    "coopmec_fast: please report it, with the problem saved by problem.save(path)."
)
_HETEROGENEOUS_ROUTES = (
    "Under TDMA, the proof can take long where many cells share servers or links on routes that "
    'differ in latency or fee. Raise max_nodes, accept a larger gap, or use access="fdma".'
)


def lazy_message(problem: Problem, result: Source) -> Callable[[], str]:
    """The message, for when it is asked for. It keeps none of the solver's memory alive."""
    is_optimal = result.status == "optimal"
    if is_optimal or result.cost_j < inf:
        heterogeneous = not is_optimal and _has_heterogeneous_routes(problem)
        return partial(_with_allocation, problem.users.name, heterogeneous, result)
    return partial(_without_allocation, copy(problem), result)


def _frame_advice(problem: Problem, cells: list[int] | None) -> str:
    """Name the user whose deadline cuts its cell's frame shortest, among `cells` or in any."""
    if (problem.access, problem.tasks) != ("tdma", "split"):
        return ""
    users, count = problem.users, len(problem.cells)
    kept_bits = users.max_cpu_hz * users.deadline_s / users.cycles_per_bit
    too_slow = (users.task_bits > kept_bits) & (users.drop_cost_j == inf)
    must_send = too_slow | (users.min_offload_bits > 0)
    longest = np.zeros(count)
    np.maximum.at(longest, users.cell[must_send], users.deadline_s[must_send])
    cut = np.where(users.task_bits > 0, longest[users.cell] / users.deadline_s, 0.0)
    if cells is not None:
        cut = np.where(np.isin(users.cell, cells), cut, 0.0)
    if not np.any(cut > 1) or (cells is None and not _works_with_bands(problem)):
        return ""
    user = int(cut.argmax())
    return (
        f" The deadline_s of {name_of(users, user)}, {users.deadline_s[user]:.4g} s, ends the "
        f'frame for all of {name_of(problem.cells, int(users.cell[user]))}; with access="fdma" '
        "nobody waits for a frame."
    )


def _works_with_bands(problem: Problem) -> bool:
    settings = checked_settings(0.5, _SEARCH_S, None)
    banded = variant(problem, {}, access="fdma")
    return raw_problem(banded).solve(settings, None).cost_j < inf


def _unservable_text(problem: Problem) -> str:
    users, tasks = unservable_users(problem), np.count_nonzero(problem.users.task_bits)
    if not users:
        return ""
    return (
        f" {len(users):,} of {counted(int(tasks), 'user')} cannot be served even without "
        f"competition: {listed('user', problem.users.name, users)} (see unservable_users)."
    )


def _drop_advice(problem: Problem) -> str:
    task_bits = problem.users.task_bits
    cost_j, dropped = dropped_at_high_cost(problem, _SEARCH_S / 2)
    if dropped is None and problem.tasks == "split" and problem.users.min_offload_bits.any():
        return " A drop_cost_j lets work be left undone, but min_offload_bits must still be sent."
    advice = " Set drop_cost_j to serve as much as possible"
    if dropped is None or not dropped.any():
        return f"{advice}."
    count, share = int(np.count_nonzero(dropped)), dropped.sum() / task_bits.sum()
    lost = f"{count:,} of {counted(int(np.count_nonzero(task_bits)), 'task')}"
    if problem.tasks == "split":
        lost = f"{100 * share:.3g}% of the bits, from {counted(count, 'user')}"
    return f"{advice}: at {cost_j:g} J, a short search drops {lost}."


def _shrink_advice(problem: Problem) -> str:
    factor, is_power_limited = _largest_feasible_scale(problem)
    if factor is None:
        return " Shrink the tasks, lengthen the deadlines, or add capacity."
    also = " and min_offload_bits" if problem.users.min_offload_bits.any() else ""
    powers = f", at powers of up to {_MAX_ADVISED_W:g} W," if is_power_limited else ""
    return (
        f" It becomes feasible{powers} if all task_bits{also} shrink to {factor:g} of their size "
        f"(a factor of {1 / factor:,.4g})."
    )


def _largest_feasible_scale(problem: Problem) -> tuple[float | None, bool]:
    """Bisect, to 1%, for the largest scale of the tasks that works, and say if power set it."""
    stop_at = time.monotonic() + _SEARCH_S
    is_uncapped = problem.users.max_power_w > 10 * _MAX_ADVISED_W
    works, fails, trial, is_power_limited = 0.0, 1.0, 0.5, False
    while fails > max(1.01 * works, _SMALLEST_FACTOR) and time.monotonic() < stop_at:
        result = _scaled(problem, trial, max(stop_at - time.monotonic(), 0))
        excessive = is_uncapped & (result.column("power_w") > _MAX_ADVISED_W)
        if result.cost_j < inf and not excessive.any():
            works = trial
        else:
            fails, is_power_limited = trial, bool(excessive.any())
        trial = sqrt(works * fails) if works else fails * fails
    if not works:
        return None, False
    # Rounded down, so that the printed figure works too.
    unit = 10.0 ** (floor(log10(works)) - 2)
    return floor(works / unit) * unit, is_power_limited


def _scaled(problem: Problem, factor: float, time_limit_s: float) -> _native.RawSolution:
    sizes = {name: getattr(problem.users, name) for name in ("task_bits", "min_offload_bits")}
    scaled = raw_problem(problem).replace({name: bits * factor for name, bits in sizes.items()})
    return scaled.solve(checked_settings(DEFAULT_GAP, time_limit_s, None, 1), None)


def _has_heterogeneous_routes(problem: Problem) -> bool:
    """Whether the problem is of the kind that can have a duality gap at fixed frames."""
    links = problem.links
    if (problem.access, problem.tasks) != ("tdma", "split") or not (
        problem.max_hops and len(links)
    ):
        return False
    fees = problem.cells.joules_per_cycle
    return bool(links.latency_s.any() or links.joules_per_bit.any() or np.ptp(fees))


def _without_allocation(problem: Problem, result: Source) -> str:
    reason, rows, _, _ = result.reason
    if result.status == "infeasible":
        frames = _frame_advice(problem, rows if reason == "cell" else None)
        explanation = explain_infeasibility(problem, result.reason)
        advice = f"{frames}{_drop_advice(problem)}{_shrink_advice(problem)}"
        return f"Infeasible: {explanation}.{_unservable_text(problem)}{advice}"
    if reason == "absurd_power":
        return (
            "No allocation was found: if one exists, it needs an absurd transmit power, beyond "
            "the range of the arithmetic. Set max_power_w to a real limit."
            f"{_frame_advice(problem, None)}{_shrink_advice(problem)}"
        )
    stop, remedy = _STOPS.get(reason, _STOPS["stalled"])
    return f"{stop} before any allocation was found. {remedy}."


def _with_allocation(names: tuple[str, ...] | None, heterogeneous: bool, result: Source) -> str:
    if result.reason[0] == "invalid_bound":
        return INVALID_BOUND
    gap = relative_gap(result.cost_j, result.lower_bound_j)
    within = f"within {gap:.1e} of the optimum"
    if result.status == "optimal":
        return f"Proved {within}.{_power_warning(names, result)}"
    stop, remedy = _STOPS.get(result.reason[0], _STOPS["stalled"])
    advice = f"{remedy}, or accept a larger gap."
    if gap < _ROUNDING_GAP:
        advice = "Rounding hides smaller gaps: ask for a larger one."
    elif heterogeneous and result.reason[0] == "node_limit":
        advice = _HETEROGENEOUS_ROUTES
    return f"{stop}; the allocation is proved {within}. {advice}{_power_warning(names, result)}"


def _power_warning(names: tuple[str, ...] | None, result: Source) -> str:
    power_w = result.column("power_w")
    if not np.any(power_w > _ABSURD_W):
        return ""
    user = int(np.argmax(power_w))
    return (
        f" It takes an absurd transmit power: user {named(names, user)} sends at "
        f"{power_w[user]:.3g} W. Set max_power_w to rule that out."
    )
