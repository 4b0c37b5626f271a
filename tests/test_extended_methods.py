"""Baselines, warm starts and messages beyond the paper's model."""

import pickle
import re
from math import inf

import numpy as np
import pytest

import coopmec_fast as cm
from chain_cases import MODELS, THREE_SERVERS, chain
from families import FAMILIES
from solver_cases import small

# A phone can keep 50 kbit, so user 1 must send 30 kbit, or with whole tasks 80.
HEAVY = {"task_bits": [3e4, 8e4]}
BEHIND_A_LINK = small([0, 9e9], [(0, 1, inf)], **HEAVY)


@pytest.mark.parametrize("method", ["local", "no_cooperation", "offload_all"])
@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_a_baseline_is_feasible_and_knows_how_far_off_it_is(access, tasks, method):
    problem = chain(access, tasks).replace(capacity_bps=5e6)
    solution, best = cm.solve(problem, method), cm.solve(problem)
    checked = cm.evaluate(problem, solution)
    assert checked.feasible
    assert (checked.cost_j, checked.energy_j) == pytest.approx((solution.cost_j, solution.energy_j))
    assert checked.finish_s == pytest.approx(solution.finish_s)
    assert solution.lower_bound_j == pytest.approx(best.cost_j, rel=2e-6)
    assert solution.link_price.shape == (3,)
    assert {
        "local": not solution.offloaded_bits.any(),
        "no_cooperation": solution.flows.path.size == 0,
        "offload_all": np.array_equal(solution.offloaded_bits, problem.users.task_bits),
    }[method]


def test_a_phone_on_its_own_weighs_its_delay():
    # cbrt(0.16 / 2e-26) is 2e8 Hz.
    columns = {"delay_weight": 0.16, "deadline_s": inf, "min_cpu_hz": [0, 3e8]}
    solution = cm.solve(small().replace(tasks="whole", **columns), "local")
    assert solution.local_hz == pytest.approx([2e8, 3e8])
    assert solution.cost_j == pytest.approx(0.012 + 0.027 + 0.16 * (0.15 + 0.1))
    assert solution.run_at.tolist() == [cm.LOCAL] * 2


@pytest.mark.parametrize(
    ("method", "columns", "message"),
    [
        ("local", {"run_at": [-1, 0]}, "user 1 has a run_at of 0"),
        ("local", {"max_cpu_hz": 0, "deadline_s": inf, "delay_weight": 1}, "max_cpu_hz of 0"),
        ("offload_all", {"run_at": [-1, 0]}, "user 0 has a run_at of LOCAL"),
        ("offload_all", {"max_offload_bits": [inf, 1e4]}, "user 1 has a max_offload_bits"),
        ("offload_all", {"server_hz": 5e8}, "With every bit offloaded, "),
    ],
)
def test_a_baseline_says_what_stands_in_its_way(method, columns, message):
    solution = cm.solve(small().replace(tasks="whole", access="fdma", **columns), method)
    assert (solution.status, solution.cost_j) == ("unsolved", inf)
    assert message in solution.message


@pytest.mark.parametrize("method", ["subgradient", "greedy"])
@pytest.mark.parametrize(
    "change",
    [
        {"access": "fdma"},
        {"tasks": "whole"},
        {"max_hops": 2},
        {"min_cpu_hz": 1e8},
        {"latency_s": 1e-3},
    ],
)
def test_the_papers_algorithms_refuse_what_their_model_lacks(method, change):
    with pytest.raises(ValueError, match=f"{method}.*lacks .*{next(iter(change))}"):
        cm.solve(BEHIND_A_LINK.replace(**change), method)


