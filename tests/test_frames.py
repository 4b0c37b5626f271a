"""Split tasks under TDMA: bounds hold from any start, and the usual cases need little search."""

import numpy as np
import pytest

import coopmec_fast as cm
from checks import bound_fault
from coopmec_fast import _native
from coopmec_fast._methods.settings import Settings
from coopmec_fast._model.problem import raw_problem
from families import FAMILIES
from instances import INSTANCES
from peer_check import peer_cost_j
from routes import longest_frames_s
from solver_cases import optimal


def from_other_frames(problem, solution, seed, gap):
    """One node, started from random frames, so that it may end in any valley."""
    shares = np.random.default_rng(seed).beta(0.6, 0.6, len(problem.cells))
    arrays = {
        "slot_s": solution.slot_s,
        "frame_s": shares * np.minimum(longest_frames_s(problem), 10),
        "server_price": solution.server_price,
        "time_price": solution.time_price,
        "link_price": solution.link_price,
    }
    return raw_problem(problem).solve(
        Settings(gap, None, 1, 1), _native.RawSolution.from_arrays(arrays)
    )


def bounds_and_costs(problem):
    solution = cm.solve(problem, max_nodes=30)
    gaps = (1e-6, 1e-6, 1e-3, 0.1)
    answers = [solution, *(from_other_frames(problem, solution, *run) for run in enumerate(gaps))]
    return [answer.lower_bound_j for answer in answers], [answer.cost_j for answer in answers]


@pytest.mark.parametrize("family", ["base", "tdma-split", "tdma-split-edges", "tdma-split-heavy"])
def test_no_start_finds_a_cost_below_another_starts_bound(family):
    for seed in range(60):
        bounds, costs = bounds_and_costs(FAMILIES[family].draw(seed))
        assert max(bounds) <= min(costs) * (1 + 1e-11), seed


@pytest.mark.parametrize("name", ["tdma-shared", "tdma-cloud", "tdma-fixed-cpu"])
def test_links_of_one_cell_and_fixed_speeds_need_no_branching(name):
    for seed in range(20):
        assert optimal(INSTANCES[name](seed), max_nodes=1).iterations <= 25


#: Draws in which users tie between routes, frames crawl or circle, or all send at their power caps.
HARD_SEEDS = [8600, 29598, 30969, 70010, 71383, 78160, 87794, 93574, 115252, 123694, 143854]


@pytest.mark.parametrize("seed", HARD_SEEDS)
def test_a_hard_draw_is_proved_and_nothing_refutes_its_bound(seed):
    problem = FAMILIES["tdma-split"].draw(seed)
    solution = optimal(problem)
    bounds, costs = bounds_and_costs(problem)
    assert max(*bounds, solution.lower_bound_j) <= min(*costs, solution.cost_j) * (1 + 1e-11)
    assert bound_fault(solution, peer_cost_j(problem), "IPOPT") is None


@pytest.mark.parametrize("seed", [71383, 115252, 123694, 143854])
def test_a_crawling_frame_leaps(seed):
    assert optimal(FAMILIES["tdma-split"].draw(seed)).iterations <= 80


def test_prices_that_follow_the_frames_prove_two_hops_without_a_long_search():
    for seed in range(20):
        problem = INSTANCES["tdma-two-hops"](seed)
        bound_j = optimal(problem, max_nodes=20).lower_bound_j
        assert bound_j <= cm.solve(problem, gap=1e-8, max_nodes=20).cost_j


def test_cells_in_the_wrong_valley_move_together():
    steps = [optimal(INSTANCES["mixed-1k"](seed)).iterations for seed in range(5)]
    assert np.median(steps) <= 40


def test_room_on_a_route_with_a_fee_draws_no_bits_from_a_free_one():
    cells = cm.Cells(
        server_hz=[2.8e8, 9.4e9], joules_per_cycle=[0, 8.4e-11], bandwidth_hz=1.7e7, noise_w=1e-13
    )
    users = cm.Users(
        cell=[0],
        task_bits=9e4,
        cycles_per_bit=750,
        deadline_s=0.16,
        max_cpu_hz=np.inf,
        min_cpu_hz=2.45e8,
        capacitance=1e-26,
        channel_gain=3.5e-13,
    )
    links = cm.Links(source=[0], target=[1], capacity_bps=1.3e7)
    flows = optimal(cm.Problem(cells, users, links), gap=1e-8).flows
    assert flows.hz[flows.server == 0] == pytest.approx(2.8e8, rel=1e-7)


def test_a_shortage_of_links_names_those_that_matter():
    problem = cm.paper_scenario(
        users_per_cell=3, server_hz=[0, 0, 0, 9e9], capacity_bps=1e5, task_bits=6e4
    )
    name, rows, needed, available = cm.solve(problem)._source.reason
    assert name == "links" and needed > available
    assert set(problem.links.target[rows]) == {3}


@pytest.mark.parametrize(
    "columns", [{}, {"joules_per_bit": 1e-12}, {"capacity_bps": [6.5e7, 3.2e9]}], ids=str
)
def test_servers_that_barely_carry_the_forced_load_leave_no_gap(columns):
    # The servers are worth 100,000 times the cost, so the barrier must fall to 1e-13 of its terms.
    problem = FAMILIES["edge-values"].draw(5360).replace(**columns)
    for factor in 1 + 1e-6 * np.random.default_rng(0).random((10, 2)):
        optimal(problem.replace(server_hz=problem.cells.server_hz * factor), max_nodes=10)
