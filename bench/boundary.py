"""Scales a problem's tasks, by bisection, to the largest that fit."""

from math import inf, sqrt

import coopmec_fast as cm
from checks import blames_the_power
from draws import shrunk

#: Closer than this share to the boundary, rounding may leave a problem undecided.
DISTANCE = 1e-5
_MAX_FACTOR = 1e4
#: Without power caps, the boundary is where the cost leaves the range of the arithmetic.
_MAX_COST_J = 1e150


def steps_to_boundary(problem: cm.Problem) -> list[cm.Problem]:
    """The problems that a bisection meets, and last the two at `DISTANCE` from the boundary."""
    low, high, factor, beyond = 0.0, inf, 1.0, False
    tried: list[float] = []
    while high > low * (1 + DISTANCE / 4):
        if not 1 / _MAX_FACTOR < factor < _MAX_FACTOR:
            return [shrunk(problem, each) for each in tried]
        solution = cm.solve(shrunk(problem, factor), threads=1)
        overflows = solution.status != "infeasible" and (
            solution.lower_bound_j > _MAX_COST_J or blames_the_power(solution)
        )
        if overflows or solution.status == "infeasible":
            high, beyond = factor, overflows
        else:
            low = factor
        tried += [] if overflows else [factor]
        factor = 4 * low if high == inf else high / 4 if low == 0 else sqrt(low * high)
    below, above = low * (1 - DISTANCE), high * (1 + DISTANCE)
    factors = [each for each in tried if not below < each < above]
    return [shrunk(problem, each) for each in (*factors, below, *([] if beyond else [above]))]
