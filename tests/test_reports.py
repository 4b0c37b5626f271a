"""The summary and the exports."""

import json
import pickle
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coopmec_fast as cm
import draws
import extended
from extended_cases import EXTENDED, solved
from solver_cases import case

DATA = Path(__file__).parent / "data"


def words(problem):
    return " ".join(cm.summary(problem, cm.solve(problem)).split())


def test_the_summary_of_the_papers_case():
    problem = case("paper-loaded")
    text = cm.summary(problem, cm.solve(problem))
    for part in (
        "optimal",
        "0.0822827 J",
        "J radio",
        "gap",
        "fast enough to work alone",
        "1.7 GHz",
        "0 -> 3",
    ):
        assert part in text
    assert "bandwidth of cell 3, with its noise" in text.partition("Best upgrades")[2]


def test_a_city_with_long_names_fits_one_screen():
    problem = draws.grid(400, 5)
    names = [f"Site {cell}\non the corner of two very long streets" for cell in range(400)]
    problem = problem.replace(cells=problem.cells.replace(name=names))
    lines = cm.summary(problem, cm.solve(problem)).splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    assert any(line.startswith("Site ") for line in lines)


@pytest.mark.parametrize("variant", ["edge-values", "everything"])
def test_any_solution_has_a_summary(variant):
    for seed in range(100):
        problem = draws.wide_range_variant(variant, seed)
        for solution in (cm.solve(problem), cm.solve(problem, "local")):
            text = cm.summary(problem, solution)
            assert solution.status in text
            assert " nan" not in text


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
@pytest.mark.parametrize("tasks", extended.TASKS)
@pytest.mark.parametrize("access", extended.ACCESSES)
def test_so_has_any_of_the_extended_model_and_its_tables_hold_no_nan(access, tasks):
    for seed in range(20):
        problem = extended.draw(access, tasks, seed, edges=True, users=6)
        solution = cm.solve(problem)
        assert " nan" not in cm.summary(problem, solution)
        if solution.cost_j < np.inf:
            assert not any(
                t.isna().any(axis=None) for t in cm.to_pandas(problem, solution).values()
            )


def test_servers_show_whose_work_they_do():
    problem = case("paper-loaded")
    solution = cm.solve(problem)
    flows, text = solution.flows, cm.summary(problem, solution)
    cycles = flows.bits * problem.users.cycles_per_bit[flows.user] * (flows.server == 3)
    guests = cycles[problem.users.cell[flows.user] != 3].sum() / cycles.sum()
    row = next(line.split() for line in text.splitlines() if "4.5 GHz" in line)
    assert row[3:5] == [f"{cycles.sum() / 4.5e8:.0%}", f"{guests:.0%}"]


def test_flows_that_add_up_to_more_than_a_links_rate_are_pointed_out():
    problem = cm.paper_scenario(task_bits=35e3, rate_bps=5e5)
    assert "Set capacity_bps" in words(problem)
    for sound in (
        problem.replace(capacity_bps=5e5),
        problem.replace(rate_bps=np.inf),
        problem.replace(links=None),
    ):
        assert "capacity_bps" not in words(sound)


@pytest.mark.parametrize("bits", [1, 2e3])
def test_a_deadline_that_limits_a_frame_is_named_and_is_the_best_upgrade(bits):
    problem = cm.paper_scenario(max_cpu_hz=1e8, channel_gain=1e-12)
    assert "all uploads" not in words(problem)
    is_hurried = np.arange(28) == 9
    problem = problem.replace(
        task_bits=np.where(is_hurried, bits, 2e4), deadline_s=np.where(is_hurried, 0.008, 0.1)
    )
    text = words(problem)
    assert "cell 1 must end by the 8 ms deadline of user 9" in text and 'access="fdma"' in text
    assert "deadline of user 9" in text.partition("Best upgrades")[2]
    assert "all uploads" not in words(problem.replace(access="fdma"))


def test_the_best_upgrade_may_be_a_links_capacity():
    problem = cm.paper_scenario(
        cells=2,
        users_per_cell=[7, 0],
        server_hz=[0, 1e11],
        bandwidth_hz=4e8,
        rate_bps=np.inf,
        capacity_bps=5e5,
    )
    text = words(problem)
    assert "capacity of link 0 -> 1" in text.partition("Best upgrades")[2] and " scarce " in text


