"""A table of input, from a file or from memory, that can say where each value stands."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._model.checks import RowError
from ..._model.columns import Floats
from ..._model.convert import as_numbers
from ..._model.limits import check_rows
from ..._support.notices import warn
from .headers import Schema


class Sheet(ABC):
    """The columns of a `Schema` that a table turned out to have."""

    rows: int

    def __init__(self, place: str, headers: Sequence[object], schema: Schema) -> None:
        self.place, self.headers, self.schema = place, headers, schema
        self.positions = schema.match(headers, place)

    def __contains__(self, name: str) -> bool:
        return name in self.positions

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
        """A column as numbers. Blanks take `default` with a warning, or else are an error."""
        values = self._numbers(name)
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
        lookalikes = self.schema.lookalikes(self.headers, self.positions)
        close = [f"{lookalikes[name]!r} is not {name}" for name in names if name in lookalikes]
        listed = ", ".join(repr(str(header)[:30]) for header in self.headers[:20])
        hint = f"{close[0]}; check its spelling and unit" if close else f"found {listed}"
        return ValueError(f"{self.place}: no column for {wanted} ({hint})")

    def warn_of_ignored(self) -> None:
        """Point out headers that were probably meant to have an effect."""
        self.schema.warn_of_misplaced(self.headers, self.place)
        for name, header in self.schema.lookalikes(self.headers, self.positions).items():
            if name not in ("x_m", "y_m") or "latitude" not in self:
                warn(f"{self.place}: the column {header!r} is ignored; did you mean {name}?")


class MemorySheet(Sheet):
    """A dict of columns or a DataFrame."""

    def __init__(self, place: str, columns: Any, schema: Schema) -> None:
        headers = list(columns.keys())
        super().__init__(place, headers, schema)
        self._columns = {name: columns[headers[i]] for name, i in self.positions.items()}
        lengths = {name: len(values) for name, values in self._columns.items() if np.ndim(values)}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"{place}: the columns have different lengths: {lengths}")
        self.rows = max(lengths.values(), default=1)
        check_rows(schema.table, self.rows)

    def where(self, name: str, row: int) -> str:
        return f"{self.place}[{self.headers[self.positions[name]]!r}], row {row}"

    def texts(self, name: str) -> list[str]:
        values = np.broadcast_to(np.asarray(self._columns[name], dtype=object), self.rows)
        return [_text(value) for value in values]

    def _numbers(self, name: str) -> Floats:
        values = as_numbers(f"{self.place}.{name}", self._columns[name])
        if values.ndim > 1:
            raise ValueError(f"{self.place}.{name} has shape {values.shape}; it must be one column")
        return np.broadcast_to(values, self.rows).astype(float)


def _text(value: object) -> str:
    if isinstance(value, float):  # pandas keeps whole numbers with gaps as floats.
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value)


@contextmanager
def locating(sheets: Mapping[str, Sheet]) -> Iterator[None]:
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
