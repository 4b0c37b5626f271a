"""What the baselines share: a time limit, and a verdict against the problem as given."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from .. import _native
from .._model.fields import Arrays, Status, Stored, empty_arrays, relative_gap
from .._model.problem import Problem
from .._model.solution import Solution
from .prepared import prepared
from .settings import Settings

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
    cost_j: float = inf
    energy_j: float = inf
    iterations: int = 0


def no_allocation(problem: Problem) -> Arrays:
    cells, users, links = map(len, (problem.cells, problem.users, problem.links))
    return empty_arrays(cells=cells, users=users, links=links)


def solve_restricted(
    problem: Problem, settings: Settings, method: str, search: Callable[[Clock], Attempt]
) -> Solution:
    """Run a baseline's `search`, and judge it by the bound that the default method proves."""
    clock = Clock(settings)
    best = prepared(problem).solve(clock.settings(share=0.5), None)
    found = search(clock)
    bound = min(_bound(problem, best, found.cost_j, clock), found.cost_j)
    gap = relative_gap(found.cost_j, bound)
    status: Status = "unsolved" if gap == inf else "optimal" if gap <= settings.gap else "feasible"
    stored = Stored(status, found.cost_j, found.energy_j, bound, found.iterations, found.arrays)
    message = f"{found.summary} {_verdict(status, gap, found, best)}"
    return Solution(stored, method, message, None, problem._fingerprint())


def _bound(problem: Problem, best: _native.Answer, cost_j: float, clock: Clock) -> float:
    """The proved bound, tightened if only its own slack could hide that `cost_j` is optimal."""
    settings, bound = clock.settings(), best.lower_bound_j
    if best.status == "optimal" and settings.gap < relative_gap(cost_j, bound) < 2 * settings.gap:
        closer = prepared(problem).solve(settings._replace(gap=settings.gap / 100), None)
        return max(bound, closer.lower_bound_j)
    return bound


def _verdict(status: Status, gap: float, found: Attempt, best: _native.Answer) -> str:
    if status == "unsolved":
        return _WITHOUT_ALLOCATION.get(best.status, 'Method "optimal" finds an allocation.')
    if status == "feasible" and best.cost_j < found.cost_j:
        saving = 100 * relative_gap(found.cost_j, best.cost_j)
        if (best.cost_j, found.cost_j) != (best.energy_j, found.energy_j):
            return f'Method "optimal" costs {saving:.3g}% less.'
        return f'Method "optimal" needs {saving:.3g}% less energy.'
    return f"That is proved within {gap:.1e} of the optimum."
