"""A graph's nodes as cells: their names and their own columns."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._files.graphs.graph import Graph, tally
from .._files.sheets.ignored import optional_defaults
from .._model.alignment import check_alignment
from .._model.convert import as_vector
from .._support.notices import warn
from .graph_attributes import Members
from .schemas import SITES


def graph_nodes(graph: Graph) -> Members:
    return Members([f"node {node!r}" for node in graph.nodes], list(graph.nodes.values()), SITES)


def check_node_order(graph: Graph, keywords: Mapping[str, Any]) -> None:
    """Keywords are paired with nodes by position, which a Series by node must not contradict."""
    ids = list(map(str, graph.nodes))
    for name, values in keywords.items():
        if not hasattr(values, "iloc") or (index := list(map(str, values.index))) == ids:
            continue
        complaint = (
            f"the index of {name} has the nodes in another order than the graph; "
            "pass .to_numpy(), after .loc[list(graph.nodes)] if the index holds nodes"
        )
        if set(index) != set(ids):
            check_alignment({name: values}, ordered=True)
        elif index == list(map(str, range(len(index)))):  # It may be no more than row numbers.
            warn(complaint)
        else:
            raise ValueError(complaint)


def cell_columns(
    graph: Graph, nodes: Members, defaults: Mapping[str, Any], given: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str], str]:
    """The columns; what had to be assumed; and which attributes were of no use."""
    marks = zip(nodes.texts("Internal"), nodes.texts("hyperedge"), strict=True)
    special = sum(internal == "0" or junction == "1" for internal, junction in marks)
    counts = {"marked as an outside network or a junction, made a cell like the rest": special}
    columns: dict[str, Any] = {"name": _names(graph, nodes)}
    unstated = {}
    for name, default in {**defaults, **optional_defaults("cells")}.items():
        own = nodes.numbers(nodes.keys_for(name))
        nodes.refuse_negative(name, own)
        lacking = np.isnan(own)
        columns[name] = np.where(lacking, as_vector(name, given.get(name, default)), own)
        counts[f"without {name}, given the default"] = int(lacking.sum()) % len(nodes)
        if lacking.any() and name not in given:
            unstated[name] = default
    found = [name for name in SITES.numbers if name not in unstated]
    return columns, tally("node", counts), nodes.ignored_note(found, unstated)


def _names(graph: Graph, nodes: Members) -> list[str]:
    """Labels; a repeated one also gets its node's id."""
    ids = [str(node) for node in graph.nodes]
    labels = [label or id_ for label, id_ in zip(nodes.texts("name", "label"), ids, strict=True)]
    uses = Counter(labels)
    return [
        label if uses[label] == 1 else f"{label} ({id_})"
        for label, id_ in zip(labels, ids, strict=True)
    ]
