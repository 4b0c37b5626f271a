"""Reads an allocation from any source into checked, flat arrays."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.notices import close_name, warn
from ..checks import FROM_YES_OR_NO, describe
from ..columns import ANYWHERE, DROPPED, LOCAL, TABLES, Mask
from ..convert import as_numbers, as_vector, check_alignment, check_names
from ..fields import ARRAYS, FLOW_FIELDS, PAPER_FLOW_FIELDS, RADIO_FIELDS, Arrays
from ..problem import Problem, beyond_the_paper, fingerprint
from ..rules import warn_of_shares, warn_of_yes_or_no
from ..solution import Solution, array_of
from ..tables import is_used

_USER_INPUTS = ("offloaded_bits", "local_hz", *RADIO_FIELDS, "run_at", "dropped_bits", "via")

# What solutions, their files and their exported tables hold besides, and `evaluate` recomputes.
_RECOMPUTED = frozenset(
    (
        *("format", "version", "fingerprint", "status", "message", "method", "history", "user"),
        *("cost_j", "energy_j", "lower_bound_j", "gap", "iterations", "certificate"),
        "unservable_users",
        *ARRAYS,
        *TABLES["users"],
    )
)

_FLOW_INPUTS = tuple((name, f"flows.{name}") for name in FLOW_FIELDS)
_PAPER_INPUTS = ("offloaded_bits", "local_hz", "slot_s", "power_w", "dropped_bits")
_DECISIONS = frozenset(("run_at", "via", "offloaded_bits", "dropped_bits"))
_UNBOUNDED = ("flows.rate_bps", "flows.hz")
_ROUTE = ("user", "server", "bits")
#: What each column of indices counts, its lowest value, and the table that it refers to.
_INDICES = {
    "run_at": ("server", DROPPED, "cells"),
    "via": ("cell", ANYWHERE, "cells"),
    "flows.user": ("user", 0, "users"),
    "flows.server": ("server", 0, "cells"),
    "flows.path": ("link", -1, "links"),
}


@dataclass
class RawAllocation:
    """`flows["user"]` counts through all the problems; servers and links count within each.

    Without "user", `flows` has one row for each user.
    """

    size: int
    users: Arrays
    flows: Arrays = field(default_factory=dict)
    in_float32: bool = False
    from_solver: bool = False

    @property
    def only_decisions(self) -> bool:
        known = self.users.keys()
        return not self.flows and "run_at" in known and known <= _DECISIONS

    def part(self, start: int, stop: int, users: int) -> "RawAllocation":
        """The allocations from `start` up to `stop`, of a problem with so many users."""
        rows = own = slice(start * users, stop * users)
        if "user" in self.flows:
            # Each problem's flows stand together, so bisection finds them in any inner order.
            own = slice(*np.searchsorted(self.flows["user"], (rows.start, rows.stop)))
        flows = {name: values[own] for name, values in self.flows.items()}
        if "user" in flows:
            flows["user"] = flows["user"] - rows.start
        stated = {name: values[rows] for name, values in self.users.items()}
        return replace(self, size=stop - start, users=stated, flows=flows)


def _user_fields(problem: Problem, allocation: object) -> dict[str, Any]:
    """The fields that an allocation may have, and what becomes of any other."""
    known = (*_USER_INPUTS, "flows")
    # A key such as "run" or "bandwidth" is no mistake where the model has no use for its namesake.
    unused = {"run_at": problem.tasks == "split", "bandwidth_hz": problem.access == "tdma"}
    unused |= {
        "via": not len(problem.channels),
        "dropped_bits": not is_used(problem.users, "drop_cost_j"),
    }
    fields = _fields(allocation, "the allocation", known, [n for n in known if not unused.get(n)])
    # A heuristic's object may keep the cells' column of this name. Senders get just that band.
    band = fields.get("bandwidth_hz")
    if (
        unused["bandwidth_hz"]
        and band is not None
        and np.array_equal(band, problem.cells.bandwidth_hz)
    ):
        del fields["bandwidth_hz"]
    return fields


def _flow_fields(flows: object) -> dict[str, Any]:
    return _fields(flows, "flows", FLOW_FIELDS, FLOW_FIELDS)


def _fields(
    holder: Any, owner: str, known: Collection[str], needed: Collection[str]
) -> dict[str, Any]:
    """Those of `known` that a mapping, DataFrame or any other object has."""
    keys, found = _members(holder, known)
    others = [key for key in keys if key not in known and not _is_recomputed(key)]
    for key in others:
        # A misspelt field would be filled in with what is just enough, and so always pass.
        meant = close_name(key, needed, cutoff=0.75)
        if meant and meant not in found:
            raise ValueError(f"{owner}: unknown field {key!r}; did you mean {meant!r}?")
    if others and isinstance(holder, Mapping):
        ignored = f"{', '.join(map(repr, others))} {'are' if len(others) > 1 else 'is'} ignored"
        warn(f"{owner}: {ignored}; the fields that count are {', '.join(known)}")
    return found


def _is_recomputed(key: object) -> bool:
    text = str(key)
    return text in _RECOMPUTED or text.startswith(("_", "energy_per_")) or text.endswith("_name")


def _members(holder: Any, known: Collection[str]) -> tuple[list[Any], dict[str, Any]]:
    """All the names that `holder` shows, and the values of those that are known."""
    columns = getattr(getattr(holder, "dtype", None), "names", None)
    if isinstance(holder, Mapping) or hasattr(holder, "iloc") or columns:
        keys = list(columns or holder.keys())
        found = {name: holder[name] for name in known if name in keys}
    else:
        keys = list(getattr(holder, "_fields", None) or getattr(holder, "__dict__", ()))
        found = {name: getattr(holder, name, None) for name in known}
    return keys, {name: values for name, values in found.items() if values is not None}


def read(problem: Problem, allocation: object) -> RawAllocation:
    if isinstance(allocation, Solution):
        return _of_solution(problem, allocation)
    return _Reader(problem, batch=False).read(allocation, None)


def read_batch(problem: Problem, allocations: object, size: int | None) -> RawAllocation:
    """`size` is the number of problems, if columns that vary have fixed it."""
    if isinstance(allocations, Solution):
        one = _of_solution(problem, allocations)
        allocations = {**one.users, "flows": one.flows}
    return _Reader(problem, batch=True).read(allocations, size)


def of_solver(problem: Problem, size: int, arrays: Mapping[str, NDArray[Any]]) -> RawAllocation:
    """The arrays of a batch, whose flows stand one problem after another."""
    users = {name: arrays[name].reshape(-1) for name in _USER_INPUTS}
    flows = {name: arrays[f"flows.{name}"] for name in FLOW_FIELDS}
    starts = np.repeat(len(problem.users) * np.arange(size), arrays["flow_count"])
    return RawAllocation(size, users, flows | {"user": flows["user"] + starts}, from_solver=True)


def _of_solution(problem: Problem, solution: Solution) -> RawAllocation:
    users = {name: array_of(solution, name) for name in _USER_INPUTS}
    flows = {name: array_of(solution, label) for name, label in _FLOW_INPUTS}
    if solution._fingerprint == fingerprint(problem):
        return RawAllocation(1, users, flows, from_solver=True)
    # In the paper's model the rest follows from the problem, which may have other links or bands.
    if solution._fingerprint is None or not (
        beyond_the_paper(problem) or flows["path"].shape[1] > 1
    ):
        users = {name: users[name] for name in _PAPER_INPUTS}
        flows = {name: flows[name] for name in PAPER_FLOW_FIELDS}
    return _Reader(problem, batch=False).read(users | {"flows": flows}, None)


class _Reader:
    """An allocation from any source as checked, flat arrays: one problem's rows after another's."""

    def __init__(self, problem: Problem, batch: bool) -> None:
        self._problem, self._batch = problem, batch

    def read(self, allocation: object, size: int | None) -> RawAllocation:
        fields = _user_fields(self._problem, allocation)
        flows = _flow_fields(fields.pop("flows")) if "flows" in fields else None
        check_alignment(fields, ordered=True)
        check_names(fields, self._problem.users.name, "users")
        arrays = {name: self._array(name, values) for name, values in fields.items()}
        if flows is not None:
            check_alignment(flows, "flows.")
            _check_route(flows)
            arrays |= {f"flows.{n}": self._array(f"flows.{n}", v) for n, v in flows.items()}
        size = self._size(arrays, size)
        rows = {"users": len(self._problem.users), "flows": self._flow_rows(arrays)}
        given = RawAllocation(
            size, {}, in_float32=any(a.dtype == np.float32 for a in arrays.values())
        )
        for label, values in arrays.items():
            flat = self._flat(label, self._checked(label, values), size, rows[ARRAYS[label]])
            (given.flows if "." in label else given.users)[label.rpartition(".")[2]] = flat
        _warn_of_mistakes(self._problem, given)
        if "user" in given.flows:
            given.flows["user"] += np.repeat(rows["users"] * np.arange(size), rows["flows"])
        return given

    def _array(self, label: str, values: Any) -> NDArray[Any]:
        if label == "flows.path":
            return _paths(values)
        if label in _UNBOUNDED and isinstance(values, list):  # As in a solution's file.
            values = [inf if isinstance(rate, str) and rate == "inf" else rate for rate in values]
        return as_numbers(label, values) if self._batch else as_vector(label, values)

    def _size(self, arrays: Arrays, size: int | None) -> int:
        if not self._batch:
            return 1
        sizes = {
            label: len(a) for label, a in arrays.items() if a.ndim == 2 + label.endswith("path")
        }
        if size is not None:
            sizes["each column that varies"] = size
        if len(set(sizes.values())) > 1:
            listed = ", ".join(f"{name} has {count}" for name, count in sizes.items())
            raise ValueError(f"the fields must hold the same number of allocations, but {listed}")
        return max(sizes.values(), default=1)

    def _flow_rows(self, arrays: Arrays) -> int:
        if "flows.user" not in arrays:
            return len(self._problem.users)
        return next(
            (arrays[f"flows.{n}"].shape[-1] for n in _ROUTE if arrays[f"flows.{n}"].ndim), 1
        )

    def _checked(self, label: str, values: NDArray[Any]) -> NDArray[Any]:
        finite = np.isfinite(values)
        if label in _UNBOUNDED:
            finite |= values == inf
        _refuse(label, values, ~finite, "it must be a finite number")
        if label not in _INDICES:
            return values.astype(float, copy=False)
        kind, lowest, table = _INDICES[label]
        end = len(getattr(self._problem, table))
        reason = f"that {kind} does not exist (there are {end}, numbered from 0)"
        reason += f"; LOCAL is -1: {FROM_YES_OR_NO}" if label == "run_at" else ""
        unknown = (values < lowest) | (values >= end) | (values % 1 != 0)
        _refuse(label, values, unknown | (values == LOCAL) if label == "via" else unknown, reason)
        return values.astype(np.int64)

    def _flat(self, label: str, values: NDArray[Any], size: int, rows: int) -> NDArray[Any]:
        hops = values.shape[-1:] if label == "flows.path" else ()
        shape = values.shape[: values.ndim - len(hops)]
        if shape not in ((), (rows,), *([(size, rows), (size, 1)] if self._batch else ())):
            each = "flow" if "." in label else f"of the {rows} users"
            each += f", in the shape (B, {rows})" if self._batch else ""
            advice = "; for many, use evaluate_batch" if len(shape) > 1 and not self._batch else ""
            raise ValueError(
                f"{label} has shape {values.shape}; it needs one value for each {each}{advice}"
            )
        flat = np.empty((size, rows, *hops), values.dtype)
        flat[...] = values
        return flat.reshape(size * rows, *hops)


def _warn_of_mistakes(problem: Problem, given: RawAllocation) -> None:
    if "run_at" in given.users:
        warn_of_yes_or_no(given.users["run_at"], problem.users._stats["cell"][1])
    task_bits, shape = problem.users.task_bits, (given.size, -1) if given.size > 1 else -1
    for name in ("offloaded_bits", "dropped_bits"):
        if name in given.users and task_bits.size and given.size:
            warn_of_shares(name, given.users[name].reshape(shape), task_bits)
    if "offloaded_bits" not in given.users and "user" in given.flows:
        warn_of_shares("flows.bits", given.flows["bits"], task_bits[given.flows["user"]])


def _check_route(flows: Mapping[str, Any]) -> None:
    missing = [name for name in _ROUTE if name not in flows]
    if missing and (len(missing) < len(_ROUTE) or not flows):
        raise ValueError(
            f"flows.{missing[0]} is missing; flows needs the columns user, server and bits"
        )


def _paths(values: Any) -> NDArray[Any]:
    """Lists of links may differ in length, and one link for each flow may stand alone."""
    if hasattr(values, "iloc") and values.ndim == 1:
        values = values.tolist()
    if isinstance(values, list) and all(isinstance(path, str) for path in values):  # As exported.
        values = [[int(link) for link in re.findall(r"-?\d+", path)] for path in values]
    if isinstance(values, list | tuple) and all(isinstance(path, list | tuple) for path in values):
        longest = max(map(len, values), default=0)
        values = [[*path, *[-1] * (longest - len(path))] for path in values]
    paths = as_numbers("flows.path", values)
    return paths if paths.ndim > 1 else paths.reshape(-1, 1)


def _refuse(label: str, values: NDArray[Any], bad: Mask, reason: str) -> None:
    if np.count_nonzero(bad):
        if label == "flows.path":  # Name the flow, and show its first bad link.
            values = np.take_along_axis(values, bad.argmax(axis=-1)[..., None], -1)[..., 0]
            bad = np.asarray(bad.any(axis=-1))
        raise ValueError(f"{describe(label, values, bad)}; {reason}")
