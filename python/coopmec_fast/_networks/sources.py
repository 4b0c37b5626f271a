"""The tables that `from_positions` takes, and their columns laid over keywords and defaults."""

import os
from collections.abc import Mapping
from typing import Any

from .._files.sheets.geojson import FeatureSheet
from .._files.sheets.headers import Schema
from .._files.sheets.memory_sheet import MemorySheet, with_gaps
from .._files.sheets.read import read_sheet
from .._files.sheets.sheet import Sheet
from .._model.alignment import check_alignment
from .._model.columns import NUMERIC, Floats
from .._model.convert import as_numbers
from .._support.notices import warn
from .options import check_lengths
from .schemas import LABELS, LINKS, numeric_columns

_GEOJSON_TYPES = ("FeatureCollection", "Feature")


def open_sheet(given: Any, label: str, schema: Schema, encoding: str | None) -> Sheet:
    """A path, a dict of columns, a DataFrame, GeoJSON's objects, or an array of rows."""
    if isinstance(given, str | os.PathLike):
        return read_sheet(given, schema, encoding)
    if isinstance(given, Mapping) and str(given.get("type")) in _GEOJSON_TYPES:
        return FeatureSheet(label, given, schema)
    if _lacks_positions(given, schema) and hasattr(given, "__geo_interface__"):
        return FeatureSheet(label, given.__geo_interface__, schema, getattr(given, "crs", None))
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return MemorySheet(label, given, schema)
    if fields := getattr(getattr(given, "dtype", None), "names", None):
        return MemorySheet(label, {name: given[name] for name in fields}, schema)
    return MemorySheet(label, _array_columns(given, label, schema), schema)


def _lacks_positions(given: Any, schema: Schema) -> bool:
    found = set(map(schema.meaning, getattr(given, "columns", ())))
    return schema is not LINKS and found.isdisjoint({"latitude", "x_m", "x"})


def is_array(table: Any) -> bool:
    named = hasattr(table, "columns") or getattr(getattr(table, "dtype", None), "names", None)
    return not (named or isinstance(table, str | os.PathLike | Mapping))


def _array_columns(given: Any, label: str, schema: Schema) -> dict[str, Any]:
    if schema is LINKS:
        rows, headers = with_gaps(given), ["source", "target", "rate_bps"]
    else:
        rows, headers = as_numbers(label, given), ["x", "y"]
    if rows.shape == (0,):
        rows = rows.reshape(0, 2)
    if rows.ndim != 2 or not 2 <= rows.shape[1] <= len(headers):
        lying = rows.ndim == 2 and 2 <= len(rows) <= len(headers)
        raise ValueError(
            f"{label} must be a path, a table, or an array with a row of ({', '.join(headers)}) "
            f"for each; it has shape {rows.shape}{', and may need transposing' if lying else ''}"
        )
    return dict(zip(headers, rows.T, strict=False))


def aligned(sheet: Sheet, given: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords are paired with a table's rows by position, once their indexes agree with it."""
    check_lengths(given, sheet.rows)
    indexed = [(name, values) for name, values in sheet.labelled.items() if hasattr(values, "iloc")]
    check_alignment({**dict(indexed[:1]), **given} if given else {}, ordered=not indexed)
    return {n: as_numbers(n, v) if hasattr(v, "iloc") else v for n, v in given.items()}


def own_column(sheet: Sheet, name: str, default: Any, given: Mapping[str, Any]) -> Floats:
    if name in given and all(sheet.texts(name)):
        warn(f"{sheet.place}: the column {sheet.header(name)} overrides the {name} that was given")
    return sheet.numbers(name, default)


def overlay(sheet: Sheet, filled: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A table's own columns and names, and else those that keywords and defaults have `filled`."""
    columns = {**filled, "name": _row_names(sheet)}
    for name in numeric_columns(sheet.schema.table):
        if name in sheet:
            columns[name] = own_column(sheet, name, filled.get(name, NUMERIC[name].default), given)
    return columns


def labels_of(sheet: Sheet) -> list[list[str]]:
    return [sheet.texts(name) for name in LABELS[sheet.schema.table] if name in sheet]


def _row_names(sheet: Sheet) -> list[str] | None:
    """The first column that tells all rows apart; failing that, the first with any text."""
    columns = [texts for texts in labels_of(sheet) if any(texts)]
    distinct = (texts for texts in columns if all(texts) and len(set(texts)) == len(texts))
    return next(distinct, columns[0] if columns else None)