@pytest.mark.parametrize("key", EXTENDED)
def test_every_model_has_a_summary_that_fits(key):
    problem, solution = solved(key)
    text = cm.summary(problem, solution)
    assert f"{solution.cost_j:.6g} J" in text and f"{solution.energy_j:.6g} J" in text
    assert text.count("\n") < 24 and max(map(len, text.splitlines())) <= 80
    if problem.tasks == "whole":
        served = (problem.users.task_bits > 0) & (solution.run_at != cm.DROPPED)
        assert f"{np.sum(solution.run_at[served] == cm.LOCAL)} run on the phone" in text
        assert f"mean {1e3 * solution.finish_s[served].mean():.3g} ms" in text
        assert not any(word in text for word in ("upgrades", "J saved", "J per"))


@pytest.mark.parametrize("key", EXTENDED)
def test_every_models_tables_add_up(key, tmp_path):
    problem, solution = solved(key)
    cm.to_csv(problem, solution, tmp_path)
    users, cells, links, flows = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("users", "cells", "links", "flows")
    )
    paths = [json.loads(path.replace(" ", ",")) for path in flows["path"]]
    for link, row in links.iterrows():
        crossing = flows[[link in path for path in paths]]
        assert (row["forwarded_bits"], row["load_bps"]) == pytest.approx(
            (crossing["bits"].sum(), crossing["rate_bps"].sum())
        )
    cycles = users["offloaded_bits"] @ problem.users.cycles_per_bit
    assert (cells["own_cycles"] + cells["guest_cycles"]).sum() == pytest.approx(cycles)
    assert ("run_at" in users) == (problem.tasks == "whole")
    assert "energy_per_capacity_bps" in links
    assert users["cost_j"].tolist() == pytest.approx(cm.evaluate(problem, solution).user_cost_j)
    assert cells["dropped_users"].sum() == np.count_nonzero(solution.dropped_bits)
    assert cells["users"].sum() == np.count_nonzero(problem.users.task_bits)
    assert np.array_equal(users["via"], solution.via)
    assert (tmp_path / "channels.csv").exists() == bool(len(problem.channels))


def test_who_is_dropped_or_uses_another_station_is_named():
    for key, chosen in (
        ("whole overload", lambda _, solution: solution.run_at == cm.DROPPED),
        ("fdma overload", lambda _, solution: solution.dropped_bits > 0),
        ("whole stations", lambda problem, solution: solution.via != problem.users.cell),
    ):
        users = np.flatnonzero(chosen(*solved(key)))
        assert len(users) > 1
        assert f" users {', '.join(map(str, users))} " in words(solved(key)[0])
    channels = cm.to_pandas(*solved("whole stations"))["channels"]
    assert channels["user"][channels["offloaded_bits"] > 0].tolist() == users.tolist()


@pytest.mark.parametrize("tasks", extended.TASKS)
@pytest.mark.parametrize("access", extended.ACCESSES)
def test_users_without_a_task_change_no_count_or_mean(access, tasks):
    problem = cm.paper_scenario(users_per_cell=[2, 1], access=access, tasks=tasks)
    columns = {name: np.append(v, v[0]) for name, v in problem.users.to_dict().items()}
    columns["task_bits"][-1], columns["deadline_s"][-1] = 0, 0.001
    plain, idle = (
        re.sub(r"\S+e-\d+", "", words(p).partition("Status")[2])
        for p in (problem, problem.replace(users=cm.Users(**columns)))
    )
    assert plain == idle


def test_advice_on_bandwidth_lets_the_noise_grow():
    problem = cm.paper_scenario(cells=1, access="dedicated", bandwidth_hz=2e5, task_bits=1e4)
    wider = problem.replace(bandwidth_hz=2.02e5, noise_w=1.01e-13)
    said = re.search(r"with its noise (\S+) J", words(problem))[1]
    saved_j = cm.solve(problem, gap=1e-9).cost_j - cm.solve(wider, gap=1e-9).cost_j
    assert float(said) == pytest.approx(saved_j, rel=0.03)


