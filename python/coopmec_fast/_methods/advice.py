"""What would mend a problem that has no allocation."""

import time
from math import floor, inf, log10, sqrt

import numpy as np

from .. import _native
from .._model.problem import Problem
from .names import name_of
from .prepared import prepared
from .settings import DEFAULT_GAP, checked_settings

_SEARCH_S = 3.0
_SMALLEST_FACTOR = 1e-30
# Advice is no good if a phone without a power cap would have to send louder than this.
_SANE_W = 10.0


def frame_advice(problem: Problem, cells: list[int] | None) -> str:
    """Name the user whose deadline cuts its cell's frame shortest, among `cells` or in any."""
    if (problem.access, problem.tasks) != ("tdma", "split"):
        return ""
    users, count = problem.users, len(problem.cells)
    kept_bits = users.max_cpu_hz * users.deadline_s / users.cycles_per_bit
    must_send = (users.task_bits > kept_bits) | (users.min_offload_bits > 0)
    longest = np.zeros(count)
    np.maximum.at(longest, users.cell[must_send], users.deadline_s[must_send])
    cut = longest[users.cell] / users.deadline_s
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
    banded = problem._variant({}, access="fdma")
    return prepared(banded).solve(settings, None).cost_j < inf


def shrink_advice(problem: Problem) -> str:
    factor, too_loud = _mending_factor(problem)
    if factor is None:
        return " Shrink the tasks, lengthen the deadlines, or add capacity."
    also = " and min_offload_bits" if problem.users.min_offload_bits.any() else ""
    sane = f", at powers of up to {_SANE_W:g} W," if too_loud else ""
    return (
        f" It becomes feasible{sane} if all task_bits{also} shrink to {factor:g} of their size "
        f"(a factor of {1 / factor:,.4g})."
    )


def _mending_factor(problem: Problem) -> tuple[float | None, bool]:
    """Bisect, to 1%, for the largest scale of the tasks that works, and say if power set it."""
    stop_at = time.monotonic() + _SEARCH_S
    works, fails, trial, too_loud = 0.0, 1.0, 0.5, False
    while fails > max(1.01 * works, _SMALLEST_FACTOR) and time.monotonic() < stop_at:
        answer = _scaled(problem, trial, max(stop_at - time.monotonic(), 0))
        loud = (answer.column("power_w") > _SANE_W) & (problem.users.max_power_w > 10 * _SANE_W)
        if answer.cost_j < inf and not loud.any():
            works = trial
        else:
            fails, too_loud = trial, bool(loud.any())
        trial = sqrt(works * fails) if works else fails * fails
    if not works:
        return None, False
    # Rounded down, so that the printed figure works too.
    unit = 10.0 ** (floor(log10(works)) - 2)
    return floor(works / unit) * unit, too_loud


def _scaled(problem: Problem, factor: float, time_limit_s: float) -> _native.Answer:
    sizes = {name: getattr(problem.users, name) for name in ("task_bits", "min_offload_bits")}
    scaled = prepared(problem).replace({name: bits * factor for name, bits in sizes.items()})
    return scaled.solve(checked_settings(DEFAULT_GAP, time_limit_s, None, 1), None)
