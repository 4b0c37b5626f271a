"""What the coordinates of a GIS mean, going by the name of their reference system."""

import re
from math import atan, degrees, tanh
from typing import Literal

Kind = Literal["degrees", "metres", "mercator", "unknown"]

# EPSG codes. The metric ones are the UTM zones of WGS 84, ETRS89, NAD83, GDA94 and GDA2020, and
# the grids of Britain, Ireland, France, the Netherlands, Switzerland and New Zealand.
_GEOGRAPHIC = {4326, 4979, 4258, 4269, 4283, 7844, 4490, 4612, 6668, 4674, 4167, 4171, 4617}
_MERCATOR = {3857, 3785, 900913, 102100}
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
_CODE = re.compile(r"(?:epsg\W+(?:[\d.]+[:/])?|^)(\d{4,6})\W*$")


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
