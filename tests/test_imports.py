"""`coopmec import` on files from the field's tools, and files given to the wrong command."""

import gzip
import io
import json
import pickle
import sys
import zipfile
from math import inf
from pathlib import Path

import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._cli.main import main

IMPORTS = Path(__file__).parent / "data" / "imports"


@pytest.fixture
def imported(tmp_path, monkeypatch, capsys):
    """The problem that `coopmec import` makes of some arguments, and its warnings."""
    monkeypatch.chdir(IMPORTS)

    def run(arguments):
        assert main(["import", *arguments.split(), "-o", str(tmp_path / "p.json")]) == 0
        return cm.load(tmp_path / "p.json"), capsys.readouterr().err

    return run


def test_a_drawing_from_yed(imported):
    problem, warnings = imported("yed_no_arrows.graphml")
    assert problem.cells.name == ("Harbour", "College")
    assert problem.links == cm.Links(source=[0, 1], target=[1, 0], rate_bps=1e8)
    assert warnings == ""


def test_positions_that_are_not_degrees_do_not_block_a_graph(imported):
    problem, warnings = imported("planar_lat_lon.gml")
    assert (problem.cells.x_m.tolist(), problem.cells.y_m.tolist()) == ([120.5, 380], [410, 95.5])
    assert "out of range for degrees" in warnings


@pytest.mark.parametrize("graph", ["osmnx_xy.graphml", "node_link.json"])
def test_graphs_are_placed_like_sites(imported, graph):
    problem, sites = imported(graph)[0], imported("sites.csv users.csv")[0]
    assert problem.cells.replace(name=["A", "B"]) == sites.cells
    assert problem.links == sites.links


@pytest.mark.parametrize("sites", ["sites.geojson", "sites.xlsx"])
def test_other_tables_read_like_csv(imported, sites):
    assert imported(f"{sites} users.csv") == imported("sites.csv users.csv")


def test_a_workbook_without_the_extra_says_how_to_install_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert main(["import", str(IMPORTS / "sites.xlsx"), str(IMPORTS / "users.csv")]) == 2
    assert "pip install openpyxl" in capsys.readouterr().err


def test_a_link_with_a_capacity_has_no_other_limit(imported):
    links = imported("sites.csv users.csv --links links_capacity.csv")[0].links
    assert links == cm.Links(source=[0], target=[1], rate_bps=inf, capacity_bps=1e9)


def test_users_join_the_sites_that_they_name(imported):
    assert imported("sites.csv users_site_id.csv")[0].users.cell.tolist() == [1, 0]
    assert imported("opencellid.csv users_cell.csv")[0].users.cell.tolist() == [1]


def test_columns_are_used_or_named(imported):
    problem, warnings = imported("sites_cpu_hz.csv users_gain.csv")
    assert problem.cells.server_hz.tolist() == [2e10, 3e10]
    (warning,) = warnings.splitlines()
    for words in ("'gain'", "'task_size'", "task_bits = 20000", "channel_gain (drawn)"):
        assert words in warning


def test_a_far_off_site_warns(imported):
    warnings = imported("sites_outlier.csv users_outlier.csv")[1]
    assert "line 42, column 1 (lat): this site is 1,583 km from the rest (1 of 41" in warnings


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("import directed.gexf", ["GEXF", "networkx.read_gexf"]),
        ("import sites.csv gains.mat", ["MATLAB", "scipy.io.loadmat"]),
        ("import sites.xlsx", ["workbook", "SITES USERS"]),
        ("import sites.geojson", ["GeoJSON", "SITES USERS"]),
        ("import node_link.json users.csv", ["node-link", "coopmec import GRAPH"]),
        ("import sites.csv users.csv --links osmnx_xy.graphml", ["GraphML", "import GRAPH"]),
        ("import ../problem-v1.json", ["a problem", "coopmec solve"]),
        ("import ../problem-v1", ["a folder", "coopmec solve"]),
        ("import ../solution-v1.json users.csv", ["a solution", "--warm-start"]),
        ("solve planar_lat_lon.gml", ["GML", "coopmec import"]),
        ("solve node_link.json", ["node-link", "coopmec import"]),
        ("compare sites.geojson", ["GeoJSON", "coopmec import"]),
        ("solve sites.xlsx", ["workbook", "coopmec import"]),
        ("solve ../solution-v1.json", ["solution", "load_solution"]),
        ("solve ../problem-v1.json --warm-start sites.csv", ["a table, not a solution"]),
    ],
)
def test_a_file_for_another_command_is_named(monkeypatch, capsys, command, words):
    monkeypatch.chdir(IMPORTS)
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert all(word in error for word in words), error


def saved(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def zipped(stream):
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("sites.csv", "x_m,y_m\n0,0\n")


FOREIGN = {
    "NumPy array": saved(lambda stream: np.save(stream, np.eye(2))),
    "NumPy archive": saved(lambda stream: np.savez(stream, np.eye(2))),
    "zip archive; unpack": saved(zipped),
    "cut short": (IMPORTS / "sites.xlsx").read_bytes()[:2000],
    "gzip": gzip.compress(b"graph [ ]"),
    "pickle": pickle.dumps({"x_m": [0]}),
    "password-protected workbook": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "shapefile": b"\0\0\x27\x0a" + bytes(96),
    "KML": b'<?xml version="1.0"?><!-- <graphml> --><kml><Document/></kml>',
    "Geography Markup": b'<ogr:FeatureCollection xmlns:ogr="urn:o"></ogr:FeatureCollection>',
    "web page": b"<!DOCTYPE html>\n<html lang='en'><td>lat,lon</td></html>",
    "XML of an unknown kind": b"<net><graph><node id='a'/></graph></net>",
    "DOT": b'digraph G {\n graph [ rankdir LR ]\n a -> b [label="x,y"] }',
    "Pajek": b'*Vertices 2\n1 "a"\n2 "b"',
    "SNDlib": b"?SNDlib native format; type: network; version: 1.0",
    "Git LFS": b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 5",
    "Cytoscape": json.dumps({"elements": {"nodes": [], "edges": []}}).encode(),
    "adjacency JSON": json.dumps({"nodes": [{"id": 0}], "adjacency": [[]]}).encode(),
    "JSON of an unknown kind": json.dumps([{"lat": 1, "lon": 2}], indent=1).encode(),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named_whatever_its_suffix(tmp_path, name):
    path = tmp_path / "data.gml"
    path.write_bytes(FOREIGN[name])
    for read in (cm.from_graph, lambda sites: cm.from_positions(sites, [[0, 0]])):
        with pytest.raises(ValueError, match=f"data.gml: the file is .*{name}"):
            read(path)


@pytest.mark.parametrize("title", ["[Draft] sites", "<new> sites", "{2024}", "graph of sites"])
def test_a_title_does_not_make_a_table_another_format(tmp_path, title):
    (tmp_path / "sites.json").write_text(f"{title}\nx_m,y_m\n3,4\n")
    assert cm.from_positions(tmp_path / "sites.json", [[0, 0]]).cells.y_m.tolist() == [4]
