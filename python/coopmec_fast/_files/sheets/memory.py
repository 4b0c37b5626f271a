"""Tables in memory: dicts of columns, and the frames of pandas, Polars and Arrow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model.convert import check_alignment
from ..._model.limits import check_rows
from ..text import error_context
from .headers import Schema
from .sheet import Sheet, are_plain


class MemorySheet(Sheet):
    """A table that is already in memory: a dict of columns, or a DataFrame."""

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
        columns = {name: _vector(f"{place}.{name}", given[name]) for name in given}
        lengths = {name: len(values) for name, values in columns.items() if values.ndim}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"{place}: the columns have different lengths: {lengths}")
        self.rows = max(lengths.values(), default=1)
        with error_context(place):
            check_rows(schema.table, self.rows)
        self._fill_columns(columns)

    def where(self, name: str, row: int) -> str:
        return f"{self.place}[{self.header(name)!r}], row {row}"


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
        if not are_plain(values):
            values = [with_gaps(v).tolist() if np.ma.isMaskedArray(v) else v for v in values]
        return np.array(values, dtype=object)
    array = np.asarray(values)
    # pandas hands over whole numbers with gaps as floats, which round long ids.
    stated_kind = getattr(getattr(values, "dtype", None), "kind", None)
    is_nullable = array.dtype.kind == "f" and stated_kind in ("i", "u")
    return np.asarray(values.astype(object)) if is_nullable else array


def _vector(label: str, values: Any) -> NDArray[Any]:
    """One value, or a flat column, also from a row or column vector."""
    array = with_gaps(values)
    if array.ndim < 2:
        return array
    if array.size and array.size != max(array.shape):
        raise ValueError(f"{label} has shape {array.shape}; it must be one column")
    return array.reshape(() if array.size == 1 else -1)
