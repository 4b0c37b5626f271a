"""`evaluate` beyond the paper's model, on allocations worked out by hand."""

import json
from math import inf, log2

import numpy as np
import pytest

import coopmec_fast as cm
from chain_cases import MODELS, chain

PROBLEM = cm.Problem(
    cm.Cells(server_hz=1e9, bandwidth_hz=1e6, noise_w=1e-13, joules_per_cycle=[0, 0, 1e-10]),
    cm.Users(
        cell=[0, 0, 0],
        task_bits=2e4,
        cycles_per_bit=1000,
        deadline_s=0.1,
        max_cpu_hz=5e8,
        capacitance=1e-26,
        channel_gain=1e-11,
        delay_weight=[0.1, 0, 0],
    ),
    cm.Links(source=[0, 1, 1], target=[1, 2, 0], capacity_bps=3e6, latency_s=0.005),
    access="fdma",
    tasks="whole",
    max_hops=2,
).replace(joules_per_bit=1e-8)
# Half the band has half the noise, so 15 mW give an SNR of 3 and 1 Mbit/s: 20 ms for a task.
# User 0 ends at 20 + 10 (latency) + 10 (links) + 40 ms, user 1 at 20 + 5 + 20 + 50 ms.
FLOWS = {
    "user": [0, 1],
    "server": [2, 1],
    "bits": 2e4,
    "path": [[0, 1], [0, -1]],
    "hz": [5e8, 4e8],
    "rate_bps": [2e6, 1e6],
    "slot_s": 0.02,
    "bandwidth_hz": 5e5,
    "power_w": 0.015,
}
PLAN = {"local_hz": [0, 0, 2e8], "flows": FLOWS}
ENERGY_J = 2 * 3e-4 + 8e-3
COST_J = ENERGY_J + 0.1 * 0.08 + 2e7 * 1e-10 + 3 * 2e4 * 1e-8


@pytest.mark.parametrize("left_out", [None, "path", "slot_s", "bandwidth_hz", "power_w"])
def test_cost_and_finish_with_any_one_field_derived(left_out):
    result = cm.evaluate(PROBLEM, {"flows": FLOWS | {left_out: None} if left_out else FLOWS})
    assert result.max_violation < 1e-14
    assert (result.energy_j, result.cost_j) == pytest.approx((ENERGY_J, COST_J), rel=1e-12)
    assert result.finish_s == pytest.approx([0.08, 0.095, 0.1], rel=1e-12)


@pytest.mark.parametrize(
    ("columns", "flows", "worst", "size"),
    [
        ({"capacity_bps": 2e6}, {}, "link_capacity at link 0", 0.5),
        ({"rate_bps": [inf, 1e6, inf]}, {}, "link_rate at flow 0", 1),
        ({"latency_s": [0.02, 0, 0]}, {}, "offload_deadline at flow 1", 0.1),
        ({"max_hops": 1}, {}, "max_hops at flow 0", 1),
        ({}, {"path": [[1], [0]]}, "link_exists at flow 0", 1),
        (
            {"max_hops": 3, "capacity_bps": 9e6},
            {"path": [[0, 1], [0, 2, 0]]},
            "link_exists at flow 1",
            1,
        ),
        ({"capacity_bps": [3e6, 0, 0]}, {}, "link_exists at flow 0", 1),
        ({}, {"bandwidth_hz": [5e5, 6e5]}, "band at cell 0", 0.1),
        ({"access": "dedicated"}, {"bandwidth_hz": [1e6, 2e6]}, "band at user 1", 1),
        ({}, {"power_w": [0.015, 0.005]}, "radio_rate at flow 1", 0.5),
        ({"max_power_w": 0.01}, {}, "power_cap at user 0", 0.5),
        ({"min_power_w": [0, 0.02, 1]}, {}, "min_power at user 1", 0.25),
        ({"min_cpu_hz": 4e8}, {}, "min_cpu at user 2", 0.5),
        ({"run_at": [2, 2, -1]}, {}, "run_at at user 1", 1),
        ({"run_at": [-1, -2, -2]}, {}, "run_at at user 0", 1),
        ({}, {"rate_bps": [2e6, -1e6]}, "non_negative at flow 1", 1),
    ],
)
def test_each_rule_is_checked(columns, flows, worst, size):
    result = cm.evaluate(PROBLEM.replace(**columns), PLAN | {"flows": FLOWS | flows})
    assert (result.worst, result.max_violation) == (worst, pytest.approx(size))
    assert [name for name, over in result.violations.items() if over > 1e-9] == worst.split()[:1]


