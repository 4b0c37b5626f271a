"""Problems with more work than can be served: who is named, and what is dropped."""

import pickle
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coopmec_fast as cm
from chain_cases import MODELS, chain
from checks import allocation_fault
from solver_cases import assert_no_higher, assert_same_optimum, small
from strategies import any_problems, bounded, feasible, papers_problems, seeds, whole_problems

each_model = pytest.mark.parametrize(("access", "tasks"), MODELS)


def cut_off(access, tasks):
    """Cell 0 has no server, and its users 0, 2 and 3 cannot run their tasks. User 4 is idle."""
    problem = small([0, 1e10], cell=[0, 1, 0, 0, 0, 0], task_bits=[8e4, 8e4, 8e4, 8e4, 0, 1e4])
    return problem.replace(access=access, tasks=tasks, max_power_w=0.2)


@each_model
def test_an_infeasible_answer_names_all_who_cannot_be_served(access, tasks, tmp_path):
    problem = cut_off(access, tasks)
    solution = cm.solve(problem)
    solution.save(tmp_path / "s.json")
    batch = cm.solve_batch(problem, server_hz=[[0, 1e10], [1e10, 1e10]])
    for same in (
        solution,
        pickle.loads(pickle.dumps(solution)),
        cm.load_solution(tmp_path / "s.json"),
        batch[0],
    ):
        assert same.unservable_users.tolist() == [0, 2, 3]
        assert "3 of 5 users cannot be served" in same.message and "drop_cost_j" in same.message
    assert batch[1].status == "optimal" and batch[1].unservable_users.tolist() == []


@pytest.mark.parametrize(("tasks", "lost"), [("whole", "2 of 5 tasks"), ("split", "% of the bits")])
def test_an_overload_names_nobody_and_says_what_would_be_dropped(tasks, lost):
    problem = small([1e9], cell=[0] * 5, max_cpu_hz=0, max_power_w=1)
    solution = cm.solve(problem.replace(access="dedicated", tasks=tasks))
    assert solution.status == "infeasible" and not len(solution.unservable_users)
    assert lost in solution.message and "% more is needed" in solution.message


def test_a_limit_of_zero_is_named():
    problem = small(max_cpu_hz=1e8).replace(tasks="whole")
    assert "has a max_tasks or a max_task_hz of 0" in cm.solve(problem.replace(max_tasks=0)).message
    assert "the max_senders of cell 0 is 0" in cm.solve(problem.replace(max_senders=0)).message


@pytest.mark.parametrize(("capacity_bps", "users"), [(7e5, []), (5e5, [0])])
def test_a_task_that_needs_several_paths_is_judged_by_a_solve(capacity_bps, users):
    # Each server can run two thirds of user 0's task, and both lie behind the first link.
    links = [(0, 1, inf), (1, 2, inf)]
    problem = small([0, 4e7, 4e7, 0], links, cell=[0, 3], task_bits=6e4, max_cpu_hz=0)
    problem = problem.replace(access="fdma", max_hops=2, cycles_per_bit=10)
    solution = cm.solve(
        problem.replace(capacity_bps=[capacity_bps, inf], server_hz=[0, 4e7, 4e7, 0])
    )
    assert solution.unservable_users.tolist() == [*users, 1]


@given(any_problems)
def test_unservable_users_are_those_that_are_infeasible_alone(problem):
    problem = problem.replace(max_cpu_hz=np.maximum(problem.users.min_cpu_hz, 1e8))
    alone, users = np.eye(len(problem.users)), problem.users
    batch = cm.solve_batch(
        problem, task_bits=alone * users.task_bits, min_offload_bits=alone * users.min_offload_bits
    )
    expected = np.flatnonzero(batch.status == "infeasible")
    assert cm.solve(problem).unservable_users.tolist() == expected.tolist()


@each_model
@pytest.mark.parametrize("method", ["local", "no_cooperation", "offload_all"])
def test_baselines_drop_what_they_cannot_serve(access, tasks, method):
    problem = chain(access, tasks).replace(
        task_bits=[3e4, 2e4, 9e5, 2.5e4], max_offload_bits=[inf, inf, inf, 1e4]
    )
    assert cm.solve(problem, method).status == "unsolved"
    problem = problem.replace(drop_cost_j=[1, 1e-3, 1, 1])
    solution = cm.solve(problem, method)
    assert solution.dropped_bits[2] > 0 and allocation_fault(problem, solution) is None
    if method == "local":
        assert solution.cost_j == pytest.approx(
            cm.solve(problem.replace(max_offload_bits=0)).cost_j
        )
    if method == "offload_all":
        assert not solution.local_hz.any()


@pytest.mark.parametrize("access", ["tdma", "fdma", "dedicated"])
def test_with_a_drop_cost_every_decision_has_a_score(access):
    problem = chain(access, "whole").replace(drop_cost_j=0.5, task_bits=[3e4, 2e4, 6e4, 2.5e4])
    run_at = np.random.default_rng(0).choice([cm.DROPPED, cm.LOCAL, 0, 1, 2], (100, 4))
    batch, checked = (
        cm.solve_batch(problem, run_at=run_at),
        cm.evaluate_batch(problem, {"run_at": run_at}),
    )
    assert set(batch.status) == {"optimal"} and checked.feasible.all()
    assert np.all((batch.run_at == run_at) | (batch.run_at == cm.DROPPED))
    assert checked.cost_j == pytest.approx(batch.cost_j, rel=2e-6)
    assert np.array_equal(checked.dropped_bits, batch.dropped_bits)


