"""The paper's values, channel model and random draws, which every builder uses as defaults."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._model.columns import Floats, Indices
from .._model.convert import as_vector
from .._model.tables import Cells, Users
from .._support.arguments import positive, switch
from .._support.notices import warn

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

# Each user gets the same uniform numbers whichever columns are overridden, so that one seed means
# one instance. The last axes of the uniform numbers are one instance's; any before them count
# instances.
#: What each of a user's uniform numbers decides.
_DISTANCE, _ANGLE, FADING, CYCLES, PHONE = range(5)
PER_USER = 5


class Radio:
    """Path loss and fading. `fading=None` fades the paper's path loss, but not a user's own."""

    def __init__(
        self, min_distance_m: float, max_distance_m: float, carrier_hz: float, fading: bool | None
    ) -> None:
        near = self._near_m = positive("min_distance_m", min_distance_m)
        far = self._far_m = positive("max_distance_m", max_distance_m)
        if near > far:
            raise ValueError(f"min_distance_m is {near:g}, which is over max_distance_m, {far:g}")
        self._carrier_hz = positive("carrier_hz", carrier_hz)
        if self._carrier_hz < 1e6:
            warn(f"carrier_hz is {carrier_hz!r}, but the unit is Hz (for 2.5 GHz write 2.5e9)")
        self._fading = switch("fading", fading)

    def distances(self, uniform: Floats) -> Floats:
        return self._near_m + (self._far_m - self._near_m) * uniform

    def gains(
        self, distance_m: Floats, uniform: Floats, own: Callable[[Floats], object] | None
    ) -> Floats:
        distance_m = np.maximum(distance_m, self._near_m)
        gain = self._path_gain(distance_m) if own is None else _call(own, distance_m)
        fades = own is None if self._fading is None else self._fading
        # Rayleigh fading multiplies the power gain by an exponential number of mean 1.
        return gain * -np.log1p(-uniform) if fades else gain

    def _path_gain(self, distance_m: Floats) -> Floats:
        """The paper's loss: 36.8 log10(d) + 43.8 + 20 log10(f / 5 GHz) dB."""
        loss_db = 36.8 * np.log10(distance_m) + (43.8 + 20 * np.log10(self._carrier_hz / 5e9))
        gain: Floats = 10 ** (loss_db / -10)
        return gain


def _call(function: Callable[[Floats], object], distance_m: Floats) -> Floats:
    try:
        returned = function(distance_m)
    except (TypeError, ValueError):  # Written for one distance, with `math` or an `if`.
        returned = [function(distance) for distance in distance_m.tolist()]
    gain = as_vector("channel_gain(distance)", returned).astype(float)
    if gain.shape not in ((), distance_m.shape):
        raise ValueError(
            f"the channel_gain function returned shape {gain.shape} for {len(distance_m)} distances"
        )
    return gain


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


class UserSampler:
    """What all instances of users around some sites have in common. Users are sorted by cell."""

    def __init__(self, cells: Cells, users_in_cell: Indices) -> None:
        cell = np.repeat(np.arange(len(cells)), users_in_cell)
        self.size = len(cell)
        # Every cell's first user is drawn, then every second, and so on, so that more users per
        # cell extend an instance.
        rank = np.arange(self.size) - np.searchsorted(cell, cell)
        self._turn = np.empty_like(cell)
        self._turn[np.argsort(rank, kind="stable")] = np.arange(self.size)
        self._site_m = [axis[cell] for axis in (cells.x_m, cells.y_m) if axis is not None]
        undrawn = {"cycles_per_bit": 1.0, "max_cpu_hz": 0.0, "channel_gain": 0.0}
        self._users = Users(cell=cell, **USER_CONSTANTS, **undrawn)  # type: ignore[arg-type]

    def draw(
        self, rng: "np.random.Generator", radio: Radio, given: Mapping[str, Any]
    ) -> tuple[Users, Floats]:
        """Also returns the uniform number behind each user's fading."""
        uniform = rng.random((self.size, PER_USER)).take(self._turn, axis=0)
        distance = radio.distances(uniform[:, _DISTANCE])
        columns = user_columns(uniform, distance, radio, given)
        if self._site_m:
            angle = 2 * np.pi * uniform[:, _ANGLE]
            columns["x_m"] = self._site_m[0] + distance * np.cos(angle)
            columns["y_m"] = self._site_m[1] + distance * np.sin(angle)
        return self._users.replace(**{**given, **columns}), uniform[:, FADING]

    def drawn_columns(
        self, stream: Floats, radio: Radio, given: Mapping[str, Any]
    ) -> dict[str, Floats]:
        """For many instances. Each row of `stream` holds the numbers that `draw` would draw."""
        uniform = stream.reshape(len(stream), self.size, PER_USER).take(self._turn, axis=1)
        distance = radio.distances(uniform[..., _DISTANCE])
        return user_columns(uniform, distance, radio, given)
