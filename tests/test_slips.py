"""Slips of conversion, unit and meaning: each is refused, warned of, or read as it was meant."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import coopmec_fast as cm
from solver_cases import small

PROBLEM = cm.paper_scenario(task_bits=np.random.default_rng(0).uniform(2e4, 3e4, 28))
GAINS = PROBLEM.users.channel_gain


def test_series_in_different_orders_are_refused():
    frame = pd.DataFrame(PROBLEM.users.to_dict())
    by_gain = frame.sort_values("channel_gain")
    with pytest.raises(ValueError, match="channel_gain has the index of users.cell in another"):
        cm.Users(**{**frame, "channel_gain": by_gain.channel_gain})
    with pytest.raises(ValueError, match="another order"):
        cm.evaluate(PROBLEM, {"offloaded_bits": frame.task_bits, "slot_s": by_gain.deadline_s})
    rows = pd.DataFrame(np.ones((2, 28)))
    with pytest.raises(ValueError, match="another order"):
        cm.solve_batch(PROBLEM, weight=rows, max_power_w=rows[::-1])
    assert np.array_equal(cm.Users(**by_gain).channel_gain, np.sort(GAINS))


def test_an_index_that_may_be_meant_draws_a_warning():
    shuffled = pd.Series(GAINS).sort_values()
    with pytest.warns(cm.InputWarning, match="index of users.channel_gain is out of order"):
        PROBLEM.replace(channel_gain=shuffled)
    with pytest.warns(cm.InputWarning, match="different indexes"):
        small(task_bits=pd.Series([1e4, 2e4]), weight=pd.Series([1, 2], index=["a", "b"]))


@pytest.mark.parametrize(
    "gap",
    [
        pd.Series([1.0, None], dtype="Float64"),
        pd.Series([1, pd.NA], dtype=object),
        np.ma.array([1, 2], mask=[0, 1]),
        [1.0, np.ma.masked],
    ],
)
def test_a_gap_is_never_filled(gap):
    for call in (
        lambda: small(weight=gap),
        lambda: cm.solve_batch(small(), weight=[gap, gap]),
        lambda: cm.evaluate(small(), {"offloaded_bits": 0, "local_hz": gap}),
    ):
        with pytest.raises(ValueError, match=r"\[1\] is (nan|<NA>)"):
            call()


@pytest.mark.parametrize("gap", [pd.NA, np.nan, None, np.ma.masked])
def test_a_gap_is_no_name(gap):
    with pytest.raises(ValueError, match=r"name\[1\]"):
        small(name=["a", gap])


@pytest.mark.parametrize(
    "layout",
    [
        lambda values: values[None],
        lambda values: values[:, None],
        lambda values: values[None].tolist(),
        lambda values: pd.DataFrame({"h": values}),
        lambda values: values[::-1].copy()[::-1],
        lambda values: values.astype(">f8"),
        lambda values: values.astype(np.longdouble),
        lambda values: np.frombuffer(b"\0" + values.tobytes(), offset=1),
        memoryview,
    ],
)
def test_any_layout_of_a_vector(layout):
    assert PROBLEM.replace(channel_gain=layout(GAINS), deadline_s=np.array([[0.1]])) == PROBLEM
    plan = {"offloaded_bits": PROBLEM.users.task_bits / 2, "slot_s": 0.002}
    laid_out = plan | {"offloaded_bits": layout(plan["offloaded_bits"])}
    assert cm.evaluate(PROBLEM, laid_out).cost_j == cm.evaluate(PROBLEM, plan).cost_j


@pytest.mark.parametrize("task_type", [np.float32, np.float64])
@pytest.mark.parametrize("bound_type", [np.float32, np.float64])
def test_a_bound_passed_only_by_float32_is_met(task_type, bound_type):
    problem = PROBLEM.replace(task_bits=PROBLEM.users.task_bits.astype(task_type))
    bits = PROBLEM.users.task_bits.astype(bound_type)
    batch = cm.solve_batch(problem, min_offload_bits=[bits], max_offload_bits=[bits])
    assert batch.offloaded_bits[0] == pytest.approx(problem.users.task_bits, rel=1e-7)
    assert batch.problem(0) == problem.replace(min_offload_bits=bits, max_offload_bits=bits)
    with pytest.raises(ValueError, match="must not exceed"):
        problem.replace(min_offload_bits=bits * (1 + 1e-6))


def test_float32_forbids_no_whole_task_and_no_fixed_power():
    rounded = PROBLEM.replace(max_offload_bits=PROBLEM.users.task_bits.astype(np.float32))
    assert np.array_equal(rounded.users.max_offload_bits, PROBLEM.users.task_bits)
    fixed = small().replace(tasks="whole", min_power_w=np.float32(0.1), max_power_w=[0.1, np.inf])
    assert fixed.users.min_power_w.tolist() == [0.1, float(np.float32(0.1))]


def test_an_allocation_in_float32_is_forgiven_its_rounding():
    solution = cm.solve(PROBLEM.replace(links=None))
    names = ("offloaded_bits", "slot_s", "power_w", "local_hz")
    plan = {name: getattr(solution, name).astype(np.float32) for name in names}
    assert cm.evaluate(PROBLEM, plan).feasible
    assert not cm.evaluate(PROBLEM, plan | {"power_w": plan["power_w"] * 0.9999}).feasible


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise_w": 4e-21}, "density in W/Hz"),
        ({"noise_w": 100}, "for -100 dBm"),
        ({"min_offload_bits": [0, 1] * 14}, "multiply by task_bits"),
        ({"max_offload_bits": 0.8}, "multiply by task_bits"),
        ({"min_cpu_hz": 0.3}, "3.6 GHz"),
        ({"capacity_bps": 100}, "2 Mbit/s"),
        ({"latency_s": 5}, "5 ms"),
        ({"joules_per_cycle": 1}, "gigacycle"),
        ({"joules_per_bit": 0.1}, "Mbit"),
        ({"min_power_w": 20}, "dBm"),
        ({"run_at": [0, 1] * 14}, "only 0 and 1"),
    ],
)
def test_a_likely_slip_warns_in_a_problem_and_in_a_batch(changes, message):
    whole = PROBLEM.replace(tasks="whole")
    with pytest.warns(cm.InputWarning, match=message):
        whole.replace(**changes)
    rows = {name: np.atleast_2d(values) for name, values in changes.items()}
    with pytest.warns(cm.InputWarning, match=message):
        cm.evaluate_batch(whole, {"offloaded_bits": 0}, **rows)


def test_decisions_in_the_place_of_bits_warn_in_evaluate():
    with pytest.warns(cm.InputWarning, match=r"offloaded_bits\[1\] is 1.0.*decision"):
        cm.evaluate(small(), {"offloaded_bits": [0, 1], "slot_s": 0.001})


def test_a_value_with_a_unit_of_its_own_warns():
    class Quantity(np.ndarray):
        unit, to = "ms", None

    with pytest.warns(cm.InputWarning, match="deadline_s carries the unit ms"):
        small(deadline_s=np.array([5.0, 5.0]).view(Quantity))


@pytest.mark.parametrize(
    "holder", [dict, SimpleNamespace, lambda **f: pd.DataFrame(f, index=[0, 1])]
)
@pytest.mark.parametrize("key", ["power_W", "power", "powers_w"])
def test_a_misspelt_field_is_refused(holder, key):
    with pytest.raises(ValueError, match=f"'{key}'; did you mean 'power_w'"):
        cm.evaluate(small(), holder(offloaded_bits=2e4, slot_s=0.005, **{key: 5.0}))


def test_other_fields_are_named_and_passed_over():
    flows = {"user": [0], "server": [0], "bits": [2e4]}
    with pytest.raises(ValueError, match="flows: unknown field 'Hz'"):
        cm.evaluate(small(), {"slot_s": 0.005, "flows": flows | {"Hz": [1e12]}})
    with pytest.warns(cm.InputWarning, match="'run' is ignored"):
        assert cm.evaluate(small(), {"offloaded_bits": 0, "run": 3, "energy_j": 0}).feasible


def test_a_setting_of_the_problem_is_not_an_option_of_solve():
    with pytest.raises(ValueError, match=r"problem.replace\(access="):
        cm.solve(small(), access="fdma")
