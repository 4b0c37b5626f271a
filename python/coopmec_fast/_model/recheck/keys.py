"""The fields that an allocation may have, and what becomes of any other."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..._support.notices import close_name, warn
from ..columns import TABLES
from ..fields import ARRAYS, FLOW_FIELDS, RADIO_FIELDS
from ..problem import Problem

USER_INPUTS = ("offloaded_bits", "local_hz", *RADIO_FIELDS, "run_at")

# What solutions, their files and their exported tables hold besides, and `evaluate` recomputes.
_PASSED_OVER = frozenset(
    (
        *("format", "version", "fingerprint", "status", "message", "method", "history", "user"),
        *("cost_j", "energy_j", "lower_bound_j", "gap", "iterations", *ARRAYS, *TABLES["users"]),
    )
)


def user_fields(problem: Problem, allocation: object) -> dict[str, Any]:
    known = (*USER_INPUTS, "flows")
    # A key such as "run" or "bandwidth" is no slip where the model has no use for its namesake.
    idle = {"run_at": problem.tasks == "split", "bandwidth_hz": problem.access == "tdma"}
    fields = _fields(allocation, "the allocation", known, [n for n in known if not idle.get(n)])
    # A heuristic's object may keep the cells' column of this name. Senders get just that band.
    band = fields.get("bandwidth_hz")
    if (
        idle["bandwidth_hz"]
        and band is not None
        and np.array_equal(band, problem.cells.bandwidth_hz)
    ):
        del fields["bandwidth_hz"]
    return fields


def flow_fields(flows: object) -> dict[str, Any]:
    return _fields(flows, "flows", FLOW_FIELDS, FLOW_FIELDS)


def _fields(
    holder: Any, owner: str, known: Collection[str], needed: Collection[str]
) -> dict[str, Any]:
    """Those of `known` that a mapping, DataFrame or any other object has."""
    keys, found = _members(holder, known)
    others = [key for key in keys if key not in known and not _is_passed_over(key)]
    for key in others:
        # A misspelt field would be filled in with what is just enough, and so always pass.
        meant = close_name(key, needed, cutoff=0.75)
        if meant and meant not in found:
            raise ValueError(f"{owner}: unknown field {key!r}; did you mean {meant!r}?")
    if others and isinstance(holder, Mapping):
        ignored = f"{', '.join(map(repr, others))} {'are' if len(others) > 1 else 'is'} ignored"
        warn(f"{owner}: {ignored}; the fields that count are {', '.join(known)}")
    return found


def _is_passed_over(key: object) -> bool:
    text = str(key)
    return text in _PASSED_OVER or text.startswith(("_", "energy_per_")) or text.endswith("_name")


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
