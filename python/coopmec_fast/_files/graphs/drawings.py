"""What a drawing from yEd means. It calls every edge directed, and every group box a node."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

from .graph import Edge, Graph, tally

_ARROWS = ("sourceArrow", "targetArrow")
# In its GML, a plain line has no arrow among its graphics, and only this tells who wrote it.
_MARK_OF_GML = "hierarchic"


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
