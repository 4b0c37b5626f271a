"""Reading a graph file, whose format is told by its content."""

import os
import re

from ..._support.atomic import PathLike
from ..text import decode, naming, read_bytes
from .gml import parse_gml
from .graph import Graph

# UTF is left to the byte-order mark: editors change the encoding and keep the declaration.
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)


def read_graph(path: PathLike, encoding: str | None) -> Graph:
    from .graphml import parse_graphml  # The XML parser is slow to import.

    data = read_bytes(path)
    declared = _DECLARED.match(data)
    text = decode(data, os.fspath(path), encoding or (declared[1].decode() if declared else None))
    with naming(os.fspath(path)):
        if text.lstrip().startswith("<"):
            return parse_graphml(text.lstrip())
        if not re.search(r"\bgraph\s*\[", text):
            raise ValueError("the file is neither GraphML nor GML")
        return parse_gml(text)
