"""The cost of each allocation in a stack, and the largest violation of each constraint."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from ..allocation import total_by
from ..columns import Floats
from .constraints import NAMES, Excess, constraints
from .given import Given
from .plan import Plan, complete
from .stack import Stack

# A few roundings of float32.
_FLOAT32_SLACK = 2.0**-21
_PLACE = {name: place for place, name in enumerate(NAMES)}


class Verdict:
    """Arrays have one row for each allocation; `violations` has a column for each of NAMES."""

    def __init__(self, stack: Stack, given: Given, tolerance: float) -> None:
        shape = stack.size, len(stack.problem.users)
        # Impossible allocations divide by zero and overflow, and inf is the right answer for them.
        with np.errstate(all="ignore"):
            plan = complete(stack, given)
            user_energy_j = _user_energy_j(stack, plan)
            weighted = _or_inf(stack.users.weight * user_energy_j)
            self.energy_j = weighted.reshape(shape).sum(axis=1)
            self.cost_j = self.energy_j.copy()
            for cost_j in _other_costs_j(stack, plan):
                self.cost_j += _or_inf(cost_j).reshape(shape).sum(axis=1)
            self.violations, self.worst = _violations(stack, plan)
        self.user_energy_j, self.finish_s = (
            user_energy_j.reshape(shape),
            plan.finish_s.reshape(shape),
        )
        self.max_violation = self.violations.max(axis=1)
        self.feasible = self.max_violation <= max(tolerance, _FLOAT32_SLACK * given.in_float32)


def _or_inf(values: Floats) -> Floats:
    return np.fmin(values, np.inf)


def _user_energy_j(stack: Stack, plan: Plan) -> Floats:
    """E = alpha c (D - u) f^2 + sum of t p."""
    users, up = stack.users, plan.uploads
    cycles = users.cycles_per_bit * plan.kept_bits
    radio_j = plan.by_user(np.abs(up.slot_s * up.power_w))
    return _or_inf(users.capacitance * cycles * plan.local_hz**2 + radio_j)


def _other_costs_j(stack: Stack, plan: Plan) -> Iterator[Floats]:
    users, routes = stack.users, plan.routes
    if stack.uses("delay_weight"):
        yield np.where(users.delay_weight > 0, users.delay_weight * plan.finish_s, 0.0)
    if stack.uses("joules_per_cycle"):
        fee = users.cycles_per_bit[routes.user] * stack.cells.joules_per_cycle[routes.server]
        yield total_by(routes.user, routes.bits * fee, len(users))
    if stack.uses("joules_per_bit"):
        fee = routes.along(stack.links.joules_per_bit, np.add, 0.0)
        yield total_by(routes.user, routes.bits * fee, len(users))


def _violations(stack: Stack, plan: Plan) -> tuple[Floats, str]:
    """For a single allocation, also where the largest is."""
    excesses = (excess for excess in constraints(stack, plan) if len(excess[2]))
    if stack.size == 1:
        return _of_one(list(excesses))
    largest = np.zeros((len(NAMES), stack.size))
    for name, kind, over, scale in excesses:
        if not over.max() <= 0:
            found = _largest_of_each(stack, plan, kind, _relative(over, scale))
            largest[_PLACE[name]] = np.maximum(largest[_PLACE[name]], found)
    return largest.T, ""


def _of_one(excesses: list[Excess]) -> tuple[Floats, str]:
    """All constraints in one array, since NumPy's calls cost more than their work."""
    names, kinds, over, scale = zip(*excesses, strict=True)
    relative = _relative(np.concatenate(over), np.concatenate(scale))
    starts = [0, *accumulate(map(len, over[:-1]))]
    largest = [0.0] * len(NAMES)
    for name, value in zip(names, np.maximum.reduceat(relative, starts).tolist(), strict=True):
        if value > largest[_PLACE[name]]:
            largest[_PLACE[name]] = value
    row = int(relative.argmax())
    which = bisect_right(starts, row) - 1
    worst = f"{names[which]} at {kinds[which]} {row - starts[which]}" if relative[row] else ""
    return np.array([largest]), worst


def _relative(over: Floats, scale: Floats) -> Floats:
    """Relative to `scale`, or in SI units where that is 0. What cannot be told is a violation."""
    return _or_inf(np.where(over <= 0, 0.0, over / np.where(scale > 0, scale, 1.0)))


def _largest_of_each(stack: Stack, plan: Plan, kind: str, relative: Floats) -> Floats:
    largest = np.zeros(stack.size)
    if kind == "flow":
        variant = plan.routes.user // len(stack.problem.users)
        starts = np.flatnonzero(np.diff(variant, prepend=-1))
        largest[variant[starts]] = np.maximum.reduceat(relative, starts)
    else:
        relative.reshape(stack.size, -1).max(axis=1, out=largest)
    return largest
