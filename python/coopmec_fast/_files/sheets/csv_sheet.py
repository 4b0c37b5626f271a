"""The one reader of CSV files."""

from collections.abc import Iterator

from .headers import Schema
from .records import find_header, records, refuse_totals
from .text_sheet import Row, TextSheet


class CsvSheet(TextSheet):
    def __init__(self, file: str, text: str, schema: Schema) -> None:
        header = find_header(text, schema, file)
        super().__init__(f"{file}, line {header.line}", header.cells, schema)
        self._file, self._delimiter = file, header.delimiter
        self._has_semicolons = header.delimiter == ";"
        self._width = max(n for n, cell in enumerate(header.cells, 1) if cell.strip())
        self._fill(file, self._checked(records(text, header, file)))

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
