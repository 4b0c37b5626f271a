"""The checks on one column's values, and the read-only copy that is stored."""

from functools import cache, lru_cache
from math import inf
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._support.notices import warn
from .columns import (
    LARGEST,
    SMALLEST,
    TABLES,
    Column,
    Floats,
    Indices,
    Mask,
    UnitCheck,
)
from .convert import place
from .limits import MAX_ROWS

# Up to here a result is cheaper to look up by its columns' bytes than to work out again.
SMALL_ROWS = 1000
FROM_YES_OR_NO = "convert decisions of 0 and 1 with np.where(sends, users.cell, LOCAL)"

#: The minimum, the maximum, and a checksum that is 0 for a column at its default.
ColumnStats = tuple[float, float, int]
StoredColumn = tuple[NDArray[Any], ColumnStats]


class RowError(ValueError):
    """A bad value. A file reader uses `column` and `row` to add the line that it came from."""

    column: Column
    row: int | None


def refuse(column: Column, values: NDArray[Any], bad: Mask, reason: str) -> None:
    """Raise a `RowError` for the first value that is `bad`, if there is one."""
    if np.count_nonzero(bad):
        error = RowError(f"{describe(column, values, bad)}; {reason}")
        error.column, error.row = column, int(first(bad)[-1]) if bad.ndim else None
        raise error


def first(bad: Mask) -> tuple[Any, ...]:
    return np.unravel_index(bad.argmax(), bad.shape)


def describe(column: object, values: NDArray[Any], bad: Mask) -> str:
    index = first(bad)
    value = np.broadcast_to(values, bad.shape)[index].item()
    return f"{place(column, index)} is {value!r}"


def extremes(values: NDArray[Any]) -> tuple[float, float]:
    """Both are NaN if any value is. On short columns argmin takes a third of the time of min."""
    if values.size > 10_000:  # argmin would copy an array that is read-only or strided.
        return values.min().item(), values.max().item()
    return values.item(values.argmin()), values.item(values.argmax())


@cache
def _valid_ranges(column: Column) -> list[tuple[float, float]]:
    """A column that lies within one of these is neither refused nor warned of."""
    last = MAX_ROWS[column.refers_to] - 1
    if column.kind == "decision":
        named = sorted(value for _, value in column.words)
        is_contiguous = named == list(range(named[0], 0))
        return [(named[0], last)] if is_contiguous else [(0, last), *((v, v) for v in named)]
    if column.within:
        return [column.within]
    if column.kind != "number":
        ends = {"index": (0, last), "position": (-LARGEST, LARGEST)}
        return [ends[column.kind]] if column.kind in ends else []
    if column.counts:
        return [(inf, inf)]
    low, high = 0.0 if column.allows_tiny else SMALLEST, inf if column.allows_huge else LARGEST
    unit_check = column.unit_check
    ranges = (
        [(low, high)] if unit_check is None else [(unit_check.high, high), (low, unit_check.low)]
    )
    ranges += [(0.0, 0.0)] * (not column.positive) + [(inf, inf)] * column.allows_inf
    return [(least, most) for least, most in ranges if least <= most]


def _is_valid(column: Column, least: float, most: float) -> bool:
    """Whether a column with these extremes needs no further check. NaN always does."""
    return any(low <= least and most <= high for low, high in _valid_ranges(column))


def check_values(column: Column, values: NDArray[Any], cells: int | None = None) -> None:
    """The rules for any kind of numeric column. `cells` is their number, if that is known."""
    if column.kind == "index":
        check_indices(column, values, cells)
    elif column.kind == "decision":
        check_decisions(column, values, cells)
    else:
        check_column(column, values)


def check_column(column: Column, values: Floats) -> None:
    """Refuse illegal values, and warn of a likely wrong unit. `values` has 0 to 2 axes."""
    if values.size == 0 or _is_valid(column, *extremes(values)):
        return
    refuse(column, values, np.isnan(values), "it must be a number, and NaN is not one")
    if column.within:
        low, high = column.within
        reason = f"it must lie from {low:g} to {high:g} {column.unit}"
        refuse(column, values, (values < low) | (values > high), reason)
    if not column.allows_huge:
        infinite = np.isinf(values)
        if not column.allows_inf:
            refuse(column, values, infinite, "it must be finite")
        too_large = (np.abs(values) > LARGEST) & ~infinite
        refuse(column, values, too_large, f"the largest magnitude supported is {LARGEST:g}")
    _check_sign(column, values)
    if column.counts:
        refuse(column, values, values != np.floor(values), "it must be a whole number, or inf")
    if not column.allows_tiny:
        too_small = (values > 0) & (values < SMALLEST)
        refuse(column, values, too_small, f"the smallest non-zero value supported is {SMALLEST:g}")
    if column.unit_check:
        _warn_of_unit(column, column.unit_check, values)


def _check_sign(column: Column, values: Floats) -> None:
    hint = f" ({column.if_negative})" if column.if_negative else ""
    refuse(column, values, values < 0, f"it must not be negative{hint}")
    if column.positive:
        refuse(column, values, values == 0, "it must be greater than 0")


