"""Where a graph's nodes are. Positions serve maps and latencies, and never block a graph."""

import re
from collections.abc import Mapping
from math import nan
from typing import Any

import numpy as np

from .._files.graphs.graph import tally
from .._files.reference_systems import from_mercator, kind_of
from .._model.columns import LARGEST, Floats, Indices, Mask
from .coordinates import unit_of
from .draws import SITE_SPACING_M
from .geometry import DEGREE_RANGES, Points
from .graph_attributes import Members, as_number

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_SEPARATORS = re.compile(r"[\s,;()\[\]!]+")


class NodePositions:
    """`notes` gathers what had to be assumed."""

    def __init__(self, nodes: Members, system: object, coordinates: str | None) -> None:
        self.notes: list[str] = []
        self._guess = ""
        chosen = unit_of(coordinates)
        stated, pairs = _first_stated(nodes)
        self._known: Mask = ~np.isnan(pairs.sum(axis=1))
        east, north = pairs[self._known].T
        if not stated and not chosen and system:
            stated = kind_of(system)
        if stated == "mercator":
            east, north = np.vectorize(from_mercator, [float, float])(east, north)
            stated = "degrees"
        unit = "metres" if stated == "metres" else chosen or stated
        in_degrees = self._are_degrees(unit, east, north)
        points = Points.on_globe(north, east) if in_degrees else Points.on_plane(east, north)
        self._points, self._row = points, np.cumsum(self._known) - 1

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

    def apart_m(self, source: Indices, target: Indices) -> Floats:
        """0 where a node has no position."""
        if len(source) and not self._known.any():
            raise ValueError("latency_s_per_m needs nodes with positions, or edges with length_m")
        if self._guess:
            self.notes.append(
                f"for latencies, positions of no stated unit were read as {self._guess} "
                "(set coordinates to 'degrees' or 'metres')"
            )
        known = self._known[source] & self._known[target]
        unmeasured = int((~known).sum())
        self.notes += tally("edge", {"to a node without coordinates, of length 0": unmeasured})
        return np.where(known, self._points.apart_m(self._row[source], self._row[target]), 0.0)

    def on_map(self, source: Indices, target: Indices) -> dict[str, Floats]:
        """x_m and y_m of every node, or nothing if none has a position."""
        if not self._known.any():
            return {}
        position = np.full((len(self._known), 2), nan)
        position[self._known] = np.column_stack(list(self._points.on_map(self._points).values()))
        unplaced = int((~self._known).sum())
        self.notes += tally("node", {"without coordinates, drawn nearby on maps": unplaced})
        return dict(zip(("x_m", "y_m"), _place_the_rest(position, source, target).T, strict=True))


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
