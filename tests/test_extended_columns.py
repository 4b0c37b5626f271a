"""The columns and settings beyond the paper's model: their rules, and their files."""

import inspect
import json
import pickle
from math import inf
from pathlib import Path

import numpy as np
import pytest

import coopmec_fast as cm
from chain_cases import MODELS, chain
from coopmec_fast import _native
from coopmec_fast._model.columns import TABLES, VARIABLE
from coopmec_fast._model.problem import fingerprint
from coopmec_fast._model.solution import fingerprint_of
from solver_cases import small

DATA = Path(__file__).parent / "data"
WHOLE = {"tasks": "whole"}


def test_the_defaults_state_the_papers_model():
    problem = small(server_hz=(2e9, 2e9), links=[(0, 1, 1e6)])
    assert (problem.access, problem.tasks, problem.max_hops) == ("tdma", "split", 1)
    assert problem.users.run_at.tolist() == [cm.ANYWHERE] * 2 == [-2, -2]
    assert problem.links.capacity_bps.tolist() == [inf]
    assert list(problem.links.to_dict()) == ["source", "target", "rate_bps"]
    assert "latency_s" in problem.replace(latency_s=0.01).links.to_dict()
    assert problem.replace(latency_s=[0], max_hops=1.0) == problem != problem.replace(max_hops=2.0)


def test_a_capacity_stands_in_for_the_rate():
    assert cm.Links(source=0, target=1, capacity_bps=1e6).rate_bps.tolist() == [inf]
    with pytest.raises(ValueError, match="links.rate_bps is missing"):
        cm.Links(source=0, target=1, latency_s=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"access": "FDMA"}, "did you mean 'fdma'"),
        ({"tasks": "binary"}, "expected split, whole"),
        ({"max_hops": 1.5}, "max_hops is 1.5"),
        ({"max_hops": -1}, "max_hops is -1"),
        ({"max_hops": True}, "max_hops is True"),
        ({"acess": "fdma"}, "did you mean 'access'"),
        ({"delay_weight": [0, 1]}, r'delay_weight\[1\] is 1.0; that needs tasks="whole"'),
        ({"min_power_w": 0.1}, r'min_power_w\[0\].*tasks="whole"'),
        ({"run_at": cm.LOCAL}, r'run_at\[0\].*tasks="whole"'),
        ({"deadline_s": inf}, r"deadline_s\[0\] is inf; it must be finite, unless"),
        ({"weight": [1, 0]}, r"weight\[1\] is 0.0; its max_power_w is inf, so the cost has no min"),
        ({"min_cpu_hz": [0, 6e8]}, r"min_cpu_hz\[1\].*max_cpu_hz, 500000000"),
        (WHOLE | {"min_power_w": 0.3, "max_power_w": 0.2}, "max_power_w, 0.2"),
        (WHOLE | {"deadline_s": [0.1, inf]}, r"deadline_s\[1\].*no minimum"),
        (WHOLE | {"deadline_s": 1e41, "delay_weight": 1}, r"largest magnitude"),
        (WHOLE | {"weight": 0}, "unless the user has a delay_weight"),
        (WHOLE | {"weight": 0, "delay_weight": 1}, "max_power_w is inf, so the cost has no min"),
        (WHOLE | {"weight": 0, "delay_weight": 1, "max_power_w": 1, "max_cpu_hz": inf}, "max_cpu"),
        (WHOLE | {"capacitance": 0, "delay_weight": 1, "max_cpu_hz": inf}, "no minimum"),
        (WHOLE | {"run_at": [0, 1]}, r"run_at\[1\] is 1.*index of a cell \(0\).*np.where"),
        (WHOLE | {"run_at": [-3, 0]}, r"run_at\[0\] is -3"),
        (WHOLE | {"run_at": [0.5, 0]}, r"run_at\[0\] is 0.5"),
        (WHOLE | {"run_at": [0, np.nan]}, r"run_at\[1\] is nan"),
        (WHOLE | {"run_at": np.array([True, False])}, r"run_at\[0\] is True.*np.where"),
    ],
)
def test_what_cannot_work_is_refused_by_name(changes, message):
    with pytest.raises(ValueError, match=message):
        small().replace(**changes)


@pytest.mark.parametrize(
    ("tasks", "columns", "message"),
    [
        ("split", {"delay_weight": [[0], [1]]}, r'batch row 1: users.delay_weight\[0\].*"whole"'),
        ("whole", {"run_at": [[0, 0], [0, 7]]}, r"batch row 1: users.run_at\[1\] is 7"),
        ("whole", {"deadline_s": [[1], [inf]]}, "batch row 1.*no minimum"),
        ("split", {"min_cpu_hz": [[0], [1e9]]}, "batch row 1.*max_cpu_hz"),
        ("split", {"access": [["fdma"]]}, "access cannot vary"),
    ],
)
def test_a_batch_has_the_same_rules(tasks, columns, message):
    with pytest.raises(ValueError, match=message):
        cm.solve_batch(small().replace(tasks=tasks), **columns)


