"""The cost of each allocation in a stack, and the largest violation of each constraint."""

from collections.abc import Iterator

import numpy as np

from ..allocation import total_by
from ..columns import Floats
from .constraints import NAMES, Excess, constraints
from .given import Given
from .plan import Plan, complete
from .stack import Stack

# A few roundings of float32.
_FLOAT32_SLACK = 2.0**-21
# Up to here NumPy's calls are the cost, and constraints with the same rows share them.
_FEW_ROWS = 2000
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
    cycles = users.cycles_per_bit * np.maximum(users.task_bits - plan.offloaded_bits, 0)
    radio_j = total_by(up.user, np.abs(up.slot_s * up.power_w), len(users))
    return _or_inf(users.capacitance * cycles * plan.local_hz**2 + radio_j)


def _other_costs_j(stack: Stack, plan: Plan) -> Iterator[Floats]:
    users, routes = stack.users, plan.routes
    if stack.uses("delay_weight"):
        yield np.where(users.delay_weight > 0, users.delay_weight * plan.finish_s, 0.0)
    if stack.uses("joules_per_cycle"):
        fee = users.cycles_per_bit[routes.user] * stack.cells.joules_per_cycle[routes.server]
        yield total_by(routes.user, routes.bits * fee, len(users))
    if stack.uses("joules_per_bit"):
        fee = routes.along(stack.links.joules_per_bit, 0.0).sum(axis=1)
        yield total_by(routes.user, routes.bits * fee, len(users))


def _violations(stack: Stack, plan: Plan) -> tuple[Floats, str]:
    """Also where the largest is, in words that suit a single allocation."""
    largest = np.zeros((len(NAMES), stack.size))
    worst, record = "", 0.0
    for group in _groups(constraints(stack, plan)):
        names, kinds, over, scale = zip(*group, strict=True)
        relative = _relative(np.array(over), np.array(scale))
        places = [_PLACE[name] for name in names]
        np.maximum.at(largest, places, _largest_of_each(stack, plan, kinds[0], relative))
        which, row = divmod(int(relative.argmax()), relative.shape[1])
        if relative[which, row] > record:
            worst, record = f"{names[which]} at {kinds[0]} {row}", relative[which, row]
    return largest.T, worst


def _groups(excesses: Iterator[Excess]) -> Iterator[list[Excess]]:
    short: dict[str, list[Excess]] = {}
    for excess in excesses:
        if len(excess[2]) > _FEW_ROWS:
            yield [excess]
        elif len(excess[2]):
            short.setdefault(excess[1], []).append(excess)
    yield from short.values()


def _relative(over: Floats, scale: Floats) -> Floats:
    """Relative to `scale`, or in SI units where that is 0. What cannot be told is a violation."""
    return _or_inf(np.where(over <= 0, 0.0, over / np.where(scale > 0, scale, 1.0)))


def _largest_of_each(stack: Stack, plan: Plan, kind: str, relative: Floats) -> Floats:
    if kind != "flow" or stack.size == 1:
        largest: Floats = relative.reshape(len(relative), stack.size, -1).max(axis=2)
        return largest
    variant = plan.routes.user // len(stack.problem.users)
    starts = np.flatnonzero(np.diff(variant, prepend=-1))
    largest = np.zeros((len(relative), stack.size))
    largest[:, variant[starts]] = np.maximum.reduceat(relative, starts, axis=1)
    return largest
