"""Small sums and closed forms on the arrays of an allocation."""

from typing import Any

import numpy as np

from .columns import Floats, Indices
from .fields import Arrays, empty_arrays, without_padding
from .problem import Problem
from .rules import row_of_pair


def total_by(group: Indices, values: Floats, groups: int) -> Floats:
    return np.bincount(group, values, minlength=groups).astype(float, copy=False)


def _transfer_s(bits: Floats, rate_bps: Floats) -> Floats:
    """Time on the backhaul. A missing link takes none: it is a violation of its own."""
    return np.where(rate_bps > 0, bits / rate_bps, 0.0)


def link_between(problem: Problem, home: Indices, server: Indices) -> Indices:
    """The row of each link from `home` to `server`; one past the last row where there is none."""
    return row_of_pair(problem.links.source, problem.links.target, home, server)


def best_local_hz(users: Any, bits: Floats) -> Floats:
    """The cheapest speed for `bits`; above `max_cpu_hz` only where the deadline demands it.

    beta alpha f^2 + delay_weight / f, the cost of a cycle, is least at
    f = cbrt(delay_weight / (2 alpha beta)).
    """
    needed_hz = users.cycles_per_bit * bits / users.deadline_s
    wanted_hz = users.min_cpu_hz
    if np.count_nonzero(users.delay_weight):
        with np.errstate(all="ignore"):
            free_hz = np.cbrt(users.delay_weight / (2 * users.capacitance * users.weight))
        wanted_hz = np.fmin(np.fmax(free_hz, wanted_hz), users.max_cpu_hz)
    return np.where(bits > 0, np.maximum(needed_hz, wanted_hz), 0.0)


def bits_worth_running(users: Any) -> Floats:
    """The most bits of a split task that the phone runs rather than drops; inf if it must not drop.

    At f Hz a bit costs beta alpha c f^2, and one more costs three times that if f rises with it.
    """
    with np.errstate(all="ignore"):
        joules_per_squared_hz = users.weight * users.capacitance * users.cycles_per_bit
        squared_hz = np.fmin(users.drop_cost_j / users.task_bits / joules_per_squared_hz, np.inf)
        hz = np.clip(np.sqrt(squared_hz / 3), users.min_cpu_hz, users.max_cpu_hz)
        bits = np.where(squared_hz < users.min_cpu_hz**2, 0.0, hz * users.deadline_s)
        return np.where(users.drop_cost_j < np.inf, bits / users.cycles_per_bit, np.inf)


def paper_arrays(problem: Problem, known: Arrays) -> Arrays:
    """Every array of a solution, from those that the paper has."""
    users, user, bits = problem.users, known["flows.user"], known["flows.bits"]
    home, sends = users.cell[user], known["offloaded_bits"] > 0
    link = link_between(problem, home, known["flows.server"])
    rate_bps = np.append(problem.links.rate_bps, np.inf)[link]
    band_hz = np.where(sends, problem.cells.bandwidth_hz[users.cell], 0.0)
    with np.errstate(all="ignore"):
        cycles = users.cycles_per_bit * (users.task_bits - known["offloaded_bits"])
        finish_s = np.where(known["local_hz"] > 0, cycles / known["local_hz"], 0.0)
        computing_s = users.cycles_per_bit[user] * bits / known["flows.hz"]
        np.fmax.at(
            finish_s, user, known["frame_s"][home] + _transfer_s(bits, rate_bps) + computing_s
        )
    return {
        **empty_arrays(users=len(users), cells=len(problem.cells)),
        **known,
        "finish_s": finish_s,
        "via": users.cell,
        "bandwidth_hz": band_hz,
        "link_price": np.zeros(len(problem.links)),
        "flows.path": without_padding(np.where(link < len(problem.links), link, -1)[:, None]),
        "flows.rate_bps": rate_bps,
        "flows.slot_s": known["slot_s"][user],
        "flows.bandwidth_hz": band_hz[user],
        "flows.power_w": known["power_w"][user],
    }
