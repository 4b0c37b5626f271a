"""A graph's attributes as columns, and its nodes as cells with names and positions."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from math import nan
from typing import Any

import numpy as np

from .._files.graphs.graph import Attributes, Graph, tally
from .._files.sheets.geojson import from_mercator, kind_of
from .._files.sheets.headers import Schema, ignored_note, normalise, optional_defaults
from .._files.sheets.sheet import as_text, is_blank
from .._model.columns import DEGREE_RANGES, LARGEST, Floats, Indices, Mask
from .._model.convert import as_vector, check_alignment
from .._support.notices import warn
from .draws import SITE_SPACING_M
from .geometry import Points, unit_of
from .sources import SITES

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_SEPARATORS = re.compile(r"[\s,;()\[\]!]+")


class Members:
    """Attributes are found whatever their case and spacing. Those never asked for are ignored."""

    def __init__(
        self, owners: Sequence[object], rows: Sequence[Attributes], schema: Schema
    ) -> None:
        self.owners, self._rows, self._schema = owners, rows, schema
        self._keys = list(dict.fromkeys(key for row in rows for key in row))
        self._used: set[Any] = set()

    def __len__(self) -> int:
        return len(self._rows)

    def keys_like(self, *names: str) -> list[Any]:
        """The attributes with these names, in their order. They now count as used."""
        keys = [key for name in names for key in self._keys if normalise(key) == normalise(name)]
        self._used.update(keys)
        return keys

    def keys_for(self, column: str) -> list[Any]:
        """The attributes that mean a column of the schema, its own name first."""
        keys = [key for key in self._keys if self._schema.meaning(key) == column]
        keys = [key for key in keys if key not in self._used]
        self._used.update(keys)
        return sorted(keys, key=self._schema.is_own, reverse=True)

    def values(self, keys: Sequence[Any]) -> list[Any]:
        """For each member, the first of `keys` that is not blank, or else None."""
        found: list[Any] = [None] * len(self)
        for key in reversed(keys):
            for row, attributes in enumerate(self._rows):
                if key in attributes and _is_stated(attributes[key]):
                    found[row] = attributes[key]
        return found

    def texts(self, *names: str) -> list[str]:
        return [as_text(value).strip() for value in self.values(self.keys_like(*names))]

    def numbers(self, keys: Sequence[Any], strict: bool = True) -> Floats:
        """In SI units, from the first of `keys` that has a number; NaN where none has."""
        found = np.full(len(self), nan)
        for key in keys:
            values = enumerate(self.values([key]))
            own = np.array([self._number(row, key, value, strict) for row, value in values])
            found = np.where(np.isnan(found), self._schema.to_si(key, own), found)
        return found

    def _number(self, row: int, key: Any, value: Any, strict: bool) -> float:
        number = as_number(value)
        if number is None and strict:
            raise ValueError(f"{self.owners[row]}: {key} is {str(value)[:40]!r}, not a number")
        return nan if number is None else number

    def refuse_negative(self, what: str, values: Floats) -> None:
        """By the member's name, which a row of the problem no longer has."""
        for row in np.flatnonzero(values < 0)[:1]:
            owner = self.owners[row]
            raise ValueError(f"{owner}: its {what} is {values[row]:g}; it must not be negative")

    def ignored_note(self, found: Sequence[str], defaults: Mapping[str, Any]) -> str:
        ignored = [key for key in self._keys if key not in self._used]
        return ignored_note(self._schema, ignored, found, defaults)


def _is_stated(value: object) -> bool:
    return bool(value.strip()) if isinstance(value, str) else not is_blank(value)


def as_number(value: object) -> float | None:
    """NaN for a gap, and None for what is no number."""
    try:
        return nan if value is None else float(str(value))
    except ValueError:
        return None


def graph_nodes(graph: Graph) -> Members:
    """A graph's nodes as cells: their names and their own columns."""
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


