"""Every column, setting and the cloud, in each builder and its flags."""

from math import inf

import networkx as nx
import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._cli.main import main
from coopmec_fast._model.columns import VARIABLE

SITES = {"name": ["A", "B", "C"], "x_m": [0, 300, 300], "y_m": [0, 0, 400]}
USERS = {"x_m": [50, 280, 300], "y_m": [0, 0, 350]}
RING = nx.cycle_graph(3)
BUILDERS = {
    "paper": lambda **keywords: cm.paper_scenario(cells=3, **keywords),
    "positions": lambda **keywords: cm.from_positions(SITES, USERS, **keywords),
    "graph": lambda **keywords: cm.from_graph(RING, **keywords),
}
SETTINGS = {"access": "fdma", "tasks": "whole", "max_hops": 2}
COLUMNS = {
    "joules_per_cycle": 1e-10,
    "min_cpu_hz": 1e8,
    "min_power_w": 0.01,
    "delay_weight": 0.5,
    "run_at": cm.LOCAL,
    "drop_cost_j": 1.0,
    "idle_power_w": 0.01,
    "via": cm.ANYWHERE,
    "max_task_hz": 1e9,
    "max_tasks": 3,
    "max_senders": 4,
    "rate_bps": 5e6,
    "capacity_bps": 1e7,
    "latency_s": 0.002,
    "joules_per_bit": 1e-8,
}
CLOUD = {"server_hz": 5e11, "latency_s": 0.03, "capacity_bps": 1e8, "joules_per_cycle": 1e-11}
CLOUD |= {"max_task_hz": 4e9, "max_tasks": 50}
CLOUD_KEYWORDS = {f"cloud_{name}": value for name, value in CLOUD.items()}

pytestmark = pytest.mark.filterwarnings("ignore:.*without a speed:coopmec_fast.InputWarning")
each_builder = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)


@each_builder
def test_keywords_do_what_replace_does(build):
    added = {name for name, column in VARIABLE.items() if column.version > 1}
    assert added - {"gain"} <= COLUMNS.keys()
    assert build(**SETTINGS, **COLUMNS) == build().replace(**SETTINGS, **COLUMNS)


@each_builder
def test_a_capacity_lifts_the_default_rate(build):
    assert build(capacity_bps=1e7) == build().replace(capacity_bps=1e7, rate_bps=inf)
    assert build(capacity_bps=inf) == build(rate_bps=inf)


@each_builder
def test_a_cloud_that_run_at_can_name(build):
    expected = build(tasks="whole").with_cloud(**CLOUD).replace(run_at=3)
    assert build(tasks="whole", run_at=3, **CLOUD_KEYWORDS) == expected
    with pytest.raises(ValueError, match="the cloud: .*latency_s"):
        build(cloud_latency_s=-1)


@each_builder
def test_what_cannot_work_is_refused_by_name(build):
    with pytest.raises(ValueError, match='delay_weight.*tasks="whole"'):
        build(delay_weight=1)
    with pytest.raises(ValueError, match="did you mean 'fdma'"):
        build(access="FDMA")


@pytest.mark.parametrize("name", BUILDERS)
def test_flags(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s").write_text("name,x_m,y_m\nA,0,0\nB,300,0\nC,300,400\n")
    (tmp_path / "u").write_text("x_m,y_m\n50,0\n280,0\n300,350\n")
    nx.write_graphml(RING, "g")
    command = {"paper": "generate --cells 3e0", "positions": "import s u", "graph": "import g"}
    keywords = SETTINGS | COLUMNS | CLOUD_KEYWORDS
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in keywords.items()]
    assert main([*command[name].split(), *flags, "-o", "p.json"]) == 0
    assert cm.load("p.json") == BUILDERS[name](**keywords)


def test_columns_in_tables():
    sites = SITES | {"joules_per_cycle": [0, 1e-10, 0]}
    users = USERS | {"delay_weight": [1, 2, 3], "run_at": ["Local", "C", "cloud"]}
    links = {"from": ["A", "B"], "to": ["B", "C"], "latency_s": [0.001, 0.002], "capacity_bps": 1e7}
    options = {"links": links, "two_way": True, "tasks": "whole", "cloud_server_hz": 1e12}
    problem = cm.from_positions(sites, users, **options)
    assert problem.cells.joules_per_cycle.tolist() == [0, 1e-10, 0, 0]
    assert problem.users.delay_weight.tolist() == [1, 2, 3]
    assert problem.users.run_at.tolist() == [cm.LOCAL, 2, 3]
    assert problem.links.latency_s[:4].tolist() == [0.001, 0.002] * 2
    assert problem.links.capacity_bps[:4].tolist() == [1e7] * 4
    assert (problem.links.rate_bps == inf).all()


