"""GeoJSON features and GeoDataFrames as tables, and their coordinate reference systems."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from math import atan, degrees, isfinite, tanh
from typing import Any, Literal

from ..._support.notices import warn
from ..text import error_context
from .headers import Schema
from .memory import MemorySheet
from .sheet import as_text

Kind = Literal["degrees", "metres", "mercator", "unknown"]

# EPSG codes. The metric ones are the UTM zones of WGS 84, ETRS89, NAD83, GDA94 and GDA2020, and
# the grids of Britain, Ireland, France, the Netherlands, Switzerland and New Zealand.
_GEOGRAPHIC = {4326, 4979, 4258, 4269, 4283, 7844, 4490, 4612, 6668, 4674, 4167, 4171, 4617}
_MERCATOR = {3857, 3785, 900913, 102100, 102113}
_MERCATOR_RADIUS_M = 6_378_137.0
_METRIC = {
    *range(32601, 32661),
    *range(32701, 32761),
    *range(25828, 25839),
    *range(26901, 26924),
    *range(28348, 28359),
    *range(7846, 7860),
    *(27700, 2157, 2154, 28992, 2056, 2193),
}
_CODE = re.compile(r"(?:(?:epsg|esri)\W+(?:[\d.]+[:/])?|^)(\d{4,6})\W*$")

#: The column of the ids that features have beside their properties.
FEATURE_ID = "feature_id"

_DEGREES, _METRES = ["longitude", "latitude"], ["x_m", "y_m"]
_POSITIONS = {*_DEGREES, *_METRES, "x", "y"}
_Point = tuple[float, float]


def kind_of(system: object) -> Kind:
    """`system` reads like "EPSG:4326", "urn:ogc:def:crs:EPSG::32629" or "+proj=utm +units=m"."""
    name = str(system).strip().lower()
    code = int(found[1]) if (found := _CODE.search(name)) else None
    if code in _GEOGRAPHIC or re.search(r"crs:?84|proj=(longlat|latlong)|^wgs ?84$", name):
        return "degrees"
    if code in _MERCATOR:
        return "mercator"
    return "metres" if code in _METRIC or re.search(r"proj=utm.*units=m\b", name) else "unknown"


def from_mercator(x: float, y: float) -> tuple[float, float]:
    """Longitude and latitude from web maps' metres, which overstate distances off the equator."""
    return degrees(x / _MERCATOR_RADIUS_M), degrees(2 * atan(tanh(y / (2 * _MERCATOR_RADIUS_M))))


class FeatureSheet(MemorySheet):
    """A table of links takes only the properties, so its features may be lines."""

    def __init__(self, place: str, document: Any, schema: Schema) -> None:
        with error_context(place):
            features = _features(document)
            columns = _columns(features, schema)
        geometries = [feature.get("geometry") for feature in features]
        outer = _system(document)
        systems = [
            _system(g) or _system(f) or outer for g, f in zip(geometries, features, strict=True)
        ]
        stale, positions = _positions(place, columns, geometries, systems, schema)
        kept = {key: values for key, values in columns.items() if key not in stale}
        super().__init__(place, positions | kept, schema)

    def where(self, name: str, row: int) -> str:
        return f"{self.place}, feature {row + 1} ({self.header(name)})"


def located_frame(place: str, frame: Any, schema: Schema) -> Any:
    """A GeoDataFrame or GeoSeries, with its positions as columns. It keeps its index."""
    frame = frame if hasattr(frame, "columns") else frame.to_frame("geometry")
    geometries = [getattr(shape, "__geo_interface__", None) for shape in frame.geometry]
    stale, positions = _positions(place, frame, geometries, [frame.crs] * len(frame), schema)
    return frame.drop(columns=stale).assign(**positions)


def _positions(
    place: str, table: Any, geometries: list[Any], systems: list[Any], schema: Schema
) -> tuple[list[Any], dict[str, list[float]]]:
    """The table's columns that the geometry replaces, and the columns that replace them.

    The geometry is what a GIS moves, so a position among the other columns may be stale. Those
    count only if the geometry is not of points, or repeats them and does not state its unit.
    """
    stated = [key for key in table if schema.meaning(key) in _POSITIONS]
    if "x" not in schema.numbers or (len(stated) > 1 and not any(map(_is_point, geometries))):
        return [], {}
    with error_context(place):
        points = [_point(*numbered) for numbered in enumerate(geometries, 1)]
    names = list(
        dict.fromkeys(str(system or "") for system in {id(s): s for s in systems}.values())
    )
    if len(names) > 1:
        raise ValueError(
            f"{place}: the features are in several reference systems, {names[0] or 'none'} and "
            f"{names[1] or 'none'}; export them all as EPSG:4326"
        )
    system, metres = "".join(names), [key for key in stated if schema.meaning(key) in _METRES]
    xs = [as_text(x) for x, _ in points]
    if not system and len(metres) > 1 and any(list(map(as_text, table[k])) == xs for k in metres):
        return stated, _axes(_METRES, points)
    return stated, _axes(*_located(place, points, system))


