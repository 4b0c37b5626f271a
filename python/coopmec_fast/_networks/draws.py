"""The paper's values and random draws, which every builder uses as its defaults.

Each user gets the same uniform numbers whichever columns are overridden, so that one seed means
one drop. The last axes of the uniform numbers are one drop's; any before them count drops.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._model.columns import Floats
from .radio import Radio

SERVER_HZ = np.array([1.7e9, 3.6e9, 3.8e9, 4.5e9])
PHONE_HZ = np.array([3e8, 4e8, 5e8, 6e8, 7e8])
BANDWIDTH_HZ = 4e6
NOISE_W = 1e-13
TASK_BITS = 20e3  # The paper prints 20 Mbit, which no allocation can meet.
DEADLINE_S = 0.1
CAPACITANCE = 1e-26
RATE_BPS = 2e6
CARRIER_HZ = 2.5e9
USERS_PER_CELL = 7
MIN_DISTANCE_M = 50.0
MAX_DISTANCE_M = 200.0
SITE_SPACING_M = 400.0

USER_CONSTANTS = {"task_bits": TASK_BITS, "deadline_s": DEADLINE_S, "capacitance": CAPACITANCE}

#: What each of a user's uniform numbers decides.
DISTANCE, ANGLE, FADING, CYCLES, PHONE = range(5)
PER_USER = 5


def user_columns(
    uniform: Floats, distance_m: Floats, radio: Radio, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The columns that are drawn, unless `given` has them. It may hold a function for the gain."""
    own_gain = given.get("channel_gain")
    columns: dict[str, Any] = {}
    if "cycles_per_bit" not in given:
        columns["cycles_per_bit"] = 500 + 1000 * uniform[..., CYCLES]
    if "max_cpu_hz" not in given:
        columns["max_cpu_hz"] = _choose(PHONE_HZ, uniform[..., PHONE])
    if own_gain is None or callable(own_gain):
        columns["channel_gain"] = radio.gains(distance_m, uniform[..., FADING], own_gain)
    return columns


def server_speeds(uniform: Floats) -> Floats:
    """The paper's four servers come first; any further ones are drawn from them."""
    server_hz = _choose(SERVER_HZ, uniform)
    server_hz[..., : len(SERVER_HZ)] = SERVER_HZ[: uniform.shape[-1]]
    return server_hz


def cell_columns(uniform: Floats) -> dict[str, Any]:
    return {"server_hz": server_speeds(uniform), "bandwidth_hz": BANDWIDTH_HZ, "noise_w": NOISE_W}


def _choose(choices: Floats, uniform: Floats) -> Floats:
    return choices[(uniform * len(choices)).astype(np.intp)]
