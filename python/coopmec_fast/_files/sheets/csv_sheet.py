"""The one reader of CSV files. What could be read in two ways is an error, never a guess."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

from ..._model.columns import Floats
from ..._model.limits import check_rows
from ..._support.atomic import PathLike
from ..csv_writer import unguard
from ..text import naming, read_text
from .headers import Schema
from .numerals import decimal_marks, degree_readings, readings
from .records import find_header, records
from .sheet import Sheet

_CHUNK_ROWS = 20_000
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_TWO_POINTS = re.compile(r"\.\d{3}\.")
_TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "average"}


class CsvSheet(Sheet):
    def __init__(self, path: PathLike, schema: Schema, encoding: str | None = None) -> None:
        self._file = os.fspath(path)
        text = read_text(path, encoding)
        header = find_header(text, schema, self._file)
        super().__init__(f"{self._file}, line {header.line}", header.cells, schema)
        self._delimiter = header.delimiter
        self._width = max(n for n, cell in enumerate(header.cells, 1) if cell.strip())
        self._lines: list[int] = []
        # Cells are kept joined by zero bytes, which text never holds: a tenth of the memory.
        self._chunks: dict[str, list[str]] = {name: [] for name in self.positions}
        rows = records(text, header, self._file)
        last = ""
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            self._take(chunk)
            last = chunk[-1][1][0]
        self.rows = len(self._lines)
        if last.strip(" :").lower() in _TOTALS:
            raise ValueError(f"{self._file}, line {self._lines[-1]}: remove this row of {last!r}")

    def _take(self, chunk: list[tuple[int, list[str]]]) -> None:
        for line, cells in chunk:
            if len(cells) != self._width:
                self._check_width(line, cells)
            self._lines.append(line)
        with naming(self._file):
            check_rows(self.schema.table, len(self._lines))
        for name, position in self.positions.items():
            self._chunks[name].append("\0".join([cells[position] for _, cells in chunk]))

    def _check_width(self, line: int, cells: list[str]) -> None:
        """A row may only lack columns that are not used, and only add blank ones."""
        named = self._width
        if len(cells) <= max(self.positions.values()):
            column, advice = len(cells) + 1, "the row ends early"
        elif "".join(cells[named:]).strip():
            column, advice = named + 1, f"put quotes around values that hold {self._delimiter!r}"
        else:
            return
        raise ValueError(
            f"{self._file}, line {line}, column {column}: the header has {named} columns, "
            f"but this row has {len(cells)}; {advice}"
        )

    def where(self, name: str, row: int) -> str:
        position = self.positions[name]
        header = str(self.headers[position]).strip()
        return f"{self._file}, line {self._lines[row]}, column {position + 1} ({header})"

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
        return self._delimiter != ";" and not any(
            "," in chunk or _TWO_POINTS.search(chunk) for chunk in chunks
        )

    @property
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
