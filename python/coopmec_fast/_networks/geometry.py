"""Positions on a plane or on the globe: their units, distances, neighbours and outliers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._files.sheets.sheet import Sheet
from .._model.columns import DEGREE_RANGES, LARGEST, Floats, Indices
from .._support.notices import unknown_name, warn

EARTH_RADIUS_M = 6_371_008.8

_METRES, _DEGREES, _UNSTATED = ("x_m", "y_m"), ("latitude", "longitude"), ("x", "y")
_UNITS = {"metres": _METRES, "degrees": _DEGREES}

# No radio network fits in 2 m, and few do in 20 m; in degrees, that is a city and a country.
_SURELY_DEGREES = 2.0
_PERHAPS_DEGREES = 20.0

_Pair = tuple[str, str]

_OUT_OF_RANGE_M = 50e3
# A site is far off at this many times the radius that holds three quarters of them.
_FAR_RADII = 10
_CAUSES = "are coordinates swapped, missing or in another unit?"


@dataclass(frozen=True)
class Points:
    """Cartesian metres: two columns on a plane, three on the globe.

    The nearest point by chord is the nearest along the ground, across the date line too.
    """

    metres: Floats
    #: latitude and longitude as they were given; empty on a plane.
    degrees: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def on_plane(cls, x_m: Floats, y_m: Floats) -> "Points":
        return cls(np.column_stack([x_m, y_m]))

    @classmethod
    def on_globe(cls, latitude: Floats, longitude: Floats) -> "Points":
        north, east = np.radians(latitude), np.radians(longitude)
        unit = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        degrees = {"latitude": latitude, "longitude": longitude}
        return cls(EARTH_RADIUS_M * np.column_stack(unit), degrees)

    @property
    def _is_flat(self) -> bool:
        return bool(self.metres.shape[1] == 2)

    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.metres)

    def nearest_to(self, others: "Points") -> Indices:
        """For each of `others`, the closest of these points."""
        return np.asarray(self._tree().query(others.metres)[1], dtype=np.int64)

    def distance_m(self, rows: Indices, others: "Points") -> Floats:
        """Along the ground, from each of `others` to the point that `rows` gives for it."""
        chord: Floats = np.linalg.norm(self.metres[rows] - others.metres, axis=1)
        if self._is_flat:
            return chord
        return 2 * EARTH_RADIUS_M * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_M), 1))

    def apart_m(self, rows: Indices, other_rows: Indices) -> Floats:
        return self.distance_m(rows, Points(self.metres[other_rows]))

    def from_middle_m(self) -> Floats:
        """How far each point is from the median one, which no outlier can drag away."""
        offset = np.linalg.norm(self.metres - np.median(self.metres, axis=0), axis=1)
        return self.distance_m(np.full(len(offset), offset.argmin()), self)

    def neighbours(self, count: int) -> tuple[Indices, Indices]:
        """Pairs of a point and each of its `count` nearest others."""
        return self.nearest_except(self, np.arange(len(self.metres)), count)

    def nearest_except(self, others: "Points", own: Indices, count: int) -> tuple[Indices, Indices]:
        """Pairs of each of `others` and its `count` nearest of these points, but its `own`."""
        found = self._tree().query(others.metres, k=list(range(1, count + 2)))[1]
        is_other = found != own[:, None]
        point, rank = np.nonzero(is_other & (is_other.cumsum(axis=1) <= count))
        return point, found[point, rank]

    def on_map(self, around: "Points") -> dict[str, Floats]:
        """x_m and y_m. The globe is flattened so that distance and bearing from the middle of
        `around` stay true (the azimuthal equidistant projection)."""
        if self._is_flat:
            return {"x_m": self.metres[:, 0], "y_m": self.metres[:, 1]}
        east, north, up = around._axes()
        x_m, y_m = self.metres @ east, self.metres @ north
        aside = np.hypot(x_m, y_m)
        stretch = EARTH_RADIUS_M * np.arctan2(aside, self.metres @ up) / np.maximum(aside, 1e-9)
        return {"x_m": x_m * stretch, "y_m": y_m * stretch}

    def degrees_at(self, x_m: Floats, y_m: Floats) -> dict[str, Floats]:
        """The inverse of `on_map` around these points, which lie on the globe."""
        angle = np.hypot(x_m, y_m) / EARTH_RADIUS_M
        shrink = np.sinc(angle / np.pi) / EARTH_RADIUS_M
        x, y, z = (np.column_stack([x_m * shrink, y_m * shrink, np.cos(angle)]) @ self._axes()).T
        latitude, longitude = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        return {"latitude": latitude, "longitude": longitude}

    def _axes(self) -> Floats:
        """Unit vectors to the east, to the north and up, at the middle of the points."""
        x, y, z = self.metres.mean(axis=0)
        latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        up = np.append(np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude))
        return np.array([east, np.cross(up, east), up])


def unit_of(coordinates: str | None) -> str | None:
    if coordinates not in (None, "meters", *_UNITS):
        raise ValueError(unknown_name("coordinates", coordinates, ("degrees", "metres")))
    return "metres" if coordinates == "meters" else coordinates


def read_points(sheets: Sequence[Sheet], arrays: Sequence[bool], unit: str | None) -> list[Points]:
    """The positions in each sheet, all in one unit.

    In degrees, the rows of an array are (latitude, longitude), but x is longitude, as in a GIS.
    """
    unit = unit_of(unit)
    offered = [_pairs(sheet) for sheet in sheets]
    in_degrees = [_UNSTATED if is_array else _UNSTATED[::-1] for is_array in arrays]
    system = _UNITS[unit] if unit else _stated(offered) or _guess(sheets, in_degrees)
    points = []
    for sheet, pairs, unstated in zip(sheets, offered, in_degrees, strict=True):
        if system not in pairs and _UNSTATED not in pairs:
            raise ValueError(
                f"{sheet.place}: positions are {' and '.join(pairs[0])}, but {' and '.join(system)}"
                " are needed; sites and users must both be in degrees or both in metres"
            )
        if system == _DEGREES:
            points.append(_on_globe(sheet, system if system in pairs else unstated))
        else:
            points.append(_on_plane(sheet, system if system in pairs else _UNSTATED))
    return points


def _pairs(sheet: Sheet) -> list[_Pair]:
    pairs = [pair for pair in (_METRES, _DEGREES, _UNSTATED) if all(c in sheet for c in pair)]
    if not pairs:
        for pair in (_DEGREES, _METRES, _UNSTATED):
            if any(column in sheet for column in pair):
                sheet.require(*pair)
        raise sheet.missing("latitude and longitude, or x_m and y_m", *_DEGREES, *_METRES)
    return pairs


def _stated(offered: Sequence[Sequence[_Pair]]) -> _Pair | None:
    """The system that most sheets name in their headers."""
    votes = {system: sum(system in pairs for pairs in offered) for system in (_METRES, _DEGREES)}
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _guess(sheets: Sequence[Sheet], in_degrees: Sequence[_Pair]) -> _Pair:
    """Metres, unless that would put the whole network on a table top."""
    rows = np.vstack([points.metres for points in map(_on_plane, sheets, in_degrees)])
    span, reach = np.ptp(rows, axis=0).max(), np.abs(rows).max()
    if not 0 < span < min(_PERHAPS_DEGREES, reach) or reach > 360:
        return _METRES
    system, unit = (_DEGREES, "degrees") if span < _SURELY_DEGREES else (_METRES, "metres")
    order = " (latitude, longitude)" if in_degrees[0] == _UNSTATED else " (x is longitude)"
    warn(
        f"the positions have no stated unit and span only {span:.3g}, so they were read as {unit}"
        f"{order if system == _DEGREES else ''}; set coordinates to 'degrees' or 'metres'"
    )
    return system


def _on_plane(sheet: Sheet, pair: _Pair) -> Points:
    return Points.on_plane(*(_within(sheet, column) for column in pair))


def _on_globe(sheet: Sheet, pair: _Pair) -> Points:
    latitude, longitude = (
        _within(sheet, column, *DEGREE_RANGES[meaning], f"a {meaning} in degrees")
        for column, meaning in zip(pair, _DEGREES, strict=True)
    )
    return Points.on_globe(latitude, longitude)


def _within(
    sheet: Sheet,
    column: str,
    low: float = -LARGEST,
    high: float = LARGEST,
    what: str = "a position",
) -> Floats:
    values = sheet.numbers(column)
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        swapped = "; are latitude and longitude swapped?" if high < abs(values[row]) <= 180 else ""
        raise ValueError(
            f"{sheet.where(column, row)}: {values[row]} is not {what}, "
            f"which lies from {low:g} to {high:g}{swapped}"
        )
    return values


def warn_of_far_users(users: Sheet, distance_m: Floats) -> None:
    if found := _first_beyond(users, distance_m, _OUT_OF_RANGE_M, "user", "its site"):
        warn(f"{found}; {_CAUSES}")


def warn_of_far_sites(sites: Sheet, points: Points) -> None:
    distance_m = points.from_middle_m()
    radius_m = float(np.percentile(distance_m, 75, method="lower"))
    limit_m = max(_FAR_RADII * radius_m, _OUT_OF_RANGE_M)
    if sites.rows > 2 and (found := _first_beyond(sites, distance_m, limit_m, "site", "the rest")):
        warn(f"{found}, and is linked like any other; {_CAUSES}")


def _first_beyond(sheet: Sheet, distance_m: Floats, limit_m: float, noun: str, origin: str) -> str:
    far = distance_m > limit_m
    if not far.any():
        return ""
    row, column = int(far.argmax()), next(name for name in sheet.schema.numbers if name in sheet)
    return (
        f"{sheet.where(column, row)}: this {noun} is {distance_m[row] / 1e3:,.0f} km from {origin} "
        f"({far.sum()} of {sheet.rows} are over {limit_m / 1e3:,.0f} km)"
    )
