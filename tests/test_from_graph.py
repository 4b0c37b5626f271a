"""Problems from GML, GraphML and NetworkX graphs."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import coopmec_fast as cm

DATA = Path(__file__).parent / "data"
GML = (DATA / "backhaul.gml").read_text(encoding="utf-8")
GRAPHML = (DATA / "backhaul.graphml").read_text(encoding="utf-8")


def rates(problem):
    links = problem.links
    return dict(zip(zip(links.source, links.target, strict=True), links.rate_bps, strict=True))


def with_warning(graph, **options):
    with pytest.warns(cm.InputWarning) as caught:
        problem = cm.from_graph(graph, **options)
    (warning,) = caught
    return problem, str(warning.message)


def test_a_file_with_the_faults_of_real_ones():
    problem, warning = with_warning(DATA / "backhaul.gml", rate_bps=5e6, server_hz=2e9)
    one_way = {(0, 1): 2.655e9, (1, 2): 34e6, (2, 3): 5e6}
    assert rates(problem) == one_way | {(b, a): rate for (a, b), rate in one_way.items()}
    assert problem.cells.name == ("Harbour", "Café Hill", "Depot (2)", "Depot (3)", "Island")
    assert problem.cells.server_hz.tolist() == [8e9, 2e9, 2e9, 2e9, 2e9]
    for assumed in ("1 edge without a speed", "parallel", "itself", "1 node without coordinates"):
        assert assumed in warning
    users, cells = problem.users, problem.cells
    distance = np.hypot(users.x_m - cells.x_m[users.cell], users.y_m - cells.y_m[users.cell])
    assert len(distance) == 35
    assert 50 <= distance.min() < distance.max() <= 200
    assert cells.y_m[1] - cells.y_m[2] == pytest.approx(2224, abs=1)


@pytest.mark.parametrize(
    "content",
    [
        GRAPHML.encode(),
        GRAPHML.encode("utf-16"),
        GRAPHML.replace("utf-8", "ISO-8859-1").encode("latin-1"),
        GRAPHML.replace(' xmlns="http://graphml.graphdrawing.org/xmlns"', "").encode(),
        GML.replace("\n", "\r\n").encode("utf-8-sig"),
    ],
    ids=["graphml", "utf-16", "latin-1", "no namespace", "gml from windows"],
)
def test_formats_and_encodings_agree(tmp_path, content):
    (tmp_path / "graph").write_bytes(content)
    assert with_warning(tmp_path / "graph")[0] == with_warning(DATA / "backhaul.gml")[0]


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml])
def test_networkx_graphs_and_their_files_agree(tmp_path, kind, write):
    graph = kind([("a", "b", {"rate_bps": 1e7}), ("b", "c", {"rate_bps": np.inf})])
    problem = cm.from_graph(graph, users_per_cell=[1, 0, 2], task_bits=3e4)
    assert len(problem.links) == (2 if graph.is_directed() else 4)
    assert (rates(problem)[0, 1], rates(problem)[1, 2]) == (1e7, np.inf)
    assert (problem.cells.name, problem.cells.x_m) == (("a", "b", "c"), None)
    write(graph, tmp_path / "graph")
    assert cm.from_graph(tmp_path / "graph", users_per_cell=[1, 0, 2], task_bits=3e4) == problem


def test_graphml_defaults_and_directed_edges(tmp_path):
    (tmp_path / "g.graphml").write_text(
        '<graphml><key id="r" for="edge" attr.name="rate_bps"><default>7e6</default></key>'
        '<graph edgedefault="undirected"><edge source="a" target="b" directed="true"/>'
        '<node id="a"/><node id="b"/></graph></graphml>'
    )
    assert rates(cm.from_graph(tmp_path / "g.graphml")) == {(0, 1): 7e6}


def test_a_speed_of_unknown_unit_is_used_only_on_request():
    graph = nx.DiGraph([(0, 1, {"capacity": 1e8})])
    problem, warning = with_warning(graph)
    assert rates(problem) == {(0, 1): 2e6}
    assert "'capacity'" in warning
    assert rates(cm.from_graph(graph, rate_attribute="capacity")) == {(0, 1): 1e8}
    with pytest.raises(ValueError, match="no edge has the attribute 'capacty'"):
        cm.from_graph(graph, rate_attribute="capacty")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("graph [ ]", "no nodes"),
        (GML[:-4], "cut short"),
        (GML + "]", "line 15, column 1: expected a key"),
        ("graph [" + " a [" * 100, "nested deeper"),
        (GML.replace("id 7", "id 3"), "two nodes have the id '3'"),
        (GML.replace("target 3", "target 9"), "from '2' to '9': its target is not the id"),
        (GML.replace("34000000", "-5"), "from '1' to '2': its speed is -5"),
        (GML.replace("34000000", '"fast"'), "rate_bps is 'fast'"),
        (GML.replace('"G"', '"furlongs"'), "LinkSpeedUnits is 'furlongs'"),
        (GRAPHML[:-20], "not valid XML.*line 2"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entity"),
        ("<html/>", "a web page, not GraphML"),
    ],
    ids=lambda value: value[-25:],
)
def test_broken_files(tmp_path, content, message):
    (tmp_path / "graph").write_text(content, encoding="utf-8")
    with pytest.raises(ValueError, match=f"graph: .*{message}"):
        cm.from_graph(tmp_path / "graph")
