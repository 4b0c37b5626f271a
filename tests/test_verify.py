"""`verify` confirms true claims and no false ones, and its bound holds for any multipliers."""

import json
import pickle
from itertools import product
from math import inf, log2, nan

import mpmath
import numpy as np
import pytest

import coopmec_fast as cm
import draws
import extended
from coopmec_fast._cli.main import main
from coopmec_fast._model.fields import CERTIFICATE_ARRAYS
from coopmec_fast._verify import bound, frames
from coopmec_fast._verify.scalar import best_nats
from families import FAMILIES
from instances import INSTANCES
from solver_cases import CASES, EXTENDED_CASES, forged, small
from stress import faults_of, judged

MODELS = list(product(extended.ACCESSES, extended.TASKS))
PAPER = cm.paper_scenario(task_bits=30e3)
#: Two users must each send 30 kbit in 0.1 s, at a signal-to-noise ratio of up to 10.
STRANDED = small(max_cpu_hz=0, max_power_w=0.1)
UPLOAD_S = {"tdma": 6e4 / (4e6 * log2(11)), "fdma": 3e4 / (2e6 * log2(21))}
UPLOAD_S["dedicated"] = UPLOAD_S["tdma"] / 2


def decided(access, tasks):
    """The paper's network, with nothing to branch on."""
    problem = PAPER.replace(access=access, tasks=tasks, task_bits=15e3)
    return problem.replace(run_at=problem.users.cell) if tasks == "whole" else problem


@pytest.mark.parametrize("name", CASES | EXTENDED_CASES)
def test_a_known_case_is_confirmed(name):
    problem, best_j = (CASES | EXTENDED_CASES)[name]
    solution = cm.solve(problem, max_nodes=50)
    checked = cm.verify(problem, solution)
    assert checked.confirmed, checked.message
    assert checked.lower_bound_j <= (best_j or inf) * (1 + 1e-7)


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_the_gap_is_closed_where_nothing_branched(access, tasks):
    problem = decided(access, tasks)
    solution = cm.solve(problem, gap=1e-9)
    checked = cm.verify(problem, solution)
    assert (checked.confirmed, checked.feasible, checked.rests_on_search) == (True, True, False)
    assert checked.cost_j == cm.evaluate(problem, solution).cost_j
    assert -1e-9 <= checked.gap <= (1e-5 if access == "tdma" else 2e-9)


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_nothing_is_copied_from_the_solution(access, tasks):
    problem = decided(access, tasks)
    solution = cm.solve(problem)
    true = cm.verify(problem, solution)
    for change in ({"cost_j": 0.9 * true.cost_j}, {"lower_bound_j": 2 * true.cost_j}):
        checked = cm.verify(problem, forged(solution, **change))
        assert not checked.confirmed
        assert (checked.cost_j, checked.lower_bound_j) == (true.cost_j, true.lower_bound_j)


def spoiled(certificate, rng):
    """Each price is scaled a little or a lot, and some are not prices at all."""
    spread, junk = rng.choice([1e-3, 0.1, 3, 30]), [-1, nan, inf, -inf, 0, 1e300, 1e150, 1e-300]
    arrays = {}
    for name in CERTIFICATE_ARRAYS:
        values = getattr(certificate, name)
        values = np.where(values > 0, values, 10.0 ** rng.uniform(-25, -11, len(values)))
        values = values * np.exp(spread * rng.normal(size=len(values)))
        is_junk = rng.random(len(values)) < rng.choice([0, 0, 0, 0.2])
        arrays[name] = np.where(is_junk, rng.choice(junk, len(values)), values)
    return arrays


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_the_bound_is_valid_for_any_multipliers(access, tasks):
    rng, useful = np.random.default_rng(0), 0
    for seed in range(60):
        problem = (extended.draw, extended.overloaded)[seed % 2](access, tasks, seed, users=6)
        if (solution := cm.solve(problem)).status != "optimal":
            continue
        for _ in range(3):
            prices = spoiled(solution.certificate, rng)
            checked = cm.verify(problem, forged(solution, prices))
            assert 0 <= checked.lower_bound_j <= solution.cost_j * (1 + 1e-9), seed
            useful += checked.lower_bound_j > 0.9 * solution.cost_j
            claim = {"status": "infeasible", "cost_j": inf, "lower_bound_j": inf}
            checked = cm.verify(problem, forged(solution, prices | {"bound_j": inf}, **claim))
            assert not checked.confirmed, seed
            assert checked.lower_bound_j <= solution.cost_j * (1 + 1e-9), seed
    assert useful > 20


