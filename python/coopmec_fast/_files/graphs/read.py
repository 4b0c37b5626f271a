"""Reads a graph from GML, node-link JSON or NetworkX, and hands GraphML to `graphml`."""

import os
import re
import sys
from collections.abc import Hashable
from html.entities import name2codepoint
from typing import Any

from ..._support.atomic import PathLike
from ..documents import MAX_NESTING, parse_json
from ..text import (
    GML,
    GRAPHML,
    NODE_LINK,
    TABLE,
    TEXT,
    decode,
    error_context,
    format_error,
    read_bytes,
    text_format,
)
from .graph import Edge, Graph, as_drawn, from_networkx, tally, with_lost_marks

# --- GML: nested lists of keys and values.
#
# NetworkX's reader refuses most real files, for repeated labels and undeclared parallel links.

_TOKEN = re.compile(r'#[^\r\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"#]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_INTEGER = re.compile(r"[-+]?\d{1,300}")
_REAL = re.compile(r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|INF|NAN)")
_ENTITY = re.compile(r"&(?:#(\d{1,7})|#[xX]([\da-fA-F]{1,6})|(\w+));")
_LINE_BREAK = re.compile(r"[\r\n]+")
_LIST_START = "_networkx_list_start"  # How NetworkX marks a list of one item.

#: A value is text, a number, or a further list.
_Pairs = list[tuple[str, Any]]


def _parse_gml(text: str) -> Graph:
    graphs = _lists(_parse_pairs(text), "graph")
    if len(graphs) != 1:
        raise ValueError(f"expected one `graph [ ... ]`, found {len(graphs)}")
    own = _attributes([pair for pair in graphs[0] if pair[0] not in ("node", "edge")])
    graph, directed = Graph(attributes=own), own.get("directed", 0) not in (0, "0", "false")
    for node in map(_attributes, _lists(graphs[0], "node")):
        graph.add_node(_gml_id(node.pop("id", None)), node)
    for edge in map(_attributes, _lists(graphs[0], "edge")):
        source, target = (_gml_id(edge.pop(end, None)) for end in ("source", "target"))
        graph.add_edge(Edge(source, target, directed, edge))
    return graph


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


# --- NetworkX's node-link JSON, with its edges under "edges" or, as before its 3.6, under "links".

_ENDS = ("source", "target")


def _parse_node_link(text: str) -> Graph:
    document = parse_json(text, constants=float)
    if not isinstance(document, dict) or "nodes" not in document:
        raise ValueError('expected node-link JSON: one object with "nodes" and "edges"')
    own = document.get("graph") or {}
    graph = Graph(attributes=own if isinstance(own, dict) else {})
    for number, node in enumerate(_objects(document, "nodes")):
        graph.add_node(_node_link_id(node.pop("id", number)), node)
    edges = _edges(document, list(graph.nodes))
    kept = _without_repeats(edges, _switch(document, "multigraph", True))
    for edge in kept:
        graph.add_edge(edge)
    graph.notes += tally("edge", {"listed again, taken once": len(edges) - len(kept)})
    return graph


def _objects(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = document[key]
    if not isinstance(items, list):
        raise ValueError(f'"{key}" must be a list of objects')
    for row, item in enumerate(items):
        if not isinstance(item, dict):
            raise ValueError(f"{key}[{row}] is {str(item)[:40]}; it must be an object")
    return items


def _switch(document: dict[str, Any], key: str, default: bool) -> bool:
    if document.get(key, default) not in (True, False):
        raise ValueError(f'"{key}" is {document[key]!r}; it must be true or false')
    return bool(document.get(key, default))


def _node_link_id(value: Any) -> Any:
    """A tuple, such as a node of a grid, is written as a list."""
    if isinstance(value, dict):
        raise ValueError(f"an id, source or target is {str(value)[:40]}; it must be one value")
    return tuple(map(_node_link_id, value)) if isinstance(value, list) else value


def _edges(document: dict[str, Any], nodes: list[Hashable]) -> list[Edge]:
    keys = [key for key in ("edges", "links") if key in document]
    if len(keys) != 1:
        found = "both" if keys else "neither"
        raise ValueError(f'expected either "edges" or "links" beside "nodes", found {found}')
    items, directed = _objects(document, keys[0]), _switch(document, "directed", False)
    ends = [_node_link_id(item.pop(end, None)) for item in items for end in _ENDS]
    # D3 and the first NetworkX give an end as its place in the list of nodes.
    if set(ends).isdisjoint(nodes) and set(ends) <= set(range(len(nodes))):
        ends = [nodes[int(end)] for end in ends]
    return [Edge(ends[2 * n], ends[2 * n + 1], directed, item) for n, item in enumerate(items)]


def _without_repeats(edges: list[Edge], is_multigraph: bool) -> list[Edge]:
    """As in NetworkX, a repeat updates the edge, unless it is a parallel one of a multigraph."""
    kept: dict[Hashable, Edge] = {}
    for number, edge in enumerate(edges):
        ends = (edge.source, edge.target)
        own_key = edge.attributes.get("key")
        key = (number if own_key is None else repr(own_key)) if is_multigraph else None
        identity = ends if edge.directed else frozenset(ends), key
        first = kept.get(identity, edge)
        kept[identity] = first._replace(attributes={**first.attributes, **edge.attributes})
    return list(kept.values())


# --- A graph from a NetworkX object, or from a file whose format is told by its content.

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
        return _parse_node_link(text)
    # What has stray text before its graph is still GML, and the parser can say where.
    is_plain = found in (TEXT, TABLE)
    if found == GML or (is_plain and re.search(r"\bgraph\s*\[", text)):
        return _parse_gml(text)
    if not text.strip():
        raise ValueError("the file is empty")
    raise format_error(found, "GraphML, GML or node-link JSON")
