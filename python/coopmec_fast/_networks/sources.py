"""The tables that `from_positions` takes: their columns, and what those refer to."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._files.sheets.csv_sheet import CsvSheet
from .._files.sheets.headers import Schema
from .._files.sheets.sheet import MemorySheet, Sheet
from .._model.columns import NUMERIC, Indices
from .._model.convert import as_numbers
from .._support.notices import warn

_FLOAT = re.compile(r"\d+\.0+|\d(\.\d+)?[eE]\+\d\d")
_DEGREES = ("", " deg", " degrees", " dd")
POSITION_ALIASES = {
    "latitude": [name + unit for name in ("latitude", "lat") for unit in _DEGREES],
    "longitude": [name + unit for name in ("longitude", "lon", "lng", "long") for unit in _DEGREES],
    "x_m": ["easting", "easting m", "x metres", "x meters"],
    "y_m": ["northing", "northing m", "y metres", "y meters"],
}
# Plain x and y, and the two columns of an array, do not tell their unit.
_POSITIONS = [*POSITION_ALIASES, "x", "y"]


def _numeric(table: str) -> list[str]:
    return [name for name, column in NUMERIC.items() if column.table == table]


SITES = Schema(
    "cells",
    numbers=[*_POSITIONS, *_numeric("cells")],
    texts=["name", "site_name", "label", "id", "site_id", "site"],
    aliases=POSITION_ALIASES,
)
USERS = Schema(
    "users",
    numbers=[*_POSITIONS, *_numeric("users")],
    texts=["name", "user_name", "label", "id", "user_id", "user", "cell"],
    aliases=POSITION_ALIASES,
)
LINKS = Schema(
    "links",
    numbers=["rate_bps"],
    texts=["source", "target"],
    aliases={"source": ["from", "src"], "target": ["to", "dst", "destination"]},
)


def open_sheet(given: Any, label: str, schema: Schema, encoding: str | None) -> Sheet:
    """A path, a dict of columns, a DataFrame, or an array of rows."""
    if isinstance(given, str | os.PathLike):
        return CsvSheet(given, schema, encoding)
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return MemorySheet(label, given, schema)
    if fields := getattr(getattr(given, "dtype", None), "names", None):
        return MemorySheet(label, {name: given[name] for name in fields}, schema)
    if schema is LINKS:
        rows, headers = np.array(given, dtype=object), ["source", "target", "rate_bps"]
    else:
        rows, headers = as_numbers(label, given), ["x", "y"]
    if rows.shape == (0,):
        rows = rows.reshape(0, 2)
    if rows.ndim != 2 or not 2 <= rows.shape[1] <= len(headers):
        raise ValueError(
            f"{label} must be a path, a table, or an array with a row of ({', '.join(headers)}) "
            f"for each; it has shape {rows.shape}"
        )
    return MemorySheet(label, dict(zip(headers, rows.T, strict=False)), schema)


def _labels(sheet: Sheet) -> list[list[str]]:
    """The columns that name the rows: names first, then ids."""
    return [sheet.texts(name) for name in sheet.schema.texts if name in sheet and name != "cell"]


def row_names(sheet: Sheet) -> list[str] | None:
    """The first column that tells all rows apart; failing that, the first with any text."""
    columns = [texts for texts in _labels(sheet) if any(texts)]
    distinct = (texts for texts in columns if all(texts) and len(set(texts)) == len(texts))
    return next(distinct, columns[0] if columns else None)


def site_rows(sheet: Sheet, columns: tuple[str, ...], sites: Sheet) -> list[Indices]:
    """The sites that columns refer to: by id or name, or else all by row number from 0."""
    wanted = {key for column in columns for key in _keys(sheet.texts(column))} - {""}
    known = map(_keys, _labels(sites))
    labels = max(known, key=lambda keys: len(wanted.intersection(keys)), default=[])
    kind = "id or name"
    if wanted.isdisjoint(labels):
        labels, kind = [str(row) for row in range(sites.rows)], "id, name or row number (from 0)"
    return [_look_up(sheet, column, labels, kind) for column in columns]


def _keys(labels: list[str]) -> list[str]:
    """Spreadsheets and pandas turn the id 101 into 101.0 or 1.01E+02."""
    return [f"{float(text):.15g}" if _FLOAT.fullmatch(text) else text for text in labels]


def _look_up(sheet: Sheet, column: str, labels: list[str], kind: str) -> Indices:
    wanted = _keys(sheet.texts(column))
    uses, rows = Counter(labels), {label: row for row, label in enumerate(labels)}
    for row, label in enumerate(wanted):
        if not label:
            raise ValueError(f"{sheet.where(column, row)}: the value is missing")
        if uses[label] != 1:
            count = uses[label] or "no"
            raise ValueError(f"{sheet.where(column, row)}: {count} sites have the {kind} {label!r}")
    return np.array([rows[label] for label in wanted], dtype=np.int64)


def overlay(sheet: Sheet, defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A table's columns: its own where it has them, else the keywords, else the defaults."""
    columns = {**defaults, **given}
    for name in _numeric(sheet.schema.table):
        if name in sheet:
            if name in given and all(sheet.texts(name)):
                warn(f"{sheet.place}: the column {name} overrides the {name} that was given")
            columns[name] = sheet.numbers(name, columns.get(name, NUMERIC[name].default))
    return columns