def _warn_of_unit(column: Column, unit_check: UnitCheck, values: Floats) -> None:
    suspect = (values > unit_check.low) & (values < unit_check.high)
    if suspect.any() and not (unit_check.every_row and values.max() >= unit_check.high):
        warn(
            f"{describe(column, values, suspect)}, which looks like a wrong unit: "
            f"the unit is {column.unit} ({unit_check.hint})"
        )


def check_indices(column: Column, values: NDArray[Any], rows: int | None = None) -> None:
    """Refuse what is not the index of a cell, or of a user. `rows` is their number, if known."""
    if values.size == 0:
        return
    table = column.refers_to
    if values.dtype.kind == "f":
        fractional = ~np.isfinite(values) | (values != np.floor(values))
        reason = f"it must be a whole number, the index of a {table[:-1]}"
        refuse(column, values, fractional, reason)
    (lowest, highest), end = extremes(values), MAX_ROWS[table] if rows is None else rows
    if lowest < 0 or highest >= end:
        numbering = f"0 to {rows - 1}" if rows else "from 0, in the order of their rows"
        reason = f"that {table[:-1]} does not exist ({table} are numbered {numbering})"
        refuse(column, values, (values < 0) | (values >= end), reason)


def check_decisions(column: Column, values: NDArray[Any], cells: int | None = None) -> None:
    """Refuse what is neither the index of a cell nor one of the column's named values."""
    known = (values >= 0) & (values < (cells or MAX_ROWS["cells"]))
    if values.dtype.kind == "f":
        known &= values == np.floor(values)
    words = sorted((value, word.upper()) for word, value in column.words)
    for value, _ in words:
        known |= values == value
    named = ", ".join(f"{word} ({value})" for value, word in words)
    indices = "0" if cells == 1 else f"0 to {cells - 1}" if cells else "from 0"
    advice = f"; {FROM_YES_OR_NO}" if column.name == "run_at" else ""
    refuse(column, values, ~known, f"it must be {named} or the index of a cell ({indices}){advice}")


def check_link_ends(source: Indices, target: Indices) -> None:
    if len(source) > SMALL_ROWS:
        _check_link_ends(source, target)
    else:
        _check_few_link_ends(source.tobytes(), target.tobytes())


@lru_cache(maxsize=16)
def _check_few_link_ends(source: bytes, target: bytes) -> None:
    _check_link_ends(np.frombuffer(source, np.int64), np.frombuffer(target, np.int64))


def _check_link_ends(source: Indices, target: Indices) -> None:
    column = TABLES["links"]["target"]
    reason = "so is its source, but a cell reaches its own server without a link"
    refuse(column, target, source == target, reason)
    advice = "give parallel links as one, with the sum of their rates"
    refuse_repeats(column, source, target, "link", advice)


def refuse_repeats(column: Column, start: Indices, cell: Indices, kind: str, advice: str) -> None:
    """Refuse a second row that leads from the same start to the same cell."""
    pair = start * MAX_ROWS["cells"] + cell
    if not np.count_nonzero(pair[1:] <= pair[:-1]):  # Sorted, as builders leave them.
        return
    _, first_rows, group = np.unique(pair, return_index=True, return_inverse=True)
    repeated = first_rows[group] != np.arange(len(pair))
    row = repeated.argmax()
    earlier = f"the {kind} {start[row]} -> {cell[row]} of row {first_rows[group[row]]}"
    refuse(column, cell, repeated, f"that repeats {earlier} ({advice})")


def _rule(column: Column) -> dict[str, Any]:
    # Solution files hold sums of checksums, so the seeds must not change.
    seed = None if column.is_label else crc32(str(column).encode())
    integer, ranges = column.kind in ("index", "decision"), _valid_ranges(column)
    return {"integer": integer, "default": column.default, "seed": seed, "valid_ranges": ranges}


#: For each table, what stores all its columns in one call when none needs a further check.
STORES = {
    table: _native.ColumnStore({name: _rule(columns[name]) for name in columns}, MAX_ROWS[table])
    for table, columns in TABLES.items()
}


def stored(column: Column, values: NDArray[Any] | float, rows: int) -> StoredColumn:
    """A checked copy of one value for each row, or of one for all."""
    each = np.broadcast_to(values, rows)
    array, stats = unchecked(column, each)
    if not rows or array.dtype.kind == "i":  # A bad value is bad even where no row takes it.
        check_values(column, np.asarray(values))
    elif not _is_valid(column, stats[0], stats[1]):
        check_values(column, array)
    return array, stats


def unchecked(column: Column, values: NDArray[Any]) -> StoredColumn:
    if values.dtype.itemsize > 8:  # A long double may overflow, which is then refused by name.
        with np.errstate(over="ignore"):
            values = values.astype(np.float64)
    return STORES[column.table].store(column.name, np.array(values, dtype=np.float64))
