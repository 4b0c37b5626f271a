"""Mistakes of conversion, unit and meaning: each is refused, warned of, or read as it was meant."""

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
def test_a_likely_mistake_warns_in_a_problem_and_in_a_batch(changes, message):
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


def test_labels_that_are_the_names_in_another_order_are_refused():
    problem = small(name=["ann", "bob"])
    problem = problem.replace(cells=problem.cells.replace(name=[5001]))
    backwards = pd.Series([1e4, 2e4], index=["bob", "ann"])
    sites = {"name": [5001, 5002], "x_m": [0, 500], "y_m": [0, 0]}
    city = cm.from_positions(sites, [[50, 0], [450, 0]])
    speeds = pd.Series([1e9, 2e9], index=[5002, 5001])
    for call in (
        lambda: problem.replace(task_bits=backwards),
        lambda: small(name=["ann", "bob"], task_bits=backwards),
        lambda: cm.solve_batch(problem, task_bits=backwards.to_frame().T),
        lambda: cm.solve_batch(problem, task_bits=[backwards]),
        lambda: cm.evaluate(problem, {"offloaded_bits": backwards, "slot_s": 0.01}),
        lambda: city.replace(server_hz=speeds),
        lambda: city.with_cloud(capacity_bps=speeds),
        lambda: cm.from_positions(sites, [[50, 0], [450, 0]], server_hz=speeds),
    ):
        with pytest.raises(ValueError, match="names of the (users|cells|sites) in another order"):
            call()
    assert problem.replace(task_bits=backwards.sort_index()).users.task_bits.tolist() == [2e4, 1e4]
    numbered = small(name=[1, 0], task_bits=pd.Series([1e4, 2e4]))
    assert numbered.users.task_bits.tolist() == [1e4, 2e4]


def test_series_that_are_the_rows_of_a_batch_must_agree():
    gains = pd.Series(GAINS)
    with pytest.raises(ValueError, match=r"channel_gain\[1\] has the index of channel_gain\[0\]"):
        cm.solve_batch(PROBLEM, channel_gain=[gains, gains.sort_values()])
    assert len(cm.solve_batch(PROBLEM, channel_gain=[gains, gains * 2])) == 2


def test_a_scalar_from_matlab_is_a_scalar():
    plain = {"cells": 2, "max_hops": 2, "carrier_hz": 2e9, "site_spacing_m": 500.0, "seed": 3}
    problem = cm.paper_scenario(**{name: np.array([[value]]) for name, value in plain.items()})
    assert problem == cm.paper_scenario(**plain)
    options = {"gap": 1e-3, "max_nodes": 5, "time_limit_s": 10.0, "threads": 1}
    solution = cm.solve(problem, **{name: np.array([[value]]) for name, value in options.items()})
    assert solution.cost_j == cm.solve(problem, **options).cost_j


def test_a_mistake_in_the_cloud_is_named_once_and_by_its_own_row():
    with pytest.warns(cm.InputWarning, match=r"latency_s\[12\] is 30") as caught:
        PROBLEM.with_cloud(latency_s=30)
    assert len(caught) == 1
    with pytest.raises(ValueError, match=r"server_hz\[4\] is -1"):
        PROBLEM.with_cloud(server_hz=-1)
    with pytest.raises(ValueError, match="4 cells get a link to the cloud"):
        PROBLEM.with_cloud(latency_s=[0.01] * 5)


def test_a_gap_below_rounding_is_not_blamed_on_the_values():
    assert "Rounding hides" in cm.solve(PROBLEM.replace(access="fdma"), gap=0).message


def test_our_own_files_are_named_when_given_to_the_wrong_reader(tmp_path):
    solution = cm.solve(PROBLEM)
    solution.save(tmp_path / "solution.json")
    cm.to_csv(PROBLEM, solution, tmp_path / "tables")
    for name, advice in (("solution.json", "--warm-start"), ("tables", "exported tables")):
        with pytest.raises(ValueError, match=advice):
            cm.load(tmp_path / name)


def test_an_allocation_may_hold_the_cells_bandwidth_as_it_could_in_0_1():
    plan = {"offloaded_bits": 1e4, "slot_s": 0.005}
    heuristic = SimpleNamespace(**plan, bandwidth_hz=PROBLEM.cells.bandwidth_hz)
    assert cm.evaluate(PROBLEM, heuristic).cost_j == cm.evaluate(PROBLEM, plan).cost_j
    with pytest.raises(ValueError, match="each of the 28 users"):
        cm.evaluate(PROBLEM.replace(access="fdma"), heuristic)


def test_decisions_with_too_few_resources_are_told_what_would_do():
    with pytest.raises(ValueError, match="slot_s or power_w; or give run_at alone"):
        cm.evaluate(small().replace(tasks="whole"), {"run_at": 0, "local_hz": 5e8})


def test_a_sweep_takes_a_vector_from_matlab_as_its_list_of_values():
    sizes = np.array([1e4, 2e4])
    expected = cm.sweep({"task_bits": sizes}, workers=1)
    for vector in (sizes[None], sizes[:, None]):
        table = cm.sweep({"task_bits": vector}, workers=1)
        assert all(np.array_equal(table[name], expected[name]) for name in expected)
    one_for_each_user = cm.sweep({"task_bits": sizes[None]}, scenario=small(), workers=1)
    assert one_for_each_user["cost_j"].tolist() == [cm.solve(small(task_bits=sizes)).cost_j]


def test_a_masked_value_does_not_become_a_sweeps_default():
    sizes = np.ma.array([1e4, 2e4], mask=[False, True])
    for values in (sizes, list(sizes), [sizes]):
        with pytest.raises(ValueError, match="task_bits has a masked value"):
            cm.sweep({"task_bits": values}, workers=1)


@pytest.mark.parametrize("users", [1, 1001])
@pytest.mark.parametrize("name", ["task_bits", "min_offload_bits"])
def test_a_column_that_was_written_in_place_is_named(name, users):
    problem = cm.paper_scenario(cells=1, users_per_cell=users, task_bits=1e3)
    copy = problem.replace(deadline_s=0.2)
    solution = cm.solve(problem)
    try:
        np.add.at(getattr(copy.users, name), [0], 500.0)
    except ValueError:
        pytest.skip("this NumPy keeps ufunc.at from writing to a read-only array")
    for check in (cm.verify, cm.summary):
        with pytest.raises(ValueError, match=f"users.{name} was changed in place"):
            check(problem, solution)


def test_an_argument_of_the_wrong_kind_is_named(tmp_path):
    problem, page, huge = small(), tmp_path / "page.html", 10**400
    solution, plan = cm.solve(problem), cm.plan(problem, 1)
    problem.save(tmp_path / "tables")
    for name, call in {
        "time_limit_s": lambda: cm.solve(problem, time_limit_s=huge),
        "tolerance": lambda: cm.evaluate(problem, solution, tolerance=huge),
        "budget": lambda: cm.plan(problem, huge),
        "carrier_hz": lambda: cm.paper_scenario(carrier_hz=huge),
        "fading": lambda: cm.paper_scenario(fading=np.ones(28)),
        "encoding": lambda: cm.load(tmp_path / "tables", encoding=1251),
        "title": lambda: cm.solution_report(problem, solution, page, title=None),
        "scenario_names": lambda: cm.plan_report(plan, page, scenario_names=1),
        "axes": lambda: cm.plot_network(problem, solution, axes=np.empty(2, object)),
    }.items():
        with pytest.raises(ValueError, match=name):
            call()
