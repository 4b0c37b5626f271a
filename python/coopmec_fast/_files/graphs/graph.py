"""A graph as its file gives it: parallel links, self-loops and repeated labels included."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._model.limits import check_rows

Attributes = Mapping[Any, Any]


class Edge(NamedTuple):
    source: Hashable
    target: Hashable
    directed: bool
    attributes: Attributes

    def __str__(self) -> str:
        return f"the edge from {self.source!r} to {self.target!r}"


@dataclass
class Graph:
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