@pytest.mark.parametrize("tasks", extended.TASKS)
def test_a_coarse_scan_of_the_frames_is_valid_too(tasks, monkeypatch):
    """Its intervals are wide, and none need hold the optimal frame at an end."""
    monkeypatch.setattr(frames, "_MAX_ROUNDS", 1)
    for seed, steps in product(range(40), ([1], [0.3, 1], [0.05, 0.5, 1])):
        monkeypatch.setattr(frames, "_STEPS", np.array(steps)[:, None])
        problem = (extended.draw, extended.overloaded)[seed % 3 == 0]("tdma", tasks, seed, users=6)
        solution = cm.solve(problem)
        moved = {"frame_s": solution.frame_s * (0.7, 1.2)[seed % 2]}
        checked = cm.verify(problem, forged(solution, arrays=moved))
        assert checked.lower_bound_j <= solution.cost_j * (1 + 1e-9), seed


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_the_stress_test_fails_a_raised_bound_and_a_worse_allocation(access, tasks):
    problem, family = decided(access, tasks), FAMILIES["paper"]
    best = cm.solve(problem)
    assert judged(family, problem, best).fault is None

    # This allocation is feasible for the problem, and is a little worse than the best.
    worse = cm.solve(problem.replace(deadline_s=problem.users.deadline_s * 0.99))
    cost_j = cm.evaluate(problem, worse).cost_j
    assert 1.5e-4 < cost_j / best.cost_j - 1 < 0.027
    proof, raised_j = vars(best.certificate), best.lower_bound_j * (1 + 1e-4)
    honest = forged(worse, proof, status="feasible", lower_bound_j=best.lower_bound_j)
    assert cm.verify(problem, honest).confirmed
    raised = forged(honest, {"bound_j": raised_j}, lower_bound_j=raised_j)
    for lie, fault in [
        (forged(best, {"bound_j": raised_j}, lower_bound_j=raised_j), "prove only"),
        (raised, "prove only"),
        (forged(honest, status="optimal"), "called optimal at a gap"),
        (forged(honest, status="optimal", lower_bound_j=worse.cost_j), "prove only"),
    ]:
        assert fault in judged(family._replace(open_gap=1), problem, lie).fault


def test_the_stress_test_limits_open_gaps_and_failures_of_a_peer():
    problem, family = INSTANCES["whole-tdma"](0), FAMILIES["paper"]
    stopped = cm.solve(problem, max_nodes=1)
    assert judged(family._replace(open_gap=1.1 * stopped.gap), problem, stopped).fault is None
    assert judged(family._replace(open_gap=0.9 * stopped.gap), problem, stopped).fault
    unsolved = forged(stopped, status="unsolved", cost_j=inf)
    assert judged(family._replace(open_gap=1), problem, unsolved).fault

    best = cm.solve(PAPER)
    agrees, worse, failed, refutes = (
        judged(family._replace(peer=lambda _, factor=factor: factor * best.cost_j), PAPER, best)
        for factor in (1, 1.01, inf, 0.999)
    )
    assert (agrees.peer_failed, worse.peer_failed, failed.peer_failed) == (False, True, True)
    assert "the peer has" in refutes.fault
    assert faults_of("paper", [agrees] * 99 + [failed]) == []
    assert faults_of("paper", [agrees, failed] * 5) == ["paper: the peer failed on 5 of 10 draws"]


@pytest.mark.parametrize("seed", [18, 34, 43, 536])
def test_local_multipliers_close_what_ties_leave_at_fixed_prices(seed, monkeypatch):
    problem = FAMILIES["tdma-split"].draw(seed)
    solution = cm.solve(problem)
    assert 0 <= cm.verify(problem, solution).gap < 1e-3
    monkeypatch.setattr("coopmec_fast._verify.verify.with_local_multipliers_j", lambda *_: 0.0)
    checked = cm.verify(problem, solution)
    assert checked.gap > 3e-3 and checked.confirmed and checked.rests_on_search
    claims_all = forged(solution, certificate={"bound_j": solution.lower_bound_j})
    assert not cm.verify(problem, claims_all).confirmed


def test_an_allocation_that_breaks_a_constraint_is_named():
    solution = cm.solve(PAPER)
    checked = cm.verify(PAPER, forged(solution, arrays={"flows.hz": solution.flows.hz * 1.01}))
    assert (checked.confirmed, checked.feasible, checked.gap) == (False, False, inf)
    assert "server_cpu" in checked.message
    assert checked.lower_bound_j == pytest.approx(solution.cost_j, rel=1e-5)


