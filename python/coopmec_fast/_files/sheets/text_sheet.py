"""Tables whose values are written as text, and the reader of CSV files."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, tee
from math import isfinite

import numpy as np

from ..._model.columns import Floats
from ..._model.limits import check_rows
from ..csv_writer import unguard
from ..text import error_context
from .headers import Schema
from .sheet import Sheet

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u221e": "inf"})
_DEGREES = re.compile(r"([\d.,]+)\s*\u00b0?\s*([NSEW])|([-+]?[\d.,]+)\s*\u00b0")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)

_CHUNK_ROWS = 20_000
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_TWO_POINTS = re.compile(r"\.\d{3}\.")

#: A row's number in its file, and its cells.
Row = tuple[int, list[str]]

# A lone column ties all of these. It then gets the first, which leaves decimal commas whole.
_DELIMITERS = (";", ",", "\t", "|")
HEADER_WITHIN_LINES = 100
_LONGEST_HEADER = 100_000
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "average"}


def _numeral(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?P<gap>[{grouping}'\u2019\s])\d{{3}}(?:(?P=gap)\d{{3}})*|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}


def _parses(text: str) -> dict[str, float]:
    """Decimal mark -> value, for each mark under which `text` is a number.

    "1,5" has one reading, "15" two equal ones, and "1,500" two that differ.
    """
    text = text.translate(_SIGNS).strip().removeprefix("'")
    if _INFINITY.fullmatch(text):
        return dict.fromkeys(_NUMERALS, float(text))
    values = {}
    for mark, numeral in _NUMERALS.items():
        if match := numeral.fullmatch(text):
            digits = text.replace(match["gap"], "") if match["gap"] else text
            if not (match["gap"] and "e" in text.lower()):  # Nobody groups a mantissa.
                values[mark] = float(digits.replace(",", "."))
    return values


def _degree_parses(text: str, hemispheres: str) -> dict[str, float]:
    """As `_readings`, for an angle such as "37.8 S". No angle has thousands."""
    if match := _DEGREES.fullmatch(text.translate(_SIGNS).strip()):
        if match[2] and match[2] not in hemispheres:
            return {}
        text = match[3] or ("-" if match[2] in "SW" else "") + match[1]
    values = _parses(text)
    if len(set(values.values())) > 1:
        return {mark: value for mark, value in values.items() if mark in text}
    return values


def _unmistakable(value: float) -> str:
    """Text without a decimal mark that reads back exactly: 1.5 is 15e-1, and NaN is blank."""
    if not isfinite(value):
        return str(value).removeprefix("nan")
    mantissa, _, exponent = repr(value).partition("e")
    whole, _, fraction = mantissa.partition(".")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"


def _decimal_marks(all_parses: Iterable[dict[str, float]]) -> set[str]:
    """The marks that some value proves to be in use."""
    return {mark for values in all_parses if len(values) == 1 for mark in values}


class TextSheet(Sheet):
    """A table whose values are written as text. What could be read in two ways is an error."""

    _has_semicolons = False

    def _fill(self, file: str, rows: Iterator[Row]) -> None:
        self._lines: list[int] = []
        # Cells are kept joined by zero bytes, which text never holds: a tenth of the memory.
        self._chunks: dict[str, list[str]] = {name: [] for name in self.positions}
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            self._lines += [line for line, _ in chunk]
            with error_context(file):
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
                cells[position] = _unmistakable(value)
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
        cells, options = self._cells(name), list(self._parses(name))
        marks = _decimal_marks(options)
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
        return _decimal_marks(values for name in self._numeric for values in self._parses(name))

    def _parses(self, name: str) -> Iterator[dict[str, float]]:
        if name in _HEMISPHERES:
            return (_degree_parses(cell, _HEMISPHERES[name]) for cell in self._cells(name))
        return map(_parses, self._cells(name))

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


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    cells: list[str]


def _find_header(text: str, schema: Schema, name: str) -> Header:
    """The first line that, split at the best delimiter, names the most columns of `schema`."""

    def merit(header: Header) -> tuple[int, int, int]:
        return schema.count_known(header.cells), -header.line, len(header.cells)

    top = [line[:_LONGEST_HEADER] for line in islice(_lines(text), HEADER_WITHIN_LINES)]
    if not text or text.isspace():
        raise ValueError(f"{name}: the file is empty")
    # Spaces are the last resort, because they would also split a title into column names.
    for delimiters in (_DELIMITERS, " "):
        best = max(_candidates(top, delimiters), key=merit)
        if merit(best)[0]:
            return best
    line, first = next(((n, line) for n, line in enumerate(top, 1) if line.strip()), (1, ""))
    raise no_header(f"{name}, line {line}", f"the line reads {first.strip()[:60]!r}", schema)


def no_header(place: str, evidence: str, schema: Schema) -> ValueError:
    names = [*schema.texts, *schema.numbers] if schema.table == "links" else [*schema.numbers]
    return ValueError(
        f"{place}: found no header ({evidence}); expected column names such as "
        f"{', '.join(names[:4])}"
    )


def _candidates(lines: list[str], delimiters: tuple[str, ...] | str) -> Iterator[Header]:
    for number, line in enumerate(lines, 1):
        for delimiter in delimiters:
            # NumPy's savetxt puts "# " before the header.
            bare = line.removeprefix("# ").rstrip("\r\n")
            cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True))
            yield Header(number, delimiter, cells)


def _records(text: str, header: Header, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each row of data with the line that it starts on."""
    below, copy = tee(islice(_lines(text), header.line, None))
    reader = csv.reader(below, delimiter=header.delimiter, skipinitialspace=True)
    line = header.line + 1
    try:
        for cells in reader:
            lines = list(islice(copy, header.line + reader.line_num - line + 1))
            if len(lines) > 1:
                # A stray quote takes in the rows below it, which would be lost unseen.
                next(csv.reader(lines, reader.dialect, strict=True))
            if is_data(cells, header.cells):
                yield line, cells
            line += len(lines)
    except csv.Error as error:
        raise ValueError(f"{name}, line {line}: is a quote left open here? ({error})") from None


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def is_data(cells: list[str], header: list[str]) -> bool:
    comment = len(cells) == 1 < len(header) and cells[0].startswith("#")
    return bool("".join(cells).strip()) and not comment and cells != header


