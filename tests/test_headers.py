"""A column in other words or units is used; any other is named, with the defaults taken."""

import networkx as nx
import pytest

import coopmec_fast as cm

SITES = {"name": ["A", "B"], "x_m": [0, 400], "y_m": [0, 0]}
USERS = {"x_m": [50, 380], "y_m": [0, 0]}
LINKS = {"source": ["A"], "target": ["B"]}


def build(sites=(), users=(), links=(), **options):
    tables = SITES | dict(sites), USERS | dict(users)
    return cm.from_positions(*tables, links=LINKS | dict(links), **options)


def the_warning(make):
    with pytest.warns(cm.InputWarning) as caught:
        problem = make()
    (warning,) = caught
    return problem, str(warning.message)


@pytest.mark.parametrize(
    ("table", "header", "value", "column", "expected"),
    [
        ("sites", "CPU (GHz)", 2.5, "server_hz", 2.5e9),
        ("sites", "server_mhz", 800, "server_hz", 8e8),
        ("sites", "Bandwidth [MHz]", 20, "bandwidth_hz", 2e7),
        ("sites", "noise_dBm", -100, "noise_w", 1e-13),
        ("users", "Task size (kbit)", 30, "task_bits", 3e4),
        ("users", "input_bytes", 1000, "task_bits", 8e3),
        ("users", "Deadline (ms)", 70, "deadline_s", 0.07),
        ("users", "cycles/bit", 900, "cycles_per_bit", 900),
        ("users", "channel_gain_db", -110, "channel_gain", 1e-11),
        ("users", "Path loss (dB)", 110, "channel_gain", 1e-11),
        ("users", "max_power_dbm", 20, "max_power_w", 0.1),
        ("users", "P max (mW)", 200, "max_power_w", 0.2),
        ("users", "min_cpu_ghz", 0.1, "min_cpu_hz", 1e8),
        ("links", "Rate (Mbps)", 155, "rate_bps", 155e6),
        ("links", "BANDWIDTH_GBPS", 1, "rate_bps", 1e9),
        ("links", "Capacity (Mbit/s)", 10, "capacity_bps", 1e7),
        ("links", "capacity (Gb/s)", 10, "capacity_bps", 1e10),
        ("links", "Latency (\u00b5s)", 250, "latency_s", 25e-5),
    ],
)
def test_a_header_with_a_unit_is_converted(table, header, value, column, expected):
    problem = build(**{table: {header: value}})
    values = getattr(getattr(problem, "cells" if table == "sites" else table), column)
    assert values == pytest.approx(expected, rel=1e-14, abs=0)


def test_graphs_and_problem_folders_take_the_same_synonyms(tmp_path):
    graph = nx.DiGraph([(0, 1, {"Speed (Mbps)": 10, "delay_ms": 2})])
    nx.set_node_attributes(graph, 2.5, "cpu_ghz")
    problem = cm.from_graph(graph)
    assert problem.cells.server_hz.tolist() == [2.5e9] * 2
    assert problem.links == cm.Links(source=[0], target=[1], rate_bps=1e7, latency_s=0.002)
    problem.save(tmp_path)
    (tmp_path / "links.csv").write_text("source,target,rate_mbps,latency_ms\n0,1,10,2\n")
    assert cm.load(tmp_path) == problem


def test_positions_in_kilometres():
    sites = {"X (km)": [0, 0.4], "Y (km)": [0, 0], "name": ["A", "B"]}
    assert cm.from_positions(sites, USERS) == cm.from_positions(SITES, USERS)


@pytest.mark.parametrize(
    ("table", "columns", "default"),
    [
        ("sites", {"cpu": 3}, "server_hz (drawn)"),
        ("sites", {"Noise (dBm/Hz)": -174}, "noise_w = 1e-13"),
        ("sites", {"cpu_ghz": 3, "server_mhz": 500}, "server_hz (drawn)"),
        ("users", {"task_size_KB": 3}, "task_bits = 20000"),
        ("users", {"priority": 3}, "weight = 1"),
        ("users", {"Zelle": "B"}, "cell (the nearest site)"),
        ("links", {"Rate (MB/s)": 3}, "rate_bps = 2e+06"),
        ("links", {"rate_MBps": 3}, "rate_bps = 2e+06"),
        ("links", {"capacity": 3}, "capacity_bps = inf"),
    ],
)
def test_what_is_not_certain_is_named_with_the_default(table, columns, default):
    problem, warning = the_warning(lambda: build(**{table: columns}))
    assert problem == build()
    assert all(repr(header) in warning for header in columns)
    assert default in warning


def test_one_warning_covers_all_tables_and_leaves_out_what_was_given():
    extra = {"vendor": "x"}, {"app": "y"}, {"medium": "z"}
    _, warning = the_warning(lambda: build(*extra, task_bits=3e4, rate_bps=1e7))
    assert all(word in warning for word in ("'vendor'", "'app'", "'medium'", "deadline_s = 0.1"))
    assert "task_bits" not in warning
    assert "rate_bps" not in warning


def test_our_own_name_beats_a_synonym():
    problem, warning = the_warning(lambda: build({"cpu_ghz": 1, "server_hz": 5e9}))
    assert problem.cells.server_hz.tolist() == [5e9, 5e9]
    assert "'cpu_ghz' is ignored" in warning


def test_descriptions_need_no_warning():
    assert build({"Address": "x", "height": 30, "Unnamed: 0": [0, 1]}, {"Notes": "y"}) == build()


def test_unknown_attributes_of_a_graph_are_named():
    graph = nx.Graph([(0, 1, {"rate_bps": 1e7, "delay": "5ms"})])
    nx.set_node_attributes(graph, {0: {"cores": 8}, 1: {"task_bits": 1e4}})
    _, warning = the_warning(lambda: cm.from_graph(graph))
    for words in ("'delay'", "latency_s = 0", "'cores'", "task_bits is ignored here", "server_hz"):
        assert words in warning


@pytest.mark.parametrize("header", ["site", "Site ID", "cell_id", "bs_id", "base_station"])
def test_a_users_site_under_another_header(header):
    assert build(users={header: ["B", "A"]}).users.cell.tolist() == [1, 0]


@pytest.mark.parametrize("values", [[1, 1], ["B", "C"], ["B", None]])
def test_but_only_if_it_names_the_sites(values):
    problem, warning = the_warning(lambda: build(users={"site_id": values}))
    assert problem.users.cell.tolist() == [0, 1]
    assert "users['site_id'], row" in warning
    assert "cell (the nearest site)" in warning


def test_names_match_however_their_accents_are_stored():
    sites = SITES | {"name": ["A", "Caf\u00e9"]}
    assert cm.from_positions(sites, USERS | {"cell": "Cafe\u0301"}).users.cell.tolist() == [1, 1]
