"""Every column of a problem, with its rules. All checks, readers and writers use this table."""

from dataclasses import dataclass
from math import inf
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Between these, the products that the solver forms neither overflow nor vanish.
LARGEST = 1e40
SMALLEST = 1e-60

#: Values of `run_at` that are not a server: the solver chooses, the phone runs the task, or nobody
#: does. `via` takes the first too.
ANYWHERE = -2
LOCAL = -1
DROPPED = -3

#: What a problem has beside its tables, with the defaults, which state the paper's model.
SETTINGS: dict[str, Any] = {"access": "tdma", "tasks": "split", "max_hops": 1}
ACCESSES = ("tdma", "fdma", "dedicated")
TASKS = ("split", "whole")


@dataclass(frozen=True)
class UnitCheck:
    """Values strictly between `low` and `high` are legal, but suggest another unit."""

    low: float
    high: float
    hint: str
    every_row: bool = False  # A few such values are natural; only a whole column is suspect.


Slip = UnitCheck  # Its name in the errors that releases 0.1 and 0.2 pickled.


@dataclass(frozen=True, eq=False)
class Column:
    """A number is finite, at least 0, and within SMALLEST..LARGEST unless a flag says otherwise."""

    table: str
    name: str
    unit: str = ""
    kind: Literal["number", "index", "decision", "position", "text"] = "number"
    default: float | None = None
    positive: bool = False
    allows_huge: bool = False  # Any large value, and inf.
    allows_inf: bool = False  # Also inf, but no other large value.
    allows_tiny: bool = False  # Any small value.
    counts: bool = False  # Only whole numbers, and inf.
    refers_to: str = "cells"  # The table whose rows an index or a decision names.
    unit_check: UnitCheck | None = None
    if_negative: str = ""
    within: tuple[float, float] | None = None  # The range of a position, if it has one.
    version: int = 1  # The first version of the problem files and training data to have it.

    @property
    def is_label(self) -> bool:
        """Texts and positions may be left out, and never change a solution."""
        return self.kind in ("position", "text")

    def __str__(self) -> str:
        return f"{self.table}.{self.name}"


#: Coordinate -> its range in degrees. Some data sets count longitude from 0 to 360.
DEGREE_RANGES = {"latitude": (-90.0, 90.0), "longitude": (-180.0, 360.0)}
#: A table has both columns of such a pair, or neither.
COORDINATES = (("x_m", "y_m"), ("latitude", "longitude"))


def _labels(table: str) -> list[Column]:
    return [
        Column(table, "name", kind="text"),
        Column(table, "x_m", "m", kind="position"),
        Column(table, "y_m", "m", kind="position"),
        *(
            Column(table, name, "degrees", kind="position", within=within, version=3)
            for name, within in DEGREE_RANGES.items()
        ),
    ]


_CLOCK = UnitCheck(0, 1e5, "for 3.6 GHz write 3.6e9")
_BAND = UnitCheck(0, 3e3, "for 4 MHz write 4e6")
_TASK = UnitCheck(0, 100, "for 20 kbit write 20e3", every_row=True)
_CYCLES = UnitCheck(1e6, inf, "divide a task's total cycles by its bits")
_DEADLINE = UnitCheck(10, inf, "for 100 ms write 0.1")
_CHIP = UnitCheck(1e-15, inf, "a phone has about 1e-28 to 1e-26")
_POWER = UnitCheck(10, 1e3, "for 23 dBm or 200 mW write 0.2")
_IDLE = UnitCheck(5, inf, "for 100 mW write 0.1")
_RATE = UnitCheck(0, 1e4, "for 2 Mbit/s write 2e6")
_LATENCY = UnitCheck(0.999, inf, "for 5 ms write 0.005")
_CYCLE_FEE = UnitCheck(1e-5, inf, "for 1 J per gigacycle write 1e-9")
_BIT_FEE = UnitCheck(1e-3, inf, "for 0.1 J per Mbit write 1e-7")
_FROM_DBM = "the unit is W, not dBm: convert with 10 ** (dbm / 10) / 1000"
_FROM_DB = "it is a linear power ratio, not dB: convert with 10 ** (db / 10)"


