"""A problem as one JSON file."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from .._model.columns import SETTINGS, TABLES, VARIABLE
from .._model.problem import Problem, beyond_the_paper
from .._model.table import Table
from .._model.tables import Cells, Links, Users
from .._support.atomic import PathLike
from .._support.notices import unknown_name
from .documents import decode_numbers, document_text, read_document, write_document
from .text import naming

FORMAT = "coopmec-problem"
VERSION = 2


def load_json(path: PathLike) -> Problem:
    members = read_document(path, FORMAT, VERSION)
    with naming(os.fspath(path)):
        return problem_from_members(members)


def save_json(problem: Problem, path: PathLike) -> None:
    write_document(path, FORMAT, version_for(problem), problem_members(problem))


def problem_text(problem: Problem) -> Iterator[str]:
    return document_text(FORMAT, version_for(problem), problem_members(problem))


def version_for(problem: Problem) -> int:
    """The oldest version that can hold the problem, so that older releases read what they can."""
    return 2 if beyond_the_paper(problem) else 1


def changed_settings(problem: Problem) -> dict[str, Any]:
    values = {name: getattr(problem, name) for name in SETTINGS}
    return {name: value for name, value in values.items() if value != SETTINGS[name]}


def problem_from_members(members: Mapping[str, Any]) -> Problem:
    for key in members:
        if key not in TABLES and key not in SETTINGS:
            raise ValueError(unknown_name("table or setting", key, [*TABLES, *SETTINGS]))
    return Problem(
        Cells(**_decode_table(members, "cells")),
        Users(**_decode_table(members, "users")),
        None if members.get("links") in (None, {}) else Links(**_decode_table(members, "links")),
        **{name: members[name] for name in SETTINGS if name in members},
    )


def _decode_table(members: Mapping[str, Any], table: str) -> dict[str, Any]:
    columns, known = members.get(table), TABLES[table]
    if not isinstance(columns, dict):
        fault = "is missing" if columns is None else "must be an object"
        raise ValueError(f'"{table}" {fault}, with a number or a list for each column')
    for name in columns:
        if name not in known:
            raise ValueError(f"{table}: {unknown_name('column', name, known)}")
    return {
        name: values if known[name].kind == "text" else decode_numbers(known[name], values)
        for name, values in columns.items()
    }


def problem_members(problem: Problem) -> dict[str, Any]:
    tables = {name: _encode_table(getattr(problem, name)) for name in TABLES}
    return changed_settings(problem) | tables


def _encode_table(table: Table) -> dict[str, Any]:
    """A constant column is one number, or left out at its default. The first gives the length."""
    encoded: dict[str, Any] = {}
    for name, values in table.to_dict().items():
        column = TABLES[table._name][name]
        if not encoded or name not in VARIABLE or not len(table) or (values != values[0]).any():
            encoded[name] = values
        elif values[0] != column.default:
            encoded[name] = values[0]
    return encoded
