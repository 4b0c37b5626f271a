"""Checked, read-only columns, with the facts that spare later checks a pass over them."""

from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .checks import check_values, is_plain, plain_ranges
from .columns import TABLES, Column
from .limits import MAX_ROWS

#: The least value, the greatest, and a checksum that is 0 for a column at its default.
Facts = tuple[float, float, int]
StoredColumn = tuple[NDArray[Any], Facts]


def _rule(column: Column) -> dict[str, Any]:
    # Solution files hold sums of checksums, so the seeds must not change.
    seed = None if column.is_label else crc32(str(column).encode())
    integer, plain = column.kind in ("index", "decision"), plain_ranges(column)
    return {"integer": integer, "default": column.default, "seed": seed, "plain": plain}


#: For each table, what stores all its columns in one call when none needs a closer look.
STORES = {
    table: _native.ColumnStore({name: _rule(columns[name]) for name in columns}, MAX_ROWS[table])
    for table, columns in TABLES.items()
}


def stored(column: Column, values: NDArray[Any] | float, rows: int) -> StoredColumn:
    """A checked copy of one value for each row, or of one for all."""
    each = np.broadcast_to(values, rows)
    array, facts = unchecked(column, each)
    if not rows or array.dtype.kind == "i":  # A bad value is bad even where no row takes it.
        check_values(column, np.asarray(values))
    elif not is_plain(column, facts[0], facts[1]):
        check_values(column, array)
    return array, facts


def unchecked(column: Column, values: NDArray[Any]) -> StoredColumn:
    if values.dtype.itemsize > 8:  # A long double may overflow, which is then refused by name.
        with np.errstate(over="ignore"):
            values = values.astype(np.float64)
    return STORES[column.table].store(column.name, np.array(values, dtype=np.float64))