def refuse_totals(cells: list[str], place: str) -> None:
    """`cells` are those of a table's last row."""
    first = next(filter(str.strip, cells), "")
    if first.strip(" :").lower() in _TOTALS:
        raise ValueError(f"{place}: remove this row of {first!r}")


class CsvSheet(TextSheet):
    """The one reader of CSV files."""

    def __init__(self, file: str, text: str, schema: Schema) -> None:
        header = _find_header(text, schema, file)
        super().__init__(f"{file}, line {header.line}", header.cells, schema)
        self._file, self._delimiter = file, header.delimiter
        self._has_semicolons = header.delimiter == ";"
        self._width = max(n for n, cell in enumerate(header.cells, 1) if cell.strip())
        self._fill(file, self._checked(_records(text, header, file)))

    def _checked(self, rows: Iterator[Row]) -> Iterator[Row]:
        line, cells = 0, [""]
        for line, cells in rows:
            if len(cells) != self._width:
                self._check_width(line, cells)
            yield line, cells
        refuse_totals(cells, f"{self._file}, line {line}")

    def _check_width(self, line: int, cells: list[str]) -> None:
        """A row may only lack columns that are not used, and only add blank ones."""
        named = self._width
        if len(cells) <= max(self.positions.values(), default=0):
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
        column, header = self.positions[name] + 1, str(self.header(name)).strip()
        return f"{self._file}, line {self._lines[row]}, column {column} ({header})"
