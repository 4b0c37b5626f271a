"""GraphML. The nodes of nested graphs count as nodes of the whole."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

from ..documents import MAX_NESTING
from .graph import Edge, Graph

_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_EDGE_DEFAULTS = {"directed": True, "undirected": False}
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("int", "integer", "long"), int),
    **dict.fromkeys(("float", "double"), float),
    "boolean": lambda text: _TRUTH[text.strip().lower()],
}
_UNSUPPORTED = {
    "hyperedge": "write it as a node with an edge to each end",
    "locator": "put the content that it points to in the file itself",
}


def parse_graphml(text: str) -> Graph:
    root = _parse_xml(text)
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise ValueError(f"expected GraphML with one <graph>, found {len(graphs)}")
    keys = _Keys(root)
    graph = Graph(attributes=keys.attributes(graphs[0], "graph"))
    members = list(_members(graphs[0], directed=False, depth=1))
    for node in (element for element, _ in members if _tag(element) == "node"):
        graph.add_node(node.get("id"), _drawn_node(node, keys.attributes(node, "node")))
    for edge, usually in (member for member in members if _tag(member[0]) == "edge"):
        directed = _choice(edge, "directed", _TRUTH, usually)
        attributes = _drawn_edge(edge, keys.attributes(edge, "edge"))
        graph.add_edge(Edge(edge.get("source"), edge.get("target"), directed, attributes))
    return graph


def _parse_xml(text: str) -> Element:
    if "<!ENTITY" in text:
        raise ValueError("XML entity declarations are not supported, as they can grow without end")
    try:
        return fromstring(text)
    except ParseError as error:
        raise ValueError(f"not valid XML: {error}") from None


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _members(graph: Element, directed: bool, depth: int) -> Iterator[tuple[Element, bool]]:
    """Nodes and edges in the file's order, each with the `edgedefault` of its own graph."""
    if depth > MAX_NESTING:
        raise ValueError(f"graphs are nested deeper than the limit of {MAX_NESTING} levels")
    directed = _choice(graph, "edgedefault", _EDGE_DEFAULTS, directed)
    for member in graph:
        for name in _UNSUPPORTED.keys() & map(_tag, [member, *member]):
            raise ValueError(f"<{name}> is not supported; {_UNSUPPORTED[name]}")
        if _tag(member) in ("node", "edge"):
            yield member, directed
            for inner in member.iterfind("{*}graph"):
                yield from _members(inner, directed, depth + 1)


def _choice(element: Element, name: str, choices: dict[str, bool], default: bool) -> bool:
    given = element.get(name)
    if given is None:
        return default
    if given.strip().lower() not in choices:
        expected = ", ".join(choices)
        raise ValueError(f"a <{_tag(element)}> has {name}={given!r}; expected one of {expected}")
    return choices[given.strip().lower()]


class _Keys:
    """The file's declarations of attributes: their names, types and defaults."""

    def __init__(self, root: Element) -> None:
        self._keys: dict[str, dict[str, Element]] = {"graph": {}, "node": {}, "edge": {}}
        self._defaults: dict[str, dict[str, Any]] = {kind: {} for kind in self._keys}
        for key in root.iterfind("{*}key"):
            for kind, declared in self._keys.items():
                if key.get("for", "all") not in (kind, "all"):
                    declared.setdefault(key.get("id", ""), key)  # Misused, but its name holds.
                    continue
                declared[key.get("id", "")] = key
                self._defaults[kind] |= self._values(key, key.findall("{*}default"))

    def attributes(self, element: Element, kind: str) -> dict[str, Any]:
        found = dict(self._defaults[kind])
        for data in element.iterfind("{*}data"):
            name = data.get("key", "")
            key = self._keys[kind].get(name)
            found |= self._values(Element("key", id=name) if key is None else key, [data])
        return found

    @staticmethod
    def _values(key: Element, holders: list[Element]) -> dict[str, Any]:
        """Elements within a value are a drawing. Text that is not of its type stays text."""
        found = {}
        for holder in holders:
            value: Any = holder.text or ""
            with suppress(KeyError, ValueError):
                value = _TYPES[key.get("attr.type", "")](value)
            if len(holder) == 0 and "yfiles.type" not in key.attrib:
                found[key.get("attr.name", key.get("id", ""))] = value
        return found


def _drawn_node(node: Element, attributes: dict[str, Any]) -> dict[str, Any]:
    """Add what yEd keeps in its drawing, under the names that its GML has."""
    drawn: dict[str, Any] = {"isGroup": 1} if "yfiles.foldertype" in node.attrib else {}
    if label := node.findtext("{*}data//{*}NodeLabel"):
        drawn["label"] = label
    if (box := node.find("{*}data//{*}Geometry")) is not None:
        drawn["graphics"] = box.attrib
    return drawn | attributes


def _drawn_edge(edge: Element, attributes: dict[str, Any]) -> dict[str, Any]:
    arrows = edge.find("{*}data//{*}Arrows")
    if arrows is None:
        return attributes
    heads = {f"{end}Arrow": arrows.get(end, "none") for end in ("source", "target")}
    return attributes | {"graphics": heads}
