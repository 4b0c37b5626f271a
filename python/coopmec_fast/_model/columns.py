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
    meaning: str = ""  # For the help of its flag.
    whole_only: bool = False  # For cells and users: split tasks refuse all but the default.
    words: tuple[tuple[str, int], ...] = ()  # The values of a decision that are no cell.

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


# A column of a later version than 1 changes nothing at its default.
# fmt: off
_ALL = [
    Column("cells", "server_hz", "Hz", allows_inf=True, unit_check=_CLOCK,
           meaning="a server's speed"),
    Column("cells", "bandwidth_hz", "Hz", unit_check=_BAND,
           meaning="a cell's bandwidth; the noise does not follow it"),
    Column("cells", "noise_w", "W", positive=True, if_negative=_FROM_DBM,
           meaning="noise power over the whole band"),
    Column("cells", "joules_per_cycle", "J per cycle", default=0.0, unit_check=_CYCLE_FEE,
           version=2, meaning="cost of a server's cycle"),
    Column("cells", "max_task_hz", "Hz", default=inf, allows_inf=True, unit_check=_CLOCK,
           version=3, whole_only=True, meaning="most of a server that one task gets"),
    Column("cells", "max_tasks", "tasks", default=inf, allows_inf=True, counts=True,
           version=3, whole_only=True, meaning="most that a server runs"),
    Column("cells", "max_senders", "users", default=inf, allows_inf=True, counts=True,
           version=3, whole_only=True, meaning="most users that send through a cell"),
    *_labels("cells"),

    Column("users", "cell", kind="index"),
    Column("users", "task_bits", "bits", allows_tiny=True, unit_check=_TASK, meaning="task size"),
    Column("users", "cycles_per_bit", "cycles per bit", positive=True, unit_check=_CYCLES,
           meaning="CPU cycles for each bit"),
    Column("users", "deadline_s", "seconds", positive=True, allows_inf=True, unit_check=_DEADLINE,
           meaning="deadline"),
    Column("users", "max_cpu_hz", "Hz", allows_huge=True, unit_check=_CLOCK,
           meaning="phone's top speed"),
    Column("users", "capacitance", "J per cycle per Hz^2", unit_check=_CHIP,
           meaning="phone's joules a cycle per Hz squared"),
    Column("users", "channel_gain", allows_tiny=True, if_negative=_FROM_DB,
           meaning="linear power gain to a user's own cell"),
    Column("users", "weight", default=1.0, meaning="weight of a user's energy"),
    Column("users", "max_power_w", "W", default=inf, allows_huge=True, unit_check=_POWER,
           if_negative=_FROM_DBM, meaning="cap on transmit power"),
    Column("users", "min_offload_bits", "bits", default=0.0, allows_tiny=True,
           meaning="fewest bits that a user sends"),
    Column("users", "max_offload_bits", "bits", default=inf, allows_huge=True, allows_tiny=True,
           meaning="most bits that a user sends"),
    Column("users", "min_cpu_hz", "Hz", default=0.0, unit_check=_CLOCK,
           version=2, meaning="phone's lowest speed"),
    Column("users", "min_power_w", "W", default=0.0, unit_check=_POWER, if_negative=_FROM_DBM,
           version=2, whole_only=True, meaning="a sender's lowest power"),
    Column("users", "delay_weight", "J per second", default=0.0,
           version=2, whole_only=True, meaning="joules that a second of delay costs"),
    Column("users", "run_at", kind="decision", default=ANYWHERE,
           words=(("local", LOCAL), ("anywhere", ANYWHERE), ("dropped", DROPPED)),
           version=2, whole_only=True, meaning="local, dropped, or the number of a server's cell"),
    Column("users", "drop_cost_j", "J", default=inf, allows_inf=True,
           version=3, meaning="cost of leaving a task undone; set it to see who can be served"),
    Column("users", "idle_power_w", "W", default=0.0, unit_check=_IDLE, if_negative=_FROM_DBM,
           version=3, whole_only=True, meaning="a sender's power while it waits"),
    Column("users", "via", kind="decision", default=ANYWHERE, words=(("anywhere", ANYWHERE),),
           version=3, whole_only=True, meaning="the number of the cell to send through"),
    *_labels("users"),
    Column("users", "service", kind="text", version=3),

    Column("links", "source", kind="index"),
    Column("links", "target", kind="index"),
    Column("links", "rate_bps", "bit/s", allows_huge=True, unit_check=_RATE,
           meaning="most that one flow gets on a link"),
    Column("links", "capacity_bps", "bit/s", default=inf, allows_huge=True, unit_check=_RATE,
           version=2, meaning="most that all flows on a link get together"),
    Column("links", "latency_s", "seconds", default=0.0, unit_check=_LATENCY,
           version=2, meaning="delay of a link"),
    Column("links", "joules_per_bit", "J per bit", default=0.0, unit_check=_BIT_FEE,
           version=2, meaning="cost of a bit on a link"),

    Column("channels", "user", kind="index", refers_to="users", version=3),
    Column("channels", "station", kind="index", version=3),
    Column("channels", "gain", allows_tiny=True, if_negative=_FROM_DB,
           version=3, meaning="linear power gain to a user's further stations"),
]
# fmt: on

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

#: For each column of decisions, the words for its values that are no cell.
DECISION_WORDS = {column.name: dict(column.words) for column in _ALL if column.kind == "decision"}
#: The newest version of the problem files. 1 is the paper's model.
NEWEST_VERSION = max(column.version for column in _ALL)
