"""A table whose values are written as text. What could be read in two ways is an error."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

from ..._model.columns import Floats
from ..._model.limits import check_rows
from ..csv_writer import unguard
from ..text import naming
from .numerals import decimal_marks, degree_readings, readings, unmistakable
from .sheet import Sheet

_CHUNK_ROWS = 20_000
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_TWO_POINTS = re.compile(r"\.\d{3}\.")

#: A row's number in its file, and its cells.
Row = tuple[int, list[str]]


class TextSheet(Sheet):
    _has_semicolons = False

    def _fill(self, file: str, rows: Iterator[Row]) -> None:
        self._lines: list[int] = []
        # Cells are kept joined by zero bytes, which text never holds: a tenth of the memory.
        self._chunks: dict[str, list[str]] = {name: [] for name in self.positions}
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            self._lines += [line for line, _ in chunk]
            with naming(file):
                check_rows(self.schema.table, len(self._lines))
            for name, position in self.positions.items():
                self._chunks[name].append("\0".join([cells[position] for _, cells in chunk]))
        self.rows = len(self._lines)

    def _written(self, values: Sequence[object]) -> list[str]:
        """The cells of a format that tells numbers from text."""
        cells = ["" if value is None else str(value).replace("\0", "") for value in values]
        cells += [""] * (len(self.headers) - len(cells))
        for name in self._numeric:
            position = self.positions[name]
            if position < len(values) and isinstance(value := values[position], float):
                cells[position] = unmistakable(value)
        return cells

    def _cells(self, name: str) -> list[str]:
        return "\0".join(self._chunks[name]).split("\0") if self.rows else []

    def texts(self, name: str) -> list[str]:
        return [unguard(cell) for cell in self._cells(name)]

    def _numbers(self, name: str) -> Floats:
        if self._plain_notation:
            with suppress(ValueError):
                values = np.array(self._cells(name), dtype=float)
                if not np.isnan(values).any() and "_" not in "".join(self._chunks[name]):
                    return values
        cells, options = self._cells(name), list(self._readings(name))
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
        return [name for name in self.schema.numbers if name in self]

    @cached_property
    def _marks_in_file(self) -> set[str]:
        if self._plain_notation:
            return {"."}
        return decimal_marks(values for name in self._numeric for values in self._readings(name))

    def _readings(self, name: str) -> Iterator[dict[str, float]]:
        if name in _HEMISPHERES:
            return (degree_readings(cell, _HEMISPHERES[name]) for cell in self._cells(name))
        return map(readings, self._cells(name))

    def _choose(
        self, name: str, row: int, cell: str, options: dict[str, float], marks: set[str]
    ) -> float:
        """A cell's value, going by the decimal mark of its column, or else of the file."""
        if not cell.strip():
            return np.nan
        if not options:
            wanted = "decimal degrees" if name in _HEMISPHERES else "a number, without a unit"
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
