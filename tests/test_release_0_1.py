"""Programs written against release 0.1 keep working, and what it stored opens whole."""

import contextlib
import inspect
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._cli.main import main
from coopmec_fast._methods.matching import matched

# These files were written with release 0.1 installed.
DATA = Path(__file__).parent / "data" / "release-0.1"
INTERFACE = json.loads((DATA / "interface.json").read_text())
PROBLEM = cm.paper_scenario(
    5, cells=3, users_per_cell=3, server_hz=[3e8, 1e9, 3e9], task_bits=30e3, max_power_w=2.0
)


def unpickled(name):
    # The frozen arrays name NumPy 2's private module, which NumPy 1 knows by its older name.
    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            older = np.__version__.startswith("1.")
            return super().find_class(module.replace("._core", ".core") if older else module, name)

    with (DATA / name).open("rb") as stream:
        return Unpickler(stream).load()


@pytest.fixture(scope="module")
def old():
    return unpickled("objects.pickle")


def test_names_and_arguments():
    assert set(INTERFACE["names"]) <= set(cm.__all__)
    for name, then in INTERFACE["arguments"].items():
        now = inspect.signature(getattr(cm, name)).parameters
        positional = [key for key in now if now[key].kind is now[key].POSITIONAL_OR_KEYWORD]
        assert positional[: len(then["positional"])] == then["positional"], name
        assert set(then["keyword"]) <= set(now), name


def test_attributes():
    solution = cm.solve(PROBLEM)
    things = {name: getattr(PROBLEM, name) for name in ("cells", "users", "links")} | {
        "problem": PROBLEM,
        "solution": solution,
        "flows": solution.flows,
        "evaluation": cm.evaluate(PROBLEM, solution),
        "sensitivities": cm.sensitivities(PROBLEM, solution),
        "batch": cm.solve_batch(PROBLEM, weight=[[1.0]]),
    }
    for name, attributes in INTERFACE["attributes"].items():
        assert set(attributes) <= set(dir(things[name])), name


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_flags(command, capsys):
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
    assert set(INTERFACE["flags"][command]) <= set(re.findall("--[a-z-]+", capsys.readouterr().out))


def test_a_pickled_problem_is_whole(old):
    problem = old["problem"]
    assert (problem.access, problem.max_hops, problem.cells.name) == ("tdma", 1, ("a", "b", "c"))
    assert problem.users.channel_gain == pytest.approx(PROBLEM.users.channel_gain, rel=1e-12)
    assert problem.users.run_at.tolist() == [cm.ANYWHERE] * 9
    assert problem == cm.Problem(
        *(type(t)(**t.to_dict()) for t in (problem.cells, problem.users, problem.links))
    )
    assert cm.solve(problem).cost_j == pytest.approx(old["optimal"].energy_j, rel=2e-6)


@pytest.mark.parametrize("method", ["optimal", "greedy", "subgradient"])
def test_a_pickled_solution_is_whole(old, method, tmp_path):
    problem, kept = old["problem"], old[method]
    kept.save(tmp_path / "s.json")
    assert json.loads((tmp_path / "s.json").read_text())["version"] == 1
    for solution in (kept, cm.load_solution(tmp_path / "s.json"), pickle.loads(pickle.dumps(kept))):
        checked, completed = cm.evaluate(problem, solution), matched(problem, solution)
        assert checked.cost_j == pytest.approx(solution.cost_j, rel=1e-12)
        assert (solution.history is None) == (method != "subgradient")
        assert completed.finish_s == pytest.approx(checked.finish_s)
        assert cm.evaluate(problem, completed).feasible
        assert "offloaded_bits" in solution._repr_html_()


def test_an_old_solution_is_a_warm_start(old):
    warm = cm.solve(old["problem"], warm_start=old["optimal"])
    assert warm.iterations < cm.solve(old["problem"]).iterations


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"task_bits": 31e3}, "it breaks"),
        ({"weight": 2}, "costs"),
        ({"capacitance": 2e-26}, "energies"),
        ({"server_hz": 4e9}, "it proves"),
        ({"access": "fdma"}, "lacks access"),
    ],
)
def test_an_old_solution_does_not_pass_for_another_problems(old, change, fault):
    with pytest.raises(ValueError, match=f"another problem: .*{fault}"):
        matched(old["problem"].replace(**change), old["optimal"])


def test_an_old_status_of_infeasible_is_rechecked(old):
    assert matched(old["impossible"], old["infeasible"]).status == "infeasible"
    with pytest.raises(ValueError, match="says infeasible"):
        matched(old["problem"], old["infeasible"])


def test_pickled_flows_evaluations_and_sensitivities_have_every_field():
    results = unpickled("results.pickle")
    flows, checked, derivatives = (
        results[name] for name in ("flows", "evaluation", "sensitivities")
    )
    assert checked.cost_j == checked.energy_j == pytest.approx(cm.solve(PROBLEM).cost_j, rel=2e-6)
    assert flows.path.shape == (len(flows), 0)
    for unknown, rows in (
        (flows.slot_s, len(flows)),
        (checked.finish_s, 9),
        (derivatives.latency_s, 6),
    ):
        assert np.isnan(unknown).sum() == rows
    assert (derivatives.server_hz < 0).all()
    for result in results.values():
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
