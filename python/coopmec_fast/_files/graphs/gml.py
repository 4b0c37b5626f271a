"""GML: nested lists of keys and values.

NetworkX's reader refuses most real files, for repeated labels and undeclared parallel links.
"""

import re
import sys
from html.entities import name2codepoint
from typing import Any

from ..documents import MAX_NESTING
from .graph import Edge, Graph

_TOKEN = re.compile(r'#[^\r\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"#]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_INTEGER = re.compile(r"[-+]?\d{1,300}")
_REAL = re.compile(r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|INF|NAN)")
_ENTITY = re.compile(r"&(?:#(\d{1,7})|#[xX]([\da-fA-F]{1,6})|(\w+));")
_LINE_BREAK = re.compile(r"[\r\n]+")
_LIST_START = "_networkx_list_start"  # How NetworkX marks a list of one item.

#: A value is text, a number, or a further list.
_Pairs = list[tuple[str, Any]]


def parse_gml(text: str) -> Graph:
    graphs = _lists(_parse_pairs(text), "graph")
    if len(graphs) != 1:
        raise ValueError(f"expected one `graph [ ... ]`, found {len(graphs)}")
    own = _attributes([pair for pair in graphs[0] if pair[0] not in ("node", "edge")])
    graph, directed = Graph(attributes=own), _is_true(own.get("directed", 0))
    for node in map(_attributes, _lists(graphs[0], "node")):
        graph.add_node(_gml_id(node.pop("id", None)), node)
    for edge in map(_attributes, _lists(graphs[0], "edge")):
        source, target = (_gml_id(edge.pop(end, None)) for end in ("source", "target"))
        # Gephi marks each edge of a mixed graph.
        graph.add_edge(Edge(source, target, _is_true(edge.pop("directed", directed)), edge))
    return graph


def _is_true(value: Any) -> bool:
    return value not in (0, "0", "false")


def _gml_id(value: Any) -> str | None:
    """1, 01, 1.0 and "1" are one id."""
    if isinstance(value, list | dict):
        raise ValueError(f"an id, source or target is {str(value)[:40]}; it must be one value")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return None if value is None else str(value)


def _lists(pairs: _Pairs, wanted: str) -> list[_Pairs]:
    return [value for key, value in pairs if key == wanted and isinstance(value, list)]


def _attributes(pairs: _Pairs) -> dict[str, Any]:
    """A key that is repeated holds a list."""
    found: dict[str, list[Any]] = {}
    for key, value in pairs:
        found.setdefault(key, []).append(_attributes(value) if isinstance(value, list) else value)
    return {
        key: values[0] if len(values) == 1 else values[values[0] == _LIST_START :]
        for key, values in found.items()
    }


def _scalar(token: str) -> str | float:
    if token.startswith('"'):
        first, *others = _LINE_BREAK.split(token[1:-1])
        text = " ".join([first.rstrip(), *map(str.strip, others)]) if others else first
        return _ENTITY.sub(_character, text)
    if _INTEGER.fullmatch(token):
        return int(token)
    return float(token) if _REAL.fullmatch(token) else token


def _character(entity: re.Match[str]) -> str:
    """Unlike HTML, GML has no entity without its semicolon: "R&D&copy" stays as it is."""
    decimal, hexadecimal, name = entity.groups()
    code = (
        name2codepoint.get(name, 0) if name else int(decimal or hexadecimal, 10 if decimal else 16)
    )
    return chr(code) if 0 < code <= sys.maxunicode and not 0xD800 <= code < 0xE000 else entity[0]


def _parse_pairs(text: str) -> _Pairs:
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
        open_lists[-1].append((key, _scalar(token)))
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
