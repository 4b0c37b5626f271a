"""The reader of CSV files: it finds the header and the delimiter, and checks each row's width."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, tee

from .headers import Schema
from .sheet import Row, Sheet

# A lone column ties all of these. It then gets the first, which leaves decimal commas whole.
_DELIMITERS = (";", ",", "\t", "|")
HEADER_WITHIN_LINES = 100
_LONGEST_HEADER = 100_000
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_TOTALS = {"total", "totals", "grand total", "subtotal", "sum", "average"}


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    cells: list[str]


def _find_header(text: str, schema: Schema, name: str) -> Header:
    """The first line that, split at the best delimiter, names the most columns of `schema`."""

    def score(header: Header) -> tuple[int, int, int]:
        return schema.count_known(header.cells), -header.line, len(header.cells)

    top = [line[:_LONGEST_HEADER] for line in islice(_lines(text), HEADER_WITHIN_LINES)]
    if not text or text.isspace():
        raise ValueError(f"{name}: the file is empty")
    # Spaces are the last resort, because they would also split a title into column names.
    for delimiters in (_DELIMITERS, " "):
        best = max(_candidates(top, delimiters), key=score)
        if score(best)[0]:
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
    comment = len(cells) == 1 < len(header) and cells[0].startswith(("#", "```"))
    return bool("".join(cells).strip()) and not comment and cells != header


def refuse_totals(cells: list[str], place: str) -> None:
    """`cells` are those of a table's last row."""
    first = next(filter(str.strip, cells), "")
    if first.strip(" :").lower() in _TOTALS:
        raise ValueError(f"{place}: remove this row of {first!r}")


class CsvSheet(Sheet):
    """The one reader of CSV files."""

    def __init__(self, file: str, text: str, schema: Schema) -> None:
        header = _find_header(text, schema, file)
        super().__init__(f"{file}, line {header.line}", header.cells, schema)
        self._file, self._delimiter = file, header.delimiter
        self._has_semicolons = header.delimiter == ";"
        self._width = max(n for n, cell in enumerate(header.cells, 1) if cell.strip())
        self._fill_rows(file, self._checked(_records(text, header, file)))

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
