"""A table that is already in memory: a dict of columns, or a DataFrame."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model.alignment import check_alignment
from ..._model.columns import Floats
from ..._model.convert import as_numbers
from ..._model.limits import check_rows
from .headers import Schema
from .sheet import Sheet


class MemorySheet(Sheet):
    def __init__(self, place: str, table: Any, schema: Schema) -> None:
        headers = list(table.keys() if hasattr(table, "keys") else _column_names(table))
        levels = _index_levels(table, schema, set(map(schema.meaning, headers)))
        super().__init__(place, [*headers, *levels], schema)
        given = {
            name: table[headers[i]] if i < len(headers) else levels[self.headers[i]]
            for name, i in self.positions.items()
        }
        self.labelled = {f"{place}.{name}": values for name, values in given.items()}
        check_alignment(self.labelled)
        self._columns = {name: _vector(f"{place}.{name}", given[name]) for name in given}
        lengths = {name: len(values) for name, values in self._columns.items() if values.ndim}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"{place}: the columns have different lengths: {lengths}")
        self.rows = max(lengths.values(), default=1)
        check_rows(schema.table, self.rows)

    def where(self, name: str, row: int) -> str:
        return f"{self.place}[{self.header(name)!r}], row {row}"

    def texts(self, name: str) -> list[str]:
        return [as_text(value) for value in np.broadcast_to(self._columns[name], self.rows)]

    def _numbers(self, name: str) -> Floats:
        values: Any = self._columns[name]
        if values.dtype == object:
            values = values.ravel().tolist()
            if not _are_plain(values):
                values = [np.nan if is_blank(value) else value for value in values]
        return np.broadcast_to(as_numbers(f"{self.place}.{name}", values), self.rows).astype(float)


def _column_names(table: Any) -> Any:
    """Of an Arrow table or a Polars frame."""
    return table.column_names if hasattr(table, "column_names") else table.columns


def _index_levels(table: Any, schema: Schema, present: set[str | None]) -> dict[object, Any]:
    """The columns that `set_index` has moved into a DataFrame's index."""
    if isinstance(table, Mapping) or not hasattr(table, "iloc"):
        return {}
    names = [name for name in table.index.names if isinstance(name, str)]
    wanted = [name for name in names if schema.meaning(name) not in {None, *present}]
    return {name: table.index.get_level_values(name) for name in wanted}


def with_gaps(values: Any) -> NDArray[Any]:
    """An array of numbers, or of objects with None where `values` is masked."""
    if np.ma.is_masked(values):
        return np.array(values.tolist(), dtype=object)
    if isinstance(values, list | tuple):
        if not _are_plain(values):
            values = [with_gaps(v).tolist() if np.ma.isMaskedArray(v) else v for v in values]
        return np.array(values, dtype=object)
    array = np.asarray(values)
    # pandas hands over whole numbers with gaps as floats, which round long ids.
    stated_kind = getattr(getattr(values, "dtype", None), "kind", None)
    is_nullable = array.dtype.kind == "f" and stated_kind in ("i", "u")
    return np.asarray(values.astype(object)) if is_nullable else array


def _are_plain(values: Iterable[object]) -> bool:
    """Whether a list needs no look at each of its items, which is slow."""
    return set(map(type, values)) <= {int, float}


def _vector(label: str, values: Any) -> NDArray[Any]:
    """One value, or a flat column, also from a row or column vector."""
    array = with_gaps(values)
    if array.ndim < 2:
        return array
    if array.size and array.size != max(array.shape):
        raise ValueError(f"{label} has shape {array.shape}; it must be one column")
    return array.reshape(() if array.size == 1 else -1)


def is_blank(value: object) -> bool:
    """None, NaN, a masked value, and pandas' NA and NaT."""
    if isinstance(value, float | np.floating):
        return bool(value != value)
    pandas = sys.modules.get("pandas")
    marks = (np.ma.masked, *((pandas.NA, pandas.NaT) if pandas else ()))
    return value is None or any(value is mark for mark in marks)


def as_text(value: object) -> str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, np.ndarray) and value.size == 1 and value is not np.ma.masked:
        return as_text(value.item())  # How loadmat gives the texts of a cell array.
    if is_blank(value):
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    # pandas keeps whole numbers with gaps as floats.
    return str(value).removesuffix(".0") if isinstance(value, float | np.floating) else str(value)
