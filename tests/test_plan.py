"""`plan`: against the enumeration of all sets of sites, its arguments, and its files."""

import json
import pickle
import signal
import time
from itertools import product
from math import inf
from pathlib import Path

import numpy as np
import pytest

import coopmec_fast as cm
import packing

DATA = Path(__file__).parent / "data"
KINDS = list(product(("split", "whole"), ("tdma", "fdma", "dedicated")))


def draw(tasks, access, seed):
    """A ring of up to six sites with random optional columns, and the other arguments of `plan`."""
    rng = np.random.default_rng([seed, KINDS.index((tasks, access))])
    cells, users = int(rng.integers(3, 7)), int(rng.integers(3, 8))
    ring = np.arange(cells)
    problem = cm.Problem(
        cm.Cells(server_hz=rng.uniform(0.3e9, 3e9, cells), bandwidth_hz=2e6, noise_w=1e-13),
        cm.Users(
            cell=rng.integers(0, cells, users),
            task_bits=rng.uniform(2e4, 6e4, users),
            cycles_per_bit=rng.uniform(500, 1500, users),
            deadline_s=0.1,
            max_cpu_hz=rng.choice([3e8, 1e9], users),
            capacitance=1e-26,
            channel_gain=10 ** rng.uniform(-12, -10, users),
        ),
        cm.Links(
            source=np.r_[ring, (ring + 1) % cells],
            target=np.r_[(ring + 1) % cells, ring],
            rate_bps=rng.uniform(1e6, 1e7, 2 * cells),
        ),
        tasks=tasks,
        access=access,
        max_hops=int(rng.integers(0, 4)),
    )
    options = [
        {"drop_cost_j": rng.uniform(0.01, 0.5, users)},
        {"max_power_w": 0.2, "weight": rng.uniform(0.5, 2, users)},
        {"min_cpu_hz": 2e8},
        {"capacity_bps": 3e6},
        {"latency_s": rng.uniform(0, 0.02, 2 * cells)},
        {"joules_per_bit": rng.uniform(0, 1e-7, 2 * cells), "joules_per_cycle": 1e-10},
        {"deadline_s": rng.uniform(0.06, 0.15, users)},
    ]
    if tasks == "whole":
        options += [
            {"max_power_w": 0.1, "min_power_w": 0.1},
            {"delay_weight": rng.uniform(0, 1, users), "idle_power_w": 0.05},
            {"max_tasks": rng.integers(1, 4, cells), "max_task_hz": 1.5e9},
            {"max_senders": 2},
        ]
    for columns in options:
        problem = problem.replace(**columns) if rng.random() < 0.4 else problem
    if tasks == "whole" and access != "tdma" and rng.random() < 0.4:
        station = (problem.users.cell + 1) % cells
        problem = problem.replace(
            channels=cm.Channels(user=np.arange(users), station=station, gain=3e-12)
        )
    costs = rng.choice([0, 1, 1, 1.5, 2, 0.7, inf], cells) if seed % 2 else np.ones(cells)
    if rng.random() < 0.3:
        problem = problem.with_cloud(server_hz=rng.choice([1e10, inf]), latency_s=0.05)
        costs = np.r_[costs, 0]
    scenarios = {"task_bits": problem.users.task_bits * rng.choice([0, 0.5, 1, 1.2], (2, users))}
    if seed % 3 == 0:
        scenarios["server_hz"] = problem.cells.server_hz * rng.uniform(0.5, 1, (2, len(costs)))
    shares = rng.uniform(0.2, 1, 2)
    asked = {"scenarios": scenarios, "build_cost": costs, "shares": shares / shares.sum()}
    return problem, int(rng.integers(0, 4)), asked


def enumerated_j(problem, budget, scenarios, build_cost, shares):
    """The least cost of any set of sites within the budget."""
    best_j = inf
    for built in map(np.array, product((False, True), repeat=len(build_cost))):
        if build_cost[built].sum() <= budget and built[build_cost == 0].all():
            full_hz = scenarios.get("server_hz", problem.cells.server_hz)
            hz = np.broadcast_to(np.where(built, full_hz, 0), (len(shares), len(built)))
            batch = cm.solve_batch(problem, **scenarios | {"server_hz": hz}, threads=1)
            assert set(batch.status) <= {"optimal", "infeasible"}
            best_j = min(best_j, shares @ batch.cost_j)
    return best_j


