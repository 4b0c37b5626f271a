"""The derivatives of the optimal energy, against finite differences."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import coopmec_fast as cm
import draws
import extended as extended_draws
from coopmec_fast._model.columns import NUMERIC
from coopmec_fast._model.problem import model_version
from extended_cases import EXTENDED, extended, solved
from solver_cases import case, optimal, small

NAMES = ("server_hz", "bandwidth_hz", "rate_bps", "channel_gain", "task_bits", "deadline_s")
HELPS = {*NAMES, "capacity_bps", "max_task_hz", "gain"} - {"task_bits"}
ADDED = (
    "capacity_bps",
    "latency_s",
    "joules_per_bit",
    "joules_per_cycle",
    "min_cpu_hz",
    "min_power_w",
    "delay_weight",
    "noise_w",
    "max_task_hz",
    "drop_cost_j",
    "idle_power_w",
    "gain",
)
# Differences need costs that are more exact than a search can always prove.
EXACT = {"gap": 1e-11, "max_nodes": 150}
PROBLEMS = {
    **{name: case(f"paper-{name}") for name in ("mesh", "loaded", "slow-links", "power-cap")},
    **{f"wide {seed}": draws.wide_range(seed) for seed in (1, 2, 3, 4, 5, 6, 1027, 38119)},
    **{f"caps {seed}": draws.wide_range_variant("power-caps", seed) for seed in (2, 3, 4, 477)},
}


def assert_matches_a_rise(problem, solution, name):
    """One-sided and of second order, since equal deadlines put a kink at the very point."""
    given, step = getattr(getattr(problem, NUMERIC[name].table), name), 1e-4
    values = np.where(given < np.inf, given, 0)
    if not values.any():
        return
    rises = np.diag(values * step)
    once, twice = (
        cm.solve_batch(problem, **EXACT, **{name: given + times * rises}).cost_j for times in (1, 2)
    )
    base = cm.solve(problem, **EXACT).cost_j
    measured = (2 * once - twice / 2 - 1.5 * base) / step
    predicted = getattr(cm.sensitivities(problem, solution), name) * values
    np.testing.assert_allclose(predicted, measured, rtol=2e-3, atol=2e-5 * base, err_msg=name)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("key", PROBLEMS)
def test_each_derivative_matches_a_rise_of_its_value(key, name):
    assert_matches_a_rise(PROBLEMS[key], optimal(PROBLEMS[key], gap=1e-9), name)


@pytest.mark.parametrize("key", EXTENDED)
def test_so_does_each_in_the_extended_model(key):
    for name in (*NAMES, *ADDED):
        assert_matches_a_rise(*solved(key), name)


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
@pytest.mark.parametrize(
    ("tasks", "seed"), [("split", 10), ("split", 34), ("split", 95), ("whole", 10), ("whole", 34)]
)
@pytest.mark.parametrize("access", extended_draws.ACCESSES)
def test_so_do_they_with_bounds_zeros_and_infinities(access, tasks, seed):
    """In these draws, a user must offload all its bits and has a least speed."""
    problem = extended_draws.draw(access, tasks, seed, edges=True, users=8)
    solution = cm.solve(problem, gap=1e-8, max_nodes=2000)
    for name in (*NAMES, "capacity_bps", "latency_s"):
        assert_matches_a_rise(problem, solution, name)


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
@pytest.mark.parametrize("name", ["rate_bps", "capacity_bps"])
@pytest.mark.parametrize(
    "key",
    [
        "tdma shared",
        "tdma latency",
        "fdma shared",
        "fdma capped",
        "dedicated",
        "whole fdma",
        "fdma overload",
        "tdma overload",
    ],
)
def test_a_link_that_is_not_built_yet_is_priced_on_every_path(key, name):
    links = extended(key).links
    values = np.where(links.source == 0, 0.0, getattr(links, name))
    values[np.flatnonzero(links.target == 2)[0]] = 0
    problem, closed = extended(key).replace(**{name: values}), np.flatnonzero(values == 0)
    solution = optimal(problem, gap=1e-9, max_nodes=2000)
    built = cm.solve_batch(problem, **EXACT, **{name: values + 30 * np.eye(len(values))[closed]})
    measured = (built.cost_j - cm.solve(problem, **EXACT).cost_j) / 30
    predicted = getattr(cm.sensitivities(problem, solution), name)[closed]
    np.testing.assert_allclose(predicted, measured, rtol=5e-3, atol=1e-10 * solution.cost_j)
    if name == "capacity_bps":
        assert np.array_equal(solution.link_price[closed], -predicted)


def test_the_price_of_an_unbuilt_link_is_in_batches_and_files(tmp_path):
    problem = extended("fdma shared")
    capacities = problem.links.capacity_bps * (1 - np.eye(len(problem.links)))
    batch = cm.solve_batch(problem, capacity_bps=capacities)
    row = batch.link_price.diagonal().argmax()
    solution = cm.solve(batch.problem(row))
    assert solution.link_price[row] > 0
    cm.solve(batch.problem(row)).save(tmp_path / "s.json")
    pickled = pickle.loads(pickle.dumps(batch[row]))
    for prices in (
        batch.link_price[row],
        pickled.link_price,
        cm.load_solution(tmp_path / "s.json").link_price,
    ):
        assert np.array_equal(prices, solution.link_price)
    assert cm.verify(batch.problem(row), solution).confirmed


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
def test_the_first_bit_per_second_of_a_link_and_the_first_hz_of_a_server():
    problem = case("paper-loaded").replace(rate_bps=0)
    solution = optimal(problem, gap=1e-10)
    built = cm.solve_batch(problem, gap=1e-11, rate_bps=10 * np.eye(len(problem.links)))
    measured = (built.energy_j - solution.energy_j) / 10
    predicted = cm.sensitivities(problem, solution).rate_bps
    np.testing.assert_allclose(predicted, measured, rtol=5e-3, atol=1e-4 * -measured.min())

    problem = small(server_hz=(5e8, 0), links=[(0, 1, 1e7)])
    solution, more = optimal(problem, gap=1e-10), problem.replace(server_hz=[5e8, 1e5])
    measured = (optimal(more, gap=1e-10).energy_j - solution.energy_j) / 1e5
    assert cm.sensitivities(problem, solution).server_hz[1] == pytest.approx(measured, rel=5e-3)


@pytest.mark.parametrize("variant", draws.VARIANTS)
def test_every_value_is_finite_and_has_its_sign(variant):
    for seed in range(150):
        problem = draws.wide_range_variant(variant, seed)
        solution = cm.solve(problem)
        if solution.status == "optimal":
            for name, derivatives in vars(cm.sensitivities(problem, solution)).items():
                assert np.isfinite(derivatives).all(), (seed, name)
                assert np.all(derivatives <= 0 if name in HELPS else derivatives >= 0), (seed, name)


def test_they_need_the_optimum_of_this_problem():
    problem = case("paper-loaded")
    with pytest.raises(ValueError, match='feasible, by method "greedy"'):
        cm.sensitivities(problem, cm.solve(problem, "greedy"))
    with pytest.raises(ValueError, match="another problem"):
        cm.sensitivities(problem, cm.solve(small()))


@pytest.mark.parametrize("key", [key for key in EXTENDED if model_version(extended(key)) < 3])
def test_a_file_of_version_2_gets_the_multipliers_that_it_lacks(key, tmp_path):
    problem, solution = solved(key)
    solution.save(path := tmp_path / "s.json")
    members = json.loads(path.read_text()) | {"version": 2}
    sample = json.loads((Path(__file__).parent / "data" / "solution-v2.json").read_text())
    path.write_text(json.dumps({name: members[name] for name in sample}))
    old = cm.load_solution(path)
    found, expected = (vars(cm.sensitivities(problem, one)) for one in (old, solution))
    for name, slopes in expected.items():
        np.testing.assert_allclose(
            found[name], slopes, 2e-3, 1e-4 * abs(slopes).max(initial=0), err_msg=name
        )
    assert ("Best upgrades" in cm.summary(problem, old)) == (problem.tasks == "split")
