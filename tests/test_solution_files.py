"""Solutions as JSON, as CSV and in pandas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coopmec_fast as cm
from coopmec_fast._model.fields import CERTIFICATE_ARRAYS, FLOW_FIELDS
from solver_cases import case, fingerprint, small

DATA = Path(__file__).parent / "data"
FLOW = {name: [1] for name in FLOW_FIELDS} | {"user": [0], "server": [0], "path": [[]]}
PROOF = {
    name: [0] * {"cells": 1, "users": 2, "links": 0}[t] for name, t in CERTIFICATE_ARRAYS.items()
}
PROOF |= {"bound_j": 0, "nodes": 1}


@pytest.mark.parametrize("method", ["optimal", "subgradient", "greedy", "local"])
@pytest.mark.parametrize("name", ["paper-loaded", "paper-as-printed"])
def test_a_solution_reads_back_bit_for_bit(name, method, tmp_path):
    solution = cm.solve(case(name), method)
    solution.save(tmp_path / "s.json")
    loaded = cm.load_solution(tmp_path / "s.json")
    assert fingerprint(loaded) == fingerprint(solution)
    assert (loaded.message, loaded.method) == (solution.message, method)
    if method == "subgradient":
        assert np.array_equal(loaded.history.energy_j, solution.history.energy_j)


def test_version_1_still_opens():
    problem, solution = (
        cm.load(DATA / "problem-v1.json"),
        cm.load_solution(DATA / "solution-v1.json"),
    )
    checked = cm.evaluate(problem, solution)
    assert checked.feasible
    assert checked.energy_j == pytest.approx(solution.energy_j, rel=1e-12)
    assert (solution.status, solution.method) == ("optimal", "optimal")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "upgrade"),
        ({"version": 2}, "unknown field"),
        ({"certificate": PROOF | {"nodes": -1}}, "certificate.nodes is -1"),
        ({"certificate": None}, "must be an object"),
        ({"certificate": PROOF | {"link_price": [0]}}, "link_price has 1 values, for 0 links"),
        ({"certificate": PROOF | {"bound_j": [1]}}, "bound_j"),
        (
            {"certificate": PROOF | {"user_price": [0, None]}},
            r"certificate.user_price\[1\] is null",
        ),
        ({"format": "coopmec-problem"}, "is a problem, not a solution.*or load"),
        ({"status": "best"}, "status 'best'"),
        ({"status": "infeasible"}, "contradict"),
        ({"energy_j": [1]}, "energy_j"),
        ({"slot_s": [0.1]}, "slot_s has 1 values"),
        ({"slot_s": 0.1}, "must be a list"),
        ({"power_w": [0, -1]}, r"power_w\[1\] is -1"),
        ({"frame_s": [None]}, r"frame_s\[0\] is null"),
        ({"flows": FLOW | {"user": [7]}}, "no such user"),
        ({"flows": FLOW | {"path": [[0]]}}, r"flows.path\[0\] is 0; no such link"),
        ({"flows": FLOW | {"path": [-1]}}, "list of lists"),
        ({"flows": FLOW | {"path": [[-1], []]}}, "one length"),
        ({"run_at": [-4, 0]}, r"run_at\[0\] is -4"),
        ({"run_at": [0, "inf"]}, "no such server"),
        ({"cost_j": "inf"}, "contradict"),
        ({"fingerprint": "0x12"}, "hexadecimal"),
        ({"version": 1}, "unknown field"),
        ({"flows": []}, "must be an object"),
        ({"iterations": 1.5}, "iterations"),
        ({"slots": []}, "field 'slots'"),
    ],
)
def test_a_broken_file_names_the_place_and_the_cause(change, message, tmp_path):
    path = tmp_path / "s.json"
    cm.solve(small()).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=f"s.json.*{message}"):
        cm.load_solution(path)


def named_problem():
    problem = small(server_hz=(3e8, 5e9), links=[(0, 1, 1e8)], name=["+44", "Zoë"])
    return problem.replace(cells=problem.cells.replace(name=["=1+1", "south"]))


def test_the_tables_add_up_and_carry_names():
    problem = named_problem()
    solution = cm.solve(problem)
    tables = cm.to_pandas(problem, solution)
    assert tables["users"]["user_energy_j"].sum() == pytest.approx(solution.energy_j)
    assert list(tables["users"]["cell_name"]) == ["=1+1", "=1+1"]
    forwarded = tables["flows"].query("server_name == 'south'")["bits"].sum()
    assert tables["links"]["forwarded_bits"][0] == pytest.approx(forwarded) != 0
    assert np.array_equal(tables["cells"]["energy_per_server_hz"], -solution.server_price)


def test_csv_keeps_every_digit_and_no_name_becomes_a_formula(tmp_path):
    problem = named_problem()
    solution = cm.solve(problem)
    for _ in range(2):
        cm.to_csv(problem, solution, tmp_path / "out")
    users = pd.read_csv(tmp_path / "out" / "users.csv", dtype=str)
    assert np.array_equal(list(map(float, users["slot_s"])), solution.slot_s)
    assert list(users["user_name"]) == ["'+44", "Zoë"]
    assert users["cell_name"][0] == "'=1+1"


def test_an_export_never_replaces_a_problems_tables(tmp_path):
    problem = small()
    problem.save(tmp_path / "city")
    with pytest.raises(ValueError, match="not from an earlier export"):
        cm.to_csv(problem, cm.solve(problem), tmp_path / "city")
    assert cm.load(tmp_path / "city") == problem


def test_a_name_that_csv_cannot_hold_is_named_and_nothing_is_written(tmp_path):
    problem = small(name=["a", "b\udce9"])
    with pytest.raises(ValueError, match=r"user_name\[1\] is 'b\\udce9'.*lone surrogate"):
        cm.to_csv(problem, cm.solve(problem), tmp_path / "out")
    with pytest.raises(ValueError, match=r"name\[1\] is 'b\\udce9'"):
        problem.save(tmp_path / "city")
    assert not list(tmp_path.iterdir())
