"""GraphML. The nodes of nested graphs count as nodes of the whole."""

from xml.etree.ElementTree import Element, ParseError, fromstring

from .graph import Edge, Graph


def parse_graphml(text: str) -> Graph:
    root = _parse_xml(text)
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise ValueError(f"expected GraphML with one <graph>, found {len(graphs)}")
    if root.find(".//{*}hyperedge") is not None:
        raise ValueError(
            "<hyperedge> is not supported; write it as a node with an edge to each end"
        )
    graph, keys = Graph(), _Keys(root)
    for node in graphs[0].iterfind(".//{*}node"):
        graph.add_node(node.get("id"), keys.attributes(node, "node"))
    usually = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    for edge in graphs[0].iterfind(".//{*}edge"):
        directed = edge.get("directed", usually) in ("true", "1")
        attributes = keys.attributes(edge, "edge")
        graph.add_edge(Edge(edge.get("source"), edge.get("target"), directed, attributes))
    return graph


def _parse_xml(text: str) -> Element:
    if "<!ENTITY" in text:
        raise ValueError("XML entity declarations are not supported, as they can grow without end")
    try:
        return fromstring(text)
    except ParseError as error:
        raise ValueError(f"not valid XML: {error}") from None


class _Keys:
    """The file's declarations of attributes: their names, and their defaults."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        for key in root.iterfind("{*}key"):
            name = self._names[key.get("id", "")] = key.get("attr.name", key.get("id", ""))
            default = key.findtext("{*}default")
            for kind, defaults in self._defaults.items():
                if default is not None and key.get("for", "all") in (kind, "all"):
                    defaults[name] = default

    def attributes(self, element: Element, kind: str) -> dict[str, str]:
        found = dict(self._defaults[kind])
        for data in element.iterfind("{*}data"):
            key = data.get("key", "")
            found[self._names.get(key, key)] = data.text or ""
        drawn_label = element.findtext("{*}data//{*}NodeLabel")  # Where yEd keeps a node's name.
        return {"label": drawn_label, **found} if drawn_label else found
