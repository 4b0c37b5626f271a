"""A good warm start saves steps; a useless one never costs correctness."""

import pickle

import numpy as np
import pytest

import coopmec_fast as cm
import draws
from solver_cases import CASES, assert_same_optimum, case, checked, optimal


def steps_after_a_drift(problems):
    """The steps of all warm starts, and of all cold ones."""
    steps = []
    for seed, problem in enumerate(problems):
        earlier, changed = cm.solve(problem), draws.drifted(problem, seed)
        warm, cold = checked(changed, warm_start=earlier), cm.solve(changed)
        assert_same_optimum(warm, cold)
        steps.append((warm.iterations, cold.iterations))
    return np.sum(steps, axis=0)


@pytest.mark.parametrize(
    "name", [name for name, (_, best_j) in CASES.items() if best_j and not name.startswith("wide")]
)
def test_half_the_steps_on_each_known_case(name):
    warm, cold = steps_after_a_drift([case(name)] * 10)
    assert 0 < warm <= cold / 2


@pytest.mark.parametrize("draw", [cm.paper_scenario, draws.paper_instance, draws.wide_range])
def test_half_the_steps_on_random_draws(draw):
    warm, cold = steps_after_a_drift(map(draw, range(150)))
    assert 0 < warm <= cold / 2


def test_a_stored_solution_serves_as_well():
    problem = case("paper-loaded")
    earlier, changed = cm.solve(problem), draws.drifted(problem, 0)
    stored = optimal(changed, warm_start=pickle.loads(pickle.dumps(earlier)))
    assert stored.iterations == optimal(changed, warm_start=earlier).iterations


def test_a_long_chain_of_warm_starts_stays_optimal():
    problem, solution = case("paper-fibre"), None
    for seed in range(200):
        problem = draws.drifted(problem, seed, 0.2)
        solution = optimal(problem, warm_start=solution)


def useless_starts(problem, seed):
    users, rng = problem.users, np.random.default_rng(seed)
    yield cm.solve(draws.wide_range(seed + 1))
    yield cm.solve(case("paper-as-printed"))
    yield cm.solve(problem, time_limit_s=0)
    yield cm.solve(problem, max_nodes=1)
    for changes in (
        {"links": None},
        {"cell": rng.permutation(users.cell)},
        {"channel_gain": users.channel_gain * draws.log_uniform(rng, 1e-4, 1e4, len(users))},
        {"weight": users.weight * 1e20},
        {"server_hz": problem.cells.server_hz * 1e3, "deadline_s": users.deadline_s * 30},
        {"server_hz": 0},
        {"task_bits": 0, "min_offload_bits": 0},
    ):
        yield cm.solve(problem.replace(**changes))


@pytest.mark.parametrize("source", ["cases", "base", "power-caps", "offload-bounds"])
def test_useless_starts_reach_the_same_optimum(source):
    drawn = (draws.wide_range_variant(source, seed) for seed in range(40))
    for seed, problem in enumerate(map(case, CASES) if source == "cases" else drawn):
        cold = cm.solve(problem)
        for earlier in useless_starts(problem, seed):
            assert_same_optimum(checked(problem, warm_start=earlier), cold)


def test_a_warm_start_must_be_a_solution():
    with pytest.raises(ValueError, match="warm_start must be a Solution, not Problem"):
        cm.solve(case("paper-mesh"), warm_start=case("paper-mesh"))
