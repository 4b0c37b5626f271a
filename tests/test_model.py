"""Building problems: what is accepted, what is refused, and with which words."""

import copy
import pickle
import subprocess
import sys
from math import inf, nan

import numpy as np
import pandas as pd
import pytest

import coopmec_fast as cm
from coopmec_fast._model.variants import check_batch

CELLS = {"server_hz": [1.7e9, 4.5e9], "bandwidth_hz": 4e6, "noise_w": 1e-13}
USERS = {
    "cell": [0, 0, 1],
    "task_bits": 30e3,
    "cycles_per_bit": [900, 1400, 700],
    "deadline_s": 0.1,
    "max_cpu_hz": 5e8,
    "capacitance": 1e-26,
    "channel_gain": [7e-12, 2e-11, 4e-12],
}
LINKS = {"source": [0, 1], "target": [1, 0], "rate_bps": 2e6}


def build(**changes):
    cells, users, links = dict(CELLS), dict(USERS), dict(LINKS)
    for name, values in changes.items():
        (cells if name in cells else links if name in links else users)[name] = values
    return cm.Problem(cm.Cells(**cells), cm.Users(**users), cm.Links(**links))


def test_scalars_and_defaults_read_as_full_arrays():
    users = build().users
    assert users.deadline_s.tolist() == [0.1] * 3
    assert users.weight.tolist() == [1] * 3
    assert users.max_power_w.tolist() == users.max_offload_bits.tolist() == [inf] * 3
    assert users.min_offload_bits.tolist() == [0] * 3
    assert users.name is users.x_m is None


@pytest.mark.parametrize(
    "convert",
    [
        tuple,
        np.array,
        lambda values: np.array(values, dtype=np.float32),
        lambda values: np.array(values, dtype=np.uint16),
        lambda values: np.array(values, dtype=">f8"),
        lambda values: np.array(values, dtype=object),
        lambda values: np.repeat(values, 2)[::2],
        lambda values: pd.Series(values, index=[7, 3, 5]),
        lambda values: pd.Series(values, dtype="Int64"),
    ],
)
def test_any_kind_of_column_gives_the_same_problem(convert):
    problem = build(cell=convert([0, 0, 1]), cycles_per_bit=convert([900, 1400, 700]))
    assert problem == build()
    for name, values in problem.users.to_dict().items():
        assert values.dtype == (np.int64 if name == "cell" else np.float64)
        assert values.flags.c_contiguous


@pytest.mark.parametrize(
    "clone", [lambda p: p, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))]
)
def test_problems_are_immutable_and_keep_their_own_copies(clone):
    gains = np.array(USERS["channel_gain"])
    problem = clone(build(channel_gain=gains))
    gains[0] = 1e-9
    assert problem == build()
    assert hash(problem) == hash(build())
    for column in (problem.users.channel_gain, problem.links.source):
        with pytest.raises(ValueError, match="read-only"):
            column[0] = 0
        with pytest.raises(ValueError, match="WRITEABLE"):
            column.setflags(write=True)
    with pytest.raises(AttributeError, match="replace"):
        problem.users.task_bits = 1
    with pytest.raises(AttributeError, match="replace"):
        problem.links = None


def test_the_solver_cache_is_not_part_of_the_value():
    problem = build()
    cm.solve(problem)
    assert problem._raw is not None
    assert problem == build()
    assert pickle.loads(pickle.dumps(problem))._raw is None
    assert problem.replace(weight=2)._raw is None


def test_replace_changes_only_what_is_named_and_checks_it():
    problem = build()
    assert problem.replace(task_bits=4e4, rate_bps=inf) == build(task_bits=4e4, rate_bps=inf)
    assert problem == build() != build(task_bits=4e4)
    assert len(problem.replace(links=None).links) == 0
    assert problem.cells.replace(name=[17, "b"]).name == ("17", "b")
    for changes, message in [
        ({"cell": [0, 0, 2]}, r"users.cell\[2\] is 2"),
        ({"task_bits": [1e3, 1e3]}, "length 2.*length 3"),
        ({"task_bit": 1e3}, "did you mean 'task_bits'"),
        ({"name": "a"}, "both cells and users"),
        ({"min_offload_bits": 4e4}, "task_bits"),
    ]:
        with pytest.raises(ValueError, match=message):
            problem.replace(**changes)


