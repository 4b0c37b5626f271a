"""The arrays of a solution, by name, and the plain holders of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf, nan
from typing import Any, Literal, Protocol, get_args

import numpy as np
from numpy.typing import NDArray

from .columns import ANYWHERE, Floats, Indices

Status = Literal["optimal", "feasible", "infeasible", "unsolved"]
STATUSES: tuple[Status, ...] = get_args(Status)
#: Why a status is not optimal; for an infeasibility certificate also its rows, what is needed
#: and what there is.
Reason = tuple[str, list[int], float, float]
Arrays = dict[str, NDArray[Any]]

NO_REASON: Reason = ("", [], 0.0, 0.0)

#: What the paper's model needs, and all that a solution of version 1 holds.
PAPER_USER_FIELDS = ("offloaded_bits", "local_hz", "slot_s", "power_w", "user_energy_j")
PAPER_FLOW_FIELDS = ("user", "server", "bits", "hz")

VERSION_2_USER_FIELDS = (*PAPER_USER_FIELDS, "finish_s", "bandwidth_hz", "run_at")
USER_FIELDS = (*VERSION_2_USER_FIELDS, "dropped_bits", "via")
#: Per user too, but only sensitivities read them.
RADIO_PRICES = ("band_price", "power_price")
USER_PRICES = (*RADIO_PRICES, "bit_price", "delay_price")
CELL_FIELDS = ("frame_s", "server_price", "time_price")
LINK_FIELDS = ("link_price",)
RADIO_FIELDS = ("slot_s", "bandwidth_hz", "power_w")
FLOW_FIELDS = (*PAPER_FLOW_FIELDS, "path", "rate_bps", *RADIO_FIELDS)

#: Each array, by the name that `Source.column` takes, and the table whose rows it has.
ARRAYS = {
    **dict.fromkeys((*USER_FIELDS, *USER_PRICES), "users"),
    **dict.fromkeys(CELL_FIELDS, "cells"),
    **dict.fromkeys(LINK_FIELDS, "links"),
    **{f"flows.{name}": "flows" for name in FLOW_FIELDS},
}

#: For each table, an array that has its rows.
ROWS_OF = {"cells": "frame_s", "users": "slot_s", "links": "link_price"}

#: The price of each kind of resource and its table, in the order of the solver's capacity rows.
RESOURCE_PRICES = {
    "server_price": "cells",
    "link_price": "links",
    "radio_price": "cells",
    "band_price": "users",
    "power_price": "users",
    "task_price": "cells",
    "sender_price": "cells",
}
CERTIFICATE_ARRAYS = RESOURCE_PRICES | {"user_price": "users"}
CERTIFICATE_FIELDS = (*CERTIFICATE_ARRAYS, "bound_j", "nodes")


@dataclass(frozen=True, eq=False)
class Flows:
    """The offloaded work of a solution, as arrays with a row for each path in use.

    Attributes:
        user: The row of the user whose bits these are.
        server: The row of the cell whose server computes them.
        bits: How many there are.
        hz: The CPU cycles per second that the server gives them.
        path: The rows of the links taken, padded with -1; of shape (flows, longest path).
        rate_bps: Their bit/s on every link of the path; inf if they cross none.
        slot_s, bandwidth_hz, power_w: The seconds, Hz and watts of the upload. Under TDMA a user's
            flows share one.
    """

    user: Indices
    server: Indices
    bits: Floats
    hz: Floats
    path: Indices
    rate_bps: Floats
    slot_s: Floats
    bandwidth_hz: Floats
    power_w: Floats

    def __setstate__(self, state: dict[str, Any]) -> None:
        """What an older pickle lacks is NaN, and its paths are empty."""
        count = len(state["user"])
        unknown: dict[str, Any] = {name: np.full(count, np.nan) for name in FLOW_FIELDS}
        self.__dict__.update(unknown | {"path": np.empty((count, 0), np.int64)} | state)

    def __len__(self) -> int:
        return len(self.user)


@dataclass(frozen=True, eq=False)
class History:
    """The paper's Algorithm 1, as arrays with a value for each step.

    Attributes:
        energy_j: The weighted energy in joules, which is the sum of the next two.
        local_energy_j, offload_energy_j: Its parts for computing on the phones, and for sending.
        rho: The penalty parameter, in joules per bit squared.
        delta_bits: The sum over users of |bits offloaded - bits that their routes carry|.
    """

    energy_j: Floats
    local_energy_j: Floats
    offload_energy_j: Floats
    rho: Floats
    delta_bits: Floats

    def __len__(self) -> int:
        return len(self.rho)


@dataclass(frozen=True, eq=False)
class Certificate:
    """The multipliers behind a solution's lower bound, or behind its proof of infeasibility.

    Attributes:
        server_price, link_price: Joules per Hz of each server, and per bit/s of each link.
        radio_price: For each cell: joules per second of airtime (TDMA), or per Hz of band (FDMA).
        band_price, power_price: For each user: joules per Hz of a dedicated band, and per watt.
        task_price, sender_price: For each cell: joules per task of its `max_tasks`, and per user
            of its `max_senders`.
        user_price: For split tasks with bands, the cost of a bit on the user's cheapest route.
            For whole tasks under TDMA, what the user is paid for each second of the frame.
        bound_j: The bound that the solver proved before any branching; inf if infeasible.
        nodes: The branch-and-bound nodes solved; 0 or 1 without branching.
    """

    server_price: Floats
    link_price: Floats
    radio_price: Floats
    band_price: Floats
    power_price: Floats
    task_price: Floats
    sender_price: Floats
    user_price: Floats
    bound_j: float
    nodes: int

    def __post_init__(self) -> None:
        for name in CERTIFICATE_ARRAYS:
            getattr(self, name).setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()


def certificate_columns(column: Callable[[str], NDArray[Any]], rows: Mapping[str, int]) -> Arrays:
    """The extension's certificates, stacked field by field, for tables of so many `rows`."""

    def padded(name: str, width: int) -> Floats:  # The extension leaves out trailing zeros.
        given = column(f"certificate.{name}")
        return np.hstack([given, np.zeros((len(given), width - given.shape[1]))])

    ends = np.cumsum([rows[table] for table in RESOURCE_PRICES.values()])
    values = np.split(padded("prices", ends[-1]), ends[:-1], axis=1)
    values += [padded("users", rows["users"]), np.fmax(column("certificate.bound_j"), 0.0)]
    values += [column("certificate.nodes")]
    return {f"certificate.{n}": v for n, v in zip(CERTIFICATE_FIELDS, values, strict=True)}


