"""GraphML, GML and node-link JSON, against their specifications and against NetworkX."""

import json
import warnings

import networkx as nx
import numpy as np
import pytest

import coopmec_fast as cm

GRAPHML = (
    '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" '
    'xmlns:y="http://www.yworks.com/xml/graphml">{}</graphml>'
)
THROUGH_NETWORKX = {
    "<": nx.parse_graphml,
    "g": lambda text: nx.parse_gml(text, label="id"),
    "{": lambda text: nx.node_link_graph(
        json.loads(text.replace('"links"', '"edges"')), edges="edges"
    ),
}


def quietly(graph, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cm.from_graph(graph, **options)


@pytest.fixture
def read(tmp_path):
    def read_text(text, agrees=True, **options):
        """`agrees` is off for files that NetworkX refuses, or reads with a loss."""
        (tmp_path / "graph").write_text(text, encoding="utf-8")
        problem = quietly(tmp_path / "graph", **options)
        assert not agrees or quietly(THROUGH_NETWORKX[text[0]](text), **options) == problem
        return problem

    return read_text


def ends(problem):
    return list(zip(problem.links.source.tolist(), problem.links.target.tolist(), strict=True))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_what_networkx_writes(read, kind):
    graph = kind()
    graph.add_node("a", name='R&D "\u00e9" <1>', pos=[4.5, 50.25], server_hz=2e9)
    graph.add_node("b", name="b", pos=[4.75, 50.5])
    graph.add_edges_from([("a", "b", {"capacity_bps": 1e7}), ("b", "a", {"latency_s": 0.01})] * 2)
    expected, data = quietly(graph), nx.node_link_data(graph, edges="edges")
    assert read("\n".join(nx.generate_gml(graph))) == expected
    assert read(json.dumps(data)) == read(json.dumps(data).replace("edges", "links")) == expected
    nx.set_node_attributes(graph, {"a": "4.5,50.25", "b": "(4.75, 50.5)"}, "pos")
    assert read("\n".join(nx.generate_graphml(graph))) == expected


def test_graphml_defaults_and_types(read):
    problem = read(
        GRAPHML.format(
            '<key id="s" for="node" attr.name="server_hz" attr.type="double"><default>5e9</default>'
            '</key><key id="n" for="node" attr.name="name" attr.type="int"/>'
            '<key id="r" for="edge" attr.name="rate_bps" attr.type="long"><default>7000000'
            '</default></key><graph edgedefault="directed"><node id="a"><data key="n">007</data>'
            '</node><node id="b"><data key="s">1e9</data></node><edge source="b" target="a"/>'
            "</graph>"
        )
    )
    assert (problem.cells.name, problem.cells.server_hz.tolist()) == (("7", "b"), [5e9, 1e9])
    assert problem.links == cm.Links(source=[1], target=[0], rate_bps=7e6)


def test_a_nested_graph_has_its_own_direction(read):
    text = GRAPHML.format(
        '<graph edgedefault="undirected"><node id="a"><graph edgedefault="directed"><node id="b"/>'
        '<node id="c"/><edge source="b" target="c"/></graph></node><edge source="a" target="b"/>'
        '<data key="x"><y:node id="not one"/></data></graph>'
    )
    assert ends(read(text, agrees=False)) == [(0, 1), (1, 0), (1, 2)]


@pytest.mark.parametrize(
    ("back", "forth", "expected"),
    [
        ("none", "none", [(0, 1), (1, 0)]),
        ("standard", "delta", [(0, 1), (1, 0)]),
        ("none", "standard", [(0, 1)]),
        ("standard", "none", [(1, 0)]),
    ],
)
def test_yeds_edges_follow_their_arrowheads(read, back, forth, expected):
    graphml = GRAPHML.format(
        '<graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" target="b">'
        f'<data key="d"><y:ArcEdge><y:Arrows source="{back}" target="{forth}"/></y:ArcEdge></data>'
        "</edge></graph>"
    )
    heads = {"sourceArrow": back, "targetArrow": forth}.items()
    arrows = " ".join(f'{key} "{head}"' for key, head in heads if head != "none")
    gml = (
        "graph [ hierarchic 1 directed 1 node [ id 0 gid 2 ] node [ id 1 ] node [ id 2 isGroup 1 ] "
        f'edge [ source 0 target 1 graphics [ fill "#000000" {arrows} ] ] '
        "edge [ source 1 target 2 ] ]"
    )
    assert ends(read(graphml, agrees=False)) == ends(read(gml)) == expected
    assert len(read(gml).cells) == 2


def test_a_drawing_through_networkx_says_what_it_lost(read):
    shape = '<data key="d"><y:ShapeNode><y:Geometry x="{}" y="300.5"/></y:ShapeNode></data>'
    text = GRAPHML.format(
        '<key id="d" for="node" yfiles.type="nodegraphics"/><graph edgedefault="directed">'
        '<node id="n0" yfiles.foldertype="group"><graph edgedefault="directed">'
        f'<node id="n0::n0">{shape.format(10)}</node></graph></node>'
        f'<node id="n1">{shape.format(90)}</node><edge source="n0::n0" target="n1"/></graph>'
    )
    assert read(text).cells.x_m.tolist() == [10, 90]
    with pytest.warns(cm.InputWarning, match="NetworkX drops the arrowheads"):
        cm.from_graph(nx.parse_graphml(text))


def test_gml_ids_escapes_and_comments(read):
    problem = read(
        'graph [ directed 0 node [ id 01 label "AT&T &copy &amp; &#x41;&#66; &eacute; &nope;" ]\n'
        'node [ id +2# the second\nlabel "two\n   lines"\n] node [ id 3 label 1.50 ]\n'
        "edge [ source 1 target 2 rate_bps +INF ] edge [ source 2 target 3 rate_bps NAN ] ]"
    )
    assert problem.cells.name == ("AT&T &copy & AB \u00e9 &nope;", "two lines", "1.5")
    assert problem.links.rate_bps.tolist() == [np.inf, np.inf, 2e6, 2e6]


def test_node_link_ids_and_repeats(read):
    grid = nx.grid_2d_graph(2, 2)
    assert read(json.dumps(nx.node_link_data(grid, edges="edges"))) == quietly(grid)
    edges = [{"source": 0, "target": 1, "rate_bps": 1e6}, {"source": 1, "target": 0}]
    plain = {"nodes": [{"name": "a"}, {"name": np.nan}], "links": edges}
    assert read(json.dumps(plain)).links.rate_bps.tolist() == [3e6, 3e6]
    single = read(json.dumps(plain | {"multigraph": False}))
    assert (single.cells.name, single.links.rate_bps.tolist()) == (("a", "1"), [1e6, 1e6])
    by_place = plain | {"nodes": [{"id": "a"}, {"id": "b"}], "directed": True}
    assert ends(read(json.dumps(by_place), agrees=False)) == [(0, 1), (1, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"nodes": [{"id": 0}]}', '"edges" or "links" beside "nodes", found neither'),
        ('{"nodes": [], "edges": [], "links": []}', "found both"),
        ('{"nodes": [0], "edges": []}', r"nodes\[0\] is 0; it must be an object"),
        ('{"nodes": [{"id": 0}, {"id": 0}], "edges": []}', "two nodes have the id 0"),
        ('{"nodes": [{"id": {}}], "edges": []}', "must be one value"),
        ('{"nodes": [{"id": 0}], "edges": [{"source": 0}]}', "its target is missing"),
        ('{"nodes": [{}], "edges": [], "directed": "no"}', "must be true or false"),
        ('{"nodes": [{"server_hz": -1}], "edges": []}', "node 0: its server_hz is -1"),
        ('{"nodes": [{"id": 0}], "edges": [', "cut short"),
        ('{"nodes": ' + "[" * 50, "nested deeper"),
        ("graph [ node [ id 1 id 2 ] ]", "must be one value"),
        ('<graphml><graph edgedefault="both"/></graphml>', "edgedefault='both'"),
        ('<graphml><graph><node id="a"><locator/></node></graph></graphml>', "<locator>"),
        ("<graphml><graph><hyperedge/></graph></graphml>", "<hyperedge>"),
        (
            "<graphml>" + "<graph><node>" * 40 + "</node></graph>" * 40 + "</graphml>",
            "nested deeper",
        ),
    ],
    ids=lambda value: value[-25:],
)
def test_broken_files(read, text, message):
    with pytest.raises(ValueError, match=f"graph: .*{message}"):
        read(text)


