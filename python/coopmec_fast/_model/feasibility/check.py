"""Runs the check: completes an allocation, judges each constraint, and adds up the costs."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from ..allocation import total_by
from ..columns import Floats
from .completion import CompletedAllocation, complete
from .constraints import NAMES, Excess, constraints
from .overload import true_finish_s
from .reading import RawAllocation
from .routes import StackedProblems

# A few roundings of float32.
_FLOAT32_SLACK = 2.0**-21
_ROUNDING = 1e-12
_PLACE = {name: place for place, name in enumerate(NAMES)}


class FeasibilityCheck:
    """Arrays have one row for each allocation; `violations` has a column for each of NAMES."""

    def __init__(self, stack: StackedProblems, given: RawAllocation, tolerance: float) -> None:
        shape = stack.size, len(stack.problem.users)
        tolerance = max(tolerance, _FLOAT32_SLACK * given.in_float32)
        # Impossible allocations divide by zero and overflow, and inf is the right answer for them.
        with np.errstate(all="ignore"):
            completed = complete(stack, given)
            excesses = constraints(stack, completed)
            self.violations, self.worst = _violations(stack, completed, excesses)
            self.max_violation = self.violations.max(axis=1)
            self.feasible = self.max_violation <= tolerance
            self.user_feasible = np.ones(shape, dtype=bool)
            if np.count_nonzero(self.feasible) < stack.size:
                completed = self._find_late_users(stack, completed, excesses, tolerance)
            user_energy_j = _user_energy_j(stack, completed)
            self.user_cost_j = _or_inf(stack.users.weight * user_energy_j).reshape(shape)
            self.energy_j = self.user_cost_j.sum(axis=1)
            for cost_j in _other_costs_j(stack, completed):
                self.user_cost_j += _or_inf(cost_j).reshape(shape)
            self.cost_j = self.user_cost_j.sum(axis=1)
        self.user_energy_j = user_energy_j.reshape(shape)
        self.finish_s = completed.finish_s.reshape(shape)
        self.dropped_bits = completed.dropped_bits.reshape(shape).copy()

    def _find_late_users(
        self,
        stack: StackedProblems,
        completed: CompletedAllocation,
        excesses: list[Excess],
        tolerance: float,
    ) -> CompletedAllocation:
        """Mark who is late or breaks a constraint. Returns the true times and phone speeds."""
        users, holds = stack.users, self.user_feasible.reshape(-1)
        broken = self.violations.max(axis=0) > tolerance
        for name, kind, over, scale in excesses:
            if kind in ("user", "flow") and broken[_PLACE[name]]:
                rows = np.flatnonzero(_relative(over, scale) > tolerance)
                holds[rows if kind == "user" else completed.routes.user[rows]] = False
        as_stated = np.repeat(self.feasible, len(stack.problem.users))
        finish_s = np.where(as_stated, completed.finish_s, true_finish_s(stack, completed))
        holds &= as_stated | (finish_s <= users.deadline_s * (1 + max(tolerance, _ROUNDING)))
        local_hz = np.minimum(completed.local_hz, np.where(as_stated, np.inf, users.max_cpu_hz))
        return completed._replace(finish_s=finish_s, local_hz=local_hz)


def _or_inf(values: Floats) -> Floats:
    return np.fmin(values, np.inf)


def _user_energy_j(stack: StackedProblems, completed: CompletedAllocation) -> Floats:
    """E = alpha c (D - u) f^2 + sum of t p + idle_power_w (finish_s - t)."""
    users, up = stack.users, completed.uploads
    cycles = users.cycles_per_bit * completed.kept_bits
    radio_j = completed.by_user(np.abs(up.slot_s * up.power_w))
    if stack.uses("idle_power_w"):
        waiting_s = np.maximum(completed.finish_s - completed.by_user(up.slot_s), 0.0)
        waits = (completed.offloaded_bits > 0) & (users.idle_power_w > 0)
        radio_j = radio_j + np.where(waits, users.idle_power_w * waiting_s, 0.0)
    return _or_inf(users.capacitance * cycles * completed.local_hz**2 + radio_j)


def _other_costs_j(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Floats]:
    users, routes = stack.users, completed.routes
    if stack.uses("delay_weight"):
        yield np.where(users.delay_weight > 0, users.delay_weight * completed.finish_s, 0.0)
    if stack.uses("drop_cost_j"):
        drops = (completed.dropped_bits > 0) & (users.task_bits > 0) & (users.drop_cost_j < np.inf)
        yield np.where(drops, users.drop_cost_j * (completed.dropped_bits / users.task_bits), 0.0)
    if stack.uses("joules_per_cycle"):
        fee = users.cycles_per_bit[routes.user] * stack.cells.joules_per_cycle[routes.server]
        yield total_by(routes.user, routes.bits * fee, len(users))
    if stack.uses("joules_per_bit"):
        fee = routes.along(stack.links.joules_per_bit, np.add, 0.0)
        yield total_by(routes.user, routes.bits * fee, len(users))


def _violations(
    stack: StackedProblems, completed: CompletedAllocation, excesses: list[Excess]
) -> tuple[Floats, str]:
    """For a single allocation, also where the largest is."""
    if stack.size == 1 and excesses:
        return _of_one(excesses)
    largest = np.zeros((len(NAMES), stack.size))
    for name, kind, over, scale in excesses:
        if not over.max() <= 0:
            found = _largest_of_each(stack, completed, kind, _relative(over, scale))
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
    return _or_inf(np.maximum(over, 0.0) / np.where(scale > 0, scale, 1.0))


def _largest_of_each(
    stack: StackedProblems, completed: CompletedAllocation, kind: str, relative: Floats
) -> Floats:
    largest = np.zeros(stack.size)
    if kind == "flow":
        variant = completed.routes.user // len(stack.problem.users)
        starts = np.flatnonzero(np.diff(variant, prepend=-1))
        largest[variant[starts]] = np.maximum.reduceat(relative, starts)
    else:
        relative.reshape(stack.size, -1).max(axis=1, out=largest)
    return largest
