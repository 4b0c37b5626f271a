"""A problem from a backhaul graph."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._files.graphs.read import open_graph
from .._files.text import naming
from .._model.checks import check_column
from .._model.columns import NUMERIC, Floats
from .._model.convert import as_vector
from .._model.problem import Problem
from .._model.tables import Cells
from .._support.notices import warn
from . import draws
from .crowd import Crowd
from .extensions import assemble
from .graph_links import GraphLinks
from .graph_nodes import cell_columns, check_node_order, graph_nodes
from .graph_positions import NodePositions
from .link_rules import LinkRules
from .options import Seed, by_part, check_lengths, generator, switch, users_in_cells
from .radio import Radio


def from_graph(
    graph: Any,
    *,
    seed: Seed = 0,
    access: str = "tdma",
    tasks: str = "split",
    max_hops: int = 1,
    users_per_cell: ArrayLike = draws.USERS_PER_CELL,
    rate_bps: float | None = None,
    rate_attribute: str | None = None,
    two_way: bool | None = None,
    shared_links: bool = False,
    latency_s_per_m: float | None = None,
    coordinates: str | None = None,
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
        graph: A file (GraphML, GML or node-link JSON), or a NetworkX graph. Undirected edges run
            both ways.
        access, tasks, max_hops: As in `Problem`.
        rate_bps: For edges without a speed of their own (rate_bps, or the Topology Zoo's
            LinkSpeedRaw or LinkSpeed). By default 2 Mbit/s, or `inf` beside a capacity.
        rate_attribute: Another attribute that holds the speed, in bit/s.
        two_way: Whether a directed edge that has none the other way also runs back.
        shared_links, latency_s_per_m: As in `from_positions`.
        coordinates: "metres" or "degrees", for positions whose attributes do not tell.
        fading: Rayleigh fading; by default on for the paper's path loss, and off for your own.
        encoding: Of a file in a legacy code page other than Windows-1252.
        **columns: Values for other columns, such as `task_bits=30e3`. A node's or an edge's own
            come first. `channel_gain` may be a function from an array of distances in metres to
            gains. `cloud_server_hz` and its like add a cloud, as in `paper_scenario`.
    """
    given, rng = by_part({"rate_bps": rate_bps, **columns}, from_graph), generator(seed)
    rules = LinkRules(_single_numbers(given["links"]), shared_links, latency_s_per_m)
    radio = Radio(min_distance_m, max_distance_m, carrier_hz, fading)
    place, network = open_graph(graph, encoding)
    with naming(place):
        if not network.nodes:
            raise ValueError("the graph has no nodes")
        check_lengths(given["cells"], len(network.nodes))
        check_node_order(network, {"users_per_cell": users_per_cell, **given["cells"]})
        nodes, edges = graph_nodes(network), GraphLinks(network, rules, rate_attribute)
        positions = NodePositions(nodes, network.attributes.get("crs"), coordinates)
        links = edges.links(switch("two_way", two_way), positions.apart_m)
        defaults = draws.cell_columns(rng.random(len(nodes)))
        own, node_notes, ignored = cell_columns(network, nodes, defaults, given["cells"])
        cells = Cells(**own | positions.on_map(links.source, links.target))
    crowd = Crowd(cells, users_in_cells(users_per_cell, len(cells)))
    check_lengths(given["users"], crowd.size)
    users = crowd.drop(rng, radio, given["users"])
    settings = {"access": access, "tasks": tasks, "max_hops": max_hops}
    problem = assemble(cells, users, links, given["cloud"], **settings)
    assumed = [*edges.notes, *network.notes, *positions.notes, *node_notes]
    _warn_once(place, assumed, {"edges": edges.ignored, "nodes": ignored})
    return problem


def _single_numbers(link_keywords: Mapping[str, Any]) -> dict[str, float]:
    """Checked by the rules of their columns, even if no edge needs them."""
    numbers = {name: as_vector(name, value).astype(float) for name, value in link_keywords.items()}
    for name, number in numbers.items():
        if number.ndim:
            raise ValueError(f"{name} must be one number, for every edge without one of its own")
        check_column(NUMERIC[name], number)
    return {name: float(number) for name, number in numbers.items()}


def _warn_once(place: str, assumed: list[str], ignored: Mapping[str, str]) -> None:
    sentences = [f"{'; '.join(assumed)}."] if assumed else []
    sentences += [f"On {members}: {note}" for members, note in ignored.items() if note]
    if sentences:
        warn(f"{place}: {' '.join(sentences)}")
