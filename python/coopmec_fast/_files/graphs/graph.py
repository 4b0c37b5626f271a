"""A graph as its file gives it: parallel links, self-loops and repeated labels included."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..._model.limits import check_rows

Attributes = Mapping[Any, Any]


@dataclass(frozen=True)
class Edge:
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

    def add_node(self, identity: Hashable | None, attributes: Attributes) -> None:
        if identity is None:
            raise ValueError(f"node number {len(self.nodes) + 1} has no id")
        if identity in self.nodes:
            raise ValueError(f"two nodes have the id {identity!r}")
        self.nodes[identity] = attributes
        check_rows("cells", len(self.nodes))

    def add_edge(self, edge: Edge) -> None:
        """Call after every node has been added."""
        for end, node in (("source", edge.source), ("target", edge.target)):
            if node not in self.nodes:
                fault = "is missing" if node is None else "is not the id of a node"
                raise ValueError(f"{edge}: its {end} {fault}")
        self.edges.append(edge)
        check_rows("links", len(self.edges))


def from_networkx(source: Any) -> Graph:
    graph = Graph()
    for node, attributes in source.nodes(data=True):
        graph.add_node(node, attributes)
    for one_end, other_end, attributes in source.edges(data=True):
        graph.add_edge(Edge(one_end, other_end, source.is_directed(), attributes))
    return graph