def test_a_trace_of_moving_users_is_one_batch(tmp_path):
    problem = small([2e9, 2e9], max_cpu_hz=0, max_power_w=0.2).replace(
        access="fdma", tasks="whole", drop_cost_j=1, channels=cm.Channels(user=0, station=1, gain=0)
    )
    own, further = [[1e-11, 1e-11], [0, 1e-11], [0, 1e-11]], [[0], [1e-11], [0]]
    batch = cm.solve_batch(problem, channel_gain=own, gain=further)
    assert batch.via.tolist() == [[0, 0], [1, 0], [0, 0]]
    assert batch.run_at[:, 0].tolist() == [0, 1, cm.DROPPED]
    assert cm.evaluate_batch(problem, batch, channel_gain=own, gain=further).feasible.all()
    for row in range(3):
        batch[row - 1].save(tmp_path / "s.json")
        earlier = cm.load_solution(tmp_path / "s.json")
        assert earlier.via.tolist() == batch.via[row - 1].tolist()
        assert_same_optimum(cm.solve(batch.problem(row), warm_start=earlier), batch[row])
        plain = batch.problem(row).replace(channels=None)
        assert_same_optimum(cm.solve(plain, warm_start=earlier), cm.solve(plain))


@given(any_problems, st.sampled_from([0, 1e-4, 1e-2, 1, 100]))
def test_a_drop_cost_for_all_leaves_no_problem_infeasible(problem, cost_j):
    forced = {"min_offload_bits": 0} if problem.tasks == "split" else {}
    solution = bounded(problem.replace(drop_cost_j=cost_j, **forced))
    assert solution.cost_j <= cost_j * len(problem.users) * (1 + 2e-6)


@given(whole_problems, seeds)
def test_a_further_channel_or_a_looser_limit_never_costs_more(problem, seed):
    rng, cells = np.random.default_rng(seed), len(problem.cells)
    limits = {name: rng.integers(0, 4, cells) for name in ("max_tasks", "max_senders")}
    limits |= {"max_task_hz": rng.choice([3e8, 1e9, 1e10], cells)}
    problem = problem.replace(**limits, drop_cost_j=1, idle_power_w=rng.choice([0, 0.05]))
    before = feasible(problem)
    name = rng.choice(list(limits))
    assert_no_higher(feasible(problem.replace(**{name: 2 * limits[name] + 1})), before)
    if problem.access != "tdma":
        others = problem.users.cell[:, None] != np.arange(cells)
        user, station = np.nonzero(others & (rng.random(others.shape) < 0.3))
        channels = cm.Channels(
            user=user, station=station, gain=10 ** rng.uniform(-13, -10, len(user))
        )
        assert_no_higher(feasible(problem.replace(channels=channels)), before)


def with_idle_user(problem, cell):
    """One more user, the last, whose deadline would leave its cell no time."""
    idle = {"cell": cell, "task_bits": 0, "cycles_per_bit": 1e3, "deadline_s": 1e-6}
    idle = cm.Users(**idle, max_cpu_hz=0, capacitance=1e-26, channel_gain=1e-11)
    names = problem.users.to_dict().keys() - {"name", "x_m", "y_m"}
    users = {name: np.append(getattr(problem.users, name), getattr(idle, name)) for name in names}
    return problem.replace(users=cm.Users(**users))


@given(any_problems | papers_problems, seeds)
def test_an_idle_user_changes_nothing(problem, seed):
    before, after = bounded(problem), bounded(with_idle_user(problem, seed % len(problem.cells)))
    assert (before.cost_j == inf) == (after.cost_j == inf) and after.finish_s[-1] == 0
    if before.status == after.status == "optimal":
        assert_same_optimum(before, after)


@pytest.mark.parametrize("method", ["subgradient", "greedy", "no_cooperation", "offload_all"])
def test_the_other_methods_ignore_an_idle_user(method):
    problem = cm.paper_scenario()
    solution = cm.solve(with_idle_user(problem, 1), method)
    assert solution.cost_j == pytest.approx(cm.solve(problem, method).cost_j, rel=1e-5)


@pytest.mark.parametrize("limit", ["max_senders", "max_tasks"])
@pytest.mark.parametrize("capacitance", [1e-26, 1e-25, 1e-24, 1e-22])
def test_a_rival_for_the_last_place_does_not_make_a_forced_task_infeasible(limit, capacitance):
    """Without deadlines the cost has a closed form, which a Farkas test must not count."""
    problem = cm.paper_scenario(
        cells=1,
        users_per_cell=3,
        access="dedicated",
        tasks="whole",
        task_bits=[1e5, 1e4, 1e4],
        min_offload_bits=[0, 1e4, 1e4],
        server_hz=2.5e8,
        deadline_s=np.inf,
        delay_weight=[0.1, 0.002, 0.002],
        capacitance=capacitance,
        **{limit: 2},
    )
    solution = cm.solve(problem)
    assert solution.status == "optimal" and solution.run_at.tolist() == [cm.LOCAL, 0, 0]
    assert cm.solve(problem.replace(**{limit: 1})).status == "infeasible"
