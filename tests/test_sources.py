"""One table gives one problem from every kind of source, and none is misread."""

import csv
import io
import json
import re
import zipfile

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coopmec_fast as cm
from coopmec_fast._files.csv_writer import guard, unguard

LAT, LON = [59.330, 59.334, 59.331], [18.060, 18.069, 18.078]
SITES = {"name": ["west", "middle", "east"], "lat": LAT, "lon": LON}
USERS = {"lat": [59.3305, 59.3337, 59.3316], "lon": [18.0611, 18.0681, 18.0772]}
SPEEDS = {"numbers": [1.5, 2.0, 9.25], "text": ["1.5", "2", "9.25"], "commas": ["1,5", 2, "9,25"]}


def build(sites, **keywords):
    return cm.from_positions(sites, USERS, fading=False, **keywords)


def rows_of(table):
    return [list(table), *map(list, zip(*table.values(), strict=True))]


def workbook(path, change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(path := path / "book.xlsx")
    return path


def with_xml(path, pattern, replacement):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))
    return path


def geoframe(table):
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(LON, LAT), crs=4326)


def as_csv(table, folder):
    with (folder / "t.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows(rows_of(table))
    return folder / "t.csv"


def as_geojson(table, folder):
    (folder / "t.json").write_text(geoframe(table).to_json())
    return folder / "t.json"


SOURCES = {
    "dict": lambda table, _: table,
    "DataFrame": lambda table, _: pd.DataFrame(table),
    "GeoDataFrame": lambda table, _: geoframe(table),
    "GeoJSON objects": lambda table, _: json.loads(geoframe(table).to_json()),
    "GeoJSON": as_geojson,
    "CSV": as_csv,
    "workbook": lambda table, folder: workbook(folder, sites=rows_of(table)),
}


@pytest.mark.parametrize("speeds", SPEEDS)
@pytest.mark.parametrize("source", SOURCES)
def test_one_table_gives_one_problem(source, speeds, tmp_path):
    table = SITES | {"Server (GHz)": SPEEDS[speeds], "bandwidth_hz": [2e6, None, 3e6]}
    with pytest.warns(cm.InputWarning, match="a blank bandwidth_hz takes the default"):
        found = build(SOURCES[source](table, tmp_path))
    assert found == build(SITES, server_hz=[1.5e9, 2e9, 9.25e9], bandwidth_hz=[2e6, 4e6, 3e6])


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_names_the_place_of_a_bad_number(source, tmp_path):
    with pytest.raises(ValueError, match=r"server_hz.*: expected a number.*'fast'"):
        build(SOURCES[source](SITES | {"server_hz": [1e9, "fast", 2e9]}, tmp_path))


@pytest.mark.parametrize("crs", [4326, 3857, "ESRI:102100"])
def test_the_geometry_and_its_system_come_before_old_columns(crs):
    moved = geoframe(SITES | {"lat": [59.0] * 3, "x_m": [0.0] * 3, "y_m": [1.0] * 3}).to_crs(crs)
    assert build(moved).users.channel_gain == pytest.approx(build(SITES).users.channel_gain)


def test_columns_place_what_is_no_point_and_tell_an_unstated_unit():
    areas = geoframe(SITES).to_crs(3857)
    assert build(areas.set_geometry(areas.buffer(50))) == build(SITES)
    plane, users = {"x_m": [0, 300], "y_m": [0, 40]}, {"x_m": [20], "y_m": [30]}
    frame = gpd.GeoDataFrame(plane, geometry=gpd.points_from_xy(*plane.values()))
    assert cm.from_positions(frame, users) == cm.from_positions(plane, users)


@pytest.mark.parametrize("columns", [list(SITES), ["name"]])
def test_the_index_of_a_geodataframe_is_checked(columns):
    frame = geoframe({name: SITES[name] for name in columns}).sort_values("name")
    with pytest.raises(ValueError, match="order"):
        build(frame, server_hz=pd.Series([9e9, 2e9, 1e9]))


def test_a_system_on_each_geometry_counts_and_two_are_refused():
    layer = json.loads(geoframe({"name": SITES["name"]}).to_crs(3857).to_json())
    for feature in layer["features"]:
        feature["geometry"]["crs"] = layer["crs"]
    del layer["crs"]
    assert build(layer).users.channel_gain == pytest.approx(build(SITES).users.channel_gain)
    del layer["features"][1]["geometry"]["crs"]
    with pytest.raises(ValueError, match="several reference systems"):
        build(layer)


def test_a_formula_that_a_library_stored_as_0_is_refused(tmp_path):
    path = workbook(tmp_path, sites=rows_of(SITES | {"server_hz": [2e9, "=3*D2", 0]}))
    with_xml(path, rb"</f><v\s*(/>|></v>)", b"</f><v>0</v>")
    with pytest.raises(ValueError, match=r"cell D3 \(server_hz\): this formula has no saved"):
        build(path)
    # A spreadsheet program that has calculated it no longer asks for a calculation.
    with_xml(path, rb'fullCalcOnLoad="1"', b"")
    assert build(path).cells.server_hz.tolist() == [2e9, 0, 0]


def test_a_header_that_is_an_uncomputed_formula_is_named(tmp_path):
    with pytest.raises(ValueError, match="cell D1, a header: this formula"):
        build(workbook(tmp_path, sites=rows_of(SITES | {'="server"&"_hz"': [1e9] * 3})))


def test_merged_cells_hold_for_all_their_rows_and_hidden_rows_are_read(tmp_path):
    def change(book):
        for cells in ("A1:A2", "B1:C1", "D1:D2", "D3:D4"):
            book["sites"].merge_cells(cells)
        book["sites"].row_dimensions[5].hidden = True

    rows = rows_of(SITES | {"server_hz": [3e9, None, 5e9]})
    path = workbook(tmp_path, change, sites=[["name", "position", None, "server_hz"], *rows])
    assert build(path) == build(SITES, server_hz=[3e9, 3e9, 5e9])


def test_no_sheet_stands_in_silently_for_another(tmp_path):
    def hide(book):
        book["users"].sheet_state = "hidden"

    path = workbook(tmp_path, hide, sites=rows_of(SITES), users=rows_of(USERS))
    with pytest.raises(ValueError, match="the sheet 'users' is hidden"):
        cm.from_positions(path, path)
    with pytest.warns(cm.InputWarning, match="the users were read from 'sites'"):
        cm.from_positions(SITES, workbook(tmp_path, sites=rows_of(USERS)))


def test_a_strict_workbook_is_named(tmp_path):
    path = workbook(tmp_path, sites=rows_of(SITES))
    with_xml(path, rb"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/x")
    with pytest.raises(ValueError, match=r"Strict Open XML.*save it as"):
        build(path)


@pytest.mark.parametrize(
    "links",
    [
        {"Node A": ["west", "middle"], "Node Z": ["middle", "east"]},
        {"start": [{"id": "west"}, {"id": "middle"}], "end": [{"id": "middle"}, {"id": "east"}]},
    ],
)
def test_the_ends_of_links_as_other_tools_head_them(links):
    found = build(SITES, links=links).links
    assert (found.source.tolist(), found.target.tolist()) == ([0, 1], [1, 2])


def test_each_edge_of_a_mixed_graph_has_its_own_direction(tmp_path):
    nodes = " ".join(f"node [ id {node} ]" for node in range(3))
    edges = " ".join(f"edge [source {n} target {n + 1} directed {n} rate_bps 1.e6]" for n in (0, 1))
    for default in (0, 1):
        (tmp_path / "g.gml").write_text(f"graph [ directed {default} {nodes} {edges} ]")
        links = cm.from_graph(tmp_path / "g.gml").links
        assert (links.source.tolist(), links.target.tolist()) == ([0, 1, 1], [1, 0, 2])


def test_import_tells_of_separate_parts_and_of_a_noise_below_thermal():
    with pytest.warns(cm.InputWarning, match=r"2 separate parts \(of 2, 1 sites.*'east'"):
        build(SITES, links=[("west", "middle")])
    with pytest.warns(cm.InputWarning, match="below the thermal noise in 100 MHz, 4e-13 W"):
        build(SITES, bandwidth_hz=1e8)
    build(SITES, bandwidth_hz=1e8, noise_w=1e8 * 10**-20.4, topology="none")


@given(st.text("a;\t\n\r'\"=+-@ ,"))
def test_no_delimiter_makes_a_formula_of_a_name(name):
    assert unguard(guard(name)) == name
    assert not re.search(r'(^|[;\t\r\n][ "]*)[-=+@]', guard(name))


@pytest.mark.parametrize("column", ["weight", "deadline_s", "drop_cost_j"])
def test_separate_problems_share_no_memory(column):
    one, other = (getattr(cm.paper_scenario(3).users, column) for _ in range(2))
    assert not np.shares_memory(one, other) and not one.flags.writeable
