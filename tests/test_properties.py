"""What must hold for every problem of the paper's model, in Hypothesis."""

from math import inf

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import coopmec_fast as cm
import draws
from solver_cases import assert_no_higher, assert_same_optimum, checked, fingerprint
from strategies import decades, feasible, generic_problems, seeds
from strategies import papers_problems as problems

scales = decades(1e-12, 1e12)


def assert_same_bits(problem, bits, expected, share):
    assert np.all(np.abs(bits - expected) <= share * problem.users.task_bits)


@given(problems)
def test_feasibility_invariants(problem):
    """Spelled out here, so that they do not rest on `evaluate` alone."""
    solution, slack = feasible(problem), 1 + 1e-9
    cells, users, links, flows = problem.cells, problem.users, problem.links, solution.flows
    sent, kept = solution.offloaded_bits, users.task_bits - solution.offloaded_bits
    assert_same_bits(problem, np.bincount(flows.user, flows.bits, len(users)), sent, 1e-9)
    assert np.all((sent >= 0) & (kept >= -1e-9 * users.task_bits))
    computed = solution.local_hz * users.deadline_s / users.cycles_per_bit
    assert np.all(kept <= computed + 1e-9 * users.task_bits)
    assert np.all(solution.local_hz <= users.max_cpu_hz * slack)
    assert np.all(solution.power_w <= users.max_power_w * slack)
    assert np.all(np.bincount(flows.server, flows.hz, len(cells)) <= cells.server_hz * slack)
    assert np.all(np.bincount(users.cell, solution.slot_s, len(cells)) <= solution.frame_s * slack)
    assert np.all(solution.frame_s[users.cell] <= users.deadline_s * slack)

    rate_bps = np.diag(np.full(len(cells), inf))
    rate_bps[links.source, links.target] = links.rate_bps
    home = users.cell[flows.user]
    assert np.all(rate_bps[home, flows.server] > 0)
    per_bit_s = 1 / rate_bps[home, flows.server] + users.cycles_per_bit[flows.user] / flows.hz
    done_s = solution.frame_s[home] + flows.bits * per_bit_s
    assert np.all(done_s <= users.deadline_s[flows.user] * slack)
    assert 0 <= solution.lower_bound_j <= solution.energy_j
    assert np.all(solution.server_price >= 0)


@given(generic_problems, scales, scales)
def test_scaling_changes_no_allocation(problem, radio_scale, weight_scale):
    solution, users = feasible(problem), problem.users
    scaled = problem.replace(
        channel_gain=users.channel_gain * radio_scale,
        noise_w=problem.cells.noise_w * radio_scale,
        weight=users.weight * weight_scale,
    )
    other = checked(scaled)
    np.testing.assert_allclose(other.energy_j, solution.energy_j * weight_scale, rtol=1e-6)
    assert_same_bits(problem, other.offloaded_bits, solution.offloaded_bits, 1e-4)
    np.testing.assert_allclose(other.slot_s, solution.slot_s, atol=1e-5)


@given(generic_problems, seeds)
def test_reordering_reorders_the_answer(problem, seed):
    rng, tables = np.random.default_rng(seed), (problem.users, problem.cells, problem.links)
    user_order, cell_order, link_order = (rng.permutation(len(table)) for table in tables)
    shuffled = draws.rebuilt(problem, cell_order, user_order, link_order)
    solution, other = feasible(problem, gap=1e-9), checked(shuffled, gap=1e-9)
    assert_same_optimum(other, solution)
    assert_same_bits(shuffled, other.offloaded_bits, solution.offloaded_bits[user_order], 1e-3)
    np.testing.assert_allclose(other.frame_s, solution.frame_s[cell_order], atol=1e-4)


@given(problems, st.sampled_from(["server_hz", "bandwidth_hz", "rate_bps", "max_power_w"]), seeds)
def test_more_of_anything_never_costs_energy(problem, name, seed):
    values = (problem.cells.to_dict() | problem.users.to_dict() | problem.links.to_dict())[name]
    factors = np.random.default_rng(seed).choice([1, 1.001, 1.5, 4], len(values))
    assert_no_higher(checked(problem.replace(**{name: values * factors})), feasible(problem))


@given(problems, seeds)
def test_a_link_at_rate_0_is_no_link_and_links_never_cost_energy(problem, seed):
    keep = np.random.default_rng(seed).random(len(problem.links)) < 0.5
    links = cm.Links(**{name: values[keep] for name, values in problem.links.to_dict().items()})
    without = checked(problem.replace(links=links))
    stopped = checked(problem.replace(rate_bps=np.where(keep, problem.links.rate_bps, 0)))
    assert_same_optimum(stopped, without)
    if without.status == "optimal":
        assert_no_higher(checked(problem), without)


@given(problems)
def test_very_fast_links_all_converge(problem):
    fast = feasible(problem.replace(rate_bps=1e12))
    faster, instant = (checked(problem.replace(rate_bps=rate)) for rate in (1e18, inf))
    assert_no_higher(faster, fast)
    assert_same_optimum(faster, instant)


@given(problems)
def test_who_should_stay_local_sends_exactly_nothing(problem):
    solution, users, cells = feasible(problem), problem.users, problem.cells
    # Joules for the first bit sent, however slowly, and joules that it saves on the phone.
    first_bit_j = np.log(2) * (cells.noise_w / cells.bandwidth_hz)[users.cell]
    whole_task_hz = users.cycles_per_bit * users.task_bits / users.deadline_s
    saved_j = 3 * users.capacitance * users.cycles_per_bit * whole_task_hz**2
    local = (first_bit_j >= saved_j * users.channel_gain) & (draws.forced_bits(problem) == 0)
    for values in (solution.offloaded_bits, solution.slot_s, solution.power_w):
        assert not values[local].any()
        assert not values[solution.offloaded_bits == 0].any()
    assert not local[solution.flows.user].any()


@given(problems, seeds)
def test_an_earlier_solve_leaves_no_trace(problem, seed):
    fresh = cm.solve(problem.replace())
    cm.solve(problem, gap=0.3, warm_start=cm.solve(draws.drifted(problem, seed, 0.9)))
    assert fingerprint(cm.solve(problem)) == fingerprint(fresh)
