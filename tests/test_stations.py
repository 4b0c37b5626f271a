"""The builders' `stations`, and the decisions in a table of users."""

import networkx as nx
import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._cli.main import main

MODEL = {"tasks": "whole", "access": "fdma"}
SITES = {"name": ["A", "B", "C"], "x_m": [0, 300, 300], "y_m": [0, 0, 400]}
USERS = {"x_m": [50, 280, 300], "y_m": [0, 0, 350]}


def placed_graph(placed=3):
    graph = nx.Graph([(0, 1, {"rate_bps": 1e7}), (1, 2, {"rate_bps": 1e7})])
    for node in range(placed):
        graph.nodes[node].update(x_m=SITES["x_m"][node], y_m=SITES["y_m"][node])
    return graph


BUILDERS = {
    "paper": lambda **keywords: cm.paper_scenario(cells=9, **MODEL | keywords),
    "positions": lambda **keywords: cm.from_positions(SITES, USERS, **MODEL | keywords),
    "graph": lambda **keywords: cm.from_graph(placed_graph(), **MODEL | keywords),
}
each_builder = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)


@each_builder
def test_stations_add_the_nearest_sites_and_change_nothing_else(build):
    assert build(stations=1) == build() == build(stations=3).replace(channels=None)
    problem = build(stations=3, channel_gain=lambda metres: metres**-4.0, cloud_latency_s=0.01)
    cells, users, channels = problem.cells, problem.users, problem.channels
    apart_m = np.hypot(users.x_m[:, None] - cells.x_m[:-1], users.y_m[:, None] - cells.y_m[:-1])
    apart_m[np.arange(len(users)), users.cell] = np.inf
    assert np.array_equal(channels.user, np.repeat(np.arange(len(users)), 2))
    assert np.array_equal(channels.station, apart_m.argsort(axis=1)[:, :2].ravel())
    np.testing.assert_allclose(channels.gain, apart_m[channels.user, channels.station] ** -4)
    assert len(build(stations=99).channels) == len(users) * (len(cells) - 2)
    assert (build(stations=2, gain=1e-12).channels.gain == 1e-12).all()


def test_channels_fade_independently_and_stay_as_more_are_added():
    def fading(**keywords):
        faded, plain = (cm.paper_scenario(fading=f, **MODEL, **keywords) for f in (True, False))
        own = faded.users.channel_gain / plain.users.channel_gain
        further = (faded.channels.gain / plain.channels.gain).reshape(len(own), -1)
        return np.column_stack([own, further])

    many = fading(stations=4, users_per_cell=2000)
    assert np.array_equal(many[:5, :2], fading(stations=2, users_per_cell=5)[:5])
    np.testing.assert_allclose([many.mean(axis=0), many.std(axis=0)], 1, atol=0.06)
    np.testing.assert_allclose(np.corrcoef(many.T), np.eye(4), atol=0.04)


@each_builder
def test_what_cannot_work_is_named(build):
    for keywords, message in [
        ({"stations": 0}, "stations is 0"),
        ({"stations": 2, "tasks": "split"}, 'need tasks="whole"'),
        ({"stations": 2, "access": "tdma"}, 'do not work with "tdma"'),
        ({"gain": 1e-12}, "needs stations=2"),
        ({"stations": 2, "gain": [1e-12] * 2}, "gain has shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            build(**keywords)
    with pytest.warns(cm.InputWarning, match="further stations get the paper's path loss"):
        build(stations=2, channel_gain=1e-11)


def test_a_node_without_a_position_is_near_to_nobody():
    with pytest.warns(cm.InputWarning, match="without coordinates"):
        problem = cm.from_graph(placed_graph(2), stations=3, users_per_cell=1, **MODEL)
    assert (problem.channels.user.tolist(), problem.channels.station.tolist()) == ([0, 1], [1, 0])
    with pytest.raises(ValueError, match="stations needs sites with positions"):
        cm.from_graph(placed_graph(0), stations=2, **MODEL)


def test_the_new_columns_in_tables_and_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s").write_text(
        "name,x_m,y_m,max_tasks,max_senders,Core speed (GHz),server_hz\n"
        "A,0,0,1,4,2,inf\nB,300,0,2,5,3,1e10\n"
    )
    (tmp_path / "u").write_text(
        "x_m,y_m,via,run_at,drop_cost_j,Idle power (mW)\n"
        "50,0,B,,1,10\n280,0,anywhere,dropped,2,20\n"
    )
    flags = ["--tasks", "whole", "--access", "fdma", "--stations", "2", "-o", "p.json"]
    assert main(["import", "s", "u", *flags]) == 0
    problem = cm.load("p.json")
    cells, users = problem.cells, problem.users
    found = cells.max_tasks, cells.max_senders, cells.max_task_hz, cells.server_hz
    assert np.array_equal(found, [[1, 2], [4, 5], [2e9, 3e9], [np.inf, 1e10]])
    found = users.via, users.run_at, users.drop_cost_j, users.idle_power_w
    assert np.array_equal(found, [[1, -2], [-2, cm.DROPPED], [1, 2], [0.01, 0.02]])
    assert problem.channels.station.tolist() == [1, 0]
    assert main(["generate", *flags]) == 0
    assert cm.load("p.json") == cm.paper_scenario(stations=2, **MODEL)
