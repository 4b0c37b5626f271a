"""`sweep`: one table however the work is split, stopped or resumed."""

import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

import coopmec_fast as cm
from coopmec_fast._studies.sweeps import dispatch

SIZES = {"task_bits": [20e3, 30e3]}
DESIGN = {"parameters": SIZES | {"topology": ["mesh", "ring"]}, "methods": ["optimal", "greedy"]}


def assert_same(table, other):
    pd.testing.assert_frame_equal(pd.DataFrame(table), pd.DataFrame(other), check_exact=True)


def wait_for_rows(path, rows, is_running):
    while not path.exists() or path.read_bytes().count(b"\n") < rows:
        assert is_running()
        time.sleep(0.005)


def test_each_row_is_the_solve_that_it_names():
    table = pd.DataFrame(cm.sweep(**DESIGN, drops=2, seed=3, rate_bps=1e6))
    assert len(table) == 16
    for row in table.itertuples():
        problem = cm.paper_scenario(
            row.seed, task_bits=row.task_bits, topology=row.topology, rate_bps=1e6
        )
        assert row.energy_j == cm.solve(problem, row.method).energy_j


def test_the_table_is_the_same_however_the_work_is_split(monkeypatch):
    monkeypatch.setattr(dispatch, "_WORTH_PROCESSES_S", 0)
    table = cm.sweep(**DESIGN, drops=15, workers=1)
    assert_same(table, cm.sweep(**DESIGN, drops=15, workers=3))
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, get_context("spawn"))):
        with pool:
            assert_same(table, cm.sweep(**DESIGN, drops=15, executor=pool))


def test_a_given_problem_or_a_function_may_be_the_scenario():
    problem = cm.paper_scenario()
    expected = [cm.solve(problem.replace(task_bits=bits)).energy_j for bits in SIZES["task_bits"]]
    for scenario in (problem, lambda seed, task_bits: problem.replace(task_bits=task_bits)):
        assert cm.sweep(SIZES, scenario=scenario)["energy_j"].tolist() == expected


def test_a_file_cut_at_any_byte_resumes_to_the_same_bytes(tmp_path):
    path = tmp_path / "t.csv"
    table = cm.sweep(SIZES, drops=2, methods=["optimal", "local"], output=path)
    whole = path.read_bytes()
    for size in range(0, len(whole), 23):
        path.write_bytes(whole[:size])
        assert_same(table, cm.sweep(SIZES, drops=2, methods=["optimal", "local"], output=path))
        assert path.read_bytes() == whole


def test_a_killed_sweep_resumes_with_nothing_lost_or_doubled(tmp_path):
    files = {"output": tmp_path / "t.csv", "training_data": tmp_path / "d.npz"}
    command = "-m coopmec_fast sweep --vary task_bits=20e3,30e3 --drops 400 --quiet -o t.csv"
    command += " --cells 2 --users-per-cell 2 --methods optimal,local"
    process = subprocess.Popen(
        [sys.executable, *command.split(), "--training-data", "d.npz"], cwd=tmp_path
    )
    wait_for_rows(files["output"], 100, lambda: process.poll() is None)
    process.kill()
    process.wait()
    assert not files["training_data"].exists()
    fresh = {name: path.with_stem("fresh") for name, path in files.items()}
    design = {"drops": 400, "cells": 2, "users_per_cell": 2, "methods": ["optimal", "local"]}
    assert_same(cm.sweep(SIZES, **design, **files), cm.sweep(SIZES, **design, **fresh))
    for name in files:
        assert files[name].read_bytes() == fresh[name].read_bytes()


def test_another_sweeps_file_is_left_alone(tmp_path):
    path = tmp_path / "t.csv"
    cm.sweep(SIZES, drops=2, output=path)
    before = path.read_bytes()
    for changes, message in (({"seed": 1}, "different sweep"), ({"drops": 1}, "holds 2 instances")):
        with pytest.raises(ValueError, match=message):
            cm.sweep(SIZES, **{"drops": 2, "output": path} | changes)
    assert path.read_bytes() == before


def test_training_data_holds_problems_with_their_optima(tmp_path):
    cm.sweep({"users_per_cell": [2, 3]}, drops=2, training_data=tmp_path / "d.npz")
    data = np.load(tmp_path / "d.npz")
    assert data["user_count"].tolist() == [8, 12, 8, 12]
    for row, users in enumerate(data["user_count"]):
        problem = cm.paper_scenario(int(data["seed"][row]), users_per_cell=int(users) // 4)
        assert np.array_equal(data["channel_gain"][row, :users], problem.users.channel_gain)
        assert np.array_equal(data["slot_s"][row, :users], cm.solve(problem).slot_s)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"task_bits": 2e4}}, "give a list"),
        ({"parameters": {"task_bits": [2e4, -1]}}, "task_bits"),
        ({"parameters": SIZES, "task_bits": 2e4}, "both varied and fixed"),
        ({"methods": ["gredy"]}, "'greedy'"),
        ({"spare_share": 0.1}, "none of the methods"),
        ({"drops": 10**9}, "over the limit"),
        ({"output": "table.xlsx"}, r"\.csv file"),
    ],
)
def test_a_bad_design_is_refused_before_any_work(arguments, message):
    with pytest.raises(ValueError, match=message):
        cm.sweep(**arguments)
