"""From a CSV file's text to its header and rows, past titles and blank lines."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, tee

from .headers import Schema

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


def find_header(text: str, schema: Schema, name: str) -> Header:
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


def records(text: str, header: Header, name: str) -> Iterator[tuple[int, list[str]]]:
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
