"""The fields that an allocation may have, and what becomes of any other."""

from collections.abc import Collection, Mapping
from typing import Any

from ..._support.notices import close_name, unknown_name, warn
from ..columns import TABLES
from ..fields import ARRAYS, FLOW_FIELDS, RADIO_FIELDS

USER_INPUTS = ("offloaded_bits", "local_hz", *RADIO_FIELDS, "run_at")

# What solutions, their files and their exported tables hold besides, and `evaluate` recomputes.
_PASSED_OVER = frozenset(
    (
        *("format", "version", "fingerprint", "status", "message", "method", "history", "user"),
        *("cost_j", "energy_j", "lower_bound_j", "gap", "iterations", *ARRAYS, *TABLES["users"]),
    )
)


def user_fields(allocation: object) -> dict[str, Any]:
    return _fields(allocation, (*USER_INPUTS, "flows"), "the allocation")


def flow_fields(flows: object) -> dict[str, Any]:
    return _fields(flows, FLOW_FIELDS, "flows")


def _fields(holder: Any, known: Collection[str], owner: str) -> dict[str, Any]:
    """Those of `known` that a mapping, DataFrame or any other object has."""
    columns = getattr(getattr(holder, "dtype", None), "names", None)
    if isinstance(holder, Mapping) or hasattr(holder, "iloc") or columns:
        keys = list(columns or holder.keys())
        found = {name: holder[name] for name in known if name in keys}
    else:
        keys = list(getattr(holder, "_fields", None) or getattr(holder, "__dict__", ()))
        found = {name: getattr(holder, name, None) for name in known}
    for key in keys:
        if key not in known and key not in _PASSED_OVER and not str(key).startswith("_"):
            _object_to(key, known, found, owner, isinstance(holder, Mapping))
    return {name: values for name, values in found.items() if values is not None}


def _object_to(
    key: object, known: Collection[str], found: Mapping[str, Any], owner: str, is_mapping: bool
) -> None:
    """A misspelt field would be filled in with what is just enough, and so always pass."""
    meant = close_name(key, known, cutoff=0.75)
    if meant and found.get(meant) is None:
        raise ValueError(f"{owner}: {unknown_name('field', key, [meant])}")
    if is_mapping:
        warn(f"{owner}: the field {key!r} is ignored; those that count are {', '.join(known)}")
