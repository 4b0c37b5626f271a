"""Distances, neighbours and map coordinates, on a plane or on the globe."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.columns import Floats, Indices

EARTH_RADIUS_M = 6_371_008.8

#: Coordinate -> its range in degrees. Some data sets count longitude from 0 to 360.
DEGREE_RANGES = {"latitude": (-90.0, 90.0), "longitude": (-180.0, 360.0)}


@dataclass(frozen=True)
class Points:
    """Cartesian metres: two columns on a plane, three on the globe.

    The nearest point by chord is the nearest along the ground, across the date line too.
    """

    metres: Floats

    @classmethod
    def on_plane(cls, x_m: Floats, y_m: Floats) -> "Points":
        return cls(np.column_stack([x_m, y_m]))

    @classmethod
    def on_globe(cls, latitude: Floats, longitude: Floats) -> "Points":
        north, east = np.radians(latitude), np.radians(longitude)
        unit = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        return cls(EARTH_RADIUS_M * np.column_stack(unit))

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
        """How far each point is from the median one, which no stray point can drag away."""
        offset = np.linalg.norm(self.metres - np.median(self.metres, axis=0), axis=1)
        return self.distance_m(np.full(len(offset), offset.argmin()), self)

    def neighbours(self, count: int) -> tuple[Indices, Indices]:
        """Pairs of a point and each of its `count` nearest others."""
        found = self._tree().query(self.metres, k=list(range(1, count + 2)))[1]
        # Among points at one position, a point need not come first in its own list.
        is_other = found != np.arange(len(found))[:, None]
        point, rank = np.nonzero(is_other & (is_other.cumsum(axis=1) <= count))
        return point, found[point, rank]

    def on_map(self, around: "Points") -> dict[str, Floats]:
        """x_m and y_m. The globe is flattened so that distance and bearing from the middle of
        `around` stay true (the azimuthal equidistant projection)."""
        if self._is_flat:
            return {"x_m": self.metres[:, 0], "y_m": self.metres[:, 1]}
        x, y, z = around.metres.mean(axis=0)
        latitude, longitude = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        up = np.append(np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude))
        x_m, y_m = self.metres @ east, self.metres @ np.cross(up, east)
        aside = np.hypot(x_m, y_m)
        stretch = EARTH_RADIUS_M * np.arctan2(aside, self.metres @ up) / np.maximum(aside, 1e-9)
        return {"x_m": x_m * stretch, "y_m": y_m * stretch}
