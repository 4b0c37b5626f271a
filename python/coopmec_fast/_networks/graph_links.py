"""A graph's edges as links, and the attributes that nodes and edges may carry."""

from collections.abc import Hashable
from math import isnan

import numpy as np

from .._files.graphs.graph import Attributes, Edge, Graph
from .._files.sheets.headers import squash
from .._model.tables import Links

# The Internet Topology Zoo's LinkSpeedUnits.
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_UNSTATED_UNIT = ("capacity", "bandwidth", "speed", "rate", "bw", "linkspeed")


class Fields:
    """The attributes of a node or an edge, found whatever their case and spacing."""

    def __init__(self, owner: object, attributes: Attributes) -> None:
        self.owner = owner
        self._values = {squash(key): value for key, value in attributes.items()}

    def text(self, *names: str) -> str:
        """The first of `names` that is present and not blank, or else ""."""
        values = (self._values.get(squash(name)) for name in names)
        texts = (str(value).strip() for value in values if value is not None)
        return next(filter(None, texts), "")

    def number(self, *names: str) -> float | None:
        for name in names:
            if text := self.text(name):
                try:
                    value = float(text)
                except ValueError:
                    raise ValueError(f"{self.owner}: {name} is {text!r}, not a number") from None
                if not isnan(value):  # pandas and NetworkX mark a gap with NaN.
                    return value
        return None


def graph_links(
    graph: Graph, default_bps: float, rate_attribute: str | None
) -> tuple[Links, list[str]]:
    """The links, with parallel ones added up, and what had to be assumed."""
    row = {node: index for index, node in enumerate(graph.nodes)}
    edges = [edge for edge in graph.edges if edge.source != edge.target]
    fields = [Fields(edge, edge.attributes) for edge in edges]
    speeds = [_speed_bps(edge, rate_attribute) for edge in fields]
    if rate_attribute and edges and speeds.count(None) == len(edges):
        raise ValueError(f"no edge has the attribute {rate_attribute!r}")
    rates: dict[tuple[int, int], float] = {}
    parallel = 0
    for edge, speed in zip(edges, speeds, strict=True):
        directions = _directions(edge, row)
        parallel += any(pair in rates for pair in directions)
        for pair in directions:
            rates[pair] = rates.get(pair, 0.0) + (default_bps if speed is None else speed)
    pairs = sorted(rates)
    source, target = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    unrated = [edge for edge, speed in zip(fields, speeds, strict=True) if speed is None]
    counts = {
        f"without a speed, given rate_bps = {default_bps:g}{_hint(unrated)}": len(unrated),
        "in parallel with another, added to it": parallel,
        "from a node to itself, dropped": len(graph.edges) - len(edges),
        "only planned, kept": sum(edge.text("LinkStatus").lower() == "planned" for edge in fields),
    }
    links = Links(source=source, target=target, rate_bps=[rates[pair] for pair in pairs])
    return links, tally("edge", counts)


def tally(noun: str, counts: dict[str, int]) -> list[str]:
    return [f"{n} {noun}{'s' * (n != 1)} {what}" for what, n in counts.items() if n]


def _directions(edge: Edge, row: dict[Hashable, int]) -> list[tuple[int, int]]:
    forward = row[edge.source], row[edge.target]
    return [forward] if edge.directed else [forward, (forward[1], forward[0])]


def _speed_bps(edge: Fields, rate_attribute: str | None) -> float | None:
    if rate_attribute:
        speed = edge.number(rate_attribute)
    elif (speed := edge.number("rate_bps", "LinkSpeedRaw")) is None:
        speed = _with_prefix(edge)
    if speed is not None and speed < 0:
        raise ValueError(f"{edge.owner}: its speed is {speed:g}; it must not be negative")
    return speed


def _with_prefix(edge: Fields) -> float | None:
    unit = edge.text("LinkSpeedUnits")
    speed = edge.number("LinkSpeed") if unit else None
    if speed is None:
        return None
    prefix = squash(unit).removesuffix("bps").removesuffix("bits")
    if prefix not in _PREFIXES:
        raise ValueError(f"{edge.owner}: LinkSpeedUnits is {unit!r}; expected K, M, G or T")
    return speed * _PREFIXES[prefix]


def _hint(unrated: list[Fields]) -> str:
    """Name an attribute that may be a speed, but does not tell its unit."""
    name = next((name for edge in unrated for name in _UNSTATED_UNIT if edge.text(name)), None)
    return f" (if {name!r} is in bit/s, set rate_attribute)" if name else ""
