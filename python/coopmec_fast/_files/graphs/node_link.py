"""NetworkX's node-link JSON, with its edges under "edges" or, as before its 3.6, under "links"."""

from collections.abc import Hashable
from typing import Any

from ..documents import parse_json
from .graph import Edge, Graph, tally

_ENDS = ("source", "target")


def parse_node_link(text: str) -> Graph:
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
