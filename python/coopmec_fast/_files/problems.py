"""Loads and saves problems, as one JSON file or as a folder of CSV tables."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from math import inf
from pathlib import Path
from typing import Any

from .._model.columns import COORDINATES, NEWEST_VERSION, SETTINGS, TABLES, VARIABLE
from .._model.problem import (
    Problem,
    changed_settings,
    checked_model,
    model_version,
    tables_of,
    write,
)
from .._model.tables import Cells, Channels, Links, Table, Users
from .._support.atomic import PathLike, atomic_folder
from .._support.notices import close_name, unknown_name, warn
from .csv_writer import write_csv
from .documents import decode_numbers, document_text, read_document, write_document
from .sheets.headers import Schema
from .sheets.read import read_sheet
from .sheets.sheet import Sheet, row_error_context
from .text import check_file_size, checked_path, error_context

JSON_FORMAT = "coopmec-problem"
FOLDER_FORMAT = "coopmec-problem-folder"
_MANIFEST = "format.json"  # A folder made by hand needs none, unless it has settings.

#: cells.csv comes first: without it, a folder that was caught in mid-save does not load.
FILES = (*(f"{table}.csv" for table in TABLES), _MANIFEST)


def load(path: PathLike, *, encoding: str | None = None) -> Problem:
    """Read a problem from a JSON file, or from a folder of CSV tables.

    Args:
        path: What `Problem.save` wrote, or a folder with cells.csv and users.csv, and if needed
            links.csv and channels.csv. Their headers are the columns of `Cells`, `Users`, `Links`
            and `Channels`.
        encoding: The code page of CSV tables, such as "cp1251". By default it is told by the
            byte-order mark, or else is UTF-8 or Windows-1252.

    Returns:
        The `Problem`.

    Raises:
        ValueError: If the content is no valid problem. The message names the file and the place.
        OSError: If it cannot be read.
    """
    if _checked(path).is_dir():
        return _load_folder(Path(path), encoding)
    return _load_json(path)


@write.register
def save(problem: Problem, path: PathLike) -> None:
    if names_folder(path):
        _save_folder(problem, Path(path))
    else:
        _save_json(problem, path)


def _load_json(path: PathLike) -> Problem:
    members = read_document(path, JSON_FORMAT, NEWEST_VERSION)
    with error_context(os.fspath(path)):
        return problem_from_members(members)


def _save_json(problem: Problem, path: PathLike) -> None:
    write_document(path, JSON_FORMAT, model_version(problem), problem_members(problem))


def problem_text(problem: Problem) -> Iterator[str]:
    return document_text(JSON_FORMAT, model_version(problem), problem_members(problem))


def problem_from_members(members: Mapping[str, Any]) -> Problem:
    for key in members:
        if key not in TABLES and key not in SETTINGS:
            raise ValueError(unknown_name("table or setting", key, [*TABLES, *SETTINGS]))
    has_channels = members.get("channels") not in (None, {})
    return Problem(
        Cells(**_decode_table(members, "cells")),
        Users(**_decode_table(members, "users")),
        None if members.get("links") in (None, {}) else Links(**_decode_table(members, "links")),
        channels=Channels(**_decode_table(members, "channels")) if has_channels else None,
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
    tables = {name: _encode_table(name, getattr(problem, name)) for name in tables_of(problem)}
    return changed_settings(problem) | tables


def _encode_table(table_name: str, table: Table) -> dict[str, Any]:
    """A constant column is one number, or left out at its default. The first gives the length."""
    encoded: dict[str, Any] = {}
    for name, values in table.to_dict().items():
        column = TABLES[table_name][name]
        if not encoded or name not in VARIABLE or not len(table) or (values != values[0]).any():
            encoded[name] = values
        elif values[0] != column.default:
            encoded[name] = values[0]
    return encoded


def _load_folder(folder: Path, encoding: str | None) -> Problem:
    settings = _settings(folder / _MANIFEST)
    sheets = {
        table: read_sheet(path, _schema(table), encoding) for table, path in _paths(folder).items()
    }
    columns = {table: _columns(sheet) for table, sheet in sheets.items()}
    with row_error_context(sheets):
        cells, users = Cells(**columns["cells"]), Users(**columns["users"])
        links = Links(**columns["links"]) if "links" in columns else None
        channels = Channels(**columns["channels"]) if "channels" in columns else None
        return Problem(cells, users, links, channels=channels, **settings)


def _settings(manifest: Path) -> dict[str, Any]:
    given = read_document(manifest, FOLDER_FORMAT, NEWEST_VERSION) if manifest.exists() else {}
    with error_context(str(manifest)):
        # Other members are the user's notes, unless one reads like a setting that is misspelt.
        for key in given.keys() - SETTINGS.keys():
            if close_name(key, SETTINGS):
                raise ValueError(unknown_name("setting", key, SETTINGS))
        settings = {name: given.get(name, default) for name, default in SETTINGS.items()}
        checked_model(**settings)
    return settings


def _paths(folder: Path) -> dict[str, Path]:
    """Each table's file. Case is ignored, so that `Links.CSV` is not silently passed over."""
    import difflib

    present = {path.name.lower(): path for path in sorted(folder.iterdir())}
    paths = {table: present[f"{table}.csv"] for table in TABLES if f"{table}.csv" in present}
    others = [name for name in present if name not in FILES]
    for table in TABLES.keys() - paths.keys():
        close = difflib.get_close_matches(f"{table}.csv", others, n=1, cutoff=0.75)
        if close:
            question = f"{folder}: there is no {table}.csv; is {close[0]} meant to be it?"
            if table != "channels":
                raise ValueError(question)
            warn(question)  # Folders from before that table may hold a file such as this.
    if not paths.keys() >= {"cells", "users"}:
        absent = " or ".join(f"{table}.csv" for table in ("cells", "users") if table not in paths)
        raise ValueError(f"{folder}: this is not a problem folder, as it has no {absent}")
    return paths