def test_all_scalar_tables():
    cells = cm.Cells(**CELLS | {"server_hz": 3e9})
    one_user = cm.Users(**USERS | {"cell": 0, "cycles_per_bit": 900, "channel_gain": 1e-11})
    assert repr(cm.Problem(cells, one_user)).startswith("Problem(1 cell, 1 user, 0 links")
    assert cm.Problem(cells, cm.Users(**USERS)).cells.server_hz.tolist() == [3e9, 3e9]
    with pytest.raises(ValueError, match="does not exist"):
        cm.Problem(cells, cm.Users(**USERS | {"cell": [1, 1, 2]}))


@pytest.mark.parametrize(
    "changes",
    [
        {"cell": [], "cycles_per_bit": [], "channel_gain": []},
        {"source": [], "target": []},
        {"server_hz": [0, 1e9], "bandwidth_hz": 0, "task_bits": [0, 5, 3e4], "capacitance": 0},
        {"rate_bps": [0, inf], "max_cpu_hz": [0, inf, 1e300], "max_power_w": [0, 1e99, 0.2]},
        {"channel_gain": [0, 5e-324, 1e-9], "max_offload_bits": [1e-300, 1e99, 0]},
        {"min_offload_bits": [0, 3e4, 10], "max_offload_bits": [0, 3e4, 10]},
    ],
)
def test_edge_cases_are_accepted_without_warning(changes):
    problem = build(**changes)
    columns = problem.cells.to_dict() | problem.users.to_dict() | problem.links.to_dict()
    for name, values in changes.items():
        assert np.all(columns[name] == values)


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1e6, 1e12])
def test_gain_noise_and_weights_may_be_scaled(scale):
    gains = np.array([1e-16, 1e-9, 1e-4]) * scale
    problem = build(channel_gain=gains, noise_w=1e-13 * scale, weight=scale)
    assert np.array_equal(problem.users.channel_gain, gains)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"task_bits": [1e4, nan, 1e4]}, r"users.task_bits\[1\] is nan"),
        ({"rate_bps": [1e6, nan]}, r"links.rate_bps\[1\] is nan"),
        ({"weight": np.ma.array([1, 1, 1], mask=[0, 0, 1])}, r"weight\[2\] is nan"),
        ({"server_hz": [1e9, -2e9]}, r"cells.server_hz\[1\] is -2000000000.0.*negative"),
        ({"bandwidth_hz": [inf, 1e6]}, r"bandwidth_hz\[0\] is inf.*finite"),
        ({"deadline_s": [0.1, 0.1, 0]}, r"deadline_s\[2\] is 0.0.*greater than 0"),
        ({"weight": 1e41}, r"weight\[0\] is 1e\+41.*1e\+40"),
        ({"weight": [1, 10**400, 1]}, r"weight\[1\] is too large"),
        ({"max_power_w": [0, 1e-61, inf]}, r"max_power_w\[1\] is 1e-61.*1e-60"),
        ({"channel_gain": [-110, -95, -120]}, r"channel_gain\[0\] is -110.0.*not dB"),
        ({"channel_gain": [1e-11, 95, 1e-11]}, r"channel_gain\[1\] is 95.0.*dB"),
        ({"channel_gain": [1j, 1, 1]}, r"channel_gain\[0\].*abs\(h\)"),
        ({"noise_w": -100}, "noise_w.*-100.0.*dBm"),
        ({"task_bits": [1e4, "20k", 1e4]}, r"task_bits\[1\] is '20k'"),
        ({"task_bits": [1e4, None, 1e4]}, r"task_bits\[1\] is None"),
        ({"min_offload_bits": [True, False, True]}, r"min_offload_bits\[0\] is True"),
        ({"task_bits": np.ones((3, 2))}, r"task_bits has shape \(3, 2\)"),
        ({"task_bits": [1e4]}, "task_bits has length 1, but users.cell has length 3"),
        ({"task_bits": None}, "users.task_bits is missing"),
        ({"deadline": 0.1}, "unknown column 'deadline'; did you mean 'deadline_s'"),
        ({"cell": [0, 2, 1]}, r"users.cell\[1\] is 2.*does not exist.*0 to 1"),
        ({"cell": [0, -1, 1]}, r"users.cell\[1\] is -1"),
        ({"cell": [0, 1e30, 1]}, r"users.cell\[1\] is 1e\+30"),
        ({"cell": [0, 0.5, 1]}, r"users.cell\[1\] is 0.5.*whole"),
        ({"target": [1, 5]}, r"links.target\[1\] is 5.*does not exist"),
        ({"target": [1, 1]}, r"links.target\[1\] is 1; so is its source"),
        ({"source": [0, 1, 0], "target": [1, 0, 1]}, r"target\[2\].*0 -> 1 of row 0"),
        ({"min_offload_bits": [0, 4e4, 0]}, r"min_offload_bits\[1\] is 40000.0.*task_bits, 30000"),
        ({"min_offload_bits": 2e4, "max_offload_bits": 1e4}, "max_offload_bits, 10000"),
        ({"server_hz": []}, "at least one cell"),
        ({"x_m": [0, 1, 2]}, "both x_m and y_m"),
        ({"x_m": [0, -inf, 2], "y_m": 0}, r"x_m\[1\] is -inf"),
        ({"name": ["a", None, "c"]}, r"users.name\[1\] is None"),
        ({"cell": range(10**10)}, "10,000,000,000 users are over the limit"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(changes, message):
    with pytest.raises(ValueError, match=message) as caught:
        build(**changes)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("changes", "unit"),
    [
        ({"server_hz": [1.7e9, 3.6]}, "Hz"),
        ({"max_cpu_hz": 500}, "Hz"),
        ({"bandwidth_hz": 4}, "Hz"),
        ({"deadline_s": 100}, "seconds"),
        ({"task_bits": 20}, "bits"),
        ({"rate_bps": 155}, "bit/s"),
        ({"max_power_w": 23}, "unit is W"),
        ({"cycles_per_bit": 3e7}, "cycles per bit"),
        ({"channel_gain": [80, 90, 100], "noise_w": 1e-9}, "dB"),
    ],
)
def test_wrong_units_warn_at_the_callers_line(changes, unit):
    with pytest.warns(cm.InputWarning, match=f"{next(iter(changes))}.*{unit}") as caught:
        build(**changes)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("task_bits", nan, "NaN"),
        ("channel_gain", 95.0, "dB"),
        ("min_offload_bits", 5e4, "task_bits"),
    ],
)
def test_batch_checks_name_the_batch_row(name, value, cause):
    problem = build()
    values = np.tile(getattr(problem.users, name), (5, 1))
    values[3, 2] = value
    with pytest.raises(ValueError, match=rf"batch row 3: users.{name}\[2\] is {value}.*{cause}"):
        check_batch(problem, {name: values})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 20_000}, "links are over the limit"),
        ({"cells": 600}, "server pairs"),
        ({"cells": 500, "users_per_cell": 300}, "routes"),
        ({"cells": 10**9}, "cells are over the limit"),
        ({"users_per_cell": 10**30}, "users are over the limit"),
        ({"cells": 20_000, "topology": "star_max"}, "server pairs"),
    ],
)
def test_size_limits(options, message):
    with pytest.raises(ValueError, match=message):
        cm.paper_scenario(**options)


def test_import_leaves_heavy_libraries_alone():
    heavy = {"scipy", "pandas", "matplotlib", "networkx", "dask"}
    code = f"import sys, coopmec_fast; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_strided_columns_take_the_fast_path(monkeypatch):
    pairs, rates = np.array([[0, 1], [1, 2], [2, 0]]), np.array([3e6, 2e6, 1e6])
    plain = cm.Links(source=[0, 1, 2], target=[1, 2, 0], rate_bps=[1e6, 2e6, 3e6], latency_s=1e-3)
    packed = np.array([(0, rate) for rate in rates[::-1]], dtype="i1, f8")["f1"]  # Not aligned.
    ends = {"source": pairs.T[0], "target": pairs.T[1], "latency_s": np.broadcast_to(1e-3, 3)}
    assert cm.Links(**ends, rate_bps=packed) == plain
    with pytest.raises(ValueError, match="over the limit"):
        cm.Links(source=np.broadcast_to(0, 10**13), target=1, rate_bps=1e6)
    monkeypatch.setattr(cm.Links, "_fill", None)
    assert cm.Links(**ends, rate_bps=rates[::-1]) == plain
