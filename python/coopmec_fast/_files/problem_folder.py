"""A problem as a folder of plain tables: cells.csv, users.csv and links.csv."""

from pathlib import Path
from typing import Any

from .._model.columns import TABLES
from .._model.problem import Problem
from .._model.tables import Cells, Links, Users
from .._support.atomic import atomic_folder
from .csv_writer import write_csv
from .documents import read_document, write_document
from .sheets.csv_sheet import CsvSheet
from .sheets.headers import Schema
from .sheets.sheet import Sheet, locating
from .text import check_file_size

FORMAT = "coopmec-problem-folder"
VERSION = 1
_MANIFEST = "format.json"  # A folder made by hand has none, and is version 1.

#: cells.csv comes first: without it, a folder that was caught in mid-save does not load.
FILES = (*(f"{table}.csv" for table in TABLES), _MANIFEST)


def load_folder(folder: Path, encoding: str | None) -> Problem:
    if (folder / _MANIFEST).exists():
        read_document(folder / _MANIFEST, FORMAT, VERSION)
    sheets = {
        table: CsvSheet(path, _schema(table), encoding) for table, path in _paths(folder).items()
    }
    columns = {table: _columns(sheet) for table, sheet in sheets.items()}
    with locating(sheets):
        cells, users = Cells(**columns["cells"]), Users(**columns["users"])
        return Problem(cells, users, Links(**columns["links"]) if "links" in columns else None)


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
    sheet.require(*(name for name, c in known.items() if c.default is None and not c.is_label))
    if "x_m" in sheet or "y_m" in sheet:
        sheet.require("x_m", "y_m")
    if sheet.schema.table == "cells" and not sheet.rows:
        raise ValueError(f"{sheet.place}: no rows follow the header; a problem needs a cell")
    sheet.warn_of_ignored()
    return {
        name: sheet.texts(name) if column.kind == "text" else sheet.numbers(name, column.default)
        for name, column in known.items()
        if name in sheet
    }


def save_folder(problem: Problem, folder: Path) -> None:
    with atomic_folder(folder, FILES) as draft:
        for table in TABLES:
            name = f"{table}.csv"
            write_csv(draft / name, getattr(problem, table).to_dict())
            check_file_size(folder / name, (draft / name).stat().st_size)
        write_document(draft / _MANIFEST, FORMAT, VERSION, {})