def test_run_at_in_a_table():
    def run_at(values, sites=SITES, **options):
        problem = cm.from_positions(sites, USERS | {"run_at": values}, tasks="whole", **options)
        return problem.users.run_at.tolist()

    assert run_at([-1.0, 2.0, np.nan]) == [cm.LOCAL, 2, cm.ANYWHERE]
    assert run_at(["anywhere", "", "B"], run_at=cm.LOCAL) == [cm.ANYWHERE, cm.LOCAL, 1]
    assert run_at([1, 3, -1], SITES | {"id": [1, 2, 3]}) == [0, 2, cm.LOCAL]
    with pytest.raises(ValueError, match="row 1: no sites have the id or name 'cloud'"):
        run_at(["A", "cloud", "B"])
    with pytest.raises(ValueError, match="row 0: 'local' also names a site"):
        run_at(["local", "B", "B"], SITES | {"name": ["local", "B", "C"]})


def test_speeds_as_capacities():
    links = [("A", "B", 1e7), ("B", "C", 3e7)]
    graph = nx.DiGraph([(0, 1, {"LinkSpeedRaw": 1e7}), (1, 2, {"rate_bps": 3e7})])
    expected = cm.Links(source=[0, 1], target=[1, 2], capacity_bps=[1e7, 3e7])
    plain = cm.Links(source=[0, 1], target=[1, 2], rate_bps=[1e7, 3e7])
    assert cm.from_graph(graph).links == plain
    assert cm.from_graph(graph, shared_links=True, rate_bps=5e6).links == expected
    for table in (links, plain):
        assert cm.from_positions(SITES, USERS, links=table, shared_links=True).links == expected
    for build in (BUILDERS["positions"], BUILDERS["graph"]):
        assert build(shared_links=True) == build(capacity_bps=2e6)
        assert build(shared_links=True, rate_bps=1e9) == build(capacity_bps=1e9)


def test_latencies_from_distances():
    options = {"latency_s_per_m": 5e-9, "latency_s": 1e-4}
    expected = pytest.approx(1e-4 + 5e-9 * np.array([300, 500, 300, 400, 500, 400]), rel=1e-12)
    assert cm.from_positions(SITES, USERS, **options).links.latency_s == expected
    graph = RING.copy()
    nx.set_node_attributes(graph, dict(enumerate(SITES["x_m"])), "x_m")
    nx.set_node_attributes(graph, dict(enumerate(SITES["y_m"])), "y_m")
    assert cm.from_graph(graph, **options).links.latency_s == expected
    nx.set_edge_attributes(graph, {(0, 1): {"length_km": 2}, (0, 2): {"latency_s": 0.5}})
    assert cm.from_graph(graph, **options).links.latency_s[:2] == pytest.approx([11e-5, 0.5])
    with pytest.raises(ValueError, match="latency_s_per_m needs nodes with positions"):
        cm.from_graph(RING, **options)
    with pytest.warns(cm.InputWarning, match="is yours per km"):
        cm.from_positions(SITES, USERS, latency_s_per_m=5e-6)


def test_latencies_say_what_they_assume_of_positions():
    graph = nx.DiGraph([(0, 1, {"rate_bps": 1e7}), (1, 2, {"rate_bps": 1e7})])
    nx.set_node_attributes(graph, {0: (0, 0), 1: (300, 400)}, "pos")
    with pytest.warns(cm.InputWarning, match="read as metres.*1 edge to a node without coord"):
        links = cm.from_graph(graph, latency_s_per_m=5e-9).links
    assert links.latency_s == pytest.approx([500 * 5e-9, 0])


def test_latencies_follow_the_globe():
    sites = {"lat": [0, 0], "lon": [0, 90]}
    links = cm.from_positions(sites, sites, latency_s_per_m=5e-9).links
    assert links.latency_s == pytest.approx(5e-9 * 6_371_008.8 * np.pi / 2)


@pytest.mark.parametrize(
    ("first", "second", "merged"),
    [
        ({"capacity_bps": 1e7}, {"capacity_bps": 2e7}, {"capacity_bps": 3e7}),
        ({"capacity_bps": 1e7}, {"rate_bps": 2e7}, {"rate_bps": 3e7}),
        ({"latency_s": 0.002}, {"latency_s": 0.001}, {"rate_bps": 4e6, "latency_s": 0.002}),
    ],
)
def test_parallel_edges(first, second, merged):
    with pytest.warns(cm.InputWarning, match="in parallel"):
        problem = cm.from_graph(nx.MultiDiGraph([(0, 1, first), (0, 1, second)]))
    assert problem.links == cm.Links(source=[0], target=[1], **merged)
