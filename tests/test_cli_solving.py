"""`coopmec solve`, `compare`, `figures` and `sweep`."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coopmec_fast as cm
from coopmec_fast._cli.main import main
from coopmec_fast._studies.figures import FIGURES, Samples, average
from extended_cases import extended
from solver_cases import case


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    case("paper-loaded").save("p.json")
    case("paper-as-printed").save("stuck.json")
    return lambda command: (main(shlex.split(command)), *capsys.readouterr())


def test_solve_prints_the_summary(run):
    problem = cm.load("p.json")
    assert run("solve p.json") == (0, cm.summary(problem, cm.solve(problem)) + "\n", "")


def test_json_is_all_that_is_printed_and_serves_as_a_warm_start(run):
    status, out, _ = run("solve p.json --json -o s.json --csv tables --plot")
    assert (status, out) == (0, Path("s.json").read_text())
    assert cm.evaluate(cm.load("p.json"), json.loads(out)).feasible
    assert Path("solution.png").exists() and Path("tables/flows.csv").exists()
    again = json.loads(run("solve p.json --json --warm-start s.json")[1])
    assert again["iterations"] < json.loads(out)["iterations"]


def test_without_an_allocation_the_status_is_1(run):
    status, out, err = run("solve stuck.json --plot")
    assert status == 1
    assert "infeasible" in out and "Did not write" in err
    assert json.loads(run("solve stuck.json --json")[1])["energy_j"] == "inf"
    assert run("compare stuck.json")[0] == 1


def test_options_reach_the_method(run):
    out = run("solve p.json --json --method subgradient --option max_steps=7")[1]
    assert json.loads(out)["iterations"] == 7


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve missing.json", "missing.json"),
        ("solve p.json --method gredy", "'greedy'"),
        ("solve p.json --option rho=1", "takes no --option"),
        ("solve p.json --gap 2", "gap is 2"),
        ("solve p.json -o p.json", "the problem itself"),
        ("solve p.json -o nowhere/s.json", "does not exist"),
        ("solve --plot p.json stuck.json", "must end in"),
        ("solve p.json --cell 1", "add --plot"),
        ("solve p.json --warm-start p.json", "is a problem, not a solution"),
        ("compare p.json --methods best", "method 'best'"),
        ("figures bandwith", "'bandwidth'"),
        ("sweep --vary task_bits=2e4", "where the results go"),
        ("sweep --vary task_bit=2e4 -o t.csv", "'task_bits'"),
    ],
)
def test_a_likely_mistake_gets_status_2_and_loses_nothing(run, command, message):
    status, out, err = run(command)
    assert (status, out) == (2, "")
    assert message in err
    assert cm.load("p.json") == case("paper-loaded")


def test_a_missing_extra_says_how_to_install_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    for command in ("solve p.json --plot", "figures"):
        status, _, err = run(command)
        assert status == 2
        assert "pip install matplotlib" in err


def test_compare_has_a_row_for_each_method(run):
    rows = json.loads(run("compare p.json --json")[1])["methods"]
    assert list(rows)[:5] == ["optimal", "subgradient", "greedy", "no_cooperation", "local"]
    assert 0 == rows["optimal"]["excess"] < rows["greedy"]["excess"]
    assert rows["local"]["excess"] is None
    assert f"{rows['greedy']['excess']:.3%}" in run("compare p.json")[1]


@pytest.mark.parametrize("key", ["tdma latency", "fdma cloud", "whole dedicated"])
def test_solve_and_compare_take_every_model(run, key):
    extended(key).save("w.json")
    status, out, _ = run("solve w.json --json --csv tables --plot w.png")
    checked = cm.evaluate(extended(key), json.loads(out))
    assert status == 0 and checked.feasible and Path("w.png").exists()
    rows = json.loads(run("compare w.json --json")[1])["methods"]
    assert list(rows) == ["optimal", "no_cooperation", "local", "offload_all"]
    assert rows["optimal"]["cost_j"] == pytest.approx(checked.cost_j)
    alone = rows["no_cooperation"]
    assert alone["excess"] == pytest.approx(alone["cost_j"] / checked.cost_j - 1, abs=1e-9)
    table = run("compare w.json")[1]
    assert ("cost (J)" in table) == (key != "fdma cloud")  # Nobody there pays the cloud's fee.
    assert ("mean delay" in table) == key.startswith("whole")
    status, _, err = run("compare w.json --methods greedy")
    assert status == 2 and "greedy" in err


def test_flags_change_the_model(run):
    cost_j = cm.solve(cm.load("p.json").replace(access="fdma")).cost_j
    assert json.loads(run("solve p.json --access fdma --json")[1])["cost_j"] == cost_j
    assert f"{cost_j:#.6g}" in run("compare p.json --access fdma")[1]
    run("sweep --problem p.json --vary access=tdma,fdma --quiet -o t.csv")
    assert pd.read_csv("t.csv", converters={"cost_j": float})["cost_j"][1] == cost_j


def test_figures_writes_five_pictures_and_their_numbers(run):
    assert run("figures --drops 4 --workers 1 --quiet")[0] == 0
    names = {f"{name}.{suffix}" for name in FIGURES for suffix in ("png", "csv")}
    assert {path.name for path in Path("figures").iterdir()} == names
    table = pd.read_csv("figures/bandwidth.csv")
    assert (table["energy_j_low"] <= table["energy_j_high"]).all()
    curves = table.pivot(index="bandwidth_hz", columns="method", values="energy_j")
    assert (curves["optimal"] < curves["greedy"]).all()
    assert (curves["greedy"] <= curves["no_cooperation"]).all()
    assert curves["optimal"].is_monotonic_decreasing


def test_an_infeasible_instance_is_reported_and_left_out_of_every_curve():
    values, status = np.ones((2, 1, 4)), np.full((2, 1, 4), "optimal", "<U10")
    values[:, 0, 3], status[1, 0, 3] = (100, np.inf), "infeasible"
    averages = average(Samples(["a", "b"], np.zeros(1), values, status), 0)
    assert averages.mean[0].tolist() == [[1], [1]]
    assert "3 of 4 instances" in averages.note() and "1 infeasible" in averages.note()


def test_sweep_writes_the_table_of_the_function(run):
    command = "sweep --vary task_bits=20e3,30e3 --topology ring --drops 3e0 --quiet -o t.csv"
    assert run(command)[:2] == (0, "Wrote t.csv: 6 results (6 optimal)\n")
    table = cm.sweep({"task_bits": [20e3, 30e3]}, drops=3, topology="ring")
    written = pd.read_csv("t.csv", dtype=str)
    assert np.array_equal(list(map(float, written["energy_j"])), table["energy_j"])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve p.json --time-limit 1", "did you mean --time-limit-s?"),
        ("generate --task_bits=3e4", "did you mean --task-bits?"),
        ("import a.csv b.csv --neighbors 2", "did you mean --neighbours?"),
        ("generate q.json", "unexpected 'q.json'\nSee `coopmec generate --help`."),
        ("solve", "required: FILE"),
    ],
)
def test_a_mistyped_command_gets_two_lines_of_advice(command, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 2