@pytest.mark.parametrize(("access", "tasks"), MODELS)
def test_any_solution_will_do_as_a_warm_start(access, tasks):
    problem = chain(access, tasks)
    best = cm.solve(problem)
    others = [chain(*model) for model in MODELS] + [small(), problem.replace(links=None)]
    others += [problem.replace(task_bits=1e8), problem.replace(source=[2, 2, 0], target=[0, 1, 2])]
    for earlier in map(cm.solve, others):
        for start in (earlier, pickle.loads(pickle.dumps(earlier))):
            again = cm.solve(problem, warm_start=start)
            assert again.status == "optimal"
            assert again.cost_j == pytest.approx(best.cost_j, rel=2e-6)


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (BEHIND_A_LINK.replace(capacity_bps=1e5), r"link 0 \(0 -> 1\)|links \(100,000 bit/s"),
        (BEHIND_A_LINK.replace(capacity_bps=1e5, access="fdma"), r"link 0 \(0 -> 1\).*100,000"),
        (BEHIND_A_LINK.replace(latency_s=0.2, access="fdma"), "user 1.*latency_s.*0.2 s"),
        (BEHIND_A_LINK.replace(latency_s=0.2), "user 1.*latency_s.*0.2 s"),
        (small(max_power_w=1e-4, **HEAVY).replace(access="dedicated"), "user 1.*max_power_w"),
        (small([1e8], **HEAVY).replace(access="fdma"), "server 0.*0.1 GHz"),
        (
            small([1e8], **HEAVY).replace(access="fdma", tasks="whole"),
            "user 1 needs at least 0.16 s",
        ),
        (small(**HEAVY).replace(tasks="whole", run_at=cm.LOCAL), "user 1"),
        (small([1e9, 1e9]).replace(tasks="whole", run_at=[0, 1]), "user 1.*no path reaches"),
    ],
)
def test_the_message_names_what_is_short(problem, expected):
    solution = cm.solve(problem)
    assert solution.status == "infeasible"
    assert re.search(expected, solution.message), solution.message


def test_the_user_whose_deadline_pins_a_frame_is_named():
    problem = small(cell=[0, 0, 0], task_bits=[8e4, 8e4, 100], deadline_s=[0.1, 0.1, 1e-3])
    for solution in (
        cm.solve(problem.replace(max_power_w=0.2)),
        cm.solve(problem.replace(bandwidth_hz=5e4)),
    ):
        assert re.search('deadline_s of user 2, 0.001 s.*access="fdma"', solution.message)
    assert cm.solve(problem.replace(max_power_w=0.2, access="fdma")).status == "optimal"
    assert "fdma" not in cm.solve(problem.replace(server_hz=1e8)).message


def test_a_gap_that_uneven_routes_leave_under_tdma_is_true_and_explained():
    problem = FAMILIES["tdma-split"].draw(4407)
    early, later, best = (cm.solve(problem, max_nodes=nodes) for nodes in (3, 30, None))
    for solution in (early, later):
        checked = cm.evaluate(problem, solution)
        assert (solution.status, checked.feasible) == ("feasible", True)
        assert checked.cost_j == pytest.approx(solution.cost_j, rel=1e-9)
        assert re.search('latency or fee.*larger gap.*access="fdma"', solution.message)
    assert best.status == "optimal"
    assert 0 < early.lower_bound_j <= later.lower_bound_j < best.cost_j <= later.cost_j
    assert cm.solve(problem, gap=1e-2, max_nodes=30).status == "optimal"
    assert cm.solve(problem.replace(access="fdma")).status == "optimal"
    batch = cm.solve_batch(problem, weight=[problem.users.weight], max_nodes=3)
    assert batch[0].message == early.message


def test_a_chain_whose_cells_tie_between_routes_is_proved():
    problem = chain().replace(server_hz=THREE_SERVERS)
    solution = cm.solve(problem)
    assert solution.status == "optimal"
    assert solution.lower_bound_j <= cm.solve(problem.replace(max_hops=1)).cost_j


@pytest.mark.parametrize("access", ["tdma", "fdma"])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"max_offload_bits": 1e3}, "max_offload_bits keeps the task on its phone"),
        ({"run_at": cm.LOCAL}, "run_at"),
        ({"capacity_bps": 1e5}, "backhaul.*capacity_bps, is too slow"),
        ({"bandwidth_hz": 1e4, "max_power_w": 0.1}, "upload.*max_power_w, is too slow"),
        ({"server_hz": [0, 5e8]}, "fastest server is too slow"),
        ({"max_hops": 0}, "no path to one within max_hops=0"),
    ],
)
def test_the_message_says_why_a_whole_task_is_late(access, changes, cause):
    solution = cm.solve(BEHIND_A_LINK.replace(tasks="whole", access=access, **changes))
    assert re.search(f"Infeasible: user 1 .*{cause}", solution.message), solution.message