def certificate_at(columns: Arrays, row: int) -> Certificate | None:
    """One row of `certificate_columns`. A batch from an old pickle has none."""
    if "certificate.bound_j" not in columns:
        return None
    arrays = {name: columns[f"certificate.{name}"][row].copy() for name in CERTIFICATE_ARRAYS}
    bound_j, nodes = (columns[f"certificate.{name}"].item(row) for name in ("bound_j", "nodes"))
    return Certificate(**arrays, bound_j=bound_j, nodes=nodes)


class Source(Protocol):
    """Where a solution's values come from: the extension's `RawSolution`, or `Stored`."""

    @property
    def status(self) -> Status: ...
    @property
    def cost_j(self) -> float: ...
    @property
    def energy_j(self) -> float: ...
    @property
    def lower_bound_j(self) -> float: ...
    @property
    def iterations(self) -> int: ...
    @property
    def reason(self) -> Reason: ...
    def column(self, name: str) -> NDArray[Any]: ...


@dataclass(frozen=True, eq=False)
class Stored:
    """Values held in Python, as pickles name them. `arrays` has an entry for each of `ARRAYS`."""

    status: Status
    cost_j: float
    energy_j: float
    lower_bound_j: float
    iterations: int
    arrays: Mapping[str, NDArray[Any]]
    reason: Reason = NO_REASON

    def column(self, name: str) -> NDArray[Any]:
        return self.arrays[name]

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self.__dict__.update(state)
        if "cost_j" not in state:
            self.__dict__.update(cost_j=self.energy_j, arrays=from_version_1(state["arrays"]))
        self.__dict__["arrays"] = from_version_2(self.arrays)


def empty_arrays(**rows: int) -> Arrays:
    """The arrays of a solution without an allocation, for so many cells, users and links."""
    arrays: Arrays = {name: np.zeros(rows.get(table, 0)) for name, table in ARRAYS.items()}
    return arrays | {
        "run_at": np.full(rows["users"], ANYWHERE, dtype=np.int64),
        "via": np.full(rows["users"], ANYWHERE, dtype=np.int64),
        "flows.user": np.zeros(0, dtype=np.int64),
        "flows.server": np.zeros(0, dtype=np.int64),
        "flows.path": np.zeros((0, 0), dtype=np.int64),
    }


def from_version_1(old: Mapping[str, NDArray[Any]]) -> Arrays:
    """Add the arrays that version 1 lacks. What only the problem can tell is NaN, or empty."""
    user, users = old["flows.user"], len(old["slot_s"])
    return {
        **empty_arrays(users=users),
        **old,
        "finish_s": np.full(users, nan),
        "bandwidth_hz": np.where(old["offloaded_bits"] > 0, nan, 0.0),
        "flows.path": np.zeros((len(user), 0), dtype=np.int64),
        "flows.rate_bps": np.full(len(user), nan),
        "flows.bandwidth_hz": np.full(len(user), nan),
        "flows.slot_s": old["slot_s"][user],
        "flows.power_w": old["power_w"][user],
    }


def from_version_2(old: Mapping[str, NDArray[Any]]) -> Arrays:
    """Add the arrays that version 2 lacks. It has no certificate either.

    Prices and dropped bits are 0. Only the problem knows a user's cell, so `via` is ANYWHERE.
    """
    shape = old["slot_s"].shape
    added: Arrays = {name: np.zeros(shape) for name in (*USER_PRICES, "dropped_bits")}
    return added | {"via": np.full(shape, ANYWHERE, dtype=np.int64)} | dict(old)


def without_padding(path: Indices) -> Indices:
    """`path` cut to its longest row."""
    return path[:, : np.count_nonzero((path >= 0).any(axis=0))]


def relative_gap(cost_j: float, lower_bound_j: float) -> float:
    if cost_j == inf:
        return inf
    return (cost_j - lower_bound_j) / cost_j if cost_j > 0 else 0.0
