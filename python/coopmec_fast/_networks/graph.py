"""`from_graph`: a problem from a backhaul graph."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._files.graphs.graph import Graph, tally
from .._files.graphs.read import open_graph
from .._files.sheets.headers import normalise
from .._files.text import error_context
from .._model.checks import check_column
from .._model.columns import NUMERIC, Floats, Indices
from .._model.convert import as_vector
from .._model.limits import MAX_ROWS
from .._model.problem import Problem
from .._model.tables import Cells, Links
from .._support.arguments import switch
from .._support.notices import warn
from . import draws
from .draws import Radio, UserSampler
from .graph_nodes import (
    Members,
    NodePositions,
    as_number,
    cell_columns,
    check_node_order,
    graph_nodes,
)
from .links import LinkRules, without_return
from .options import Seed, assemble, by_part, check_lengths, generator, users_in_cells
from .plausibility import implausibilities
from .sources import LINKS, numeric_columns
from .stations import NearestStations

# The Internet Topology Zoo's LinkSpeedUnits.
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_UNSTATED_UNIT = ("capacity", "bandwidth", "speed", "rate", "bw", "linkspeed")


def from_graph(
    graph: Any,
    *,
    seed: Seed = 0,
    access: str = "tdma",
    tasks: str = "split",
    max_hops: int = 1,
    stations: int = 1,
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
    """Make a problem from a backhaul graph: each node is a cell, with random users around it.

    Parallel edges add up, and self-loops are dropped. Attributes named like columns of `Cells` and
    `Links` are used. What neither they nor the keywords state gets the values and random draws of
    `paper_scenario`.

    Args:
        graph: A file (GraphML, GML or node-link JSON), or a NetworkX graph. Undirected edges run
            both ways.
        seed: Of the random draws: a whole number, a list of them, or None for fresh ones.
        access: How a cell's users share its band: in turn ("tdma"), in slices ("fdma"), or not at
            all, each having a band of its own ("dedicated").
        tasks: Whether a task may be "split" at any bit, or runs "whole" in one place.
        max_hops: The most links that a task's bits may cross; with 0, no cell helps another.
        stations: How many base stations a user can reach: its own cell's, and the nearest others.
            More than 1 needs whole tasks, and FDMA or dedicated bands. Only nodes with positions
            count.
        users_per_cell: One count, or one for each node.
        rate_bps: The bit/s of edges without a speed of their own (rate_bps, or the Topology Zoo's
            LinkSpeedRaw or LinkSpeed). By default 2e6, or `inf` beside a capacity.
        rate_attribute: The name of another attribute that holds the speed, in bit/s.
        two_way: Whether a directed edge that has none the other way also runs back; by default not.
        shared_links: Whether a link's speed is its capacity_bps, which all flows share, and not the
            rate_bps that each of them gets.
        latency_s_per_m: Adds this many seconds for each metre to the latency of a link that states
            none; in fibre, 5e-9. By default length adds nothing.
        coordinates: "metres" or "degrees", for positions whose attributes do not tell; by default
            guessed.
        min_distance_m, max_distance_m: A user's distance from its site is uniform between these, in
            metres.
        carrier_hz: The carrier frequency in the paper's path loss, in Hz.
        fading: Rayleigh fading; by default on for the paper's path loss, and off for a function of
            your own.
        encoding: The code page of text files, such as "cp1251". By default it is told by the
            byte-order mark, or else is UTF-8 or Windows-1252.
        columns: Values for other columns, such as `task_bits=30e3`. A node's or an edge's own come
            first. `channel_gain` may be a function from an array of distances in metres to gains.
            `cloud_` before an argument of `Problem.with_cloud`, as in `cloud_server_hz`, adds a
            cloud.

    Returns:
        The `Problem`. One `InputWarning` lists what had to be assumed, or was ignored.

    Raises:
        ValueError: If the graph or a keyword is not valid. The message names the node or the edge.
        OSError: If the file cannot be read.
    """
    given, rng = by_part({"rate_bps": rate_bps, **columns}, from_graph), generator(seed)
    rules = LinkRules(_single_numbers(given["links"]), shared_links, latency_s_per_m)
    radio = Radio(min_distance_m, max_distance_m, carrier_hz, fading)
    reach = NearestStations(stations, radio, given)
    place, network = open_graph(graph, encoding)
    with error_context(place):
        if not network.nodes:
            raise ValueError("the graph has no nodes")
        check_lengths(given["cells"], len(network.nodes))
        check_node_order(network, {"users_per_cell": users_per_cell, **given["cells"]})
        nodes, edges = graph_nodes(network), _GraphLinks(network, rules, rate_attribute)
        positions = NodePositions(nodes, network.attributes.get("crs"), coordinates)
        links = edges.links(switch("two_way", two_way), positions.apart_m)
        defaults = draws.cell_columns(rng.random(len(nodes)))
        own, node_notes, ignored = cell_columns(network, nodes, defaults, given["cells"])
        cells = Cells(**own | positions.on_map(links.source, links.target))
    sampler = UserSampler(cells, users_in_cells(users_per_cell, len(cells)))
    check_lengths(given["users"], sampler.size)
    users, uniform = sampler.draw(rng, radio, given["users"])
    channels = reach.on_map(cells, users, uniform, positions.known)
    if channels is not None:
        positions.note_guess("stations")
    settings = {"access": access, "tasks": tasks, "max_hops": max_hops}
    problem = assemble(cells, users, links, given["cloud"], channels=channels, **settings)
    assumed = [
        *edges.notes,
        *network.notes,
        *positions.notes,
        *node_notes,
        *implausibilities(cells, links),
    ]
    _warn_once(place, assumed, {"edges": edges.ignored, "nodes": ignored})
    return problem


class _GraphLinks:
    """`notes` gathers what had to be assumed, and `ignored` names the attributes of no use."""

    def __init__(self, graph: Graph, rules: LinkRules, rate_attribute: str | None) -> None:
        edges = [edge for edge in graph.edges if edge.source != edge.target]
        row = {node: index for index, node in enumerate(graph.nodes)}
        self.source = np.array([row[edge.source] for edge in edges], dtype=np.int64)
        self.target = np.array([row[edge.target] for edge in edges], dtype=np.int64)
        self._directed = np.array([edge.directed for edge in edges], dtype=bool)
        self._edges, self._rules = Members(edges, [edge.attributes for edge in edges], LINKS), rules
        self._own = _own_columns(self._edges, rate_attribute, bool(rules.s_per_m))
        planned = [text.lower() for text in self._edges.texts("LinkStatus")].count("planned")
        found = [*self._own, *([] if rules.s_per_m else ["length_m"])]
        self.ignored = self._edges.ignored_note(found, rules.defaults(self._own))
        loops = len(graph.edges) - len(edges)
        self.notes = tally("edge", {"from a node to itself, dropped": loops})
        self.notes += tally("edge", {"only planned, kept": planned})
        self._lacks_arrows = graph.lacks_arrows

    def links(self, two_way: bool | None, apart_m: Callable[[Indices, Indices], Floats]) -> Links:
        """Sorted by their ends, with parallel ones made one."""
        columns = self._rules.columns(self._own, lambda: apart_m(self.source, self.target))
        columns = {name: np.broadcast_to(v, len(self._edges)) for name, v in columns.items()}
        edge = np.concatenate([np.arange(len(self._edges)), returning := self._returning(two_way)])
        source = np.concatenate([self.source, self.target[returning]])
        target = np.concatenate([self.target, self.source[returning]])
        order = np.lexsort((edge, target, source))
        edge, source, target = edge[order], source[order], target[order]
        is_first = np.diff(source * MAX_ROWS["cells"] + target, prepend=-1) > 0
        parallel = {"in parallel with another, added to it": len(set(edge[~is_first].tolist()))}
        self.notes[:0] = self._gaps(columns) + tally("edge", parallel)
        merged = _merged({name: v[edge] for name, v in columns.items()}, np.cumsum(is_first) - 1)
        return Links(source=source[is_first], target=target[is_first], **merged)

    def _returning(self, two_way: bool | None) -> Indices:
        """The edges that also run from their target to their source."""
        plain = ~self._directed
        if two_way is False and plain.any():
            raise ValueError(
                f"two_way is off, but {self._edges.owners[int(plain.argmax())]} is undirected"
            )
        if two_way is None and self._lacks_arrows and self._directed.any():
            self.notes.append(
                "NetworkX drops the arrowheads of yEd's drawings, so plain lines were read as "
                "one-way (give the file's path, or set two_way)"
            )
        if not two_way:
            return np.flatnonzero(plain)
        ends = self.source, self.target
        both = (np.append(near, far[plain]) for near, far in (ends, ends[::-1]))
        return np.flatnonzero(plain | without_return(*both)[: len(plain)])

    def _gaps(self, columns: dict[str, Any]) -> list[str]:
        """The edges that lack a speed, or lack what others state."""
        gaps = {name: np.isnan(values) for name, values in self._own.items() if name in columns}
        unrated = np.ones(len(self._edges), dtype=bool) & gaps.pop("rate_bps", True)
        unrated &= gaps.get("capacity_bps", True)
        counts = {}
        if unrated.any():
            speed = "capacity_bps" if columns["rate_bps"][unrated][0] == inf else "rate_bps"
            given = f"{speed} = {columns[speed][unrated][0]:g}{self._hint(unrated)}"
            counts[f"without a speed, given {given}"] = int(unrated.sum())
        counts |= {f"without {name}, given the default": int(g.sum()) for name, g in gaps.items()}
        return tally("edge", counts)

    def _hint(self, unrated: Any) -> str:
        """Name an attribute that may be a speed, but does not tell its unit."""
        for name in _UNSTATED_UNIT:
            if np.any(unrated & list(map(bool, self._edges.texts(name)))):
                return f" (if {name!r} is in bit/s, set rate_attribute)"
        return ""


def _own_columns(edges: Members, rate_attribute: str | None, lengths: bool) -> dict[str, Floats]:
    """The columns that some edge states, with NaN for the others."""
    own = {"rate_bps": _speeds_bps(edges, rate_attribute)}
    for name in LINKS.numbers if lengths else numeric_columns("links"):
        if name not in own:
            own[name] = edges.numbers(edges.keys_for(name))
        edges.refuse_negative("speed" if name == "rate_bps" else name, own[name])
    return {name: values for name, values in own.items() if not np.isnan(values).all()}


def _speeds_bps(edges: Members, rate_attribute: str | None) -> Floats:
    if rate_attribute:
        speeds = edges.numbers(edges.keys_like(rate_attribute))
        if len(edges) and np.isnan(speeds).all():
            raise ValueError(f"no edge has the attribute {rate_attribute!r}")
        edges.keys_like("rate_bps", "LinkSpeedRaw", "LinkSpeed", "LinkSpeedUnits")
        return speeds
    speeds = edges.numbers(edges.keys_like("rate_bps", "LinkSpeedRaw") + edges.keys_for("rate_bps"))
    pairs = zip(edges.texts("LinkSpeed"), edges.texts("LinkSpeedUnits"), strict=True)
    for row, (speed, unit) in enumerate(pairs):
        if speed and unit and np.isnan(speeds[row]):
            speeds[row] = _with_prefix(edges.owners[row], speed, unit)
    return speeds


def _with_prefix(edge: object, speed: str, unit: str) -> float:
    prefix = normalise(unit).removesuffix("bps").removesuffix("bits")
    if prefix not in _PREFIXES:
        raise ValueError(f"{edge}: LinkSpeedUnits is {unit!r}; expected K, M, G or T")
    if (number := as_number(speed)) is None:
        raise ValueError(f"{edge}: LinkSpeed is {speed!r}, not a number")
    return number * _PREFIXES[prefix]


def _merged(columns: dict[str, Floats], link: Indices) -> dict[str, Floats]:
    """Speeds add up. Of latencies and fees the highest holds, since any flow may meet it."""
    merged = {name: np.zeros(link.max(initial=-1) + 1) for name in columns}
    for name, values in columns.items():
        (np.add if name.endswith("_bps") else np.maximum).at(merged[name], link, values)
    # One edge without a rate and one without a capacity must not add up to no limit at all.
    limit = np.bincount(link, np.minimum(columns["rate_bps"], columns["capacity_bps"]))
    unlimited = np.minimum(merged["rate_bps"], merged["capacity_bps"]) == inf
    merged["rate_bps"][unlimited] = limit[unlimited]
    return merged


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