def _axes(headers: list[str], points: list[_Point]) -> dict[str, list[float]]:
    return {header: [point[axis] for point in points] for axis, header in enumerate(headers)}


def _features(document: Any) -> list[Mapping[str, Any]]:
    kind = document.get("type") if isinstance(document, Mapping) else None
    features = document if isinstance(document, list) else None
    if kind == "FeatureCollection":
        features = document.get("features")
    elif kind == "Feature":
        features = [document]
    elif kind == "Point":
        features = [{"geometry": document}]
    elif kind == "MultiPoint" and isinstance(points := document.get("coordinates"), list | tuple):
        features = [{"geometry": {"type": "Point", "coordinates": point}} for point in points]
    if not isinstance(features, list | tuple):
        raise ValueError('expected a GeoJSON FeatureCollection, with a list of "features"')
    for number, feature in enumerate(features, 1):
        if not isinstance(feature, Mapping):
            raise ValueError(f"feature {number} is {_shown(feature)}; it must be an object")
    return list(features)


def _columns(features: list[Mapping[str, Any]], schema: Schema) -> dict[str, list[Any]]:
    properties = [_properties(*numbered) for numbered in enumerate(features, 1)]
    keys = dict.fromkeys(key for values in properties for key in values)
    columns = {key: [values.get(key) for values in properties] for key in keys}
    if FEATURE_ID in schema.texts and FEATURE_ID not in map(schema.meaning, keys):
        columns[FEATURE_ID] = [feature.get("id") for feature in features]
    return columns


def _properties(number: int, feature: Mapping[str, Any]) -> Mapping[str, Any]:
    properties = feature.get("properties") or {}
    if not isinstance(properties, Mapping):
        raise ValueError(f"feature {number}: its properties must be an object")
    return properties


def _is_point(geometry: Any) -> bool:
    return isinstance(geometry, Mapping) and geometry.get("type") in ("Point", "MultiPoint")


def _point(number: int, geometry: Any) -> _Point:
    if not isinstance(geometry, Mapping):
        raise ValueError(f"feature {number} has no geometry; give it a point, or remove it")
    kind, position = geometry.get("type"), geometry.get("coordinates")
    if kind == "MultiPoint" and isinstance(position, list | tuple) and len(position) == 1:
        position = position[0]
    elif kind != "Point":
        raise ValueError(
            f"feature {number} is a {kind}, not a Point; make it one, such as its centroid"
        )
    with suppress(ValueError):
        x, y, *_ = position if isinstance(position, list | tuple) else ()
        if isfinite(sum(point := (float(str(x)), float(str(y))))):
            return point
    raise ValueError(
        f"feature {number}: its coordinates are {_shown(position)}; expected two numbers"
    )


def _shown(value: object) -> str:
    return json.dumps(value, default=str)[:40]


def _system(document: Any) -> object:
    """The "crs" of the format's first edition, which GDAL still writes."""
    system = document.get("crs") if isinstance(document, Mapping) else None
    if isinstance(system, Mapping) and isinstance(details := system.get("properties"), Mapping):
        return details.get("name") or details.get("code") or dict(details)
    return system


def _located(place: str, points: list[_Point], system: object) -> tuple[list[str], list[_Point]]:
    """The headers of the two coordinates, and their values."""
    fits_degrees = not points or any(abs(x) <= 360 and abs(y) <= 360 for x, y in points)
    kind = kind_of(system) if system else "degrees" if fits_degrees else "unknown"
    if kind == "mercator":
        return _DEGREES, [from_mercator(*point) for point in points]
    if kind != "unknown":
        return _DEGREES if kind == "degrees" else _METRES, points
    stated = f"the unit of the reference system {str(system)[:60]!r} is not known here"
    warn(
        f"{place}: {stated if system else 'no reference system is stated'}, and the coordinates "
        f"were read as {'degrees' if fits_degrees else 'metres'}; to be sure, export as EPSG:4326"
    )
    return _DEGREES if fits_degrees else _METRES, points
