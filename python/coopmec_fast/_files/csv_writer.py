"""CSV output that reads back exactly, and that a spreadsheet never takes for formulas."""

import csv
import re
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from .._support.atomic import PathLike, atomic_write

_CHUNK_ROWS = 20_000

# Text that starts like a formula, or has outer spaces that a reader would trim, gets an
# apostrophe in front. So does text that would otherwise look as if it had been given one.
_NEEDS_GUARD = re.compile(r"'*[-=+@\s]|.*\s\Z", re.DOTALL)
# A spreadsheet that splits at semicolons or tabs starts a cell within the text, even if quoted.
_INNER_FORMULA = r"""(?='*[ "]*[-=+@])"""
_UNGUARDED = re.compile(rf"(?<=[;\t\r\n]){_INNER_FORMULA}")
_GUARDED = re.compile(rf"(?<=[;\t\r\n])'{_INNER_FORMULA}")
_SURROGATE = re.compile(r"[\ud800-\udfff]")


def guard(text: str) -> str:
    text = _UNGUARDED.sub("'", text)
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def unguard(cell: str) -> str:
    """The inverse of `guard`. Text without a guard is trimmed."""
    if "'" not in cell:
        return cell.strip()
    text = cell[1:] if cell.startswith("'") and _NEEDS_GUARD.match(cell, 1) else cell.strip()
    return _GUARDED.sub("", text)


def write_csv(path: PathLike, columns: Mapping[str, Any]) -> None:
    """Write columns of one length (arrays, or sequences of numbers and text), all or nothing."""
    with atomic_write(path) as stream:
        write_rows(stream, columns)


def write_rows(stream: IO[str], columns: Mapping[str, Any], *, header: bool = True) -> None:
    """As `write_csv`, to a stream opened with `newline=""`."""
    writer = csv.writer(stream)
    not_ascii = {name: values for name, values in columns.items() if not _is_ascii(values)}
    _check_encodable(not_ascii)
    if header:
        if not_ascii:
            stream.write("\ufeff")  # Without the mark, Excel assumes a Windows code page.
        writer.writerow(map(guard, columns))
    for start in range(0, max(map(len, columns.values()), default=0), _CHUNK_ROWS):
        chunk = [_cells(values[start : start + _CHUNK_ROWS]) for values in columns.values()]
        writer.writerows(zip(*chunk, strict=True))


def _check_encodable(columns: Mapping[str, Any]) -> None:
    for name, values in columns.items():
        for row, text in enumerate(values):
            if isinstance(text, str) and _SURROGATE.search(text):
                raise ValueError(
                    f"{name}[{row}] is {text!a}; a CSV file cannot hold its lone surrogate, which "
                    "is left by text that was decoded with the wrong encoding"
                )


def _is_numeric(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "fiub"


def _is_ascii(values: Any) -> bool:
    return _is_numeric(values) or all(text.isascii() for text in values if isinstance(text, str))


def _cells(values: Any) -> Any:
    if _is_numeric(values):
        return values.tolist()
    return [_cell(value) for value in values]


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return guard(str(value))
    return value.item() if isinstance(value, np.generic) else value
