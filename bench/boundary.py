"""Scales a problem's tasks, by bisection, to the largest that fit."""

from collections.abc import Callable
from functools import cache
from math import inf, sqrt

import coopmec_fast as cm
from checks import ABSURD_W, needs_absurd_power
from draws import shrunk

#: Closer than this share to the boundary, rounding may leave a problem undecided.
DISTANCE = 1e-5
_MAX_FACTOR = 1e4


def steps_to_boundary(problem: cm.Problem) -> list[cm.Problem]:
    """The problems that a bisection meets, and last the two at `DISTANCE` from the boundary.

    Without power caps, the last tasks that fit need an absurd power. Those steps are left out, if a
    check without the solver confirms it. A second bisection leads to the largest that do not.
    """

    @cache
    def solved(factor: float) -> cm.Solution:
        return cm.solve(shrunk(problem, factor), threads=1)

    def is_ordinary(factor: float) -> bool:
        solution = solved(factor)
        return solution.status == "optimal" and solution.power_w.max(initial=0) <= ABSURD_W

    def is_absurd(factor: float) -> bool:
        is_plain = solved(factor).status == "infeasible" or is_ordinary(factor)
        return not is_plain and needs_absurd_power(shrunk(problem, factor))

    factors, low, high = bisect(lambda each: solved(each).status != "infeasible", DISTANCE / 4)
    factors = [*bisect(is_ordinary, 1e-3)[0], *factors]
    if low > 0 and high < inf:
        below, above = low * (1 - DISTANCE), high * (1 + DISTANCE)
        factors = [*(each for each in factors if not below < each < above), below, above]
    return [shrunk(problem, each) for each in dict.fromkeys(factors) if not is_absurd(each)]


def bisect(holds: Callable[[float], bool], width: float) -> tuple[list[float], float, float]:
    """The factors tried; the largest at which it holds, and the least at which it does not."""
    low, high, factor = 0.0, inf, 1.0
    tried: list[float] = []
    while high > low * (1 + width) and 1 / _MAX_FACTOR < factor < _MAX_FACTOR:
        tried.append(factor)
        low, high = (factor, high) if holds(factor) else (low, factor)
        factor = 4 * low if high == inf else high / 4 if low == 0 else sqrt(low * high)
    return tried, low, high
