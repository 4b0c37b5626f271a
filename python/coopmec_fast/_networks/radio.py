"""From a user's distance to its channel gain."""

from collections.abc import Callable

import numpy as np

from .._model.columns import Floats
from .._model.convert import as_vector
from .._support.arguments import positive
from .._support.notices import warn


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
        if fading not in (True, False, None):
            raise ValueError(f"fading is {fading!r}; it must be True (Rayleigh) or False")
        self._fading = fading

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
