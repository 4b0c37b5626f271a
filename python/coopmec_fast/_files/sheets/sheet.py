"""A table of input that can say where each value stands, and its form for data in memory."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model.checks import RowError
from ..._model.columns import Floats
from ..._model.convert import as_numbers, check_alignment
from ..._model.limits import check_rows
from ..._support.notices import warn
from .headers import Schema, ignored_note, optional_defaults


class Sheet(ABC):
    """The columns of a `Schema` that a table turned out to have."""

    rows: int

    def __init__(self, place: str, headers: Sequence[object], schema: Schema) -> None:
        self.place, self.headers, self.schema = place, headers, schema
        self.positions = schema.match(headers, place)
        #: Columns in memory as they were given, which may have an index of their own.
        self.labelled: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def header(self, name: str) -> object:
        return self.headers[self.positions[name]]

    @abstractmethod
    def where(self, name: str, row: int) -> str:
        """The place of one value, for a message."""

    @abstractmethod
    def texts(self, name: str) -> list[str]:
        """A column as text; "" where it is blank."""

    @abstractmethod
    def _numbers(self, name: str) -> Floats:
        """A column as numbers; NaN where it is blank."""

    def numbers(self, name: str, default: Any = None) -> Floats:
        """A column in SI units. Blanks take `default` with a warning, or else are an error."""
        values = self.schema.to_si(self.header(name), self._numbers(name))
        blank = np.isnan(values)
        if not blank.any():
            return values
        where = self.where(name, int(blank.argmax()))
        if default is None:
            raise ValueError(f"{where}: the value is missing")
        warn(f"{where}: a blank {name} takes the default ({blank.sum()} of {self.rows} rows)")
        return np.where(blank, default, values)

    def require(self, *names: str) -> None:
        """Refuse a table without these columns."""
        for name in names:
            if name not in self:
                raise self.missing(name, name)

    def missing(self, wanted: str, *names: str) -> ValueError:
        near_matches = self.schema.near_matches(self.headers, self.positions)
        close = [f"{near_matches[name]!r} is not {name}" for name in names if name in near_matches]
        listed = ", ".join(repr(str(header)[:30]) for header in self.headers[:20])
        hint = f"{close[0]}; check its spelling and unit" if close else f"found {listed}"
        return ValueError(f"{self.place}: no column for {wanted} ({hint})")

    def ignored_note(self, defaults: Mapping[str, Any]) -> str:
        """Name the unused columns, if any of `defaults` may have taken the place of one."""
        used = set(self.positions.values())
        ignored = [header for position, header in enumerate(self.headers) if position not in used]
        taken = {name: value for name, value in defaults.items() if name not in self}
        note = ignored_note(self.schema, ignored, self.positions, taken)
        return note and f"{self.place}: {note}"

    def warn_of_ignored(self) -> None:
        """For a table that has only the model's own defaults."""
        if note := self.ignored_note(optional_defaults(self.schema.table)):
            warn(note)


@contextmanager
def row_error_context(sheets: Mapping[str, Sheet]) -> Iterator[None]:
    """Add the file, line and column to an error about a value that came from one of `sheets`."""
    try:
        yield
    except RowError as error:
        sheet = sheets.get(error.column.table)
        if sheet is None or error.row is None or error.row >= sheet.rows:
            raise
        if error.column.name not in sheet:
            raise
        raise ValueError(f"{sheet.where(error.column.name, error.row)}: {error}") from None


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
