"""`evaluate` with dropped tasks, further stations and overloaded resources, worked out by hand."""

import pickle
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coopmec_fast as cm
from coopmec_fast import DROPPED, LOCAL


def three(tasks="whole", access="dedicated", **columns):
    """At 0.1 W a user sends its 1e4 bits in 0.01 s, and through a channel in 0.005 s.

    A task has 1e7 cycles, and so needs 1e8 Hz and 1e-3 J on the phone.
    """
    problem = cm.Problem(
        cm.Cells(server_hz=[1e9, 2e9], bandwidth_hz=1e6, noise_w=1e-13),
        cm.Users(
            cell=[0, 0, 1], task_bits=1e4, cycles_per_bit=1000, deadline_s=0.1, max_cpu_hz=2e8,
            capacitance=1e-26, channel_gain=1e-12, max_power_w=0.1,
        ),
        cm.Links(source=0, target=1, rate_bps=1e6),
        channels=cm.Channels(user=0, station=1, gain=3e-12) if tasks == "whole" else None,
        access=access,
        tasks=tasks,
    )  # fmt: skip
    return problem.replace(**columns)


def broken(result):
    return {name for name, value in result.violations.items() if value > 1e-9}


def test_a_dropped_task_costs_its_drop_cost_whatever_its_columns_say():
    problem = three(
        drop_cost_j=[5, 7, inf], weight=2, run_at=[1, -2, -2], min_offload_bits=[1e4, 0, 0]
    )
    result = cm.evaluate(problem, {"run_at": [DROPPED, DROPPED, LOCAL], "power_w": 0})
    assert result.feasible and result.energy_j == pytest.approx(2e-3)
    assert_allclose(result.user_cost_j, [5, 7, 2e-3])
    assert_allclose(result.finish_s, [0, 0, 0.1])
    assert result.dropped_bits.tolist() == [1e4, 1e4, 0]


@pytest.mark.parametrize("resources", [{}, {"power_w": 0}])
def test_dropping_needs_a_drop_cost(resources):
    result = cm.evaluate(three(), {"run_at": [LOCAL, DROPPED, LOCAL], **resources})
    assert result.worst == "drop_allowed at user 1"
    assert result.user_feasible.tolist() == [True, False, True]


def test_a_whole_task_is_not_dropped_in_part():
    plan = {"offloaded_bits": 0, "dropped_bits": [5e3, 0, 0]}
    assert broken(cm.evaluate(three(drop_cost_j=1), plan)) == {"whole_task"}


def test_a_phone_runs_what_is_worth_running_and_drops_the_rest():
    # The phone's energy is 1e-15 x^3 for x bits, whose slope is 7.5e-8 at 5,000 bits.
    problem = three("split", drop_cost_j=[7.5e-4, 1, inf], max_cpu_hz=[2e8, 4e7, 2e8])
    result = cm.evaluate(problem, {"offloaded_bits": 0})
    assert result.feasible
    assert_allclose(result.dropped_bits, [5e3, 6e3, 0])
    assert_allclose(result.user_cost_j, [1.25e-4 + 3.75e-4, 6.4e-5 + 0.6, 1e-3])
    slow = cm.evaluate(problem, {"offloaded_bits": 0, "local_hz": [2e7, 2e7, 1e8]})
    assert slow.feasible and slow.dropped_bits == pytest.approx([8e3, 8e3, 0])
    stated = cm.evaluate(problem, {"offloaded_bits": 0, "dropped_bits": 0})
    assert stated.user_feasible.tolist() == [True, False, True]
    twice = cm.evaluate(
        problem, {"offloaded_bits": 6e3, "dropped_bits": [5e3, 0, 0], "power_w": 0.1}
    )
    assert broken(twice) == {"bits_conserved"}


def test_via_takes_the_gain_the_band_and_the_paths_of_its_station():
    plan = {
        "run_at": [1, 1, LOCAL],
        "via": [1, 0, 1],
        "power_w": [0.1, 0.1, 0],
        "flows": {"hz": 1e9},
    }
    result = cm.evaluate(three(access="fdma"), plan)
    assert result.feasible
    assert_allclose(result.finish_s, [0.005 + 0.01, 0.01 + 0.01 + 0.01, 0.1])
    assert_allclose(result.user_energy_j, [5e-4, 1e-3, 1e-3])
    assert cm.evaluate(three(), plan | {"via": 1}).worst == "via at user 1"
    assert cm.evaluate(three(via=[0, 0, 1]), plan).worst == "via at user 0"
    del plan["via"]
    assert cm.evaluate(three(via=[1, 0, 1]), plan).finish_s[0] == pytest.approx(0.015)
    assert cm.evaluate(three(), plan).finish_s[0] == pytest.approx(0.03)


@pytest.mark.parametrize(("access", "waits_s"), [("dedicated", 0.02), ("tdma", 0.03)])
def test_idle_power_is_drawn_from_the_end_of_a_users_own_upload(access, waits_s):
    problem = three(channels=None, idle_power_w=0.5, weight=2).replace(access=access)
    result = cm.evaluate(problem, {"run_at": [0, 0, LOCAL], "power_w": [0.1, 0.1, 0]})
    assert result.feasible
    assert_allclose(result.user_energy_j, [1e-3 + 0.5 * waits_s] * 2 + [1e-3])
    assert result.cost_j == result.energy_j == pytest.approx(2 * result.user_energy_j.sum())