def placed(first, second, crs=None, **options):
    """How far apart two nodes with these attributes are on the map."""
    graph = nx.Graph(crs=crs)
    graph.add_nodes_from([(0, first), (1, second)])
    cells = quietly(graph, **options).cells
    return None if cells.x_m is None else np.hypot(np.diff(cells.x_m), np.diff(cells.y_m)).item()


def test_the_unit_of_positions():
    one_degree = pytest.approx(111_195, abs=1)
    assert placed({"pos": np.array([0.5, 0])}, {"pos": (1.5, 0, 9)}) == one_degree
    assert placed({"pos": {"x": 0.5, "y": 0}}, {"pos": "1.5,0!"}, coordinates="metres") == 1
    assert placed({"x": 0, "y": 0}, {"x": 30, "y": 40}) == 50
    assert placed({"x": 0, "y": 0}, {"x": 1, "y": 0}, coordinates="degrees") == one_degree
    assert placed({"x": 0, "y": 0}, {"x": 1, "y": 0}, "epsg:4326") == one_degree
    assert placed({"x": 0.5, "y": 0}, {"x": 1.5, "y": 0}, "EPSG:32629") == 1
    assert placed({"x": 0, "y": 0}, {"x": 111_319.5, "y": 0}, "EPSG:3857") == one_degree


@pytest.mark.parametrize(
    "odd", [{"lat": "null", "lon": "null"}, {"pos": "centre"}, {"pos": 3}, {"x": np.inf, "y": 0}]
)
def test_what_is_no_position_does_not_block_a_graph(odd):
    assert placed(odd, odd) is None


def test_two_way_adds_the_missing_directions():
    graph = nx.DiGraph([(0, 1, {"rate_bps": 1e7}), (1, 2, {"rate_bps": 2e7})])
    graph.add_edge(2, 1, rate_bps=3e7)
    problem = cm.from_graph(graph, two_way=True)
    assert ends(problem) == [(0, 1), (1, 0), (1, 2), (2, 1)]
    assert problem.links.rate_bps.tolist() == [1e7, 1e7, 2e7, 3e7]
    assert cm.from_graph(graph, two_way=False) == cm.from_graph(graph)
    with pytest.raises(ValueError, match="two_way is off, but the edge from 0 to 1 is undirected"):
        cm.from_graph(graph.to_undirected(), two_way=False)
