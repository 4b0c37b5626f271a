"""Sites, users and links from GeoJSON."""

import json
import math

import pytest

import coopmec_fast as cm
from coopmec_fast._model import checks

SITES = {"name": ["A", "B"], "lon": [-6.244, -6.255], "lat": [53.347, 53.344]}
USERS = {"lon": [-6.245, -6.2541], "lat": [53.3475, 53.3436]}


def point(x, y, /, **properties):
    geometry = {"type": "Point", "coordinates": [x, y]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, crs=None):
    stated = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return {"type": "FeatureCollection", **stated, "features": list(features)}


A, B = point(-6.244, 53.347, name="A"), point(-6.255, 53.344, name="B")


@pytest.fixture
def read(tmp_path):
    def read_sites(document, users=USERS, encoding="utf-8", **options):
        text = document if isinstance(document, str) else json.dumps(document)
        (tmp_path / "sites.txt").write_text(text, encoding=encoding)
        return cm.from_positions(tmp_path / "sites.txt", users, **options)

    return read_sites


@pytest.mark.parametrize(
    "first",
    [
        A,
        point(-6.244, 53.347, name="A", lat=0, x=1),
        A | {"id": 7},
        A | {"geometry": {"type": "Point", "coordinates": [-6.244, 53.347, 20.0]}},
        A | {"geometry": {"type": "MultiPoint", "coordinates": [[-6.244, 53.347]]}},
    ],
    ids=["plain", "stale position", "id", "altitude", "multipoint of one"],
)
def test_points_read_like_a_table(read, first):
    expected = cm.from_positions(SITES, USERS)
    assert read(collection(first, B)) == expected
    assert read(collection(first, B, crs="urn:ogc:def:crs:EPSG::4326"), USERS, "utf-16") == expected
    assert cm.from_positions(collection(first, B), USERS) == expected


def test_an_object_with_a_geo_interface():
    class Frame:
        columns, crs = ("name", "geometry"), "EPSG:32629"
        __geo_interface__ = collection(point(680_000, 5_914_000, name="A"))

    problem = cm.from_positions(Frame(), {"x_m": 680_100, "y_m": 5_914_000})
    assert (problem.cells.name, problem.cells.x_m.tolist()) == (("A",), [680_000])


def test_ids_name_features_that_have_no_other_label(read):
    features = [A | {"properties": None, "id": "north"}, B | {"properties": {}, "id": 12}]
    assert read(collection(*features)).cells.name == ("north", "12")


def test_users_may_refer_to_the_ids_of_named_features(read):
    problem = read(collection(A | {"id": 1}, B | {"id": 2}), USERS | {"cell": [1, 1]})
    assert (problem.cells.name, problem.users.cell.tolist()) == (("A", "B"), [0, 0])


def test_properties_are_columns_with_units_and_gaps(read):
    features = point(-6.244, 53.347, cpu_ghz=1.125), point(-6.255, 53.344, cpu_ghz="2,5")
    assert read(collection(*features)).cells.server_hz.tolist() == [1.125e9, 2.5e9]
    for gap in (None, math.nan):
        with pytest.warns(cm.InputWarning, match=r"feature 2 \(cpu_ghz\): a blank server_hz"):
            problem = read(collection(features[0], point(-6.255, 53.344, cpu_ghz=gap)))
        assert problem.cells.server_hz.tolist() == [1.125e9, 3.6e9]


def test_web_mercator_does_not_stretch_distances(read):
    def projected(lon, lat):
        north = math.log(math.tan(math.pi / 4 + math.radians(lat) / 2))
        return point(6_378_137 * math.radians(lon), 6_378_137 * north)

    problem = read(collection(*map(projected, SITES["lon"], SITES["lat"]), crs="EPSG:3857"))
    expected = cm.from_positions(SITES, USERS).users.channel_gain
    assert problem.users.channel_gain == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("crs", ["EPSG:2263", None])
def test_an_unknown_unit_warns(read, crs):
    with pytest.warns(cm.InputWarning, match="read as metres"):
        problem = read(collection(point(9e5, 2e5), crs=crs), {"x_m": 9e5, "y_m": 2e5})
    assert problem.cells.x_m.tolist() == [9e5]


def test_lines_as_links():
    line = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
    feature = {"type": "Feature", "geometry": line, "properties": {"from": "B", "to": "A"}}
    links = cm.from_positions(SITES, USERS, links=collection(feature)).links
    assert links == cm.Links(source=[1], target=[0], rate_bps=2e6)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (collection(), "there are no sites"),
        (collection(A, B | {"geometry": None}), "feature 2 has no geometry"),
        (collection(A | {"geometry": {"type": "Polygon"}}), "feature 1 is a Polygon"),
        (collection(point(1, None)), r"feature 1: its coordinates are \[1, null\]"),
        (collection(point(math.nan, 1)), "feature 1: .*expected two numbers"),
        (collection(point(-37.8, 144.9)), r"feature 1 \(latitude\).*swapped"),
        (collection(point(1, 1, server_hz=True)), r"feature 1 \(server_hz\): expected a number"),
        (collection(point(1, 1, server_hz=-1.5)), r"feature 1 \(server_hz\).*negative"),
        (collection(A, 5), "feature 2 is 5"),
        ({"type": "FeatureCollection"}, 'a list of "features"'),
        (json.dumps(collection(A))[:-2], "cut short"),
        ("// mine\n" + json.dumps(collection(A)), "not valid JSON at line 1"),
        ('{"type": "FeatureCollection", "features": ' + "[" * 50, "nested deeper"),
    ],
    ids=lambda value: value[-20:] if isinstance(value, str) else "",
)
def test_faults_name_the_file_and_feature(read, document, message):
    with pytest.raises(ValueError, match=f"sites.txt.*{message}"):
        read(document, {"lat": 1, "lon": 1})


def test_the_limit_on_rows_holds(read, monkeypatch):
    monkeypatch.setitem(checks.MAX_ROWS, "cells", 1)
    with pytest.raises(ValueError, match="sites.txt: 2 cells are over the limit"):
        read(collection(A, B))
