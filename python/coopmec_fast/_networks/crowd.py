"""Users at a uniform distance and bearing from their sites."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._model.columns import Floats, Indices
from .._model.tables import Cells, Users
from . import draws
from .radio import Radio


class Crowd:
    """What all drops of users around some sites have in common. Users are sorted by cell."""

    def __init__(self, cells: Cells, users_in_cell: Indices) -> None:
        cell = np.repeat(np.arange(len(cells)), users_in_cell)
        self.size = len(cell)
        # Every cell's first user is drawn, then every second, and so on, so that more users per
        # cell extend a drop.
        rank = np.arange(self.size) - np.searchsorted(cell, cell)
        self._turn = np.empty_like(cell)
        self._turn[np.argsort(rank, kind="stable")] = np.arange(self.size)
        self._site_m = [axis[cell] for axis in (cells.x_m, cells.y_m) if axis is not None]
        undrawn = {"cycles_per_bit": 1.0, "max_cpu_hz": 0.0, "channel_gain": 0.0}
        self._users = Users(cell=cell, **draws.USER_CONSTANTS, **undrawn)  # type: ignore[arg-type]

    def drop(self, rng: "np.random.Generator", radio: Radio, given: Mapping[str, Any]) -> Users:
        uniform = rng.random((self.size, draws.PER_USER)).take(self._turn, axis=0)
        distance = radio.distances(uniform[:, draws.DISTANCE])
        columns = draws.user_columns(uniform, distance, radio, given)
        if self._site_m:
            angle = 2 * np.pi * uniform[:, draws.ANGLE]
            columns["x_m"] = self._site_m[0] + distance * np.cos(angle)
            columns["y_m"] = self._site_m[1] + distance * np.sin(angle)
        return self._users.replace(**{**given, **columns})

    def drawn_columns(
        self, stream: Floats, radio: Radio, given: Mapping[str, Any]
    ) -> dict[str, Floats]:
        """For many drops. Each row of `stream` holds the numbers that `drop` would draw."""
        uniform = stream.reshape(len(stream), self.size, draws.PER_USER).take(self._turn, axis=1)
        distance = radio.distances(uniform[..., draws.DISTANCE])
        return draws.user_columns(uniform, distance, radio, given)
