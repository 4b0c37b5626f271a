"""The paper's values and random draws, which every builder uses as its defaults.

Each user gets the same uniform numbers whichever columns are overridden, so that one seed means
one drop.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.columns import NUMERIC, Floats, Indices
from .._model.convert import as_numbers
from .._model.tables import Cells, Users
from .._support.arguments import positive
from .._support.notices import unknown_name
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


@dataclass(frozen=True)
class UserDraws:
    """Uniform numbers in [0, 1), one of each kind for every user."""

    distance: Floats
    angle: Floats
    fading: Floats
    cycles: Floats
    phone: Floats

    @classmethod
    def for_rows(cls, rng: "np.random.Generator", users: int) -> "UserDraws":
        return cls(*rng.random((users, 5)).T)

    @classmethod
    def for_cells(cls, rng: "np.random.Generator", cell: Indices) -> "UserDraws":
        """For users sorted by cell. Every cell's first user is drawn, then every second, and so
        on, so that more users per cell extend a drop."""
        rank = np.arange(len(cell)) - np.searchsorted(cell, cell)
        uniform = np.empty((len(cell), 5))
        uniform[np.argsort(rank, kind="stable")] = rng.random((len(cell), 5))
        return cls(*uniform.T)

    def columns(
        self, distance_m: Floats, radio: Radio, given: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The paper's task, phone and channel; and `given`, less a function for the gain."""
        constants = dict(given)
        own_gain = constants.pop("channel_gain") if callable(given.get("channel_gain")) else None
        check_lengths(constants, len(distance_m))
        defaults = {
            "task_bits": TASK_BITS,
            "cycles_per_bit": 500 + 1000 * self.cycles,
            "deadline_s": DEADLINE_S,
            "max_cpu_hz": _choose(PHONE_HZ, self.phone),
            "capacitance": CAPACITANCE,
            "channel_gain": radio.gains(distance_m, self.fading, own_gain),
        }
        return defaults, constants


def users_around(
    cells: Cells,
    users_in_cell: Indices,
    rng: "np.random.Generator",
    given: Mapping[str, Any],
    radio: Radio,
    max_distance_m: float,
) -> Users:
    """Users at a uniform distance and bearing from their site, sorted by cell."""
    near, far = radio.min_distance_m, positive("max_distance_m", max_distance_m)
    if near > far:
        raise ValueError(f"min_distance_m is {near:g}, which is over max_distance_m, {far:g}")
    cell = np.repeat(np.arange(len(cells)), users_in_cell)
    drawn = UserDraws.for_cells(rng, cell)
    distance, angle = near + (far - near) * drawn.distance, 2 * np.pi * drawn.angle
    defaults, constants = drawn.columns(distance, radio, given)
    if cells.x_m is not None and cells.y_m is not None:
        defaults["x_m"] = cells.x_m[cell] + distance * np.cos(angle)
        defaults["y_m"] = cells.y_m[cell] + distance * np.sin(angle)
    return Users(cell=cell, **defaults | constants)


def cell_columns(rng: "np.random.Generator", cells: int) -> dict[str, Any]:
    """The paper's four servers come first; any further ones are drawn from them."""
    server_hz = _choose(SERVER_HZ, rng.random(cells))
    server_hz[: len(SERVER_HZ)] = SERVER_HZ[:cells]
    return {"server_hz": server_hz, "bandwidth_hz": BANDWIDTH_HZ, "noise_w": NOISE_W}


def by_table(columns: Mapping[str, Any], builder: Any) -> dict[str, dict[str, Any]]:
    """Sort a builder's column keywords by table. None leaves a column at its default."""
    tables: dict[str, dict[str, Any]] = {"cells": {}, "users": {}, "links": {}}
    for name, values in columns.items():
        if name not in NUMERIC:
            raise ValueError(
                unknown_name("option or column", name, [*builder.__kwdefaults__, *NUMERIC])
            )
        if values is not None:
            tables[NUMERIC[name].table][name] = values
    return tables


def check_lengths(columns: Mapping[str, Any], rows: int) -> None:
    """Blame the keyword that has the wrong length, not the default column beside it."""
    for name, values in columns.items():
        column = NUMERIC[name]
        shape = () if isinstance(values, float) else as_numbers(column, values).shape
        if shape not in ((), (rows,)):
            raise ValueError(
                f"{name} has shape {shape}, but there are {rows} {column.table}; "
                "give one value for each, or a single number for all"
            )


def _choose(choices: Floats, uniform: Floats) -> Floats:
    return choices[(uniform * len(choices)).astype(np.intp)]