def test_a_whole_task_is_not_split():
    halves = {"local_hz": 2e8, "flows": FLOWS | {"bits": [2e4, 1.5e4]}}
    assert cm.evaluate(PROBLEM, halves).violations["whole_task"] == pytest.approx(0.25)
    assert cm.evaluate(PROBLEM.replace(tasks="split", delay_weight=0), halves).feasible
    two_ways = FLOWS | {"user": [0, 0], "bits": 1e4}
    assert cm.evaluate(PROBLEM, {"flows": two_ways}).worst == "whole_task at user 0"


def test_the_totals_of_users_must_agree_with_their_flows():
    assert cm.evaluate(PROBLEM, PLAN | {"power_w": [0.015, 0.015, 0]}).feasible
    assert cm.evaluate(PROBLEM, PLAN | {"power_w": 0.015}).worst == "radio_totals at user 2"


def test_who_stays_local_does_not_wait_for_the_frame_of_whole_tasks():
    hurried = PROBLEM.replace(access="tdma", deadline_s=[0.1, 0.1, 0.05], delay_weight=0)
    plan = {"run_at": [0, -1, -1], "slot_s": [0.06, 0, 0]}
    assert cm.evaluate(hurried, plan).feasible
    assert cm.evaluate(hurried.replace(tasks="split"), plan).worst == "frame at user 2"


@pytest.mark.parametrize(("access", "band_hz"), [("fdma", 5e5), ("dedicated", 1e6)])
def test_a_textbook_allocation(access, band_hz):
    problem = PROBLEM.replace(access=access, tasks="split", delay_weight=0)
    slot_s = 1e4 / (band_hz * log2(1 + 0.01 * 100 * 1e6 / band_hz))
    for radio in (
        {"power_w": 0.01},
        {"slot_s": slot_s},
        {"power_w": 0.01, "bandwidth_hz": band_hz},
    ):
        result = cm.evaluate(problem, {"offloaded_bits": [1e4, 1e4, 0], **radio})
        assert result.feasible
        assert result.cost_j == pytest.approx(2 * (1e-3 + 0.01 * slot_s) + 8e-3, rel=1e-12)


def test_what_is_left_out_is_shared_by_plain_rules():
    problem = PROBLEM.replace(delay_weight=[0.1, 0.4, 0], min_power_w=0.015, max_power_w=0.015)
    # The server goes by the roots of the delay weights, a third and two thirds.
    at_home = cm.evaluate(problem, {"run_at": [0, 0, -1], "bandwidth_hz": 5e5})
    assert at_home.finish_s == pytest.approx([0.08, 0.05, 0.1])
    # Unless a deadline needs more: 50 ms for user 0 are 0.4 GHz.
    pressed = cm.evaluate(problem.replace(deadline_s=0.07), {"run_at": [0, 0, -1], "slot_s": 0.02})
    assert pressed.finish_s[:2] == pytest.approx([0.07, 0.02 + 2e7 / 6e8])
    # A link goes by the bits: 1.5 Mbit/s each.
    away = cm.evaluate(problem, {"run_at": [1, 1, -1], "flows": {"hz": 5e8}})
    assert away.feasible
    assert away.finish_s[:2] == pytest.approx(0.02 + 0.005 + 2e4 / 1.5e6 + 0.04)


@pytest.mark.parametrize("access", ["tdma", "fdma", "dedicated"])
def test_decisions_alone_get_their_best_resources(access):
    problem, decisions = chain(access, "whole"), [2, cm.LOCAL, 2, 2]
    result = cm.evaluate(problem, {"run_at": decisions})
    assert result.feasible
    best = cm.solve(problem.replace(run_at=decisions))
    assert result.cost_j == pytest.approx(best.cost_j, rel=1e-9)
    assert cm.evaluate(problem, {"run_at": [0, 0, 0, -1]}).worst.startswith("server_cpu")
    assert not cm.evaluate(problem.replace(run_at=cm.LOCAL), {"run_at": decisions}).feasible
    with pytest.raises(ValueError, match="not ANYWHERE"):
        cm.evaluate(problem, {"run_at": cm.ANYWHERE})


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_a_solution_passes_as_an_object_and_as_its_file(access, tasks, tmp_path):
    problem = chain(access, tasks)
    solution = cm.solve(problem)
    solution.save(tmp_path / "s.json")
    for allocation in (solution, json.loads((tmp_path / "s.json").read_text())):
        result = cm.evaluate(problem, allocation)
        assert result.feasible, result
        assert result.cost_j == pytest.approx(solution.cost_j, rel=1e-9)
        assert result.energy_j == pytest.approx(solution.energy_j, rel=1e-9)
        assert result.finish_s == pytest.approx(solution.finish_s, rel=1e-9)