def check_against_enumeration(problem, budget, asked):
    plan, best_j = (
        cm.plan(problem, budget, **asked, threads=1),
        enumerated_j(problem, budget, **asked),
    )
    assert plan.status == ("optimal" if best_j < inf else "infeasible"), plan.message
    assert plan.cost_j == pytest.approx(best_j, rel=2e-6)
    assert plan.lower_bound_j <= best_j * (1 + 1e-9)
    assert plan.cost_j == pytest.approx(asked["shares"] @ plan.batch.cost_j, rel=1e-12)
    assert plan.spent <= budget
    assert not plan.problem.cells.server_hz[~plan.built].any()
    for row, solution in enumerate(plan.batch if best_j < inf else []):
        assert not plan.batch.problem(row).cells.server_hz[~plan.built].any()
        assert cm.evaluate(plan.batch.problem(row), solution).feasible
    return plan.status


@pytest.mark.parametrize(("tasks", "access"), KINDS)
def test_a_small_plan_is_that_of_enumeration(tasks, access):
    statuses = {check_against_enumeration(*draw(tasks, access, seed)) for seed in range(60)}
    assert statuses == {"optimal", "infeasible"}


@pytest.mark.parametrize("seed", range(4))
def test_a_crowded_town_gets_the_plan_of_enumeration(seed):
    problem = packing.draw(0.6, 24, 8, 1 + seed % 2, seed)
    bits = problem.users.task_bits * np.random.default_rng(seed).integers(0, 2, (2, 24))
    asked = {"scenarios": {"task_bits": bits}, "build_cost": np.ones(8), "shares": np.full(2, 0.5)}
    check_against_enumeration(problem, 3, asked)


def town(cells=12):
    problem = packing.draw(0.5, 5 * cells, cells, 1, 0)
    active = np.random.default_rng(0).random((3, 5 * cells)) < 0.7
    return problem, {"task_bits": problem.users.task_bits * active}


def test_threads_do_not_change_the_plan():
    problem, scenarios = town()
    one, three = (cm.plan(problem, 4, scenarios=scenarios, threads=n) for n in (1, 3))
    assert (one.cost_j, one.lower_bound_j) == (three.cost_j, three.lower_bound_j)
    assert np.array_equal(one.built, three.built)
    assert np.array_equal(one.batch.run_at, three.batch.run_at)


def test_without_time_there_is_still_a_plan_and_a_true_bound():
    problem, scenarios = town()
    best, rushed = (cm.plan(problem, 4, scenarios=scenarios, time_limit_s=s) for s in (None, 0))
    assert (best.status, rushed.status, rushed.spent) == ("optimal", "feasible", 4)
    assert rushed.lower_bound_j <= best.cost_j < rushed.cost_j
    assert "time limit" in rushed.message


def test_a_warm_start_keeps_a_larger_budget_from_costing_more():
    problem, scenarios = town()
    smaller = cm.plan(problem, 3, scenarios=scenarios)
    larger = cm.plan(problem, 4, scenarios=scenarios, time_limit_s=0, warm_start=smaller)
    assert (larger.cost_j, larger.budget) == (smaller.cost_j, 4)


@pytest.mark.parametrize("change", ["budget", "scenarios", "problem"])
def test_a_warm_start_that_does_not_apply_is_not_returned(change):
    problem, scenarios = town()
    earlier = cm.plan(problem, 4, scenarios=scenarios)
    budget = 2 if change == "budget" else 4
    scenarios = {"task_bits": scenarios["task_bits"] * (2 if change == "scenarios" else 1)}
    problem = problem.replace(deadline_s=0.01) if change == "problem" else problem
    plan = cm.plan(problem, budget, scenarios=scenarios, warm_start=earlier)
    assert plan.cost_j == pytest.approx(cm.plan(problem, budget, scenarios=scenarios).cost_j)
    assert plan.cost_j > earlier.cost_j


def test_a_budget_too_small_to_serve_everyone_names_the_drop_cost():
    problem = town(30)[0].replace(drop_cost_j=inf)
    plan = cm.plan(problem, 6)
    assert (plan.status, plan.cost_j, plan.lower_bound_j) == ("infeasible", inf, inf)
    assert "drop_cost_j" in plan.message
    assert "drop_cost_j" in repr(plan)


def test_a_cloud_stands_already_and_a_site_without_users_does_not():
    problem = cm.paper_scenario(seed=1)
    plan = cm.plan(problem.with_cloud().with_cloud(latency_s=0.01), 0)
    assert plan.built.tolist() == [False] * len(problem.cells) + [True, True]
    users = problem.users.replace(cell=np.minimum(problem.users.cell, len(problem.cells) - 2))
    assert cm.plan(problem.replace(users=users), 0).build_cost.all()


def test_an_ample_budget_gives_the_cost_of_solve():
    problem = cm.paper_scenario(seed=1)
    plan = cm.plan(problem, inf)
    assert plan.built.all()
    assert (plan.status, len(plan.batch)) == ("optimal", 1)
    assert plan.cost_j == pytest.approx(cm.solve(problem).cost_j, rel=2e-6)


def test_costs_that_fill_the_budget_up_to_rounding_fit():
    assert cm.plan(town()[0], 0.3, build_cost=0.1).built.sum() == 3


