"""Sweeps of the extended model, and the files of every version."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coopmec_fast as cm
from coopmec_fast._studies.sweeps import jobs, training
from coopmec_fast._studies.sweeps.results import NUMBERS

DATA = Path(__file__).parent / "data"
SIZES = {"task_bits": [20e3, 30e3]}
SMALL = {"cells": 3, "users_per_cell": 2, "topology": "ring", "server_hz": [2e8, 1e9, 4e9]}
SHARED = {"capacity_bps": 3e6, "latency_s": 1e-3, "joules_per_bit": 1e-9, "max_hops": 2}
MODELS = {"access": ["tdma", "fdma", "dedicated"], "tasks": ["split", "whole"]}
FROZEN = {
    "parameters": {"tasks": ["split", "whole"]},
    "cells": 2,
    "users_per_cell": 1,
    "access": "fdma",
}
OVERLOAD = {
    "parameters": {"stations": [1, 2]},
    "cells": 2,
    "users_per_cell": 3,
    "access": "fdma",
    "tasks": "whole",
    "task_bits": [0, 6e4, 6e4, 6e4, 6e4, 6e4],
    "max_cpu_hz": 0,
    "max_senders": [3, 1],
    "drop_cost_j": 1,
    "idle_power_w": 0.01,
}


def read_table(path):
    """pandas' own parser may be off in the last digit."""
    numbers = dict.fromkeys(NUMBERS[1:], float)
    return pd.read_csv(path, converters=numbers, keep_default_na=False)


def assert_same(table, other):
    pd.testing.assert_frame_equal(
        pd.DataFrame(table), pd.DataFrame(other), check_exact=True, check_dtype=False
    )


def test_rows_and_training_data_are_those_of_solve_for_every_model(tmp_path):
    files = {"output": tmp_path / "t.csv", "training_data": tmp_path / "d.npz"}
    table = cm.sweep(MODELS, drops=6, **files, **SMALL, **SHARED)
    assert_same(table, read_table(files["output"]))
    data = dict(np.load(files["training_data"]))
    for index, row in enumerate(pd.DataFrame(table).itertuples()):
        problem = cm.paper_scenario(row.seed, access=row.access, tasks=row.tasks, **SMALL, **SHARED)
        solution, stored = (
            cm.solve(problem),
            {name: data[name][index] for name in data if data[name].ndim},
        )
        flows, is_whole = solution.flows, row.tasks == "whole"
        assert (row.cost_j, row.energy_j) == (solution.cost_j, solution.energy_j)
        assert row.mean_finish_s == pytest.approx(solution.finish_s.mean())
        assert row.run_at == ("[" + " ".join(map(str, solution.run_at)) + "]") * is_whole
        cycles = problem.users.cycles_per_bit * (problem.users.task_bits - solution.offloaded_bits)
        assert row.local_energy_j == pytest.approx(1e-26 * cycles @ solution.local_hz**2, abs=1e-12)
        assert (stored["access"], stored["tasks"], stored["max_hops"]) == (row.access, row.tasks, 2)
        for name, values in {
            "cost_j": solution.cost_j,
            "run_at": solution.run_at,
            "users.run_at": problem.users.run_at,
            "bandwidth_hz": problem.cells.bandwidth_hz,
            "solution.bandwidth_hz": solution.bandwidth_hz,
            "capacity_bps": problem.links.capacity_bps,
            "channel_gain": problem.users.channel_gain,
            "link_price": solution.link_price,
        }.items():
            assert np.array_equal(stored[name], values), name
        assert np.array_equal(stored["flows.rate_bps"][: len(flows)], flows.rate_bps)
        paths = [
            [link for link in path if link >= 0] for path in (*stored["flows.path"], *flows.path)
        ]
        assert paths[: len(flows)] == paths[len(stored["flows.path"]) :]
    assert data["run_at"].dtype == data["flows.path"].dtype == np.int64


def test_dropped_users_and_stations_are_in_the_table_and_the_training_data(tmp_path):
    files = {"output": tmp_path / "t.csv", "training_data": tmp_path / "d.npz"}
    table = cm.sweep(**OVERLOAD, drops=3, **files)
    assert_same(table, read_table(files["output"]))
    assert table["dropped_users"].tolist() == [2, 1] * 3
    data, keywords = np.load(files["training_data"]), OVERLOAD.copy()
    del keywords["parameters"]
    for index, row in enumerate(pd.DataFrame(table).itertuples()):
        problem = cm.paper_scenario(row.seed, stations=row.stations, **keywords)
        solution, count = cm.solve(problem), len(problem.channels)
        sent = solution.run_at >= 0
        assert row.via == "[" + " ".join(map(str, solution.via)) + "]"
        assert row.dropped_bits == solution.dropped_bits.sum()
        assert row.mean_finish_s == pytest.approx(solution.finish_s[sent].mean())
        assert row.forwarded_bits == pytest.approx(
            6e4 * np.sum(sent & (solution.run_at != solution.via))
        )
        assert row.radio_energy_j == pytest.approx(solution.energy_j)
        assert data["channel_count"][index] == count
        for name, values in {
            "dropped_bits": solution.dropped_bits,
            "via": solution.via,
            "users.via": problem.users.via,
            "max_senders": problem.cells.max_senders,
            "channels.station": [*problem.channels.station, *[-1] * (6 - count)],
            "gain": [*problem.channels.gain, *[0] * (6 - count)],
        }.items():
            assert np.array_equal(data[name][index], values), name


