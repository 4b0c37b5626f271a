"""A graph from a NetworkX object, or from a file whose format is told by its content."""

import os
import re
from typing import Any

from ..._support.atomic import PathLike
from ..formats import GML, GRAPHML, NODE_LINK, TABLE, TEXT, format_error, text_format
from ..text import decode, error_context, read_bytes
from .gml import parse_gml
from .graph import Graph, as_drawn, from_networkx, with_lost_marks
from .node_link import parse_node_link

# UTF is left to the byte-order mark: editors change the encoding and keep the declaration.
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)


def open_graph(graph: Any, encoding: str | None) -> tuple[str, Graph]:
    """The graph, after the name that messages give it."""
    if isinstance(graph, str | os.PathLike):
        return os.fspath(graph), as_drawn(_read(graph, encoding))
    if not hasattr(graph, "is_directed") or not hasattr(graph, "nodes"):
        raise ValueError(f"graph must be a path or a NetworkX graph, not {type(graph).__name__}")
    return "graph", as_drawn(with_lost_marks(from_networkx(graph)))


def _read(path: PathLike, encoding: str | None) -> Graph:
    data = read_bytes(path)
    declared = _DECLARED.match(data)
    text = decode(data, os.fspath(path), encoding or (declared[1].decode() if declared else None))
    with error_context(os.fspath(path)):
        return _parse(text)


def _parse(text: str) -> Graph:
    from .graphml import parse_graphml  # The XML parser is slow to import.

    found = text_format(text)
    if found == GRAPHML:
        return parse_graphml(text.lstrip())
    if found == NODE_LINK:
        return parse_node_link(text)
    # What has stray text before its graph is still GML, and the parser can say where.
    is_plain = found in (TEXT, TABLE)
    if found == GML or (is_plain and re.search(r"\bgraph\s*\[", text)):
        return parse_gml(text)
    if not text.strip():
        raise ValueError("the file is empty")
    raise format_error(found, "GraphML, GML or node-link JSON")
