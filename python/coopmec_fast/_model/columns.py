"""Every column of a problem, with its rules. All checks, readers and writers use this table."""

from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

# Between these, the products that the solver forms neither overflow nor vanish.
LARGEST = 1e40
SMALLEST = 1e-60


@dataclass(frozen=True)
class Slip:
    """Values strictly between `low` and `high` are legal, but suggest another unit."""

    low: float
    high: float
    hint: str
    every_row: bool = False  # A few such values are natural; only a whole column is suspect.


@dataclass(frozen=True)
class Column:
    """A number is finite, at least 0, and within SMALLEST..LARGEST unless a flag says otherwise."""

    table: str
    name: str
    unit: str = ""
    kind: Literal["number", "index", "position", "text"] = "number"
    default: float | None = None
    positive: bool = False
    unbounded: bool = False  # Any large value, and inf.
    vanishing: bool = False  # Any small value.
    slip: Slip | None = None
    if_negative: str = ""

    @property
    def is_label(self) -> bool:
        """Names and positions may be left out, and never change a solution."""
        return self.kind in ("position", "text")

    def __str__(self) -> str:
        return f"{self.table}.{self.name}"


def _labels(table: str) -> list[Column]:
    return [
        Column(table, "name", kind="text"),
        Column(table, "x_m", "m", kind="position"),
        Column(table, "y_m", "m", kind="position"),
    ]


_CLOCK = Slip(0, 1e5, "for 3.6 GHz write 3.6e9")
_BAND = Slip(0, 3e3, "for 4 MHz write 4e6")
_TASK = Slip(0, 100, "for 20 kbit write 20e3", every_row=True)
_CYCLES = Slip(1e6, inf, "divide a task's total cycles by its bits")
_DEADLINE = Slip(10, inf, "for 100 ms write 0.1")
_CHIP = Slip(1e-15, inf, "a phone has about 1e-28 to 1e-26")
_POWER = Slip(10, 1e3, "for 23 dBm or 200 mW write 0.2")
_RATE = Slip(0, 1e4, "for 2 Mbit/s write 2e6")
_FROM_DBM = "the unit is W, not dBm: convert with 10 ** (dbm / 10) / 1000"
_FROM_DB = "it is a linear power ratio, not dB: convert with 10 ** (db / 10)"

_ALL = [
    Column("cells", "server_hz", "Hz", slip=_CLOCK),
    Column("cells", "bandwidth_hz", "Hz", slip=_BAND),
    Column("cells", "noise_w", "W", positive=True, if_negative=_FROM_DBM),
    *_labels("cells"),
    Column("users", "cell", kind="index"),
    Column("users", "task_bits", "bits", vanishing=True, slip=_TASK),
    Column("users", "cycles_per_bit", "cycles per bit", positive=True, slip=_CYCLES),
    Column("users", "deadline_s", "seconds", positive=True, slip=_DEADLINE),
    Column("users", "max_cpu_hz", "Hz", unbounded=True, slip=_CLOCK),
    Column("users", "capacitance", "J per cycle per Hz^2", slip=_CHIP),
    Column("users", "channel_gain", vanishing=True, if_negative=_FROM_DB),
    Column("users", "weight", default=1.0, positive=True),
    Column(
        "users", "max_power_w", "W", default=inf, unbounded=True, slip=_POWER, if_negative=_FROM_DBM
    ),
    Column("users", "min_offload_bits", "bits", default=0.0, vanishing=True),
    Column("users", "max_offload_bits", "bits", default=inf, unbounded=True, vanishing=True),
    *_labels("users"),
    Column("links", "source", kind="index"),
    Column("links", "target", kind="index"),
    Column("links", "rate_bps", "bit/s", unbounded=True, slip=_RATE),
]

#: Table name -> column name -> rules, in the order of files and signatures.
TABLES = {
    table: {column.name: column for column in _ALL if column.table == table}
    for table in ("cells", "users", "links")
}

#: The model's real-valued columns, whose names are unique across the tables.
NUMERIC = {column.name: column for column in _ALL if column.kind == "number"}