def test_a_scenario_without_a_share_must_still_be_served():
    problem = town(4)[0].replace(drop_cost_j=inf)
    scenarios = {"task_bits": problem.users.task_bits * np.array([[0.01], [1]])}
    assert cm.plan(problem, 0, scenarios=scenarios, shares=[1, 0]).status == "infeasible"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": -1}, "budget is -1"),
        ({"budget": np.nan}, "budget is nan"),
        ({"budget": [5, 10]}, "one number"),
        ({"budget": True}, "budget is True"),
        ({"build_cost": [1, 2]}, r"build_cost has shape \(2,\), for 4 cells"),
        ({"build_cost": [1, 1, np.nan, 1]}, r"build_cost\[2\] is nan"),
        ({"shares": [1, 2]}, "for 1 scenario"),
        ({"shares": 0}, "above 0"),
        ({"scenarios": np.ones((2, 20))}, "must map columns"),
        ({"scenarios": {"task_bit": np.ones((2, 20))}}, "task_bits"),
        ({"scenarios": {"task_bits": np.ones((2, 3))}}, r"shape \(2, 3\)"),
        ({"scenarios": {"task_bits": np.ones((0, 20))}}, "at least one scenario"),
        ({"warm_start": [0, 2]}, "one boolean for each"),
        ({"gap": 2}, "gap is 2"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cm.plan(town(4)[0], **{"budget": 2} | arguments)


def test_progress_shows_the_cost_and_the_gap(capsys):
    cm.plan(town(4)[0], 2, progress=True)
    assert "gap" in capsys.readouterr().err


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_a_signal_ends_the_search():
    problem, scenarios = town(200)
    handler = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
        with pytest.raises(KeyboardInterrupt):
            cm.plan(problem, 60, scenarios=scenarios, time_limit_s=3600)
    finally:
        signal.signal(signal.SIGVTALRM, handler)
    for _ in range(100):  # The threads stop too.
        before = time.process_time()
        time.sleep(0.1)
        if time.process_time() - before < 0.002:
            return
    pytest.fail("the search went on")


def same_plans(first, second):
    for name in ("status", "message", "cost_j", "lower_bound_j", "gap", "budget", "problem"):
        assert getattr(first, name) == getattr(second, name)
    for name in ("built", "build_cost", "shares"):
        assert np.array_equal(getattr(first, name), getattr(second, name))
        assert not getattr(second, name).flags.writeable
    for row, (ours, theirs) in enumerate(zip(first.batch, second.batch, strict=True)):
        assert first.batch.problem(row) == second.batch.problem(row)
        assert (ours.status, ours.message, ours.cost_j) == (
            theirs.status,
            theirs.message,
            theirs.cost_j,
        )
        for group in ("flows", "certificate"):
            np.testing.assert_equal(vars(getattr(ours, group)), vars(getattr(theirs, group)))


@pytest.mark.parametrize(("tasks", "access"), KINDS)
def test_files_and_pickles_keep_a_plan(tasks, access, tmp_path):
    for seed in range(6):
        problem, budget, asked = draw(tasks, access, seed)
        plan = cm.plan(problem, budget, **asked) if seed else cm.plan(problem, inf)
        plan.save(tmp_path / "plan.json")
        same_plans(plan, cm.load_plan(tmp_path / "plan.json"))
        same_plans(plan, pickle.loads(pickle.dumps(plan)))


def test_the_frozen_sample_still_opens():
    plan = cm.load_plan(DATA / "plan-v1.json")
    assert (plan.status, plan.budget, plan.shares.tolist()) == ("optimal", 2, [0.75, 0.25])
    costs = [cm.evaluate(plan.batch.problem(row), plan.batch[row]).cost_j for row in range(2)]
    assert plan.cost_j == pytest.approx(plan.shares @ costs)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"status": "infeasible"}, "contradict"),
        ({"cost_j": 1e3}, "not the mean"),
        ({"built": [True]}, "for each cell"),
        ({"built": [False] * 3}, "false for a server"),
        ({"scenarios": {"task_bits": [[1e5], [2e5]]}}, "not that of the problem"),
        ({"solutions": {}}, 'no "0"'),
        ({"reasons": {"0": 1}}, "reasons"),
        ({"problem": 3}, "must be an object"),
    ],
)
def test_a_damaged_file_is_refused(change, message, tmp_path):
    path = tmp_path / "plan.json"
    path.write_text(json.dumps(json.loads((DATA / "plan-v1.json").read_text()) | change))
    with pytest.raises(ValueError, match=message):
        cm.load_plan(path)


def test_load_says_what_reads_a_plan():
    with pytest.raises(ValueError, match="load_plan"):
        cm.load(DATA / "plan-v1.json")
