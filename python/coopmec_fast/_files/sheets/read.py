"""Reading a table's file, whose format is told by its content."""

from ..._support.atomic import PathLike
from .csv_sheet import CsvSheet
from .headers import Schema
from .sheet import Sheet


def read_sheet(path: PathLike, schema: Schema, encoding: str | None = None) -> Sheet:
    return CsvSheet(path, schema, encoding)
