"""The table in an .xlsx workbook, read through openpyxl by the rules of CSV files."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ..._support.notices import warn
from ..._support.optional import import_optional
from ..text import check_file_size
from .csv_sheet import HEADER_WITHIN_LINES, is_data, no_header, refuse_totals
from .headers import Schema, normalise
from .sheet import Row, Sheet

_MAX_ROWS = 2**20  # All that the format allows.

_TITLES = {
    "cells": ("sites", "cells"),
    "users": ("users",),
    "links": ("links",),
    "demand": ("demand",),
}

_STRICT = b"http://purl.oclc.org/ooxml/"
_UNCALCULATED = re.compile(rb"fullCalcOnLoad=.(1|true)")
_MERGED = re.compile(rb"<(\w+:)?mergeCell\s")
_SAVE_IT = (
    "this formula has no saved result; open the workbook in a spreadsheet program and save it"
)


class _Workbook:
    """An .xlsx workbook's sheets as rows of values, read by openpyxl."""

    def __init__(self, file: str, data: bytes) -> None:
        self.file, self._data = file, data
        self._openpyxl = import_optional("openpyxl", extra="xlsx", purpose=f"The workbook {file}")
        with self._reading(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_file_size(f"{file}, unpacked", unpacked)
        with self._reading(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
            main = b"".join(archive.read(n) for n in names if n.endswith("workbook.xml"))
            self._has_merges = any(_MERGED.search(archive.read(n)) for n in names if "sheets/" in n)
        if _STRICT in main:
            raise ValueError(
                f'{file} is in the format "Strict Open XML", which cannot be read; '
                'save it as "Excel Workbook", or as CSV'
            )
        # Libraries that cannot calculate store 0 for each formula, and ask for a recalculation.
        self._missing_results = (None, 0) if _UNCALCULATED.search(main) else (None,)
        self._values = self._load(data_only=True)
        sheets = self._values.worksheets
        self.titles = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
        self.hidden_titles = [sheet.title for sheet in sheets if sheet.sheet_state != "visible"]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """openpyxl warns of styles that it skips, and lets any error of a damaged file through."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")
                yield
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError(
                f"{self.file}: the workbook is damaged ({str(error)[:100] or repr(error)}); "
                "save it again, or as CSV"
            ) from None

    def _load(self, data_only: bool) -> Any:
        with self._reading():
            stream = io.BytesIO(self._data)
            # The read-only mode is faster, but does not tell which cells are merged.
            read_only = not self._has_merges
            return self._openpyxl.load_workbook(stream, read_only=read_only, data_only=data_only)

    @staticmethod
    def _cells(book: Any, title: str, width: int | None) -> Iterator[tuple[int, Any]]:
        """Each row with its number. Use within `_reading`."""
        sheet = book[title]
        if book.read_only:
            sheet.reset_dimensions()  # Some programs state too small a range.
        return zip(range(1, _MAX_ROWS + 1), sheet.iter_rows(max_col=width), strict=False)

    def top_rows(self, title: str, count: int) -> list[list[Any]]:
        with self._reading():
            top = islice(self._cells(self._values, title, None), count)
            return self._unmerged(title, [[cell.value for cell in cells] for _, cells in top])

    def rows(self, title: str, width: int) -> tuple[list[list[Any]], set[tuple[int, int]]]:
        """Every row; and the row, from 1, and column, from 0, of each formula without a result."""
        rows, empty = [], set()
        with self._reading():
            for line, cells in self._cells(self._values, title, width):
                rows.append([cell.value for cell in cells])
                if any(value in rows[-1] for value in self._missing_results):
                    empty |= {(line, n) for n, cell in enumerate(cells) if self._lacks_result(cell)}
        return self._unmerged(title, rows), empty and empty & self._formulas(title, width)

    def _lacks_result(self, cell: Any) -> bool:
        """Whether a cell is stored without a value. The empty text of a formula is a value."""
        return (
            cell.value in self._missing_results and cell.data_type == "n" and hasattr(cell, "row")
        )

    def _unmerged(self, title: str, rows: list[list[Any]]) -> list[list[Any]]:
        """A merged value holds for all its rows, and a number for all its columns too."""
        for merged in self._values[title].merged_cells.ranges if self._has_merges else ():
            first, *others = rows[merged.min_row - 1 : merged.max_row] or [[]]
            if merged.min_col <= len(first):
                value = first[merged.min_col - 1]
                end = merged.min_col if isinstance(value, str) else min(merged.max_col, len(first))
                for row in (first, *others):
                    row[merged.min_col - 1 : end] = [value] * (end - merged.min_col + 1)
        return rows

    def _formulas(self, title: str, width: int) -> set[tuple[int, int]]:
        book = self._load(data_only=False)
        with self._reading():
            return {
                (line, column)
                for line, cells in self._cells(book, title, width)
                for column, cell in enumerate(cells)
                if cell.data_type == "f"
            }


class WorkbookSheet(Sheet):
    """The sheet of a workbook that holds a table, read by the rules of CSV files."""

    def __init__(self, file: str, data: bytes, schema: Schema) -> None:
        book = _Workbook(file, data)
        title, line = _choose(book, schema)
        self._sheet = f"{file}, sheet {title!r}"
        headers = ["" if value is None else str(value) for value in book.top_rows(title, line)[-1]]
        rows, uncomputed = book.rows(title, len(headers))
        del headers[max(n for n, header in enumerate(headers, 1) if header) :]
        super().__init__(f"{self._sheet}, row {line}", headers, schema)
        for row, column in sorted(uncomputed):
            if row == line:
                raise ValueError(f"{self._cell(row, column)}, a header: {_SAVE_IT}")
            if row > line and column in self.positions.values():
                raise ValueError(
                    f"{self._cell(row, column)} ({headers[column].strip()}): {_SAVE_IT}"
                )
        self._fill_rows(file, self._data(rows, line, headers))

    def _data(self, rows: list[list[Any]], header_line: int, headers: list[str]) -> Iterator[Row]:
        last: Row = (0, [])
        for line, values in enumerate(rows[header_line:], header_line + 1):
            cells = self._written_row(values[: len(headers)])
            if is_data(cells if any(cells[1:]) else cells[:1], headers):
                yield (last := (line, cells))
        refuse_totals(last[1], f"{self._sheet}, row {last[0]}")

    def _cell(self, line: int, position: int) -> str:
        letters, rest = "", position + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{self._sheet}, cell {letters}{line}"

    def where(self, name: str, row: int) -> str:
        cell = self._cell(self._lines[row], self.positions[name])
        return f"{cell} ({str(self.header(name)).strip()})"


def _choose(book: _Workbook, schema: Schema) -> tuple[str, int]:
    """The sheet named after the table, or else the only one that fits; and its header's row."""
    wanted, taken = _TITLES[schema.title or schema.table], sum(_TITLES.values(), ())
    named = [title for title in book.titles if normalise(title) in wanted]
    for title in () if named else book.hidden_titles:
        if normalise(title) in wanted:
            raise ValueError(
                f"{book.file}: the sheet {title!r} is hidden; unhide it, or else rename it"
            )
    titles = (
        named or [title for title in book.titles if normalise(title) not in taken] or book.titles
    )
    headers = {title: _header(book, title, schema) for title in titles}
    # A position, like a link, takes two columns. One is enough to say which other is missing.
    needed = min(max((known for known, _ in headers.values()), default=0), 2)
    fitting = [title for title in titles if headers[title][0] >= needed]
    listed = ", ".join(map(repr, fitting))
    if not needed:
        raise no_header(book.file, f"in the sheets {listed}", schema)
    if len(fitting) > 1:
        raise ValueError(
            f"{book.file}: each of the sheets {listed} could hold the {wanted[0]}; "
            f"name only the right one {wanted[0]!r}"
        )
    if not named and normalise(fitting[0]) in taken:
        warn(f"{book.file} has no sheet {wanted[0]!r}, so the {wanted[0]} were read from {listed}")
    return fitting[0], headers[fitting[0]][1]


def _header(book: _Workbook, title: str, schema: Schema) -> tuple[int, int]:
    """The most columns of `schema` that a row names, and the first row to name as many."""
    known = [schema.count_known(row) for row in book.top_rows(title, HEADER_WITHIN_LINES)] or [0]
    return max(known), known.index(max(known)) + 1
