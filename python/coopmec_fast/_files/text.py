"""The one place where input files are read and decoded."""

import codecs
import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._support.atomic import PathLike
from .._support.notices import warn
from .formats import binary_format, format_error

MAX_FILE_BYTES = 2**30

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@contextmanager
def error_context(place: object) -> Iterator[None]:
    """Put the file's name before any complaint about its content."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def checked_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ValueError(f"expected the path of a file or folder, not {repr(path)[:60]}")
    return Path(path)


def check_file_size(path: PathLike, size: int) -> None:
    if size > MAX_FILE_BYTES:
        limit = f"{MAX_FILE_BYTES / 2**30:g} GiB"
        raise ValueError(f"{os.fspath(path)}: the file is over the size limit of {limit}")


def read_bytes(path: PathLike) -> bytes:
    if Path(path).is_dir():
        cause = "this is a folder, not a file; a problem's folder goes to `coopmec solve` or load"
        raise IsADirectoryError(errno.EISDIR, cause, os.fspath(path))
    check_file_size(path, Path(path).stat().st_size)
    pieces, size = [], 0
    with Path(path).open("rb") as stream:
        while piece := stream.read(2**20):  # In pieces, since a pipe does not tell its size.
            pieces.append(piece)
            size += len(piece)
            check_file_size(path, size)
    return b"".join(pieces)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    return decode(read_bytes(path), os.fspath(path), encoding)


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else as `encoding`, else as UTF-8 or Windows-1252."""
    if found := binary_format(data):
        raise ValueError(f"{name}: {format_error(found)}")
    chosen = _marked_encoding(data) or encoding
    try:
        text = data.decode(chosen or "utf-8")
    except (LookupError, TypeError):
        raise ValueError(f"{name}: unknown encoding {chosen!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if chosen:
            raise ValueError(f"{name}, line {line}: the text is not valid {chosen}") from None
        text = data.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(
                f"{name}, line {line}: the text is not UTF-8 and was read as Windows-1252; "
                "if names look wrong, give the encoding or save the file as UTF-8"
            )
    if "\0" in text:
        raise ValueError(f"{name}: this is not a text file (it holds zero bytes)")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of ASCII text is zero.
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > letters.count(0):
            return encoding
    return None