def test_after_branching_the_roots_bound_is_confirmed_and_the_rest_is_the_searchs():
    problem = INSTANCES["whole-fdma"](0)
    solution = cm.solve(problem)
    checked, root_j = cm.verify(problem, solution), solution.certificate.bound_j
    assert (solution.status, checked.confirmed, checked.rests_on_search) == ("optimal", True, True)
    assert root_j * (1 - 1e-7) <= checked.lower_bound_j < solution.lower_bound_j * (1 - 1e-5)
    assert "rests on the solver's search" in checked.message
    assert not cm.verify(problem, forged(solution, {"nodes": 1})).confirmed
    higher_j = (checked.lower_bound_j + solution.lower_bound_j) / 2
    assert not cm.verify(problem, forged(solution, {"bound_j": higher_j})).confirmed


def assert_threshold(problem, name, least):
    """A proof holds just below `least`, and the same multipliers prove nothing just above."""
    short, enough = (problem.replace(**{name: least * factor}) for factor in (0.9999, 1.0001))
    solution = cm.solve(short)
    checked = cm.verify(short, solution)
    assert (checked.confirmed, checked.feasible, checked.lower_bound_j) == (True, False, inf)
    checked = cm.verify(enough, solution)
    assert not checked.confirmed
    assert checked.lower_bound_j < inf


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_a_proof_of_infeasibility_holds_up_to_the_threshold(access, tasks):
    problem, upload_s = STRANDED.replace(access=access, tasks=tasks), UPLOAD_S[access]
    assert_threshold(problem, "server_hz", 6e7 / (0.1 - upload_s))
    remote = problem.replace(server_hz=0).with_cloud(server_hz=2e9, latency_s=0.02)
    assert_threshold(remote, "capacity_bps", 6e4 / (0.1 - upload_s - 0.02 - 0.03))
    assert_threshold(remote, "rate_bps", 3e4 / (0.1 - upload_s - 0.02 - 0.03))
    assert_threshold(problem.replace(server_hz=1e18), "deadline_s", upload_s)
    assert_threshold(problem.replace(max_offload_bits=0), "max_cpu_hz", 3e8)


@pytest.mark.parametrize("access", extended.ACCESSES)
@pytest.mark.parametrize("limit", ["max_tasks", "max_senders"])
def test_a_limit_on_a_count_is_proved_too_low_unless_a_task_may_be_dropped(access, limit):
    problem = STRANDED.replace(access=access, tasks="whole", **{limit: 1})
    solution = cm.solve(problem)
    assert cm.verify(problem, solution).lower_bound_j == inf
    for eased in (problem.replace(**{limit: 2}), problem.replace(drop_cost_j=[inf, 5])):
        assert cm.verify(eased, solution).lower_bound_j < inf
    checked = cm.verify(eased, cm.solve(eased))
    assert checked.confirmed
    assert 5 < checked.lower_bound_j < 5.1


def test_a_bound_above_a_feasible_cost_is_not_confirmed(monkeypatch):
    solution = cm.solve(PAPER)
    monkeypatch.setattr(
        "coopmec_fast._verify.verify.lower_bound_j", lambda *_: 1.001 * solution.cost_j
    )
    checked = cm.verify(PAPER, solution)
    assert not checked.confirmed
    assert "only a bug can cause" in checked.message


def test_infeasibility_that_took_a_search_is_said_to_rest_on_it():
    problem = small((5e8, 5e8), [(0, 1, inf)], cell=[0, 0, 0], max_cpu_hz=0)
    problem = problem.replace(access="dedicated", tasks="whole")
    solution = cm.solve(problem)
    checked = cm.verify(problem, solution)
    assert (solution.status, checked.confirmed, checked.rests_on_search) == ("infeasible", 1, 1)
    assert checked.lower_bound_j < inf
    assert "that there is no allocation rests on the solver's search" in checked.message


def test_a_solution_without_multipliers_is_told_so():
    solution = cm.solve(PAPER)
    checked = cm.verify(PAPER, cm.Solution(*solution.__reduce__()[1][:5]))
    assert (checked.confirmed, checked.feasible) == (False, True)
    assert checked.lower_bound_j < solution.cost_j
    assert "carries no multipliers" in checked.message


