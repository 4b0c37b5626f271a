"""The tables of sites, users and links that `from_positions` takes."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any
from unicodedata import normalize

import numpy as np

from .._files.sheets.geojson import FEATURE_ID, FeatureSheet, located_frame
from .._files.sheets.headers import Schema
from .._files.sheets.memory import MemorySheet, with_gaps
from .._files.sheets.read import read_sheet
from .._files.sheets.sheet import Sheet
from .._model.columns import ANYWHERE, DECISION_WORDS, NUMERIC, Floats, Indices
from .._model.convert import as_numbers, as_vector, check_alignment
from .._support.notices import warn
from .options import check_lengths

_DEGREES = ("", " deg", " degrees", " dd")
_POSITION_ALIASES = {
    "latitude": [name + unit for name in ("latitude", "lat") for unit in _DEGREES],
    "longitude": [name + unit for name in ("longitude", "lon", "lng", "long") for unit in _DEGREES],
    "x_m": ["easting", "easting m", "x metres", "x meters"],
    "y_m": ["northing", "northing m", "y metres", "y meters"],
}
# Plain x and y, and the two columns of an array, do not tell their unit.
_POSITIONS = [*_POSITION_ALIASES, "x", "y"]
_A_SITE = [
    name + suffix
    for name in ("site", "cell", "bs", "base_station", "station", "tower", "enb")
    for suffix in ("", "_id", "_name")
]


#: The columns that name a table's rows: names first, then ids.
_LABELS = {
    "cells": ["name", "site_name", "label", "id", "site_id", "site", "cell", FEATURE_ID],
    "users": ["name", "user_name", "label", "id", "user_id", "user", FEATURE_ID],
}

_GEOJSON_TYPES = ("FeatureCollection", "Feature")

_FLOAT = re.compile(r"-?\d+\.0+|\d(\.\d+)?[eE]\+\d\d")
_BY_LABEL, _BY_ROW = "id or name", "id, name or row number (from 0)"


def numeric_columns(table: str) -> list[str]:
    return [name for name, column in NUMERIC.items() if column.table == table]


SITES = Schema(
    "cells",
    numbers=[*_POSITIONS, *numeric_columns("cells")],
    texts=_LABELS["cells"],
    aliases=_POSITION_ALIASES,
    weak_aliases={"cell": _A_SITE},
)
USERS = Schema(
    "users",
    numbers=[*_POSITIONS, *numeric_columns("users")],
    texts=[*_LABELS["users"], "cell", "service", *DECISION_WORDS],
    aliases=_POSITION_ALIASES,
    weak_aliases={"cell": [*_A_SITE, "serving_cell", "serving_site"]},
)
LINKS = Schema(
    "links",
    numbers=[*numeric_columns("links"), "length_m"],
    texts=["source", "target"],
    aliases={"source": ["from", "src"], "target": ["to", "dst", "destination"]},
    # As GNPy and the Open Fibre Data Standard have them.
    weak_aliases={"source": ["node_a", "start"], "target": ["node_z", "node_b", "end"]},
)


def open_sheet(given: Any, label: str, schema: Schema, encoding: str | None) -> Sheet:
    """A path, a dict of columns, a DataFrame, GeoJSON's objects, or an array of rows."""
    if isinstance(given, str | os.PathLike):
        return read_sheet(given, schema, encoding)
    if isinstance(given, Mapping) and str(given.get("type")) in _GEOJSON_TYPES:
        return FeatureSheet(label, given, schema)
    if hasattr(given, "iloc") and hasattr(given, "geometry") and hasattr(given, "crs"):
        given = located_frame(label, given, schema)
    elif hasattr(given, "__geo_interface__"):
        stated = {"crs": given.crs} if getattr(given, "crs", None) else {}
        return FeatureSheet(label, {**given.__geo_interface__, **stated}, schema)
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return MemorySheet(label, given, schema)
    if fields := getattr(getattr(given, "dtype", None), "names", None):
        return MemorySheet(label, {name: given[name] for name in fields}, schema)
    return MemorySheet(label, _array_columns(given, label, schema), schema)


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
        is_transposed = rows.ndim == 2 and 2 <= len(rows) <= len(headers)
        raise ValueError(
            f"{label} must be a path, a table, or an array with a row of ({', '.join(headers)}) "
            f"for each; it has shape {rows.shape}{', and may need transposing' * is_transposed}"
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


def _labels_of(sheet: Sheet) -> list[list[str]]:
    return [sheet.texts(name) for name in _LABELS[sheet.schema.table] if name in sheet]


def _row_names(sheet: Sheet) -> list[str] | None:
    """The first column that tells all rows apart; failing that, the first with any text."""
    columns = [texts for texts in _labels_of(sheet) if any(texts)]
    distinct = (texts for texts in columns if all(texts) and len(set(texts)) == len(texts))
    return next(distinct, columns[0] if columns else None)


def site_rows(sheet: Sheet, columns: tuple[str, ...], sites: Sheet) -> list[Indices]:
    """The sites that columns refer to: by id or name, or else all by row number from 0."""
    wanted = [_keys(sheet.texts(column)) for column in columns]
    labels, kind = _best_labels({key for keys in wanted for key in keys}, sites)
    return [_look_up(sheet, *column, labels, kind) for column in zip(columns, wanted, strict=True)]


def stated_cells(users: Sheet, sites: Sheet, notes: list[str]) -> Indices | None:
    """A header such as site_id counts only if it holds the sites' ids or names: its numbers
    might start at 1, or belong to another list. `notes` is told why it does not."""
    if "cell" not in users:
        return None
    if users.schema.is_own(users.header("cell")):
        return site_rows(users, ("cell",), sites)[0]
    wanted = _keys(users.texts("cell"))
    try:
        return _look_up(users, "cell", wanted, _closest_labels(set(wanted), sites), _BY_LABEL)
    except ValueError as error:
        notes.append(f"{error}.")
        del users.positions["cell"]  # It is then named among the ignored columns.
        return None


def stated_decisions(
    name: str, users: Sheet, sites: Sheet, given: Mapping[str, Any], cloud: bool
) -> Any:
    """One of DECISION_WORDS. A blank leaves the choice to the keyword, or else to the solver."""
    cloud = cloud and name == "run_at"
    words = DECISION_WORDS[name] | {str(value): value for value in DECISION_WORDS[name].values()}
    words |= {"cloud": sites.rows} if cloud else {}
    wanted = _keys(users.texts(name))
    if name in given and all(wanted):
        warn(f"{users.place}: the column {name} overrides the {name} that was given")
    labels, kind = _best_labels({key for key in wanted if key.lower() not in words}, sites)
    others = {"": ANYWHERE} | {key: words[key.lower()] for key in wanted if key.lower() in words}
    if cloud and kind == _BY_ROW:
        labels = [*labels, str(sites.rows)]
    decisions = _look_up(users, name, wanted, labels, kind, others)
    blank = [not key for key in wanted]
    return np.where(blank, as_vector(name, given.get(name, ANYWHERE)), decisions)


def _keys(labels: list[str]) -> list[str]:
    """Spreadsheets turn the id 101 into 101.0 or 1.01E+02, and macOS splits accents."""
    return [
        f"{float(text):.15g}" if _FLOAT.fullmatch(text) else normalize("NFC", text)
        for text in labels
    ]


def _closest_labels(wanted: set[str], sites: Sheet) -> list[str]:
    known = map(_keys, _labels_of(sites))
    return max(known, key=lambda keys: len(wanted.intersection(keys)), default=[])


def _best_labels(wanted: set[str], sites: Sheet) -> tuple[list[str], str]:
    """What the `wanted` refer to, and what a message calls it."""
    wanted = wanted - {""}
    if not wanted.isdisjoint(labels := _closest_labels(wanted, sites)):
        return labels, _BY_LABEL
    rows = [str(row) for row in range(sites.rows)]
    index = next((c.index for c in sites.labelled.values() if hasattr(c, "iloc")), None)
    if wanted and index is not None and (labels := list(map(str, index))) != rows:
        if wanted.isdisjoint(rows):
            return labels, "index label or row number (from 0)"
        if wanted.issubset(labels):
            warn(
                f"{sites.place}: sites were taken by row number, but the index says otherwise; "
                'to go by the index, use .rename_axis("id"), or else .reset_index(drop=True)'
            )
    return rows, _BY_ROW


def _look_up(
    sheet: Sheet,
    column: str,
    wanted: list[str],
    labels: list[str],
    kind: str,
    others: Mapping[str, int] = {},
) -> Indices:
    """`others` are values with a meaning of their own, which no site may have too."""
    uses, rows = Counter(labels), {label: row for row, label in enumerate(labels)}
    for row, label in enumerate(wanted):
        if label in others:
            if label and uses[label]:
                raise ValueError(f"{sheet.where(column, row)}: {label!r} also names a site")
        elif not label:
            raise ValueError(f"{sheet.where(column, row)}: the value is missing")
        elif uses[label] != 1:
            count = uses[label] or "no"
            raise ValueError(f"{sheet.where(column, row)}: {count} sites have the {kind} {label!r}")
    rows.update(others)
    return np.array([rows[label] for label in wanted], dtype=np.int64)