def test_a_cloud_is_one_more_cell_linked_from_all():
    problem = chain("fdma")
    labelled = problem.replace(cells=problem.cells.replace(name=list("abc"), x_m=[0, 1, 2], y_m=0))
    cloudy = labelled.with_cloud(5e11, latency_s=[0.01, 0.02, 0.03], capacity_bps=1e8)
    assert (cloudy.access, cloudy.max_hops, cloudy.users) == ("fdma", 2, problem.users)
    assert cloudy.cells.server_hz.tolist() == [2e8, 3e8, 4e9, 5e11]
    assert cloudy.cells.joules_per_cycle.tolist() == [0, 0, 1e-12, 0]
    assert cloudy.cells.name == ("a", "b", "c", "cloud")
    assert cloudy.cells.y_m[3] > 0
    added = {name: values[3:].tolist() for name, values in cloudy.links.to_dict().items()}
    assert added == {
        "source": [0, 1, 2],
        "target": [3, 3, 3],
        "rate_bps": [inf] * 3,
        "capacity_bps": [1e8] * 3,
        "latency_s": [0.01, 0.02, 0.03],
        "joules_per_bit": [0] * 3,
    }
    assert small().with_cloud(joules_per_cycle=1e-12).cells.joules_per_cycle.tolist() == [0, 1e-12]
    with pytest.raises(ValueError, match="server_hz must be one number"):
        problem.with_cloud([1e12, 1e12])


def test_any_number_of_hops_may_be_asked_for():
    assert cm.paper_scenario(cells=30).replace(max_hops=20).max_hops == 20
    ring = cm.paper_scenario(cells=30, topology="ring")
    assert ring.replace(max_hops=10**30).max_hops == 10**30


@pytest.mark.parametrize("path", ["p.json", "p/"])
@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_problems_read_back_bit_for_bit(access, tasks, path, tmp_path):
    problem = chain(access, tasks)
    if tasks == "whole":
        problem = problem.replace(run_at=[-2, -1, 2, -2], deadline_s=[0.1, inf, 0.1, 0.2])
    problem.save(f"{tmp_path}/{path}")
    assert cm.load(tmp_path / path) == problem == pickle.loads(pickle.dumps(problem))


@pytest.mark.parametrize(
    ("changes", "version"), [({}, 1), ({"min_cpu_hz": 1e8}, 2), ({"access": "fdma"}, 2)]
)
def test_only_what_needs_it_is_written_as_version_2(changes, version, tmp_path):
    for path, labelled in (("p.json", "p.json"), ("p", "p/format.json")):
        small().replace(**changes).save(tmp_path / path)
        assert json.loads((tmp_path / labelled).read_text())["version"] == version
    assert ("min_cpu_hz" in (tmp_path / "p/users.csv").read_text()) == ("min_cpu_hz" in changes)


def test_version_2_opens():
    problem, solution = chain("fdma", "whole"), cm.load_solution(DATA / "solution-v2.json")
    assert cm.load(DATA / "problem-v2.json") == cm.load(DATA / "problem-v2") == problem
    assert fingerprint_of(solution) == fingerprint(problem)
    checked = cm.evaluate(problem, solution)
    assert checked.feasible
    assert checked.cost_j == pytest.approx(solution.cost_j, rel=1e-12)


def test_a_folder_made_by_hand(tmp_path):
    chain().save(tmp_path)
    (tmp_path / "links.csv").write_text("source,target,capacity_bps\n0,1,1e6\n")
    assert cm.load(tmp_path).links == cm.Links(source=0, target=1, capacity_bps=1e6)
    label = '{"format": "coopmec-problem-folder", "version": 2, %s}'
    for members, message in [('"acess": "fdma"', "'access'"), ('"tasks": 1', "unknown tasks")]:
        (tmp_path / "format.json").write_text(label % members)
        with pytest.raises(ValueError, match=f"format.json.*{message}"):
            cm.load(tmp_path)


def test_every_list_of_columns_agrees_with_the_column_table():
    assert list(_native.COLUMNS) == list(VARIABLE)
    assert VARIABLE.keys() <= inspect.signature(cm.paper_scenario).parameters.keys()
    assert all(column.meaning for column in VARIABLE.values())
    for table in (cm.Cells, cm.Users, cm.Links, cm.Channels):
        columns = TABLES[table.__name__.lower()]
        *arguments, _ = inspect.signature(table).parameters.values()
        assert [argument.name for argument in arguments] == list(columns)
        assert list(inspect.get_annotations(table)) == list(columns)
        assert all(a.default in (None, columns[a.name].default) for a in arguments)
