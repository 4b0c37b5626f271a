"""A phone on its own."""

from typing import Any

import numpy as np

from .columns import Floats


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
