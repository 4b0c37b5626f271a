"""A graph's nodes as cells: their names, their own columns and their place on a map."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._files.graphs.graph import Graph
from .._model.columns import Floats
from .._model.tables import Cells, Links
from .draws import SITE_SPACING_M
from .geometry import DEGREE_RANGES, Points
from .graph_links import Fields, tally
from .sources import POSITION_ALIASES, SITES

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def graph_cells(graph: Graph, links: Links, defaults: Mapping[str, Any]) -> tuple[Cells, list[str]]:
    """The cells, and what had to be assumed."""
    nodes = [Fields(f"node {node!r}", attributes) for node, attributes in graph.nodes.items()]
    columns = {name: _column(nodes, name, default) for name, default in defaults.items()}
    position = _positions(nodes)
    unplaced = np.isnan(position).any(axis=1)
    if not unplaced.all():
        columns["x_m"], columns["y_m"] = _place_the_rest(position, links).T
    special = [node.text("Internal") == "0" or node.text("hyperedge") == "1" for node in nodes]
    counts = {
        "without coordinates, drawn nearby on maps": 0 if unplaced.all() else int(unplaced.sum()),
        "marked as an outside network or a junction, made a cell like the rest": sum(special),
    }
    for name in defaults:
        lacking = sum(node.number(name) is None for node in nodes)
        counts[f"without {name}, given the default"] = lacking % len(nodes)
    notes = tally("node", counts) + _misspelt(graph, defaults)
    return Cells(name=_names(graph, nodes), **columns), notes


def _column(nodes: list[Fields], name: str, default: Any) -> Floats:
    own = np.array([node.number(name) for node in nodes], dtype=float)
    return np.where(np.isnan(own), default, own)


def _misspelt(graph: Graph, columns: Mapping[str, Any]) -> list[str]:
    keys = sorted({str(key) for attributes in graph.nodes.values() for key in attributes})
    return [
        f"the node attribute {key!r} ignored (did you mean {name}?)"
        for name, key in SITES.lookalikes(keys, ()).items()
        if name in columns
    ]


def _names(graph: Graph, nodes: list[Fields]) -> list[str]:
    """Labels; a repeated one also gets its node's id."""
    ids = [str(node) for node in graph.nodes]
    labels = [node.text("name", "label") or id_ for node, id_ in zip(nodes, ids, strict=True)]
    uses = Counter(labels)
    return [
        label if uses[label] == 1 else f"{label} ({id_})"
        for label, id_ in zip(labels, ids, strict=True)
    ]


def _positions(nodes: list[Fields]) -> Floats:
    """Rows of x_m and y_m; NaN for a node without coordinates."""

    def read(*names: str) -> Floats:
        rows = [[node.number(name, *POSITION_ALIASES[name]) for name in names] for node in nodes]
        return np.array(rows, dtype=float)

    position, degrees = read("x_m", "y_m"), read(*DEGREE_RANGES)
    known = ~np.isnan(degrees).any(axis=1)
    if not np.isnan(position).all() or not known.any():
        return position
    for (name, (low, high)), values in zip(DEGREE_RANGES.items(), degrees.T, strict=True):
        for row in np.flatnonzero((values < low) | (values > high))[:1]:
            raise ValueError(f"{nodes[row].owner}: {values[row]} is not a {name} in degrees")
    points = Points.on_globe(*degrees[known].T)
    position[known] = np.column_stack(list(points.on_map(points).values()))
    return position


def _place_the_rest(position: Floats, links: Links) -> Floats:
    """Put each node without coordinates beside a neighbour, or else below the network."""
    known = np.isfinite(position[:, 0] + position[:, 1])
    if not known.any():
        return position
    step = max(np.ptp(position[known], axis=0).max() / 15, SITE_SPACING_M)
    corner = position[known].min(axis=0)
    neighbours: dict[int, list[int]] = {}
    for source, target in zip(links.source.tolist(), links.target.tolist(), strict=True):
        neighbours.setdefault(source, []).append(target)
        neighbours.setdefault(target, []).append(source)
    placed = np.flatnonzero(known).tolist()
    for node in placed:  # Grows as it goes: a breadth-first search.
        for other in neighbours.get(node, ()):
            if not known[other]:
                angle = _GOLDEN_ANGLE * other  # Spreads the neighbours of one node evenly.
                position[other] = position[node] + step * np.array([np.cos(angle), np.sin(angle)])
                known[other] = True
                placed.append(other)
    row, column = np.divmod(np.arange(np.count_nonzero(~known)), 15)
    position[~known] = corner + step * np.column_stack([column, -2 - row])
    return position
