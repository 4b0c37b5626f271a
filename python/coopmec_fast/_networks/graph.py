"""A problem from a backhaul graph."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._files.graphs.graph import Graph, from_networkx
from .._files.graphs.read import read_graph
from .._files.text import naming
from .._model.checks import check_column
from .._model.columns import NUMERIC, Floats
from .._model.convert import as_numbers
from .._model.problem import Problem
from .._support.notices import warn
from . import draws
from .graph_links import graph_links
from .graph_nodes import graph_cells
from .options import Seed, generator, users_in_cells
from .radio import Radio


def from_graph(
    graph: Any,
    *,
    seed: Seed = 0,
    users_per_cell: ArrayLike = draws.USERS_PER_CELL,
    rate_bps: float = draws.RATE_BPS,
    rate_attribute: str | None = None,
    min_distance_m: float = draws.MIN_DISTANCE_M,
    max_distance_m: float = draws.MAX_DISTANCE_M,
    carrier_hz: float = draws.CARRIER_HZ,
    fading: bool | None = None,
    encoding: str | None = None,
    **columns: ArrayLike | Callable[[Floats], ArrayLike] | None,
) -> Problem:
    """Make each node a cell, and draw users around it as `paper_scenario` does.

    Parallel edges add up, self-loops are dropped, and one warning lists what was assumed.

    Args:
        graph: A GraphML or GML file, or a NetworkX graph. Undirected edges run both ways.
        rate_bps: For edges without a speed of their own (rate_bps, or the Topology Zoo's
            LinkSpeedRaw or LinkSpeed).
        rate_attribute: Another attribute that holds the speed, in bit/s.
        fading: Rayleigh fading; by default on for the paper's path loss, and off for your own.
        encoding: Of a file in a legacy code page other than Windows-1252.
        **columns: Values for other columns, such as `task_bits=30e3`. A node's own server_hz,
            bandwidth_hz and noise_w come first. `channel_gain` may be a function from an array
            of distances in metres to gains.
    """
    given, rng = draws.by_table(columns, from_graph), generator(seed)
    default_bps = _default_rate(rate_bps)
    place, network = _open(graph, encoding)
    with naming(place):
        if not network.nodes:
            raise ValueError("the graph has no nodes")
        draws.check_lengths(given["cells"], len(network.nodes))
        links, link_notes = graph_links(network, default_bps, rate_attribute)
        defaults = draws.cell_columns(rng, len(network.nodes)) | given["cells"]
        cells, cell_notes = graph_cells(network, links, defaults)
    counts = users_in_cells(users_per_cell, len(cells))
    radio = Radio(min_distance_m, carrier_hz, fading)
    users = draws.users_around(cells, counts, rng, given["users"], radio, max_distance_m)
    problem = Problem(cells, users, links)
    if link_notes or cell_notes:
        warn(f"{place}: {'; '.join(link_notes + cell_notes)}")
    return problem


def _default_rate(rate_bps: float) -> float:
    """Checked by the rules of its column, even if no edge needs it."""
    rate = as_numbers("rate_bps", rate_bps).astype(float)
    if rate.ndim:
        raise ValueError("rate_bps must be one number, for every edge without a speed of its own")
    check_column(NUMERIC["rate_bps"], rate)
    return float(rate)


def _open(graph: Any, encoding: str | None) -> tuple[str, Graph]:
    if isinstance(graph, str | os.PathLike):
        return os.fspath(graph), read_graph(graph, encoding)
    if not hasattr(graph, "is_directed") or not hasattr(graph, "nodes"):
        raise ValueError(f"graph must be a path or a NetworkX graph, not {type(graph).__name__}")
    return "graph", from_networkx(graph)