class NodePositions:
    """`notes` gathers what had to be assumed."""

    def __init__(self, nodes: Members, system: object, coordinates: str | None) -> None:
        self.notes: list[str] = []
        self._guess = ""
        chosen = unit_of(coordinates)
        stated, pairs = _first_stated(nodes)
        self.known: Mask = ~np.isnan(pairs.sum(axis=1))
        east, north = pairs[self.known].T
        if not stated and not chosen and system:
            stated = kind_of(system)
        if stated == "mercator":
            east, north = np.vectorize(from_mercator, [float, float])(east, north)
            stated = "degrees"
        unit = "metres" if stated == "metres" else chosen or stated
        in_degrees = self._are_degrees(unit, east, north)
        points = Points.on_globe(north, east) if in_degrees else Points.on_plane(east, north)
        self._points, self._row = points, np.cumsum(self.known) - 1

    def _are_degrees(self, unit: str | None, east: Floats, north: Floats) -> bool:
        fits = all(
            ((low <= values) & (values <= high)).all()
            for values, (low, high) in zip((north, east), DEGREE_RANGES.values(), strict=True)
        )
        if unit == "degrees" and not fits:
            self.notes.append("the positions are out of range for degrees, and were read as metres")
        if unit in ("degrees", "metres"):
            return unit == "degrees" and fits
        # Drawings and made-up networks tend to have whole numbers, and real places do not.
        guess = fits and bool(np.any(east % 1) or np.any(north % 1))
        self._guess = "degrees" if guess else "metres"
        return guess

    def note_guess(self, purpose: str) -> None:
        """On a map alone the unit matters little."""
        if self._guess:
            self.notes.append(
                f"for {purpose}, positions of no stated unit were read as {self._guess} "
                "(set coordinates to 'degrees' or 'metres')"
            )

    def apart_m(self, source: Indices, target: Indices) -> Floats:
        """0 where a node has no position."""
        if len(source) and not self.known.any():
            raise ValueError("latency_s_per_m needs nodes with positions, or edges with length_m")
        self.note_guess("latencies")
        known = self.known[source] & self.known[target]
        unmeasured = int((~known).sum())
        self.notes += tally("edge", {"to a node without coordinates, of length 0": unmeasured})
        return np.where(known, self._points.apart_m(self._row[source], self._row[target]), 0.0)

    def on_map(self, source: Indices, target: Indices) -> dict[str, Floats]:
        """x_m and y_m of every node, with degrees if they were given; or nothing."""
        if not self.known.any():
            return {}
        position = np.full((len(self.known), 2), nan)
        position[self.known] = np.column_stack(list(self._points.on_map(self._points).values()))
        unplaced = int((~self.known).sum())
        self.notes += tally("node", {"without coordinates, drawn nearby on maps": unplaced})
        x_m, y_m = _place_the_rest(position, source, target).T
        degrees = self._points.degrees_at(x_m, y_m) if self._points.degrees else {}
        for name, values in degrees.items():
            values[self.known] = self._points.degrees[name]
        return {"x_m": x_m, "y_m": y_m, **degrees}


def _first_stated(nodes: Members) -> tuple[str, Floats]:
    """The unit, if the attributes tell it, and rows of (east, north) with NaN for gaps."""

    def columns(*names: str) -> Floats:
        return np.column_stack([nodes.numbers(nodes.keys_for(n), strict=False) for n in names])

    def pairs(*names: str) -> Floats:
        return np.array([_pair(value) for value in nodes.values(nodes.keys_like(*names))])

    offered = [
        ("metres", columns("x_m", "y_m")),
        ("degrees", columns("longitude", "latitude")),
        ("", columns("x", "y")),
        ("", pairs("pos", "position")),
        ("", pairs("graphics")),
    ]
    usable = [(unit, np.where(np.abs(rows) <= LARGEST, rows, nan)) for unit, rows in offered]
    return next((found for found in usable if not np.isnan(found[1].sum(axis=1)).all()), usable[0])


def _pair(value: Any) -> list[float]:
    """From a list, an array, an object with x and y, or text such as "1.5,2" and "(1.5, 2)"."""
    if isinstance(value, Mapping):
        value = [value.get("x"), value.get("y")]
    elif isinstance(value, str):
        value = list(filter(None, _SEPARATORS.split(value)))
    items = list(value) if np.iterable(value) else []
    numbers = [as_number(item) for item in items[:2]] if len(items) in (2, 3) else [None, None]
    return [nan if number is None else number for number in numbers]


def _place_the_rest(position: Floats, sources: Indices, targets: Indices) -> Floats:
    """Put each node without coordinates beside a neighbour, or else below the network."""
    known = np.isfinite(position[:, 0] + position[:, 1])
    step = max(np.ptp(position[known], axis=0).max() / 15, SITE_SPACING_M)
    corner = position[known].min(axis=0)
    neighbours: dict[int, list[int]] = {}
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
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
