"""Reading a table's file, whose format is told by its content."""

import os

from ..._support.atomic import PathLike
from .. import formats
from ..documents import parse_json
from ..text import decode, naming, read_bytes
from .csv_sheet import CsvSheet
from .geojson import FeatureSheet
from .headers import Schema
from .sheet import Sheet


def read_sheet(path: PathLike, schema: Schema, encoding: str | None = None) -> Sheet:
    file, data = os.fspath(path), read_bytes(path)
    if formats.binary_format(data) == formats.WORKBOOK:
        from .workbook_sheet import WorkbookSheet  # zipfile is slow to import.

        return WorkbookSheet(file, data, schema)
    text = decode(data, file, encoding)
    del data
    found = formats.text_format(text)
    if found in (formats.TABLE, formats.TEXT):
        return CsvSheet(file, text, schema)
    with naming(file):
        if found != formats.GEOJSON:
            raise formats.refusal(found, "a table")
        document = parse_json(text, constants=float)
    return FeatureSheet(file, document, schema)