def _schema(table: str) -> Schema:
    texts = [name for name, column in TABLES[table].items() if column.kind == "text"]
    return Schema(table, [name for name in TABLES[table] if name not in texts], texts)


def _columns(sheet: Sheet) -> dict[str, Any]:
    known = TABLES[sheet.schema.table]
    defaults = {name: column.default for name, column in known.items() if not column.is_label}
    if "capacity_bps" in defaults and "capacity_bps" in sheet:
        defaults["rate_bps"] = inf
    sheet.require(*(name for name, default in defaults.items() if default is None))
    for pair in COORDINATES:
        if any(name in sheet for name in pair):
            sheet.require(*pair)
    if sheet.schema.table == "cells" and not sheet.rows:
        raise ValueError(f"{sheet.place}: no rows follow the header; a problem needs a cell")
    sheet.warn_of_ignored()
    return {
        name: sheet.texts(name)
        if column.kind == "text"
        else sheet.numbers(name, defaults.get(name))
        for name, column in known.items()
        if name in sheet
    }


def _save_folder(problem: Problem, folder: Path) -> None:
    with atomic_folder(folder, FILES) as temporary:
        for table in tables_of(problem):
            name = f"{table}.csv"
            write_csv(temporary / name, getattr(problem, table).to_dict())
            check_file_size(folder / name, (temporary / name).stat().st_size)
        write_document(
            temporary / _MANIFEST, FOLDER_FORMAT, model_version(problem), changed_settings(problem)
        )


def names_folder(path: PathLike) -> bool:
    """Whether `path` is a folder, or is new and ends in a slash or has no suffix."""
    target = _checked(path)
    if os.fspath(path).endswith(("/", os.sep)):
        return True
    return target.is_dir() if target.exists() else not target.suffix


def _checked(path: PathLike) -> Path:
    if checked_path(path).suffix.lower() == ".csv" and not Path(path).is_dir():
        raise ValueError(
            f"{os.fspath(path)}: a problem is a JSON file, or a folder that holds cells.csv, "
            "users.csv and links.csv; for tables of positions, use from_positions or coopmec import"
        )
    return Path(path)
