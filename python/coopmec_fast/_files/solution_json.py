"""A solution as one JSON file."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from math import inf
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from .._model.convert import as_numbers
from .._model.solution import (
    CELL_FIELDS,
    FLOW_FIELDS,
    USER_FIELDS,
    History,
    Solution,
    Status,
    Stored,
)
from .._support.arguments import whole_number
from .._support.atomic import PathLike
from .._support.notices import unknown_name
from .documents import decode_numbers, document_text, read_document, write_document
from .text import checked_path, naming

FORMAT = "coopmec-solution"
VERSION = 1

_TEXTS = ("status", "message", "method")
_PLAIN = (*_TEXTS, "energy_j", "lower_bound_j", "gap", "iterations", *USER_FIELDS, *CELL_FIELDS)
_HISTORY_FIELDS = [field.name for field in fields(History)]

Arrays = dict[str, NDArray[Any]]


def save_solution(solution: Solution, path: PathLike) -> None:
    if checked_path(path).suffix.lower() == ".csv":
        raise ValueError(f"{os.fspath(path)}: a solution is saved as JSON; for tables, use to_csv")
    write_document(path, FORMAT, VERSION, _members(solution))


def solution_text(solution: Solution) -> Iterator[str]:
    return document_text(FORMAT, VERSION, _members(solution))


def _members(solution: Solution) -> dict[str, Any]:
    members = {name: getattr(solution, name) for name in _PLAIN}
    members["flows"] = vars(solution.flows)
    return members if solution.history is None else members | {"history": vars(solution.history)}


def load_solution(path: PathLike) -> Solution:
    """Read a file from `Solution.save`. Its claims are taken on trust; `evaluate` rechecks them."""
    members = read_document(checked_path(path), FORMAT, VERSION)
    with naming(os.fspath(path)):
        history = members.pop("history", None)
        _check_keys("the solution", members, (*_PLAIN, "flows"))
        for name in _TEXTS:
            if not isinstance(members[name], str):
                raise ValueError(f'"{name}" must be text')
        steps = None if history is None else History(**_group("history", history, _HISTORY_FIELDS))
        return Solution(_stored(members), members["method"], members["message"], steps)


def _stored(members: Mapping[str, Any]) -> Stored:
    status = members["status"]
    if status not in get_args(Status):
        raise ValueError(unknown_name("status", status, get_args(Status)))
    energy_j, bound_j = _joules(members, "energy_j"), _joules(members, "lower_bound_j")
    if bound_j > energy_j or (energy_j < inf) != (status in ("optimal", "feasible")):
        raise ValueError(
            f"status {status!r}, energy_j {energy_j!r} and lower_bound_j {bound_j!r} contradict "
            "each other"
        )
    arrays = _columns(members, USER_FIELDS) | _columns(members, CELL_FIELDS)
    flows = _group("flows", members["flows"], FLOW_FIELDS)
    for name, rows in (("user", len(arrays["slot_s"])), ("server", len(arrays["frame_s"]))):
        for row in np.flatnonzero((flows[name] >= rows) | (flows[name] % 1 != 0))[:1]:
            raise ValueError(f"flows.{name}[{row}] is {flows[name][row]:g}; no such {name} exists")
        flows[name] = flows[name].astype(np.int64)
    arrays |= {f"flows.{name}": values for name, values in flows.items()}
    iterations = whole_number("iterations", members["iterations"], 0)
    return Stored(status, energy_j, bound_j, iterations, arrays)


def _joules(members: Mapping[str, Any], name: str) -> float:
    value = as_numbers(name, decode_numbers(name, members[name]))
    if value.ndim or not value >= 0:
        raise ValueError(f'"{name}" must be one number, 0 or more')
    return float(value)


def _check_keys(owner: str, members: object, names: Sequence[str]) -> None:
    if not isinstance(members, dict):
        raise ValueError(f'"{owner}" must be an object, with the lists {", ".join(names)}')
    for name in members:
        if name not in names:
            raise ValueError(f"{owner}: {unknown_name('field', name, names)}")
    for name in names:
        if name not in members:
            raise ValueError(f'{owner} has no "{name}"')


def _group(owner: str, members: Any, names: Sequence[str]) -> Arrays:
    _check_keys(owner, members, names)
    return _columns(members, names, f"{owner}.")


def _columns(members: Mapping[str, Any], names: Sequence[str], prefix: str = "") -> Arrays:
    columns: Arrays = {}
    for name in names:
        label = prefix + name
        if not isinstance(members[name], list):
            raise ValueError(f'"{label}" must be a list of numbers')
        values = as_numbers(label, decode_numbers(label, members[name])).astype(float)
        for row in np.flatnonzero(values < 0)[:1]:
            raise ValueError(f"{label}[{row}] is {values[row]:g}; it must be 0 or more")
        columns[name] = values
        if len(values) != len(columns[names[0]]):
            raise ValueError(
                f"{label} has {len(values):,} values, but {prefix}{names[0]} has "
                f"{len(columns[names[0]]):,}"
            )
    return columns
