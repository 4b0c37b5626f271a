"""The sheet of a workbook that holds a table, read by the rules of CSV files."""

from collections.abc import Iterator
from typing import Any

from .headers import Schema
from .records import HEADER_WITHIN_LINES, is_data, no_header, refuse_totals
from .synonyms import squash
from .text_sheet import Row, TextSheet
from .workbook import Workbook

_TITLES = {"cells": ("sites", "cells"), "users": ("users",), "links": ("links",)}


class WorkbookSheet(TextSheet):
    def __init__(self, file: str, data: bytes, schema: Schema) -> None:
        book = Workbook(file, data)
        title, line = _choose(book, schema)
        self._sheet = f"{file}, sheet {title!r}"
        headers = ["" if value is None else str(value) for value in book.top_rows(title, line)[-1]]
        del headers[max(n for n, header in enumerate(headers, 1) if header) :]
        rows, uncomputed = book.rows(title, len(headers))
        super().__init__(f"{self._sheet}, row {line}", headers, schema)
        for row, column in sorted(uncomputed):
            if row > line and column in self.positions.values():
                raise ValueError(
                    f"{self._cell(row, column)}: this formula has no saved result; "
                    "open the workbook in a spreadsheet program and save it"
                )
        self._fill(file, self._data(rows, line, headers))

    def _data(self, rows: list[list[Any]], header_line: int, headers: list[str]) -> Iterator[Row]:
        last: Row = (0, [])
        for line, values in enumerate(rows[header_line:], header_line + 1):
            cells = self._written(values)
            if is_data(cells if any(cells[1:]) else cells[:1], headers):
                yield (last := (line, cells))
        refuse_totals(last[1], f"{self._sheet}, row {last[0]}")

    def _cell(self, line: int, position: int) -> str:
        letters, rest = "", position + 1
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{self._sheet}, cell {letters}{line} ({str(self.headers[position]).strip()})"

    def where(self, name: str, row: int) -> str:
        return self._cell(self._lines[row], self.positions[name])


def _choose(book: Workbook, schema: Schema) -> tuple[str, int]:
    """The sheet named after the table, or else the only one that fits; and its header's row."""
    wanted, taken = _TITLES[schema.table], sum(_TITLES.values(), ())
    named = [title for title in book.titles if squash(title) in wanted]
    titles = named or [title for title in book.titles if squash(title) not in taken] or book.titles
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
    return fitting[0], headers[fitting[0]][1]


def _header(book: Workbook, title: str, schema: Schema) -> tuple[int, int]:
    """The most columns of `schema` that a row names, and the first row to name as many."""
    known = [schema.count_known(row) for row in book.top_rows(title, HEADER_WITHIN_LINES)] or [0]
    return max(known), known.index(max(known)) + 1
