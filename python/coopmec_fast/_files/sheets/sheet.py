"""A table of input, from a file or from memory, that can say where each value stands."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._model.checks import RowError
from ..._model.columns import Floats
from ..._support.notices import warn
from .headers import Schema
from .ignored import ignored_note, optional_defaults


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
        lookalikes = self.schema.lookalikes(self.headers, self.positions)
        close = [f"{lookalikes[name]!r} is not {name}" for name in names if name in lookalikes]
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
