"""A table of input, from any kind of source: its numbers, its texts, and where each stands."""

import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model.checks import RowError
from ..._model.columns import Floats
from ..._model.convert import as_numbers
from ..._model.limits import check_rows
from ..._support.notices import warn
from ..csv_writer import unguard
from ..text import error_context
from .headers import Schema, ignored_note, optional_defaults
from .numerals import HEMISPHERES, decimal_marks, degree_parses, parses, without_decimal_mark

_CHUNK_ROWS = 20_000
_TWO_POINTS = re.compile(r"\.\d{3}\.")

#: A row's number in its file, and its cells.
Row = tuple[int, list[str]]


class Sheet(ABC):
    """The columns of a `Schema` that a table turned out to have.

    A kind of source only hands over its rows or its columns, and says where a value stands. What
    the values mean is settled here, and what could be read in two ways is an error.
    """

    rows: int
    _has_semicolons = False

    def __init__(self, place: str, headers: Sequence[object], schema: Schema) -> None:
        self.place, self.headers, self.schema = place, headers, schema.for_headers(headers)
        self.positions = self.schema.match(headers, place)
        #: Columns in memory as they were given, which may have an index of their own.
        self.labelled: dict[str, Any] = {}
        self._arrays: dict[str, NDArray[Any]] = {}
        # Cells are kept joined by zero bytes, which text never holds: a tenth of the memory.
        self._chunks: dict[str, list[str]] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def header(self, name: str) -> object:
        return self.headers[self.positions[name]]

    @abstractmethod
    def where(self, name: str, row: int) -> str:
        """The place of one value, for a message."""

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

    def _fill_rows(self, file: str, rows: Iterator[Row]) -> None:
        self._lines: list[int] = []
        self._chunks = {name: [] for name in self.positions}
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            self._lines += [line for line, _ in chunk]
            with error_context(file):
                check_rows(self.schema.table, len(self._lines))
            for name, position in self.positions.items():
                self._chunks[name].append("\0".join([cells[position] for _, cells in chunk]))
        self.rows = len(self._lines)

    def _fill_columns(self, columns: Mapping[str, NDArray[Any]]) -> None:
        """Each is one value or `rows` values. Numbers that are given as text are read as such."""
        for name, values in columns.items():
            items = values.ravel().tolist() if values.dtype.kind in "OU" else ()
            if name in self.schema.numbers and any(isinstance(item, str | bool) for item in items):
                self._chunks[name] = [_written(v, True) for v in np.broadcast_to(values, self.rows)]
            else:
                self._arrays[name] = values

    def _written_row(self, values: Sequence[object]) -> list[str]:
        """The cells of a format that tells numbers from text."""
        cells = [_written(value, n in self._numeric_positions) for n, value in enumerate(values)]
        return cells + [""] * (len(self.headers) - len(cells))

    def _cells(self, name: str) -> list[str]:
        return "\0".join(self._chunks[name]).split("\0") if self.rows else []

    def texts(self, name: str) -> list[str]:
        """A column as text; "" where it is blank."""
        if name in self._arrays:
            return [as_text(value) for value in np.broadcast_to(self._arrays[name], self.rows)]
        return [unguard(cell) for cell in self._cells(name)]

    def _numbers(self, name: str) -> Floats:
        """A column as numbers; NaN where it is blank."""
        if name in self._arrays:
            values: Any = self._arrays[name]
            if values.dtype == object:
                values = values.ravel().tolist()
                if not are_plain(values):
                    values = [np.nan if is_blank(value) else value for value in values]
            numbers = as_numbers(f"{self.place}.{name}", values)
            return np.array(np.broadcast_to(numbers, self.rows), dtype=float)
        if self._plain_notation:
            with suppress(ValueError):
                parsed = np.array(self._cells(name), dtype=float)
                if not np.isnan(parsed).any() and "_" not in "".join(self._chunks[name]):
                    return parsed
        cells, options = self._cells(name), list(self._parses(name))
        marks = decimal_marks(options)
        return np.array(
            [self._choose(name, row, cell, options[row], marks) for row, cell in enumerate(cells)]
        )

    @cached_property
    def _plain_notation(self) -> bool:
        """Whether nothing hints at a country where 1.500 is a thousand and a half."""
        chunks = (chunk for name in self._numeric for chunk in self._chunks[name])
        return not self._has_semicolons and not any(
            "," in chunk or _TWO_POINTS.search(chunk) for chunk in chunks
        )

    @cached_property
    def _numeric(self) -> list[str]:
        return [name for name in self.schema.numbers if name in self._chunks]

    @cached_property
    def _numeric_positions(self) -> set[int]:
        return {self.positions[name] for name in self._numeric}

    @cached_property
    def _marks_in_file(self) -> set[str]:
        if self._plain_notation:
            return {"."}
        return decimal_marks(values for name in self._numeric for values in self._parses(name))

    def _parses(self, name: str) -> Iterator[dict[str, float]]:
        if name in HEMISPHERES:
            return (degree_parses(cell, HEMISPHERES[name]) for cell in self._cells(name))
        return map(parses, self._cells(name))

    def _choose(
        self, name: str, row: int, cell: str, options: dict[str, float], marks: set[str]
    ) -> float:
        """A cell's value, going by the decimal mark of its column, or else of the file."""
        if not cell.strip():
            return np.nan
        if not options:
            wanted = "decimal degrees" if name in HEMISPHERES else "a number, without a unit"
            raise ValueError(f"{self.where(name, row)}: expected {wanted}, found {cell[:40]!r}")
        low, high = min(options.values(), key=abs), max(options.values(), key=abs)
        if low == high:
            return low
        marks = marks or self._marks_in_file
        if len(marks) != 1:
            raise ValueError(
                f"{self.where(name, row)}: {cell.strip()!r} could mean {low:g} or {high:g}; "
                f"write it as {cell.strip()}0 or as {high:g}"
            )
        return options[next(iter(marks))]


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


def _written(value: object, is_numeric: bool) -> str:
    if is_numeric and isinstance(value, float | np.floating):
        return without_decimal_mark(float(value))
    return as_text(value).replace("\0", "")


def are_plain(values: Iterable[object]) -> bool:
    """Whether a list needs no look at each of its items, which is slow."""
    return set(map(type, values)) <= {int, float}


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
    if isinstance(value, Mapping) and "id" in value:
        return as_text(value["id"])  # A reference to a node, in the Open Fibre Data Standard.
    if is_blank(value):
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    # pandas keeps whole numbers with gaps as floats.
    return str(value).removesuffix(".0") if isinstance(value, float | np.floating) else str(value)
