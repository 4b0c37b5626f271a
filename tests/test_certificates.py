"""A solution's certificate, wherever the solution goes."""

import json
import pickle
from dataclasses import FrozenInstanceError
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._methods import baselines
from coopmec_fast._methods.infeasibility import explain_infeasibility
from coopmec_fast._methods.messages import lazy_message
from coopmec_fast._model.fields import CERTIFICATE_ARRAYS
from solver_cases import fingerprint, small

DATA = Path(__file__).parent / "data"
MODELS = [
    (access, tasks) for access in ("tdma", "fdma", "dedicated") for tasks in ("split", "whole")
]


def linked(**settings):
    problem = small(server_hz=(3e8, 5e8), links=[(0, 1, 1e8)], cell=[0, 0, 1])
    return problem.replace(capacity_bps=1e6, **settings)


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_it_is_read_only_and_survives_files_and_pickles(access, tasks, tmp_path):
    problem = linked(access=access, tasks=tasks)
    solution = cm.solve(problem)
    solution.save(tmp_path / "s.json")
    for one in (
        solution,
        cm.load_solution(tmp_path / "s.json"),
        pickle.loads(pickle.dumps(solution)),
    ):
        assert fingerprint(one) == fingerprint(solution)
        for name, table in CERTIFICATE_ARRAYS.items():
            prices = getattr(one.certificate, name)
            assert prices.shape == (len(getattr(problem, table)),)
            assert not prices.flags.writeable
        with pytest.raises(FrozenInstanceError):
            one.certificate.bound_j = 1.0


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_a_batch_keeps_that_of_each_row(access, tasks):
    batch = cm.solve_batch(
        linked(access=access, tasks=tasks), task_bits=[[2e4], [9e5], [3e4], [8e4]]
    )
    alone = [fingerprint(cm.solve(batch.problem(row))) for row in range(4)]
    assert batch[1].certificate.bound_j == np.inf
    assert list(map(fingerprint, batch)) == alone
    assert list(map(fingerprint, batch[::-1])) == alone[::-1]
    assert list(map(fingerprint, pickle.loads(pickle.dumps(batch)))) == alone


@pytest.mark.parametrize("method", ["greedy", "local", "no_cooperation", "offload_all"])
def test_a_baseline_has_that_of_the_bound_that_it_quotes(method):
    problem = small(server_hz=(3e8, 5e8), links=[(0, 1, 1e8)])
    best, solution = cm.solve(problem), cm.solve(problem, method)
    assert solution.lower_bound_j == best.lower_bound_j
    np.testing.assert_equal(vars(solution.certificate), vars(best.certificate))


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_file_has_none_and_is_saved_in_its_own_version(version, tmp_path):
    old = DATA / f"solution-v{version}.json"
    solution = pickle.loads(pickle.dumps(cm.load_solution(old)))
    assert solution.certificate is None
    solution.save(tmp_path / "s.json")
    assert json.loads((tmp_path / "s.json").read_text()) == json.loads(old.read_text())


def test_a_baseline_that_undercuts_the_bound_is_not_called_optimal(monkeypatch):
    problem = small()
    cost_j = cm.solve(problem).lower_bound_j * (1 - 1e-5)
    wrong = baselines.Attempt("Wrong.", baselines.no_allocation(problem), cost_j, cost_j)
    monkeypatch.setattr(baselines, "_on_phones", lambda _: wrong)
    solution = cm.solve(problem, "local")
    assert (solution.status, solution.lower_bound_j) == ("feasible", 0)
    assert "contradicts" in solution.message


def test_an_invalid_bound_asks_for_a_report():
    result = SimpleNamespace(status="feasible", cost_j=1.0, reason=("invalid_bound", [], 0, 0))
    message = lazy_message(small(), result)()
    assert all(part in message for part in ("contradicts", "withheld", "report", "problem.save"))


def test_each_capacity_row_is_named():
    # 2 servers, 1 link, 2 radios, 3 bands and 3 power caps.
    text = explain_infeasibility(linked(), ("together", [1, 2, 3, 7, 8], 2.0, 1.0))
    assert (
        "server 1; the capacity_bps of link 0 (0 -> 1); the airtime of cell 0; "
        "the dedicated band of user 2; the max_power_w of user 0" in text
    )


def test_version_3_still_opens():
    problem, stored = cm.load(DATA / "problem-v2.json"), cm.load_solution(DATA / "solution-v3.json")
    assert cm.evaluate(problem, stored).cost_j == pytest.approx(stored.cost_j, rel=1e-12)
    assert 0 < stored.certificate.bound_j <= stored.lower_bound_j
    for name in ("server_price", "link_price"):
        assert getattr(stored.certificate, name) == pytest.approx(
            getattr(stored, name), 1e-2, 1e-15
        )
    assert cm.sensitivities(problem, stored).latency_s.any()