def test_a_link_that_carries_little_is_not_scarce_and_absent_servers_are_left_out():
    problem = cm.paper_scenario(
        users_per_cell=[1] + [0] * 9, server_hz=[0, 1e11] + [0] * 8, capacity_bps=1e10, max_cpu_hz=0
    )
    text = words(problem.replace(access="fdma"))
    assert "0 -> 1 20 kbit 0.002% 1" in text and "scarce" not in text
    assert " 1 100 GHz" in text and " 0 Hz" not in text
    assert "Saving not defined: no phone is fast enough" in text


def test_the_saving_counts_only_phones_that_could_do_the_work():
    problem = case("paper-loaded")
    users, solution = problem.users, cm.solve(problem)
    hz = users.task_bits * users.cycles_per_bit / users.deadline_s
    able = hz <= users.max_cpu_hz
    local_j = (users.capacitance * hz**3 * users.deadline_s)[able].sum()
    saving = 1 - solution.user_energy_j[able].sum() / local_j
    assert 0 < able.sum() < len(able)
    assert f"{saving:.1%} of {local_j:.4g} J, for the {able.sum()} phones" in words(problem)


def test_names_that_are_cut_or_shared_can_be_told_apart():
    names = ["A very long name that all share, north", "A very long name that all share, south"]
    problem = cm.paper_scenario()
    text = words(problem.replace(cells=problem.cells.replace(name=[*names, "Twin", "Twin"])))
    assert all(part in text for part in ("... #0 ", "... #1 ", "Twin #2", "Twin #3"))
    names = [f"Rooftop site of the operator at {street} Street" for street in "ABCD"]
    assert "...B Street #1 " in words(problem.replace(cells=problem.cells.replace(name=names)))


def test_a_server_is_scarce_only_if_more_of_it_would_matter():
    problem = cm.paper_scenario(cells=2, topology="none", task_bits=3e4, server_hz=[1.7e9, 1e11])
    solution = cm.solve(problem)
    rows = [line for line in cm.summary(problem, solution).splitlines() if "GHz " in line]
    assert ["scarce" in row for row in rows] == [True, False]
    doubled = cm.solve(problem.replace(server_hz=[1.7e9, 2e11]))
    assert solution.cost_j - doubled.cost_j < 0.05 * solution.cost_j / 2


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_export_replaces_one_of_any_version_and_keeps_its_columns(version, tmp_path):
    folder = shutil.copytree(DATA / f"tables-v{version}", tmp_path / "tables")
    before = {path.name: set(pd.read_csv(path)) for path in folder.glob("*.csv")}
    problem = solved("whole stations")[0] if version > 2 else cm.load(DATA / "problem-v1.json")
    cm.to_csv(problem, cm.solve(problem), folder)
    assert len(before) == 4 + (version > 2)
    assert all(columns <= set(pd.read_csv(folder / name)) for name, columns in before.items())
    cm.to_csv(*solved("fdma"), folder)
    assert not (folder / "channels.csv").exists()


@pytest.mark.parametrize(
    "change", [{"task_bits": 2e7}, {"server_hz": 9e9}, {"access": "fdma"}, {"latency_s": 0.01}]
)
def test_every_report_refuses_another_problems_solution(change, tmp_path):
    problem = cm.paper_scenario(task_bits=30e3)
    solution, other = cm.solve(problem), problem.replace(**change)
    solution.save(tmp_path / "s.json")
    to_csv = partial(cm.to_csv, folder=tmp_path / "tables")
    for kept in (
        solution,
        cm.load_solution(tmp_path / "s.json"),
        pickle.loads(pickle.dumps(solution)),
    ):
        assert cm.summary(problem, kept) == cm.summary(problem, solution)
        for report in (
            cm.summary,
            cm.sensitivities,
            cm.to_pandas,
            to_csv,
            cm.plot_network,
            cm.plot_timeline,
        ):
            with pytest.raises(ValueError, match="another problem"):
                report(other, kept)


def test_importing_and_solving_load_no_heavy_library():
    code = (
        "import sys, coopmec_fast as cm; p = cm.paper_scenario(); cm.summary(p, cm.solve(p)); "
        "print({'matplotlib', 'pandas', 'networkx', 'distributed', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