def test_batches_write_the_same_bytes_as_single_solves(tmp_path, monkeypatch):
    def files(name):
        paths = {"output": tmp_path / f"{name}.csv", "training_data": tmp_path / f"{name}.npz"}
        cm.sweep(MODELS, drops=8, workers=1, **paths, **SMALL, **SHARED)
        return [path.read_bytes() for path in paths.values()]

    batches, solve_batch = [], jobs.solve_batch
    monkeypatch.setattr(
        jobs, "solve_batch", lambda *a, **k: batches.append(1) or solve_batch(*a, **k)
    )
    batched = files("batched")
    monkeypatch.setattr(jobs, "paper_instances", lambda *_, **__: None)
    assert batches and batched == files("single")


def test_each_methods_decisions_survive_a_kill(tmp_path, monkeypatch):
    design = {"methods": ["local", "offload_all"], "drops": 3, "tasks": "whole", "access": "fdma"}
    design |= {"cells": 2, "users_per_cell": 2, "delay_weight": 0.1, "deadline_s": np.inf}
    table, part = cm.sweep(**design, output=tmp_path / "t.csv"), tmp_path / "d.npz.part"
    assert table["run_at"][0] == "[-1 -1 -1 -1]" and "-1" not in table["run_at"][1]
    with monkeypatch.context() as patch:
        patch.setattr(training.TrainingFile, "finish", lambda _: None)
        cm.sweep(**design, training_data=tmp_path / "d.npz")
    for path in (part, tmp_path / "t.csv"):
        path.write_bytes(path.read_bytes()[:-30])
    assert_same(table, cm.sweep(**design, training_data=tmp_path / "d.npz"))
    assert_same(table, cm.sweep(**design, output=tmp_path / "t.csv"))


def test_a_given_problem_takes_settings_a_cloud_and_decisions():
    problem = cm.paper_scenario(cells=2, users_per_cell=1, access="fdma", max_cpu_hz=1e9)
    table = cm.sweep(
        {"run_at": [[-1, 0], [1, 2]]}, scenario=problem, tasks="whole", cloud_server_hz=1e11
    )
    assert table["run_at"].tolist() == table["users.run_at"].tolist() == ["[-1 0]", "[1 2]"]


def test_a_method_that_does_not_apply_is_refused_before_any_work(tmp_path):
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.raises(ValueError, match="greedy.*whose model lacks"),
    ):
        cm.sweep(MODELS, methods="greedy", output=tmp_path / "t.csv", executor=pool)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("change", [{"access": "fdma"}, {"latency_s": 0.01}, {"max_hops": 2}])
def test_a_problem_that_differs_only_in_what_is_new_is_another_sweep(change, tmp_path):
    problem = cm.paper_scenario(**SMALL)
    cm.sweep(scenario=problem, output=tmp_path / "t.csv")
    with pytest.raises(ValueError, match="different sweep"):
        cm.sweep(scenario=problem.replace(**change), output=tmp_path / "t.csv")


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(DATA / "sweep-v1", tmp_path / "old")


def test_a_table_of_version_1_is_extended_with_its_own_columns(old):
    before = (old / "table.csv").read_bytes()
    design = {
        "cells": 1,
        "users_per_cell": 2,
        "output": old / "table.csv",
        "training_data": old / "data.npz",
    }
    cm.sweep(SIZES, drops=1, **design)
    assert (old / "data.npz").read_bytes() == (DATA / "sweep-v1" / "data.npz").read_bytes()
    table = cm.sweep(SIZES, drops=2, **design)
    assert np.array_equal(table.pop("cost_j"), table["energy_j"])
    assert (old / "table.csv").read_bytes().startswith(before)
    assert_same(table, read_table(old / "table.csv"))
    earlier, now = np.load(DATA / "sweep-v1" / "data.npz"), np.load(old / "data.npz")
    assert set(earlier) < set(now) and len(now["cost_j"]) == 4


def test_a_given_problems_table_of_version_1_is_still_known(old):
    problem = cm.load(DATA / "problem-v1.json")
    table = cm.sweep({"weight": [1, 2]}, scenario=problem, output=old / "given.csv")
    assert np.array_equal(table["cost_j"], read_table(DATA / "sweep-v1" / "given.csv")["energy_j"])


def test_training_data_of_version_1_that_was_killed_is_finished(old):
    design = {"drops": 2, "cells": 2, "users_per_cell": 1}
    table = cm.sweep(SIZES, training_data=old / "killed.npz", **design)
    fresh = cm.sweep(SIZES, training_data=old / "fresh.npz", **design)
    np.testing.assert_allclose(table["cost_j"], fresh["cost_j"], rtol=2e-6)
    finished, new = np.load(old / "killed.npz"), np.load(old / "fresh.npz")
    assert finished["version"] == 1 and not (old / "killed.npz.part").exists()
    for name in ("channel_gain", "rate_bps", "energy_j", "offloaded_bits", "cell"):
        np.testing.assert_allclose(finished[name], new[name], rtol=1e-3)


@pytest.mark.parametrize(("name", "design"), [("sweep-v2", FROZEN), ("sweep-v3", OVERLOAD)])
def test_later_versions_still_resume(name, design, tmp_path):
    folder = shutil.copytree(DATA / name, tmp_path / "old")
    stored = read_table(folder / "table.csv")
    assert_same(
        cm.sweep(**design, output=folder / "table.csv", training_data=folder / "data.npz"), stored
    )
    assert_same(cm.sweep(**design, training_data=folder / "killed.npz"), stored)
    frozen = DATA / name / "data.npz"
    assert (folder / "data.npz").read_bytes() == frozen.read_bytes()
    # A zip's own bytes depend on the system and on the release of Python.
    with np.load(folder / "killed.npz") as finished, np.load(frozen) as expected:
        assert finished.files == expected.files
        for key in expected.files:
            np.testing.assert_array_equal(finished[key], expected[key], key, strict=True)
