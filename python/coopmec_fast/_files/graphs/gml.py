"""GML: nested lists of keys and values.

NetworkX's reader refuses most real files, for repeated labels and undeclared parallel links.
"""

import html
import re
from typing import Any

from ..documents import MAX_NESTING
from .graph import Edge, Graph

_TOKEN = re.compile(r'#[^\r\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")

#: A value is text, or a further list.
_Pairs = list[tuple[str, Any]]


def parse_gml(text: str) -> Graph:
    graphs = _lists(_parse(text), "graph")
    if len(graphs) != 1:
        raise ValueError(f"expected one `graph [ ... ]`, found {len(graphs)}")
    graph, directed = Graph(), _scalars(graphs[0]).get("directed", "0") != "0"
    for node in map(_scalars, _lists(graphs[0], "node")):
        graph.add_node(node.get("id"), node)
    for edge in map(_scalars, _lists(graphs[0], "edge")):
        graph.add_edge(Edge(edge.get("source"), edge.get("target"), directed, edge))
    return graph


def _lists(pairs: _Pairs, wanted: str) -> list[_Pairs]:
    return [value for key, value in pairs if key == wanted and isinstance(value, list)]


def _scalars(pairs: _Pairs) -> dict[str, str]:
    return {key: value for key, value in pairs if isinstance(value, str)}


def _parse(text: str) -> _Pairs:
    open_lists: list[_Pairs] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is not None:
            _add_value(open_lists, key, match)
            key = None
        elif token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif _KEY.fullmatch(token):
            key = token
        else:
            raise _fault(match, f"expected a key, found {token[:30]!r}")
    if key is not None or len(open_lists) > 1:
        raise ValueError("not valid GML: the file ends inside a list; was it cut short?")
    return open_lists[0]


def _add_value(open_lists: list[_Pairs], key: str, match: re.Match[str]) -> None:
    token = match[0]
    if token == "]":
        raise _fault(match, f"{key} has no value")
    if token.count('"') == 1:
        raise _fault(match, "this quote is never closed")
    if token != "[":
        open_lists[-1].append((key, html.unescape(token.strip('"'))))
        return
    if len(open_lists) > MAX_NESTING:
        raise _fault(match, f"lists are nested deeper than the limit of {MAX_NESTING} levels")
    inner: _Pairs = []
    open_lists[-1].append((key, inner))
    open_lists.append(inner)


def _fault(match: re.Match[str], cause: str) -> ValueError:
    line = match.string.count("\n", 0, match.start()) + 1
    column = match.start() - match.string.rfind("\n", 0, match.start())
    return ValueError(f"not valid GML at line {line}, column {column}: {cause}")
