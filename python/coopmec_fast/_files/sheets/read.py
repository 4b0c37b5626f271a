"""Reading a table's file, whose format is told by its content."""

import os

from ..._support.atomic import PathLike
from ..documents import parse_json
from ..formats import GEOJSON, TABLE, TEXT, WORKBOOK, binary_format, format_error, text_format
from ..text import decode, error_context, read_bytes
from .csv_sheet import CsvSheet
from .geojson import FeatureSheet
from .headers import Schema
from .sheet import Sheet


def read_sheet(path: PathLike, schema: Schema, encoding: str | None = None) -> Sheet:
    file, data = os.fspath(path), read_bytes(path)
    if binary_format(data) == WORKBOOK:
        from .workbook import WorkbookSheet  # zipfile is slow to import.

        return WorkbookSheet(file, data, schema)
    text = decode(data, file, encoding)
    del data
    found = text_format(text)
    if found in (TABLE, TEXT):
        return CsvSheet(file, text, schema)
    with error_context(file):
        if found != GEOJSON:
            raise format_error(found, "a table")
        document = parse_json(text, constants=float)
    return FeatureSheet(file, document, schema)
