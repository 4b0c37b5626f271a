"""Gaps, masks, indexes and array layouts never change what a builder is given."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import coopmec_fast as cm

SITES = {"name": ["A", "B", "C"], "x_m": [0.0, 400.0, 900.0], "y_m": [0.0, 0.0, 0.0]}
USERS = {"x_m": [50.0, 380.0, 800.0], "y_m": [0.0, 9.0, 0.0]}
BITS = [1e4, 2e4, 3e4]
GAPS = {
    "None": lambda values: [values[0], None, values[2]],
    "NaN": lambda values: [values[0], np.float32("nan"), values[2]],
    "NA": lambda values: [values[0], pd.NA, values[2]],
    "nullable": lambda values: pd.Series([values[0], None, values[2]]).convert_dtypes(),
    "categorical": lambda values: pd.Categorical([values[0], None, values[2]]),
    "mask": lambda values: np.ma.array(values, mask=[False, True, False]),
    "masked item": lambda values: [values[0], np.ma.masked, values[2]],
}
each_gap = pytest.mark.parametrize("gap", GAPS.values(), ids=GAPS)


@each_gap
def test_a_gap_is_no_name_and_refers_to_no_site(gap):
    sites = SITES | {"name": gap(SITES["name"])}
    assert cm.from_positions(sites, USERS).cells.name == ("A", "", "C")
    with pytest.raises(ValueError, match=r"users\['cell'\], row 1: the value is missing"):
        cm.from_positions(sites, USERS | {"cell": gap(["A", "B", "C"])})
    with pytest.raises(ValueError, match="row 1: the value is missing"):
        cm.from_positions(SITES, USERS, links={"source": gap([0, 1, 2]), "target": [1, 2, 0]})


@each_gap
def test_a_gap_in_numbers_takes_the_default_or_is_refused(gap):
    with pytest.warns(cm.InputWarning, match="row 1: a blank task_bits"):
        problem = cm.from_positions(SITES, USERS | {"task_bits": gap(BITS)}, task_bits=5e4)
    assert problem.users.task_bits.tolist() == [1e4, 5e4, 3e4]
    with pytest.raises(ValueError, match="row 1: the value is missing"):
        cm.from_positions(SITES, USERS | {"x_m": gap(USERS["x_m"])})
    with pytest.raises(ValueError, match=r"task_bits\[1\]"):
        cm.paper_scenario(cells=1, users_per_cell=3, task_bits=gap(BITS))


@each_gap
def test_a_gap_in_a_keyword_for_nodes_or_links_is_refused(gap):
    with pytest.raises(ValueError, match=r"server_hz\[1\]"):
        cm.from_graph(nx.empty_graph(3), server_hz=gap([1e9, 2e9, 3e9]))
    with pytest.raises(ValueError, match=r"rate_bps\[1\]"):
        cm.from_positions(SITES, USERS, links=[(0, 1), (1, 2), (2, 0)], rate_bps=gap([1e6] * 3))


def test_masks_on_whole_arrays():
    rows = np.ma.array([[0, 1], [1, 2]], mask=[[0, 0], [0, 1]])
    for links in (rows, list(rows)):
        with pytest.raises(ValueError, match=r"links\['target'\], row 1: the value is missing"):
            cm.from_positions(SITES, USERS, links=links)
    with pytest.raises(ValueError, match="row 1: the value is missing"):
        cm.from_positions(SITES, rows)


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_gaps_among_a_graphs_attributes(gap):
    graph = nx.DiGraph([("a", "b", {"rate_bps": gap})])
    graph.add_node("a", name=gap, label="Harbour")
    graph.add_node("b", label=gap)
    with pytest.warns(cm.InputWarning, match="1 edge without a speed"):
        assert cm.from_graph(graph).cells.name == ("Harbour", "b")


def test_long_ids_beside_a_gap_keep_their_digits():
    ids = pd.array([2**53 + 1, None, 2**53 + 3], dtype="Int64")
    sites = pd.DataFrame({"id": ids, "x_m": SITES["x_m"], "y_m": 0})
    assert cm.from_positions(sites, USERS).cells.name == (str(2**53 + 1), "", str(2**53 + 3))


LAYOUTS = {
    "row": lambda values: np.array([values]),
    "column": lambda values: np.array([values]).T,
    "nested": lambda values: [[value] for value in values],
    "reversed": lambda values: np.array(values[::-1])[::-1],
    "big-endian": lambda values: np.array(values).astype(np.array(values).dtype.newbyteorder(">")),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_any_layout_of_a_column(layout):
    users, speeds = USERS | {"cell": ["B", "A", "C"]}, [1e9, 2e9, 3e9]
    tables = [{name: layout(values) for name, values in t.items()} for t in (SITES, users)]
    expected = cm.from_positions(SITES, users, task_bits=BITS, server_hz=speeds)
    assert cm.from_positions(*tables, task_bits=layout(BITS), server_hz=layout(speeds)) == expected
    keywords = {"server_hz": speeds, "users_per_cell": [2, 0, 1], "task_bits": BITS}
    laid_out = {name: layout(values) for name, values in keywords.items()}
    for build in (cm.paper_scenario, lambda **given: cm.from_graph(nx.empty_graph(3), **given)):
        assert build(**laid_out) == build(**keywords)


def test_columns_of_other_libraries():
    class Tensor:
        dtype = "float64"

        def __init__(self, values):
            self.values = values

        def __array__(self, dtype=None, copy=None):
            return np.array(self.values, dtype=dtype)

    class Frame:
        columns = tuple(USERS)

        def __getitem__(self, name):
            return Tensor(USERS[name])

    assert cm.from_positions(SITES, Frame()) == cm.from_positions(SITES, USERS)


def test_names_in_an_index_or_in_bytes():
    expected = cm.from_positions(SITES, USERS | {"cell": [2, 2, 0]})
    users = USERS | {"cell": ["C", "C", "A"]}
    assert cm.from_positions(pd.DataFrame(SITES).set_index("name"), users) == expected
    assert cm.from_positions(SITES | {"name": np.array([b"A", b"B", b"C"])}, users) == expected
    unnamed = pd.DataFrame(SITES).set_index("name").rename_axis(None)
    assert cm.from_positions(unnamed, users).users == expected.users


def test_row_numbers_that_an_index_contradicts():
    sites = pd.DataFrame(SITES).sort_values("x_m", ascending=False)
    with pytest.warns(cm.InputWarning, match="by row number, but the index says otherwise"):
        cm.from_positions(sites, USERS | {"cell": [0, 1, 2]})
    by_index = cm.from_positions(sites.rename_axis("id"), USERS | {"cell": [0, 1, 2]})
    assert by_index.users.cell.tolist() == [2, 1, 0]


def test_series_in_another_order_are_not_paired_by_position():
    frame = pd.DataFrame(USERS | {"task_bits": BITS})
    turned, positions = frame.task_bits[::-1], frame[["x_m", "y_m"]]
    with pytest.raises(ValueError, match="in another order"):
        cm.from_positions(SITES, {**frame, "task_bits": turned})
    with pytest.raises(ValueError, match="in another order"):
        cm.from_positions(SITES, positions, task_bits=turned)
    with pytest.warns(cm.InputWarning, match="out of order"):
        cm.from_positions(SITES, USERS, task_bits=turned)
    alike = cm.from_positions(SITES, positions[::-1], task_bits=turned)
    assert alike.users.task_bits.tolist() == BITS[::-1]
    with pytest.warns(cm.InputWarning, match="out of order"):
        cm.paper_scenario(users_per_cell=pd.Series([1, 2, 3])[::-1])


def test_a_series_by_node_must_follow_the_graph():
    graph, speeds = nx.empty_graph("ba"), pd.Series({"a": 1e9, "b": 2e9})
    with pytest.raises(ValueError, match="server_hz has the nodes in another order"):
        cm.from_graph(graph, server_hz=speeds)
    in_order = cm.from_graph(graph, server_hz=speeds.loc[list(graph.nodes)])
    assert in_order.cells.server_hz.tolist() == [2e9, 1e9]


def test_a_noise_density_warns_on_every_road():
    graph = nx.empty_graph(2)
    nx.set_node_attributes(graph, 4e-21, "noise_w")
    for build in (
        lambda: cm.paper_scenario(noise_w=4e-21),
        lambda: cm.paper_scenario(noise_w=4e-21),  # The layout is shared, but not the warning.
        lambda: cm.from_positions(SITES | {"noise_dbm": -174}, USERS),
        lambda: cm.from_graph(graph),
    ):
        with pytest.warns(cm.InputWarning, match="looks like a density|below the thermal") as seen:
            build()
        assert any("looks like a density" in str(warning.message) for warning in seen)


def test_a_switch_is_true_or_false():
    with pytest.raises(ValueError, match="two_way is 'no'"):
        cm.from_positions(SITES, USERS, links=[(0, 1)], two_way="no")
