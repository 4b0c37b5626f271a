"""A graph as its file gives it, and what it means if it was drawn in yEd."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..._model.limits import check_rows

Attributes = Mapping[Any, Any]

_ARROWS = ("sourceArrow", "targetArrow")
# In its GML, a plain line has no arrow among its graphics, and only this tells who wrote it.
_MARK_OF_GML = "hierarchic"


class Edge(NamedTuple):
    source: Hashable
    target: Hashable
    directed: bool
    attributes: Attributes

    def __str__(self) -> str:
        return f"the edge from {self.source!r} to {self.target!r}"


@dataclass
class Graph:
    """A graph as its file gives it: parallel links, self-loops and repeated labels included."""

    nodes: dict[Hashable, Attributes] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    attributes: Attributes = field(default_factory=dict)
    #: What a reader had to assume or leave out.
    notes: list[str] = field(default_factory=list)
    #: A drawing whose arrowheads were lost, so that a plain line looks like a one-way edge.
    lacks_arrows: bool = False

    def add_node(self, identity: Hashable | None, attributes: Attributes) -> None:
        if identity is None:
            raise ValueError(f"node number {len(self.nodes) + 1} has no id")
        if identity in self.nodes:
            raise ValueError(f"two nodes have the id {identity!r}")
        self.nodes[identity] = self._with_defaults("node_default", attributes)
        check_rows("cells", len(self.nodes))

    def add_edge(self, edge: Edge) -> None:
        """Call after every node has been added."""
        for end, node in (("source", edge.source), ("target", edge.target)):
            if node not in self.nodes:
                fault = "is missing" if node is None else "is not the id of a node"
                raise ValueError(f"{edge}: its {end} {fault}")
        attributes = self._with_defaults("edge_default", edge.attributes)
        self.edges.append(edge._replace(attributes=attributes))
        check_rows("links", len(self.edges))

    def _with_defaults(self, key: str, attributes: Attributes) -> Attributes:
        """NetworkX keeps a GraphML file's defaults among the graph's own attributes."""
        defaults = self.attributes.get(key)
        return {**defaults, **attributes} if isinstance(defaults, Mapping) else attributes


def tally(noun: str, counts: Mapping[str, int]) -> list[str]:
    return [f"{n} {noun}{'s' * (n != 1)} {what}" for what, n in counts.items() if n]


def from_networkx(source: Any) -> Graph:
    graph = Graph(attributes=getattr(source, "graph", {}))
    for node, attributes in source.nodes(data=True):
        graph.add_node(node, attributes)
    for one_end, other_end, attributes in source.edges(data=True):
        graph.add_edge(Edge(one_end, other_end, source.is_directed(), attributes))
    return graph


def as_drawn(graph: Graph) -> Graph:
    """Without group boxes, and with each edge running as its arrowheads point."""
    boxes = _group_boxes(graph)
    edges = [edge for edge in graph.edges if boxes.isdisjoint((edge.source, edge.target))]
    return replace(
        graph,
        nodes={node: attributes for node, attributes in graph.nodes.items() if node not in boxes},
        edges=[_by_arrows(edge, _MARK_OF_GML in graph.attributes) for edge in edges],
        notes=graph.notes
        + tally("edge", {"to a group box, dropped": len(graph.edges) - len(edges)}),
    )


def _group_boxes(graph: Graph) -> set[Hashable]:
    return {node for node, own in graph.nodes.items() if str(own.get("isGroup")) == "1"}


def _by_arrows(edge: Edge, is_from_yed: bool) -> Edge:
    graphics = edge.attributes.get("graphics")
    if not edge.directed or not isinstance(graphics, Mapping):
        return edge
    if not is_from_yed and graphics.keys().isdisjoint(_ARROWS):
        return edge
    heads = {"first": (True, False), "last": (False, True), "both": (True, True)}
    back, forth = heads.get(str(graphics.get("arrow"))) or (
        graphics.get(arrow, "none") != "none" for arrow in _ARROWS
    )
    if back and not forth:
        return edge._replace(source=edge.target, target=edge.source)
    return edge._replace(directed=forth and not back)


def with_lost_marks(graph: Graph) -> Graph:
    """NetworkX reads yEd's GraphML without its arrowheads, and without what marks a group box."""
    if "node_default" not in graph.attributes:  # It did not come from GraphML.
        return graph
    # The box n0 holds n0::n0, n0::n1 and so on.
    boxes = {str(node).rpartition("::")[0] for node in graph.nodes if "::n" in str(node)}
    nodes = {n: {**own, "isGroup": 1} if n in boxes else own for n, own in graph.nodes.items()}
    is_drawn = boxes or any("shape_type" in own for own in graph.nodes.values())
    return replace(graph, nodes=nodes, lacks_arrows=bool(is_drawn))