def test_a_solution_of_the_papers_model_is_checked_on_other_links():
    ring, mesh = (cm.paper_scenario(task_bits=3e4, topology=name) for name in ("ring", "mesh"))
    assert cm.evaluate(mesh, cm.solve(ring)).feasible
    assert cm.evaluate(ring, cm.solve(mesh)).violations["link_exists"] > 0


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_each_row_of_a_batch_is_what_evaluate_gives(access, tasks):
    problem, rng = chain(access, tasks), np.random.default_rng(0)
    run_at = rng.integers(-1, 3, (40, 4))
    fields = {"run_at": run_at, "slot_s": rng.uniform(1e-3, 0.02, (40, 4)), "local_hz": [4e8] * 4}
    columns = {
        "channel_gain": problem.users.channel_gain * rng.exponential(size=(40, 4)),
        "capacity_bps": rng.choice([0, 1e6, inf], (40, 3)),
        "server_hz": rng.uniform(5e8, 4e9, (40, 1)).repeat(3, axis=1),
    }
    checked = cm.evaluate_batch(problem, fields, **columns)
    assert 0 < checked.feasible.sum() < len(checked) == 40
    for row in range(40):
        variant = problem.replace(**{name: values[row] for name, values in columns.items()})
        one = cm.evaluate(
            variant, fields | {name: fields[name][row] for name in ("run_at", "slot_s")}
        )
        assert (checked.cost_j[row], checked.feasible[row]) == (one.cost_j, one.feasible)
        assert {name: over[row] for name, over in checked.violations.items()} == one.violations
        assert np.array_equal(checked.finish_s[row], one.finish_s)


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_a_solved_batch_passes(access, tasks):
    problem = chain(access, tasks)
    sizes = problem.users.task_bits * np.array([[1], [0], [100], [0.5]])
    batch = cm.solve_batch(problem, task_bits=sizes)
    checked = cm.evaluate_batch(problem, batch, task_bits=sizes)
    assert checked.feasible.tolist() == [True, True, False, True]
    assert checked.cost_j[[0, 1, 3]] == pytest.approx(batch.cost_j[[0, 1, 3]], rel=1e-9)


def test_a_batch_of_decisions_and_one_of_flows():
    problem, decisions = chain("fdma", "whole"), [[2, -1, 2, 2], [0, 0, 0, -1], [-1] * 4]
    checked = cm.evaluate_batch(problem, {"run_at": decisions})
    assert checked.feasible.tolist() == [True, False, True]
    assert checked.cost_j[::2] == pytest.approx(
        cm.solve_batch(problem, run_at=decisions).cost_j[::2]
    )
    flows = FLOWS | {"hz": [[5e8, 4e8], [5e8, 2e9]]}
    assert cm.evaluate_batch(PROBLEM, {"flows": flows}).max_violation == pytest.approx([0, 1])
    assert len(cm.evaluate_batch(PROBLEM, {"run_at": np.zeros((0, 3)), "slot_s": 0.02})) == 0


@pytest.mark.parametrize(
    ("fields", "columns", "message"),
    [
        ({"run_at": [[0] * 3] * 2, "slot_s": [[0.1]] * 3}, {}, "slot_s has 3, run_at has 2"),
        ({"run_at": [[0] * 3] * 2}, {"weight": [[1.0]]}, "same number of allocations"),
        ({"run_at": [[0, 0]]}, {}, r"run_at has shape \(1, 2\).*\(B, 3\)"),
        ({"run_at": [[0, 0, 0], [0, 3, 0]]}, {}, r"batch row 1: run_at\[1\] is 3"),
        ({"flows": FLOWS | {"path": [[0, 7], [0]]}}, {}, r"flows.path\[0\] is 7"),
    ],
)
def test_a_malformed_batch(fields, columns, message):
    with pytest.raises(ValueError, match=message):
        cm.evaluate_batch(PROBLEM, fields, **columns)


def test_a_long_batch_is_checked_as_its_rows_are():
    hz = np.random.default_rng(0).uniform(3e8, 2e9, (9000, 2))
    backwards = {
        name: values[::-1] if np.iterable(values) else values for name, values in FLOWS.items()
    }
    supply = np.linspace(5e8, 2e9, 9000)[:, None]
    checked = cm.evaluate_batch(PROBLEM, {"flows": backwards | {"hz": hz}}, server_hz=supply)
    for row in (0, 3999, 4000, 8999):
        problem = PROBLEM.replace(server_hz=supply[row, 0])
        one = cm.evaluate(problem, {"flows": backwards | {"hz": hz[row]}})
        assert (checked.cost_j[row], checked.max_violation[row]) == (one.cost_j, one.max_violation)


def test_exported_tables_are_an_allocation():
    problem = chain("fdma", "whole")
    solution = cm.solve(problem)
    tables = cm.to_pandas(problem, solution)
    result = cm.evaluate(problem, {**tables["users"], "flows": tables["flows"]})
    assert result.feasible
    assert result.cost_j == pytest.approx(solution.cost_j, rel=1e-9)
