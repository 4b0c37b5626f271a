"""Programs written against earlier releases keep working, and what they stored opens whole."""

import contextlib
import csv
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

# The files in each release's folder were written with that release installed.
DATA = Path(__file__).parent / "data"
PROBLEM = cm.paper_scenario(
    5, cells=3, users_per_cell=3, server_hz=[3e8, 1e9, 3e9], task_bits=30e3, max_power_w=2.0
)


def unpickled(name, release="0.1"):
    # The frozen arrays name NumPy 2's private module, which NumPy 1 knows by its older name.
    class Unpickler(pickle.Unpickler):
        def find_class(self, module, name):
            older = np.__version__.startswith("1.")
            return super().find_class(module.replace("._core", ".core") if older else module, name)

    with (DATA / f"release-{release}" / name).open("rb") as stream:
        return Unpickler(stream).load()


@pytest.fixture(scope="module")
def old():
    return unpickled("objects.pickle")


@pytest.fixture(params=["0.1", "0.2"])
def interface(request):
    return json.loads((DATA / f"release-{request.param}" / "interface.json").read_text())


def test_names_and_arguments(interface):
    assert set(interface["names"]) <= set(cm.__all__)
    for name, then in interface["arguments"].items():
        now = inspect.signature(getattr(cm, name)).parameters
        positional = [key for key in now if now[key].kind is now[key].POSITIONAL_OR_KEYWORD]
        assert positional[: len(then["positional"])] == then["positional"], name
        assert set(then["keyword"]) <= set(now), name


def test_attributes(interface):
    solution = cm.solve(PROBLEM)
    things = {name: getattr(PROBLEM, name) for name in ("cells", "users", "links")} | {
        "problem": PROBLEM,
        "solution": solution,
        "flows": solution.flows,
        "evaluation": cm.evaluate(PROBLEM, solution),
        "sensitivities": cm.sensitivities(PROBLEM, solution),
        "batch": cm.solve_batch(PROBLEM, weight=[[1.0]]),
    }
    for name, attributes in interface["attributes"].items():
        assert set(attributes) <= set(dir(things[name])), name


def test_flags(interface, capsys):
    for command, flags in interface["flags"].items():
        with contextlib.suppress(SystemExit):
            main([command, "--help"])
        assert set(flags) <= set(re.findall("--[a-z-]+", capsys.readouterr().out)), command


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


@pytest.mark.parametrize("access", ["tdma", "fdma", "dedicated"])
def test_what_release_0_2_pickled_is_whole(access):
    kept = unpickled("objects.pickle", "0.2")[access]
    problem, solution, batch = kept["problem"], kept["solution"], kept["batch"]
    assert (problem.access, problem.max_hops, len(problem.channels)) == (access, 2, 0)
    assert cm.solve(problem).cost_j == pytest.approx(solution.cost_j, rel=2e-6)
    assert cm.evaluate(problem, solution).cost_j == pytest.approx(kept["evaluation"].cost_j)
    assert "optimal" in cm.summary(problem, solution) and not solution.dropped_bits.any()
    assert "optimal" in cm.summary(batch.problem(1), batch[1]) and not batch.dropped_bits.any()
    assert not cm.verify(problem, solution).confirmed and solution.certificate is None
    then, now = kept["sensitivities"].server_hz, cm.sensitivities(problem, solution).server_hz
    assert now == pytest.approx(then, rel=1e-2, abs=1e-3 * np.abs(then).max())
    for name, result in kept.items():
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result), name


def test_a_comparison_keeps_the_members_of_its_version(capsys):
    main(["compare", str(DATA / "problem-v1.json"), "--methods", "greedy", "--json"])
    now = json.loads(capsys.readouterr().out)
    then = json.loads((DATA / "comparison-v1.json").read_text())
    assert (now["format"], now["version"]) == (then["format"], then["version"])
    for method, members in then["methods"].items():
        assert set(members) <= set(now["methods"][method])
        assert now["methods"][method]["cost_j"] == pytest.approx(members["cost_j"], rel=2e-6)


def assert_same_table(path, sample, exact, close):
    now, then = (
        list(csv.DictReader(each.read_text("utf-8-sig").splitlines())) for each in (path, sample)
    )
    for row, frozen in zip(now, then, strict=True):
        assert list(row) == list(frozen)
        assert [row[name] for name in exact] == [frozen[name] for name in exact]
        assert float(row[close]) == pytest.approx(float(frozen[close]), rel=2e-6, nan_ok=True)


def test_a_table_of_outages_keeps_the_columns_of_its_version(tmp_path):
    main(["outages", str(DATA / "problem-v1.json"), "--output", str(tmp_path / "o.csv")])
    exact = ("version", "kind", "index", "name", "status")
    assert_same_table(tmp_path / "o.csv", DATA / "outages-v1.csv", exact, "cost_j")


def test_a_figures_numbers_keep_the_columns_of_their_version(tmp_path):
    flags = ["--drops=2", "--workers=1", "--quiet", "--format=csv", f"--output={tmp_path}"]
    main(["figures", "bandwidth", *flags])
    exact = ("version", "method", "bandwidth_hz")
    assert_same_table(tmp_path / "bandwidth.csv", DATA / "figure-v1.csv", exact, "energy_j")
