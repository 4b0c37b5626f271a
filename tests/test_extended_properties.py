"""How the optimum answers to a change in the problem, for every access and kind of task."""

from math import inf

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import coopmec_fast as cm
import draws
from solver_cases import assert_no_higher, fingerprint
from strategies import any_problems, bounded, decades, feasible, seeds

COST_DECREASING = [
    "capacity_bps",
    "rate_bps",
    "server_hz",
    "max_power_w",
    "max_cpu_hz",
    "deadline_s",
]
COST_INCREASING = ["latency_s", "joules_per_bit", "joules_per_cycle", "min_cpu_hz", "min_power_w"]


def assert_within(solution, other):
    """Where a gap stays open, only its bound can be compared."""
    if solution.status == "feasible":
        assert solution.lower_bound_j <= other.cost_j * (1 + 1e-9)
    else:
        assert_no_higher(solution, other)


def assert_same_optimum(solution, other):
    assert (solution.status == "infeasible") == (other.status == "infeasible")
    if min(solution.cost_j, other.cost_j) < inf:
        assert_within(solution, other)
        assert_within(other, solution)


def assert_never_costs_more(easier, harder):
    """`bounded` sees to it that the easier one is not called infeasible without cause."""
    solution = feasible(harder)
    assert_within(bounded(easier), solution)


@given(any_problems, st.sampled_from(COST_DECREASING + COST_INCREASING), seeds)
def test_easing_a_column_never_costs_more(problem, name, seed):
    tables = (problem.cells, problem.users, problem.links)
    values = next(getattr(table, name) for table in tables if hasattr(table, name))
    factors = np.random.default_rng(seed).choice([1, 1.001, 1.5, 4], len(values))
    eased = values * factors if name in COST_DECREASING else values / factors
    assert_never_costs_more(problem.replace(**{name: eased}), problem)


@given(any_problems)
def test_more_hops_never_cost_more(problem):
    assert_never_costs_more(problem.replace(max_hops=3), problem.replace(max_hops=2))
    assert_never_costs_more(problem.replace(max_hops=2), problem.replace(max_hops=1))


@given(any_problems, decades(1e9, 1e13), decades(1e-4, 0.3, 0), decades(1e5, 1e9, inf))
def test_a_cloud_never_costs_more(problem, server_hz, latency_s, capacity_bps):
    cloud = problem.with_cloud(server_hz=server_hz, latency_s=latency_s, capacity_bps=capacity_bps)
    assert_never_costs_more(cloud, problem)


@given(any_problems)
def test_sharing_a_link_never_costs_less_than_having_all_of_it(problem):
    rate_bps = np.minimum(problem.links.rate_bps, problem.links.capacity_bps)
    assert_never_costs_more(problem.replace(rate_bps=rate_bps, capacity_bps=inf), problem)


@given(any_problems)
def test_dedicated_bands_beat_fdma_which_beats_tdma(problem):
    assert_never_costs_more(problem.replace(access="dedicated"), problem.replace(access="fdma"))
    # A least power is spent for a whole frame on a slice of the band, but only for a slot on all.
    free = problem.replace(min_power_w=0)
    assert_never_costs_more(free.replace(access="fdma"), free.replace(access="tdma"))


@given(any_problems, seeds)
def test_a_link_without_capacity_is_no_link(problem, seed):
    keep = np.random.default_rng(seed).random(len(problem.links)) < 0.5
    links = cm.Links(**{name: values[keep] for name, values in problem.links.to_dict().items()})
    closed = problem.replace(capacity_bps=np.where(keep, problem.links.capacity_bps, 0))
    assert_same_optimum(bounded(closed), bounded(problem.replace(links=links)))


@given(any_problems, seeds)
def test_the_order_of_rows_changes_no_optimum(problem, seed):
    rng, tables = np.random.default_rng(seed), (problem.cells, problem.users, problem.links)
    shuffled = draws.rebuilt(problem, *(rng.permutation(len(table)) for table in tables))
    assert_same_optimum(bounded(shuffled), bounded(problem))


@given(any_problems, decades(1e-9, 1e3))
def test_the_cost_scales_with_its_weights(problem, scale):
    solution, users = feasible(problem), problem.users
    scaled = problem.replace(
        weight=users.weight * scale,
        delay_weight=users.delay_weight * scale,
        joules_per_cycle=problem.cells.joules_per_cycle * scale,
        joules_per_bit=problem.links.joules_per_bit * scale,
    )
    other = bounded(scaled)
    within = 2 * max(1e-6, solution.gap, other.gap)
    np.testing.assert_allclose(other.cost_j, solution.cost_j * scale, rtol=within)


@given(any_problems, seeds)
def test_a_warm_start_reaches_the_same_optimum_and_leaves_no_trace(problem, seed):
    fresh = bounded(problem)
    earlier = cm.solve(draws.drifted(problem, seed, 0.5))
    assert_same_optimum(bounded(problem, warm_start=earlier), fresh)
    assert fingerprint(cm.solve(problem)) == fingerprint(fresh)
