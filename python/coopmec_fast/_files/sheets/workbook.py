"""An .xlsx workbook's sheets as rows of values, read by openpyxl."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ..._support.optional import import_optional
from ..text import check_file_size

_MOST_ROWS = 2**20  # All that the format allows.


class Workbook:
    def __init__(self, file: str, data: bytes) -> None:
        self.file, self._data = file, data
        self._openpyxl = import_optional("openpyxl", extra="xlsx", purpose=f"The workbook {file}")
        with self._reading(), zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_file_size(f"{file}, unpacked", unpacked)
        self._values = self._load(data_only=True)
        #: Of the sheets that are not hidden.
        self.titles = [s.title for s in self._values.worksheets if s.sheet_state == "visible"]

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
            return self._openpyxl.load_workbook(stream, read_only=True, data_only=data_only)

    @staticmethod
    def _cells(book: Any, title: str, width: int | None) -> Iterator[tuple[int, Any]]:
        """Each row with its number. Use within `_reading`."""
        sheet = book[title]
        sheet.reset_dimensions()  # Some programs state too small a range.
        return zip(range(1, _MOST_ROWS + 1), sheet.iter_rows(max_col=width), strict=False)

    def top_rows(self, title: str, count: int) -> list[list[Any]]:
        with self._reading():
            top = islice(self._cells(self._values, title, None), count)
            return [[cell.value for cell in cells] for _, cells in top]

    def rows(self, title: str, width: int) -> tuple[list[list[Any]], set[tuple[int, int]]]:
        """Every row; and the row, from 1, and column, from 0, of each formula without a result."""
        rows, empty = [], set()
        with self._reading():
            for line, cells in self._cells(self._values, title, width):
                rows.append([cell.value for cell in cells])
                if None in rows[-1]:
                    empty |= {(line, n) for n, cell in enumerate(cells) if _may_be_formula(cell)}
        return rows, empty and empty & self._formulas(title, width)

    def _formulas(self, title: str, width: int) -> set[tuple[int, int]]:
        book = self._load(data_only=False)
        with self._reading():
            return {
                (line, column)
                for line, cells in self._cells(book, title, width)
                for column, cell in enumerate(cells)
                if cell.data_type == "f"
            }


def _may_be_formula(cell: Any) -> bool:
    """A cell that is stored, but has no value: not even the empty text that a formula can give."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
