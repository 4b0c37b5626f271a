"""A problem as a folder of plain tables: cells.csv, users.csv and links.csv."""

from math import inf
from pathlib import Path
from typing import Any

from .._model.assembly import checked_model
from .._model.columns import SETTINGS, TABLES
from .._model.problem import Problem
from .._model.tables import Cells, Links, Users
from .._support.atomic import atomic_folder
from .._support.notices import close_name, unknown_name
from .csv_writer import write_csv
from .documents import read_document, write_document
from .problem_json import changed_settings, version_for
from .sheets.headers import Schema
from .sheets.read import read_sheet
from .sheets.sheet import Sheet, locating
from .text import check_file_size, naming

FORMAT = "coopmec-problem-folder"
VERSION = 2
_MANIFEST = "format.json"  # A folder made by hand needs none, unless it has settings.

#: cells.csv comes first: without it, a folder that was caught in mid-save does not load.
FILES = (*(f"{table}.csv" for table in TABLES), _MANIFEST)


def load_folder(folder: Path, encoding: str | None) -> Problem:
    settings = _settings(folder / _MANIFEST)
    sheets = {
        table: read_sheet(path, _schema(table), encoding) for table, path in _paths(folder).items()
    }
    columns = {table: _columns(sheet) for table, sheet in sheets.items()}
    with locating(sheets):
        cells, users = Cells(**columns["cells"]), Users(**columns["users"])
        links = Links(**columns["links"]) if "links" in columns else None
        return Problem(cells, users, links, **settings)


def _settings(manifest: Path) -> dict[str, Any]:
    given = read_document(manifest, FORMAT, VERSION) if manifest.exists() else {}
    with naming(str(manifest)):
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
            raise ValueError(f"{folder}: there is no {table}.csv; is {close[0]} meant to be it?")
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
    if "x_m" in sheet or "y_m" in sheet:
        sheet.require("x_m", "y_m")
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


def save_folder(problem: Problem, folder: Path) -> None:
    with atomic_folder(folder, FILES) as draft:
        for table in TABLES:
            name = f"{table}.csv"
            write_csv(draft / name, getattr(problem, table).to_dict())
            check_file_size(folder / name, (draft / name).stat().st_size)
        write_document(draft / _MANIFEST, FORMAT, version_for(problem), changed_settings(problem))