@pytest.mark.parametrize("method", ["subgradient", "greedy", "no_cooperation", "local"])
def test_the_bound_of_another_method_is_confirmed(method):
    checked = cm.verify(PAPER, cm.solve(PAPER, method))
    assert checked.confirmed, checked.message


def test_pickles_batches_and_stopped_solves_are_confirmed():
    batch = cm.solve_batch(PAPER, channel_gain=draws.fading(PAPER, 2))
    solution = pickle.loads(pickle.dumps(batch))[1]
    assert cm.verify(batch.problem(1), solution).confirmed
    assert not cm.verify(batch.problem(0), solution).confirmed
    for access, tasks in MODELS:
        problem = PAPER.replace(access=access, tasks=tasks, task_bits=15e3)
        assert cm.verify(problem, cm.solve(problem, time_limit_s=1e-9)).confirmed
        assert cm.verify(problem, cm.solve(problem, gap=0.05), gap=0.05).confirmed


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_taking_the_cells_in_groups_changes_nothing(access, tasks, monkeypatch):
    problem = decided(access, tasks)
    solution = cm.solve(problem)
    together_j = cm.verify(problem, solution).lower_bound_j
    monkeypatch.setattr(bound, "_GROUP_ROUTES", 1)
    assert cm.verify(problem, solution).lower_bound_j == pytest.approx(together_j, rel=5e-6)


def test_the_best_spectral_efficiency_gives_the_least_cost():
    q = np.logspace(-30, 300, 661)
    y = best_nats(q)
    with mpmath.workdps(80):
        least = [float(mpmath.exp(1 + mpmath.lambertw((mpmath.mpf(x) - 1) / mpmath.e))) for x in q]
    assert (np.expm1(y) + q) / y == pytest.approx(least, rel=2e-14)


def test_bad_arguments_are_refused():
    solution = cm.solve(PAPER)
    with pytest.raises(ValueError, match="another problem: it has 28 users, not 2"):
        cm.verify(small(), solution)
    with pytest.raises(ValueError, match="another problem: it has 12 links"):
        cm.verify(cm.paper_scenario(topology="ring"), solution)
    with pytest.raises(ValueError, match="must be a Problem, not Solution"):
        cm.verify(solution, PAPER)
    with pytest.raises(ValueError, match="a Solution, not dict; evaluate"):
        cm.verify(PAPER, {"offloaded_bits": 0})
    with pytest.raises(ValueError, match="gap"):
        cm.verify(PAPER, solution, gap=-1)


def test_the_commands_exit_status_says_whether_it_is_confirmed(tmp_path, capsys):
    problem, solution = (str(tmp_path / name) for name in ("problem.json", "solution.json"))
    PAPER.save(problem)
    cm.solve(PAPER.replace(access="fdma")).save(solution)
    assert main(["verify", problem, solution, "--access", "fdma"]) == 0
    assert capsys.readouterr().out.startswith("Confirmed: the allocation is feasible")
    assert main(["verify", problem, solution, "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["confirmed"] is False
    assert main(["verify", solution, problem]) == 2
    assert "the file is a solution" in capsys.readouterr().err


@pytest.mark.parametrize("seed", [2236, 10984])
def test_users_who_never_gain_by_sending_do_not_lengthen_the_frames_that_are_tried(seed):
    """With idle power, another user would seem to gain by filling such a frame."""
    problem = extended.overloaded("tdma", "whole", seed, users=8)
    assert cm.verify(problem, cm.solve(problem)).confirmed


def test_a_bound_beyond_the_range_of_the_prices_is_confirmed_unless_it_is_false():
    problem = extended.heavy("fdma", "split", 4842)
    solution = cm.solve(problem)
    checked = cm.verify(problem, solution)
    assert checked.confirmed and checked.lower_bound_j > 1e190
    assert not cm.verify(draws.shrunk(problem, 0.9), solution).confirmed


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
@pytest.mark.parametrize(("access", "tasks"), list(product(("fdma", "dedicated"), extended.TASKS)))
def test_scaling_the_costs_leaves_the_bound_as_it_is(access, tasks):
    for seed in range(20):
        problem = extended.overloaded(access, tasks, seed)
        if (solution := cm.solve(problem)).status == "optimal":
            with np.errstate(all="ignore"):
                scaled_j = bound.huge_bound_j(problem, solution.certificate)
            assert scaled_j == pytest.approx(cm.verify(problem, solution).lower_bound_j, rel=1e-9)
