"""Algorithm 2, and the two plain baselines."""

from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coopmec_fast as cm
import draws
from checks import allocation_fault
from solver_cases import case, small
from strategies import without_warnings

BASELINES = ("greedy", "no_cooperation", "local")
seeds = st.integers(0, 10**6)
problems = st.builds(draws.paper_instance, seeds) | st.builds(
    without_warnings(draws.wide_range_variant), st.sampled_from(list(draws.VARIANTS)), seeds
)


@given(problems)
def test_optimal_greedy_no_cooperation_and_local_are_in_order(problem):
    best = cm.solve(problem)
    solutions = [cm.solve(problem, method) for method in BASELINES]
    greedy, alone, local = (solution.energy_j for solution in solutions)
    assert best.lower_bound_j <= greedy * (1 + 1e-12)
    assert greedy <= alone <= local * (1 + 1e-6)
    for solution in solutions:
        if solution.energy_j == inf:
            assert solution.status == "unsolved"
            continue
        assert allocation_fault(problem, solution) is None
        assert solution.lower_bound_j <= best.energy_j
        assert (solution.status == "optimal") == (solution.gap <= 1e-6)


def test_greedy_really_helps_on_loaded_instances():
    instances = [cm.paper_scenario(seed, task_bits=35e3) for seed in range(30)]
    best, greedy, alone = (
        np.median([cm.solve(instance, method).energy_j for instance in instances])
        for method in ("optimal", "greedy", "no_cooperation")
    )
    assert alone - greedy > 0.4 * (alone - best) > 0


def test_greedy_finds_an_allocation_where_a_cell_cannot_manage_alone():
    problem = small(server_hz=(1e8, 5e9), links=[(0, 1, 1e8)], max_cpu_hz=1e8)
    assert cm.solve(problem, "no_cooperation").status == "unsolved"
    assert allocation_fault(problem, cm.solve(problem, "greedy")) is None


def test_greedy_never_sends_against_a_one_way_link():
    problem = small(server_hz=(3e8, 5e9), links=[(1, 0, 1e8)])
    assert set(cm.solve(problem, "greedy").flows.server) == {0}


def test_no_cooperation_is_the_optimum_without_links():
    problem = case("paper-loaded")
    alone = cm.solve(problem, "no_cooperation")
    assert alone.energy_j == cm.solve(problem.replace(links=None)).energy_j
    assert alone.status == "feasible"
    assert np.array_equal(alone.flows.server, problem.users.cell[alone.flows.user])


def test_local_follows_the_formula():
    solution = cm.solve(small(), "local")
    assert solution.energy_j == pytest.approx(2 * 1e-26 * 3e7 * 3e8**2, rel=1e-14)
    assert not solution.offloaded_bits.any()
    assert cm.solve(small(channel_gain=0), "local").status == "optimal"


@pytest.mark.parametrize("method", BASELINES)
def test_a_baseline_never_claims_infeasibility(method):
    solution = cm.solve(case("paper-as-printed"), method)
    assert (solution.status, solution.energy_j) == ("unsolved", inf)
    assert '"optimal"' in solution.message


@pytest.mark.parametrize("share", [-1, inf, "0.1", True])
def test_a_bad_spare_share_is_named(share):
    with pytest.raises(ValueError, match="spare_share is"):
        cm.solve(small(), "greedy", spare_share=share)
