"""A solution as one JSON file."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from math import inf
from typing import Any

import numpy as np

from .._model.columns import ANYWHERE, DROPPED, Floats, Indices
from .._model.convert import as_numbers
from .._model.fields import (
    CELL_FIELDS,
    CERTIFICATE_ARRAYS,
    CERTIFICATE_FIELDS,
    FLOW_FIELDS,
    LINK_FIELDS,
    PAPER_FLOW_FIELDS,
    PAPER_USER_FIELDS,
    RADIO_PRICES,
    ROWS_OF,
    STATUSES,
    USER_FIELDS,
    USER_PRICES,
    VERSION_2_USER_FIELDS,
    Arrays,
    Certificate,
    History,
    Stored,
    from_version_1,
    from_version_2,
)
from .._model.problem import write
from .._model.solution import Solution, array_of, fingerprint_of
from .._support.arguments import whole_number
from .._support.atomic import PathLike
from .._support.notices import unknown_name
from .documents import check_keys, decode_numbers, document_text, read_versioned, write_document
from .text import checked_path, error_context

FORMAT = "coopmec-solution"
VERSION = 3

_TEXTS = ("status", "message", "method")
_HISTORY_FIELDS = [field.name for field in fields(History)]
#: For each version: the single numbers, the lists by the table whose rows they have, and the flows.
_FIGURES: dict[int, tuple[str, ...]] = {1: ("energy_j", "lower_bound_j", "gap", "iterations")}
_FIGURES[2] = _FIGURES[3] = ("cost_j", *_FIGURES[1])
_LISTS = {
    1: (PAPER_USER_FIELDS, CELL_FIELDS),
    2: ((*VERSION_2_USER_FIELDS, *RADIO_PRICES), CELL_FIELDS, LINK_FIELDS),
    3: ((*USER_FIELDS, *USER_PRICES), CELL_FIELDS, LINK_FIELDS),
}
_FLOWS = {1: PAPER_FLOW_FIELDS, 2: FLOW_FIELDS, 3: FLOW_FIELDS}
_MIN_INDEX = {"run_at": DROPPED, "via": ANYWHERE, "flows.path": -1}


@write.register
def save_solution(solution: Solution, path: PathLike) -> None:
    if checked_path(path).suffix.lower() == ".csv":
        raise ValueError(f"{os.fspath(path)}: a solution is saved as JSON; for tables, use to_csv")
    write_document(path, FORMAT, *solution_members(solution))


def solution_text(solution: Solution) -> Iterator[str]:
    return document_text(FORMAT, *solution_members(solution))


def solution_members(solution: Solution) -> tuple[int, dict[str, Any]]:
    """A solution that came from an older version has no more to tell than that version holds."""
    solved = fingerprint_of(solution)
    version = 1 if solved is None else 2 if solution.certificate is None else VERSION
    members = {name: getattr(solution, name) for name in (*_TEXTS, *_FIGURES[version])}
    if solved is not None:
        members["fingerprint"] = f"{solved:016x}"
    members |= {name: array_of(solution, name) for names in _LISTS[version] for name in names}
    members["flows"] = {name: array_of(solution, f"flows.{name}") for name in _FLOWS[version]}
    if len(solution.unservable_users):
        members["unservable_users"] = solution.unservable_users
    for name in ("certificate", "history"):
        if (group := getattr(solution, name)) is not None:
            members[name] = vars(group)
    return version, members


def load_solution(path: PathLike) -> Solution:
    """Read a solution from a file. Its claims are taken on trust; `verify` checks them.

    Args:
        path: A JSON file from `Solution.save` or `coopmec solve -o`, of this or an earlier release.

    Returns:
        The `Solution`, bit for bit as it was saved.

    Raises:
        ValueError: If the file is damaged, of another kind, or from a newer release.
        OSError: If it cannot be read.
    """
    members, version = read_versioned(checked_path(path), FORMAT, VERSION)
    with error_context(os.fspath(path)):
        return solution_from_members(members, version)


def solution_from_members(members: dict[str, Any], version: int) -> Solution:
    history, unservable = members.pop("history", None), members.pop("unservable_users", [])
    texts = _TEXTS if version == 1 else (*_TEXTS, "fingerprint")
    lists = [name for names in _LISTS[version] for name in names]
    groups = ("flows",) if version < 3 else ("flows", "certificate")
    check_keys("the solution", members, (*texts, *_FIGURES[version], *lists, *groups))
    for name in texts:
        if not isinstance(members[name], str):
            raise ValueError(f'"{name}" must be text')
    steps = None if history is None else History(**_group("history", history, _HISTORY_FIELDS))
    stored, fingerprint = _stored(members, version), _fingerprint(members.get("fingerprint"))
    proof = None if version < 3 else _certificate(members["certificate"], stored)
    users = _unservable(unservable, stored)
    return Solution(stored, members["method"], members["message"], steps, fingerprint, proof, users)


def _unservable(values: object, stored: Stored) -> list[int]:
    name = "unservable_users"
    users = _indices(
        name, _columns({name: values}, [name])[name], "user", len(stored.column("slot_s"))
    )
    if len(users) and stored.status != "infeasible":
        raise ValueError(f"status {stored.status!r} and {name} contradict each other")
    return list(map(int, users))


def _certificate(members: Any, stored: Stored) -> Certificate:
    """Only its shape is checked. Whether its multipliers prove anything is for `verify` to say."""
    check_keys("certificate", members, CERTIFICATE_FIELDS)
    arrays = {name: _numbers(f"certificate.{name}", members[name]) for name in CERTIFICATE_ARRAYS}
    for name, table in CERTIFICATE_ARRAYS.items():
        found, rows = len(arrays[name]), len(stored.column(ROWS_OF[table]))
        if found != rows:
            raise ValueError(f"certificate.{name} has {found:,} values, for {rows:,} {table}")
    nodes = whole_number("certificate.nodes", members["nodes"], 0)
    return Certificate(**arrays, bound_j=joules(members, "bound_j"), nodes=nodes)


def _fingerprint(text: str | None) -> int | None:
    if text is not None and not re.fullmatch("[0-9a-f]{16}", text):
        raise ValueError('"fingerprint" must be 16 hexadecimal digits')
    return None if text is None else int(text, 16)


def _stored(members: Mapping[str, Any], version: int) -> Stored:
    status, cost = members["status"], "energy_j" if version == 1 else "cost_j"
    if status not in STATUSES:
        raise ValueError(unknown_name("status", status, STATUSES))
    cost_j, energy_j, bound_j = (joules(members, n) for n in (cost, "energy_j", "lower_bound_j"))
    has_allocation = status in ("optimal", "feasible")
    if bound_j > cost_j or not (cost_j < inf) == (energy_j < inf) == has_allocation:
        also = "" if version == 1 else f"cost_j {cost_j!r}, "
        raise ValueError(
            f"status {status!r}, {also}energy_j {energy_j!r} and lower_bound_j {bound_j!r} "
            "contradict each other"
        )
    iterations = whole_number("iterations", members["iterations"], 0)
    return Stored(status, cost_j, energy_j, bound_j, iterations, _arrays(members, version))


def _arrays(members: Mapping[str, Any], version: int) -> Arrays:
    arrays: Arrays = {}
    for names in _LISTS[version]:
        arrays |= _columns(members, names)
    flows = _group("flows", members["flows"], _FLOWS[version])
    arrays |= {f"flows.{name}": values for name, values in flows.items()}
    for name, kind, table in (
        ("flows.user", "user", "users"),
        ("flows.server", "server", "cells"),
        ("flows.path", "link", "links"),
        ("run_at", "server", "cells"),
        ("via", "cell", "cells"),
    ):
        if name in arrays:
            arrays[name] = _indices(name, arrays[name], kind, len(arrays[ROWS_OF[table]]))
    return from_version_1(arrays) if version == 1 else from_version_2(arrays)


def _indices(label: str, values: Floats, kind: str, end: int) -> Indices:
    for index in np.argwhere((values >= end) | (values != np.floor(values)))[:1]:
        raise ValueError(f"{label}[{index[0]}] is {values[tuple(index)]:g}; no such {kind} exists")
    return values.astype(np.int64)


def joules(members: Mapping[str, Any], name: str) -> float:
    value = as_numbers(name, decode_numbers(name, members[name]))
    if value.ndim or not value >= 0:
        raise ValueError(f'"{name}" must be one number, 0 or more')
    return float(value)


def _group(owner: str, members: Any, names: Sequence[str]) -> Arrays:
    check_keys(owner, members, names)
    return _columns(members, names, f"{owner}.")


def _columns(members: Mapping[str, Any], names: Sequence[str], prefix: str = "") -> Arrays:
    columns: Arrays = {}
    for name in names:
        label = prefix + name
        values = (_paths if name == "path" else _numbers)(label, members[name])
        least = _MIN_INDEX.get(label, 0)
        for index in np.argwhere(values < least)[:1]:
            found = f"{label}[{index[0]}] is {values[tuple(index)]:g}"
            raise ValueError(f"{found}; it must be {least} or more")
        columns[name] = values
        if len(values) != len(columns[names[0]]):
            raise ValueError(
                f"{label} has {len(values):,} values, but {prefix}{names[0]} has "
                f"{len(columns[names[0]]):,}"
            )
    return columns


def _numbers(label: str, values: object) -> Floats:
    if not isinstance(values, list):
        raise ValueError(f'"{label}" must be a list of numbers')
    return as_numbers(label, decode_numbers(label, values)).astype(float)


def _paths(label: str, paths: Any) -> Floats:
    if not isinstance(paths, list) or not all(isinstance(path, list) for path in paths):
        raise ValueError(f'"{label}" must be a list of lists of links')
    if len(set(map(len, paths))) > 1:
        raise ValueError(f'the lists in "{label}" must have one length; pad them with -1')
    links = _numbers(label, [link for path in paths for link in path])
    return links.reshape(len(paths), len(paths[0]) if paths else 0)