def _added(
    table: str, name: str, unit: str, default: float = 0.0, *, version: int, **rules: Any
) -> Column:
    """A column that the paper's model lacks, and that changes nothing at its default."""
    return Column(table, name, unit, default=default, version=version, **rules)


_ALL = [
    Column("cells", "server_hz", "Hz", allows_inf=True, unit_check=_CLOCK),
    Column("cells", "bandwidth_hz", "Hz", unit_check=_BAND),
    Column("cells", "noise_w", "W", positive=True, if_negative=_FROM_DBM),
    _added("cells", "joules_per_cycle", "J per cycle", unit_check=_CYCLE_FEE, version=2),
    _added("cells", "max_task_hz", "Hz", inf, version=3, allows_inf=True, unit_check=_CLOCK),
    _added("cells", "max_tasks", "tasks", inf, version=3, allows_inf=True, counts=True),
    _added("cells", "max_senders", "users", inf, version=3, allows_inf=True, counts=True),
    *_labels("cells"),
    Column("users", "cell", kind="index"),
    Column("users", "task_bits", "bits", allows_tiny=True, unit_check=_TASK),
    Column("users", "cycles_per_bit", "cycles per bit", positive=True, unit_check=_CYCLES),
    Column("users", "deadline_s", "seconds", positive=True, allows_inf=True, unit_check=_DEADLINE),
    Column("users", "max_cpu_hz", "Hz", allows_huge=True, unit_check=_CLOCK),
    Column("users", "capacitance", "J per cycle per Hz^2", unit_check=_CHIP),
    Column("users", "channel_gain", allows_tiny=True, if_negative=_FROM_DB),
    Column("users", "weight", default=1.0),
    Column(
        "users",
        "max_power_w",
        "W",
        default=inf,
        allows_huge=True,
        unit_check=_POWER,
        if_negative=_FROM_DBM,
    ),
    Column("users", "min_offload_bits", "bits", default=0.0, allows_tiny=True),
    Column("users", "max_offload_bits", "bits", default=inf, allows_huge=True, allows_tiny=True),
    _added("users", "min_cpu_hz", "Hz", unit_check=_CLOCK, version=2),
    _added("users", "min_power_w", "W", unit_check=_POWER, if_negative=_FROM_DBM, version=2),
    _added("users", "delay_weight", "J per second", version=2),
    _added("users", "run_at", "", ANYWHERE, kind="decision", version=2),
    _added("users", "drop_cost_j", "J", inf, version=3, allows_inf=True),
    _added("users", "idle_power_w", "W", 0.0, version=3, unit_check=_IDLE, if_negative=_FROM_DBM),
    _added("users", "via", "", ANYWHERE, version=3, kind="decision"),
    *_labels("users"),
    Column("users", "service", kind="text", version=3),
    Column("links", "source", kind="index"),
    Column("links", "target", kind="index"),
    Column("links", "rate_bps", "bit/s", allows_huge=True, unit_check=_RATE),
    _added("links", "capacity_bps", "bit/s", inf, allows_huge=True, unit_check=_RATE, version=2),
    _added("links", "latency_s", "seconds", unit_check=_LATENCY, version=2),
    _added("links", "joules_per_bit", "J per bit", unit_check=_BIT_FEE, version=2),
    Column("channels", "user", kind="index", refers_to="users", version=3),
    Column("channels", "station", kind="index", version=3),
    Column("channels", "gain", allows_tiny=True, if_negative=_FROM_DB, version=3),
]

#: Table name -> column name -> rules, in the order of files and signatures.
TABLES = {
    table: {column.name: column for column in _ALL if column.table == table}
    for table in ("cells", "users", "links", "channels")
}
#: Those that every file and pickle holds. The channels are left out where there are none.
PAPER_TABLES = ("cells", "users", "links")

#: The model's real-valued columns, whose names are unique across the tables.
NUMERIC = {column.name: column for column in _ALL if column.kind == "number"}

#: The columns that may differ between the problems of one batch: all but the network's structure.
VARIABLE = {column.name: column for column in _ALL if column.kind in ("number", "decision")}

#: The newest version of the problem files. 1 is the paper's model.
NEWEST_VERSION = max(column.version for column in _ALL)
