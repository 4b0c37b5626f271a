"""The energy and constraints of problem P1 in plain NumPy. It shares no code with the solver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .allocation import Allocation, complete, radio_rate_bps, total_by, transfer_s
from .columns import Floats
from .problem import Problem

#: A constraint's name, what its rows are, and its relative excess in each row.
_Excess = tuple[str, str, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What an allocation costs, and whether it is allowed.

    Attributes:
        energy_j: Weighted energy, recomputed. It means little unless `feasible`.
        user_energy_j: Each user's unweighted energy.
        feasible: Whether `max_violation` is within the tolerance.
        max_violation: The largest value in `violations`.
        violations: For each constraint, its largest relative violation; 0 where it holds.
        worst: Where the largest is, such as "server_cpu at cell 2"; empty if there is none.
    """

    energy_j: float
    user_energy_j: Floats
    feasible: bool
    max_violation: float
    violations: dict[str, float]
    worst: str

    def __repr__(self) -> str:
        where = "" if self.feasible else f", worst={self.worst!r}"
        return (
            f"Evaluation(feasible={self.feasible}, energy_j={self.energy_j:.6g}, "
            f"max_violation={self.max_violation:.3g}{where})"
        )


def evaluate(problem: Problem, allocation: object, *, tolerance: float = 1e-9) -> Evaluation:
    """Recompute an allocation's energy and check it against every constraint.

    `allocation` is a solution, or any object or mapping with a solution's field names. It needs
    `offloaded_bits` or `flows`, and `slot_s` or `power_w`. Without `flows`, bits run on the home
    server; without `local_hz` or `flows.hz`, CPUs run just fast enough for the deadline.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"evaluate takes a Problem first, not {type(problem).__name__}")
    if not tolerance >= 0:
        raise ValueError(f"tolerance is {tolerance}; it must be 0 or more")
    # Impossible allocations divide by zero and overflow, and inf is the right answer for them.
    with np.errstate(all="ignore"):
        plan = complete(problem, allocation)
        user_energy = _user_energy(problem, plan)
        energy = float(problem.users.weight @ user_energy)
        violations, worst = _largest(_constraints(problem, plan))
    largest = max(violations.values())
    return Evaluation(energy, user_energy, largest <= tolerance, largest, violations, worst)


def _user_energy(problem: Problem, plan: Allocation) -> Floats:
    """E = alpha c (D - u) f^2 + t p."""
    users = problem.users
    cycles = users.cycles_per_bit * np.maximum(users.task_bits - plan.offloaded_bits, 0)
    energy = users.capacitance * cycles * plan.local_hz**2 + np.abs(plan.slot_s * plan.power_w)
    return np.where(np.isnan(energy), np.inf, energy)


def _constraints(problem: Problem, plan: Allocation) -> Iterator[_Excess]:
    yield from _signs(problem, plan)
    yield from _bits(problem, plan)
    yield from _phones(problem, plan)
    yield from _network(problem, plan)


def _signs(problem: Problem, plan: Allocation) -> Iterator[_Excess]:
    users = problem.users
    whole_task_hz = users.cycles_per_bit * users.task_bits / users.deadline_s
    for rows, values, scale in (
        ("user", plan.offloaded_bits, users.task_bits),
        ("user", plan.local_hz, whole_task_hz),
        ("user", plan.slot_s, users.deadline_s),
        ("user", plan.power_w, np.abs(plan.power_w)),
        ("flow", plan.flow_bits, users.task_bits[plan.flow_user]),
        ("flow", plan.flow_hz, whole_task_hz[plan.flow_user]),
    ):
        yield "non_negative", rows, _excess(-values, 0.0, scale)


def _bits(problem: Problem, plan: Allocation) -> Iterator[_Excess]:
    users, sent, task = problem.users, plan.offloaded_bits, problem.users.task_bits
    routed = total_by(plan.flow_user, plan.flow_bits, len(users))
    yield "bits_conserved", "user", _excess(np.abs(routed - sent), 0.0, task)
    yield "bits_conserved", "user", _excess(sent, task, task)
    yield "offload_bounds", "user", _excess(users.min_offload_bits, np.maximum(sent, 0), task)
    yield "offload_bounds", "user", _excess(sent, users.max_offload_bits, task)


def _phones(problem: Problem, plan: Allocation) -> Iterator[_Excess]:
    users, sent = problem.users, plan.offloaded_bits
    kept = users.task_bits - sent
    computed = np.maximum(plan.local_hz, 0) * users.deadline_s / users.cycles_per_bit
    # The floor forgives the rounding in D - u when nearly everything is sent.
    scale = np.maximum(kept, 1e-6 * users.task_bits)
    yield "local_deadline", "user", _excess(kept, computed, scale)
    yield "local_cpu", "user", _excess(plan.local_hz, users.max_cpu_hz, users.max_cpu_hz)
    rate = radio_rate_bps(problem, plan.power_w)
    carried = np.where((rate > 0) & (plan.slot_s > 0), plan.slot_s * rate, 0.0)
    yield "radio_rate", "user", _excess(sent, carried, sent)
    yield "power_cap", "user", _excess(plan.power_w, users.max_power_w, users.max_power_w)


def _network(problem: Problem, plan: Allocation) -> Iterator[_Excess]:
    users, user, bits = problem.users, plan.flow_user, plan.flow_bits
    frame, deadline = plan.frame_s[users.cell], users.deadline_s
    yield "frame", "user", _excess(frame, deadline, deadline)
    unlinked = np.where(plan.flow_rate_bps > 0, 0.0, bits)
    yield "link_exists", "flow", _excess(unlinked, 0.0, users.task_bits[user])
    computing = users.cycles_per_bit[user] * bits / np.abs(plan.flow_hz)
    done = np.where(bits > 0, frame[user] + transfer_s(bits, plan.flow_rate_bps) + computing, 0.0)
    yield "offload_deadline", "flow", _excess(done, deadline[user], deadline[user])
    capacity = problem.cells.server_hz
    load = total_by(plan.flow_server, plan.flow_hz, len(capacity))
    yield "server_cpu", "cell", _excess(load, capacity, capacity)


def _excess(value: Floats, limit: Floats | float, scale: Floats) -> Floats:
    """How far `value` is over `limit`, relative to `scale`, or in SI units where that is 0."""
    relative = np.where(value <= limit, 0.0, (value - limit) / np.where(scale > 0, scale, 1.0))
    return np.where(np.isnan(relative), np.inf, relative)


def _largest(constraints: Iterator[_Excess]) -> tuple[dict[str, float], str]:
    violations: dict[str, float] = {}
    worst, record = "", 0.0
    for name, rows, excess in constraints:
        largest = float(excess.max(initial=0.0))
        violations[name] = max(violations.get(name, 0.0), largest)
        if largest > record:
            worst, record = f"{name} at {rows} {excess.argmax()}", largest
    return violations, worst
