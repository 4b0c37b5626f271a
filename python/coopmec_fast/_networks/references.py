"""Columns that refer to sites: a user's cell and run_at, and the ends of a link."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any
from unicodedata import normalize

import numpy as np

from .._files.sheets.sheet import Sheet
from .._model.columns import ANYWHERE, LOCAL, Indices
from .._model.convert import as_vector
from .._support.notices import warn
from .sources import labels_of

_FLOAT = re.compile(r"-?\d+\.0+|\d(\.\d+)?[eE]\+\d\d")
_BY_LABEL, _BY_ROW = "id or name", "id, name or row number (from 0)"

#: The values of `run_at` that are no site.
DECISIONS = {"local": LOCAL, "anywhere": ANYWHERE, str(LOCAL): LOCAL, str(ANYWHERE): ANYWHERE}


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


def stated_decisions(users: Sheet, sites: Sheet, given: Mapping[str, Any], cloud: bool) -> Any:
    """The column `run_at`. A blank leaves the choice to the keyword, or else to the solver."""
    words = DECISIONS | ({"cloud": sites.rows} if cloud else {})
    wanted = _keys(users.texts("run_at"))
    if "run_at" in given and all(wanted):
        warn(f"{users.place}: the column run_at overrides the run_at that was given")
    labels, kind = _best_labels({key for key in wanted if key.lower() not in words}, sites)
    others = {"": ANYWHERE} | {key: words[key.lower()] for key in wanted if key.lower() in words}
    if cloud and kind == _BY_ROW:
        labels = [*labels, str(sites.rows)]
    run_at = _look_up(users, "run_at", wanted, labels, kind, others)
    blank = [not key for key in wanted]
    return np.where(blank, as_vector("run_at", given.get("run_at", ANYWHERE)), run_at)


def _keys(labels: list[str]) -> list[str]:
    """Spreadsheets turn the id 101 into 101.0 or 1.01E+02, and macOS splits accents."""
    return [
        f"{float(text):.15g}" if _FLOAT.fullmatch(text) else normalize("NFC", text)
        for text in labels
    ]


def _closest_labels(wanted: set[str], sites: Sheet) -> list[str]:
    known = map(_keys, labels_of(sites))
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
