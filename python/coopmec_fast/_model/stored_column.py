"""One checked, read-only column, with the facts that spare later checks a pass over it."""

from functools import lru_cache
from math import inf
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from .checks import check_column, check_decisions, check_indices, extremes, is_plain
from .columns import ANYWHERE, TABLES, Column
from .limits import MAX_ROWS

#: The least value, the greatest, and the column's term in the fingerprint of a problem.
Facts = tuple[float, float, int]
StoredColumn = tuple[NDArray[Any], Facts]

#: Up to here NumPy's calls are the whole cost, and read-only columns are worth sharing.
SHARED_ROWS = 1000

_FLOAT, _INDEX = np.dtype(np.float64), np.dtype(np.int64)
# Solution files hold fingerprints, so these factors and their use must never change.
_FACTORS = {
    column: 0 if column.is_label else 2 * crc32(str(column).encode()) + 1
    for table in TABLES.values()
    for column in table.values()
}


def stored(column: Column, values: NDArray[Any]) -> StoredColumn:
    """A checked copy of one value for each row."""
    if column.kind in ("index", "decision"):
        return _stored_indices(column, values)
    array, facts = unchecked(column, values)
    if not is_plain(column, facts[0], facts[1]):
        check_column(column, array)
    return array, facts


def _stored_indices(column: Column, values: NDArray[Any]) -> StoredColumn:
    lowest, check = (0, check_indices) if column.kind == "index" else (ANYWHERE, check_decisions)
    if values.dtype.kind != "i":
        check(column, values)
    array, facts = unchecked(column, values)
    if facts[0] < lowest or facts[1] >= MAX_ROWS["cells"]:
        check(column, values)
    return array, facts


def unchecked(column: Column, values: NDArray[Any]) -> StoredColumn:
    """A copy on `bytes`, which unlike an array that owns its memory can never be made writable."""
    dtype = _INDEX if column.kind in ("index", "decision") else _FLOAT
    data = (values if values.dtype is dtype else values.astype(dtype)).tobytes()
    array = np.frombuffer(data, dtype)
    if not data:
        return array, (inf, -inf, 0)
    least, most = extremes(values if values.dtype is dtype else array)
    if least <= 0 and dtype is _FLOAT:  # Turn -0.0 into 0.0: equal problems have equal bits.
        data = (array + 0.0).tobytes()
        array = np.frombuffer(data, dtype)
    # A column at its default counts for nothing, so that adding one keeps old fingerprints.
    term = 0 if least == most == column.default else (crc32(data) + 1) * _FACTORS[column]
    return array, (least, most, term)


def constant(column: Column, value: float, rows: int) -> StoredColumn:
    """A checked column with one value in every row."""
    if 0 < rows <= SHARED_ROWS and (known := _shared_constant(column, value, rows)):
        return known
    if not rows:
        stored(column, np.full(1, value))  # A bad value is bad even where no row takes it.
    return stored(column, np.full(rows, value))


@lru_cache(maxsize=256)
def _shared_constant(column: Column, value: float, rows: int) -> StoredColumn | None:
    """None for a value that may need a warning, which has to be given each time."""
    if column.kind in ("number", "position") and not is_plain(column, value, value):
        return None
    return stored(column, np.full(rows, value))
