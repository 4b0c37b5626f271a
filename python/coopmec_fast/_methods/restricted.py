"""What the baselines share: a time limit, and a verdict against the problem as given."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._model.problem import Problem
from .._model.solution import CELL_FIELDS, USER_FIELDS, Solution, Status, Stored, relative_gap
from .prepared import prepared
from .settings import Settings

Arrays = dict[str, NDArray[Any]]

_WITHOUT_ALLOCATION = {
    "infeasible": 'No method can find an allocation; method "optimal" proves it, and says why.',
    "unsolved": 'Try method "optimal".',
}


class Clock:
    """One time limit, shared by several solves."""

    def __init__(self, settings: Settings) -> None:
        limit = settings.time_limit_s
        self._settings = settings
        self._stop_at = inf if limit is None else time.monotonic() + limit

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self._stop_at

    def settings(self, share: float = 1.0) -> Settings:
        """Settings that allow this share of the time left."""
        if self._stop_at == inf:
            return self._settings
        left = max(self._stop_at - time.monotonic(), 0.0)
        return self._settings._replace(time_limit_s=share * left)


@dataclass(frozen=True)
class Attempt:
    """What a baseline found. `summary` is the first sentence of the message."""

    summary: str
    arrays: Arrays
    energy_j: float = inf
    iterations: int = 0


def empty_arrays(problem: Problem) -> Arrays:
    """The arrays of a solution without an allocation."""
    return {
        **{name: np.zeros(len(problem.users)) for name in USER_FIELDS},
        **{name: np.zeros(len(problem.cells)) for name in CELL_FIELDS},
        **{name: np.zeros(0, dtype=np.int64) for name in ("flows.user", "flows.server")},
        **{name: np.zeros(0) for name in ("flows.bits", "flows.hz")},
    }


def solve_restricted(
    problem: Problem, settings: Settings, method: str, search: Callable[[Clock], Attempt]
) -> Solution:
    """Run a baseline's `search`, and judge it by the bound that the default method proves."""
    clock = Clock(settings)
    best = prepared(problem).solve(clock.settings(share=0.5), None)
    found = search(clock)
    bound = min(_bound(problem, best, found.energy_j, clock), found.energy_j)
    gap = relative_gap(found.energy_j, bound)
    status: Status = "unsolved" if gap == inf else "optimal" if gap <= settings.gap else "feasible"
    stored = Stored(status, found.energy_j, bound, found.iterations, found.arrays)
    return Solution(stored, method, f"{found.summary} {_verdict(status, gap, found, best)}")


def _bound(problem: Problem, best: _native.Answer, energy_j: float, clock: Clock) -> float:
    """The proved bound, tightened if only its own slack could hide that `energy_j` is optimal."""
    settings, bound = clock.settings(), best.lower_bound_j
    if best.status == "optimal" and settings.gap < relative_gap(energy_j, bound) < 2 * settings.gap:
        closer = prepared(problem).solve(settings._replace(gap=settings.gap / 100), None)
        return max(bound, closer.lower_bound_j)
    return bound


def _verdict(status: Status, gap: float, found: Attempt, best: _native.Answer) -> str:
    if status == "unsolved":
        return _WITHOUT_ALLOCATION.get(best.status, 'Method "optimal" finds an allocation.')
    if status == "feasible" and best.energy_j < found.energy_j:
        saving = 100 * relative_gap(found.energy_j, best.energy_j)
        return f'Method "optimal" needs {saving:.3g}% less energy.'
    return f"That is proved within {gap:.1e} of the optimum."