@pytest.mark.parametrize(
    ("columns", "worst"),
    [
        ({"max_tasks": 1}, "max_tasks at cell 0"),
        ({"max_senders": 1}, "max_senders at cell 0"),
        ({"max_task_hz": 1e8}, "max_task_hz at flow 0"),
        ({"max_tasks": 2, "max_senders": 2, "max_task_hz": 2e8}, ""),
    ],
)
def test_limits_of_a_cell(columns, worst):
    result = cm.evaluate(three(**columns), {"run_at": [0, 0, LOCAL], "power_w": [0.1, 0.1, 0]})
    assert result.feasible == (not worst) and (result.feasible or result.worst == worst)


def test_shares_of_a_server_stop_at_one_core():
    plan = {"run_at": [0, 0, LOCAL], "power_w": [0.1, 0.1, 0]}
    result = cm.evaluate(three(delay_weight=[81, 1, 0], max_task_hz=6e8), plan)
    assert result.feasible
    assert_allclose(result.finish_s[:2], [0.01 + 1e7 / 6e8, 0.01 + 1e7 / 4e8])


def test_a_server_without_limit_takes_no_time():
    plan = {"run_at": [0, 0, 1], "power_w": 0.1}
    result = cm.evaluate(three(server_hz=inf, max_task_hz=[inf, 1e9]), plan)
    assert result.feasible and result.finish_s == pytest.approx([0.01, 0.01, 0.02])
    assert cm.evaluate(three(server_hz=inf), plan | {"flows": {"hz": inf}}).feasible
    assert not cm.evaluate(three(), plan | {"flows": {"hz": inf}}).feasible


def test_an_idle_user_has_no_effect_on_the_frame():
    problem = three("split", "tdma", task_bits=[0, 1e4, 1e4], deadline_s=[1e-3, 0.1, 0.1])
    plan = {
        "offloaded_bits": [0, 1e4, 1e4],
        "slot_s": 0.06,
        "power_w": 0.1,
        "local_hz": [1e9, 0, 0],
    }
    result = cm.evaluate(problem, plan)
    assert result.feasible and result.user_cost_j == pytest.approx([0, 6e-3, 6e-3])


@pytest.mark.parametrize(
    ("columns", "plan", "finish_s"),
    [
        ({"max_cpu_hz": [5e7, 2e8, 2e8]}, {"run_at": LOCAL}, [0.2, 0.1, 0.1]),
        ({"server_hz": [1e8, 2e9]}, {"run_at": [0, 0, 1]}, [0.21, 0.21, 0.1]),
        ({"max_task_hz": [inf, 5e7]}, {"run_at": [0, 0, 1], "power_w": 0.1}, [0.1, 0.1, 0.21]),
        (
            {"deadline_s": [0.1, 0.1, 0.005]},
            {"run_at": [0, 0, 1], "power_w": 0.1},
            [0.1, 0.1, 0.015],
        ),
        (
            {"deadline_s": 0.015},
            {"run_at": [0, 0, 1], "slot_s": 1e-3, "flows": {"hz": 2e9}},
            [0.03, 0.03, 0.015],
        ),
        (
            {"capacity_bps": 1e5, "deadline_s": [0.1, 0.1, 0.2]},
            {"run_at": 1, "power_w": 0.1, "flows": {"hz": 5e8, "rate_bps": 1e6}},
            [0.23, 0.23, 0.03],
        ),
    ],
)
def test_nothing_gives_more_than_it_has(columns, plan, finish_s):
    problem = three(channels=None, **columns)
    result = cm.evaluate(problem, plan)
    assert not result.feasible and result.finish_s == pytest.approx(finish_s)
    late = np.array(finish_s) > problem.users.deadline_s
    assert not result.user_feasible[late].any()
    if "slot_s" not in plan:  # Else they all ask for too much power.
        assert result.user_feasible[~late].all()


def test_a_batch_gives_what_each_row_does():
    rng = np.random.default_rng(0)
    problem = three(access="fdma", drop_cost_j=[1, 1, inf], idle_power_w=0.1, max_tasks=2)
    plans = {
        "run_at": rng.choice([DROPPED, LOCAL, 0, 1], (60, 3)),
        "via": np.where(rng.random((60, 3)) < 0.3, 1, cm.ANYWHERE),
    }
    plans["power_w"] = 0.1 * (plans["run_at"] >= 0)
    gain = rng.choice([0, 1e-13, 3e-12], (60, 1))
    many = pickle.loads(pickle.dumps(cm.evaluate_batch(problem, plans, gain=gain)))
    assert 0 < many.feasible.sum() < 60
    for row in range(60):
        one = cm.evaluate(problem.replace(gain=gain[row]), {n: v[row] for n, v in plans.items()})
        for name in ("feasible", "user_cost_j", "user_feasible", "finish_s", "dropped_bits"):
            assert_allclose(getattr(many, name)[row], getattr(one, name), rtol=1e-12)
