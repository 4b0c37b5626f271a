"""Solutions and batches as Python objects: whose they are, what they keep, how they show."""

import copy
import gc
import os
import pickle
import weakref

import numpy as np
import pytest

import coopmec_fast as cm
from chain_cases import MODELS, chain
from coopmec_fast._methods.matching import matched
from coopmec_fast._methods.settings import checked_settings
from coopmec_fast._model.columns import VARIABLE
from solver_cases import fingerprint, small


def through_a_file(solution, folder):
    solution.save(folder / "s.json")
    return cm.load_solution(folder / "s.json")


def changed(problem, name):
    values = getattr(getattr(problem, VARIABLE[name].table), name).copy()
    first = {"run_at": cm.LOCAL, "min_offload_bits": 1e3, "max_offload_bits": 1e6, "rate_bps": 1e7}
    first |= {"min_cpu_hz": 1e6, "min_power_w": 1e-3, "delay_weight": 1, "joules_per_cycle": 1e-12}
    first |= {"drop_cost_j": 1, "idle_power_w": 0.1, "via": 0}
    first |= {"max_task_hz": 1e9, "max_tasks": 2, "max_senders": 2}
    values[0] = first.get(name, values[0] * (1 + 1e-15))
    return problem.replace(**{name: values})


def test_a_solution_belongs_to_its_problem_alone(tmp_path):
    channels = cm.Channels(user=3, station=0, gain=1e-20)
    problem = chain("fdma", "whole").replace(channels=channels)
    solution = cm.solve(problem)
    renamed = problem.replace(cells=problem.cells.replace(name=list("abc"), x_m=0, y_m=0))
    others = [changed(problem, name) for name in VARIABLE]
    others += [problem.replace(**change) for change in ({"access": "dedicated"}, {"max_hops": 1})]
    others += [problem.replace(channels=None), problem.replace(user=2)]
    others += [problem.replace(cell=[0, 1, 0, 2]), problem.replace(links=None), small()]
    for kept in (
        solution,
        pickle.loads(pickle.dumps(solution)),
        through_a_file(solution, tmp_path),
    ):
        assert fingerprint(kept) == fingerprint(solution)
        for same in (problem.replace(), renamed, pickle.loads(pickle.dumps(problem))):
            assert matched(same, kept) is kept
        for other in others:
            with pytest.raises(ValueError, match="another problem"):
                matched(other, kept)


@pytest.mark.parametrize(
    "method", ["subgradient", "greedy", "no_cooperation", "local", "offload_all"]
)
def test_every_method_knows_its_problem(method):
    problem = small(server_hz=(3e8, 5e9), links=[(0, 1, 1e7)])
    solution = cm.solve(problem, method)
    assert matched(problem, solution) is solution
    assert cm.evaluate(problem, solution).finish_s == pytest.approx(solution.finish_s)


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_rows_slices_and_copies_of_a_batch(access, tasks):
    problem = chain(access, tasks)
    sizes = problem.users.task_bits * np.array([[1], [0], [100], [0.5]])
    latencies = np.array([[0.002], [0.0], [0.01], [0.5]])
    batch = cm.solve_batch(problem, task_bits=sizes, latency_s=latencies)
    singles = [
        problem.replace(task_bits=sizes[row], latency_s=latencies[row, 0]) for row in range(4)
    ]
    for rows, part in (
        ([0, 1, 2, 3], pickle.loads(pickle.dumps(batch))),
        ([0, 1, 2, 3], copy.deepcopy(batch)),
        ([3, 2, 1, 0], batch[::-1]),
        ([2, 0, 0], batch[[2, 0, 0]]),
        ([0, 1, 3], batch[batch.cost_j < np.inf]),
        ([], batch[:0]),
    ):
        assert np.array_equal(part.cost_j, batch.cost_j[rows])
        assert np.array_equal(part.run_at, batch.run_at[rows])
        for index, row in enumerate(rows):
            assert part.problem(index) == singles[row]
            assert fingerprint(matched(singles[row], part[index])) == fingerprint(
                cm.solve(singles[row])
            )
    assert batch[1:][1].message == cm.solve(singles[2]).message
    with pytest.raises(ValueError, match=r"batch.problem\(i\)"):
        matched(problem, batch[3])


@pytest.mark.parametrize("task_bits", [3e4, 3e7])
@pytest.mark.parametrize("method", ["optimal", "subgradient", "local"])
def test_a_kept_solution_lets_go_of_the_solver(method, task_bits):
    problem = cm.paper_scenario(cells=40, users_per_cell=30, topology="ring", task_bits=task_bits)
    options = {"max_steps": 5} if method == "subgradient" else {}
    kept = [cm.solve(problem.replace(weight=2), method, **options)]
    kept += [cm.solve_batch(problem, weight=[[1.0]])]
    alive = [weakref.ref(problem), weakref.ref(problem._structure.network())]
    del problem
    gc.collect()
    assert [reference() for reference in alive] == [None, None]
    assert kept[0].message


def test_a_row_lets_go_of_its_batch():
    batch = cm.solve_batch(small(), weight=[[1.0], [2.0]])
    assert not np.shares_memory(batch[1].slot_s, batch.slot_s)


def test_problems_of_one_structure_share_its_analysis():
    large = cm.paper_scenario(cells=200, topology="ring")
    for problem, other in (
        (large, large.replace(task_bits=1e4).replace(access="fdma")),
        (cm.paper_scenario(0), cm.paper_scenario(1)),
    ):
        assert problem._structure.network() is other._structure.network()
    assert large._structure.network() is not large.replace(max_hops=2)._structure.network()


def test_a_chain_of_replacements_solves_as_a_new_problem_does():
    problem = chain().replace(task_bits=2.1e4).replace(server_hz=1e9, weight=2).replace(weight=3)
    assert fingerprint(cm.solve(problem)) == fingerprint(cm.solve(copy.deepcopy(problem)))


def test_a_notebook_shows_tables():
    problem = small(name=["<b>", "c"])
    assert "<td>users.task_bits</td><td>30000</td><td>bits</td>" in problem._repr_html_()
    assert "&lt;b&gt;" in problem._repr_html_()
    shown = cm.solve(cm.paper_scenario())._repr_html_()
    assert all(part in shown for part in ("optimal", "<th>offloaded_bits</th>", "18 more users"))
    assert "shrink" in cm.solve(problem.replace(task_bits=1e7))._repr_html_()


@pytest.mark.parametrize(
    ("value", "cap"), [("1", 1), (" 1,4", 1), ("", None), ("0", None), ("many", None)]
)
def test_omp_num_threads_caps_the_default_threads(value, cap, monkeypatch):
    monkeypatch.setitem(os.environ, "OMP_NUM_THREADS", value)
    assert checked_settings(1e-6, None, None).threads == cap
    assert checked_settings(1e-6, None, 3).threads == 3
