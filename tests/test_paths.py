"""Many hops: paths that are found on demand, with bounds that hold for all paths."""

from math import inf

import numpy as np
import pytest

import coopmec_fast as cm
import extended
from solver_cases import assert_same_optimum, checked, fingerprint, optimal

ACCESS = ["tdma", "fdma", "dedicated"]


def city(access="fdma", cells=25, max_hops=24, seed=0, **changes):
    grid = cm.paper_scenario(seed, topology="grid", cells=cells, users_per_cell=3, task_bits=3e4)
    servers = grid.cells.server_hz * np.where(np.arange(cells) % 6 == 0, 2, 0.05)
    shared = {"rate_bps": inf, "capacity_bps": 2e6, "server_hz": servers}
    return grid.replace(access=access, max_hops=max_hops, **(shared | changes))


def with_all_paths_listed(problem):
    """The same problem. Idle users in a cell without links make its paths few for each user."""
    cells, users = len(problem.cells), len(problem.users)
    rows = np.r_[np.arange(users), np.zeros(3000, int)]
    columns = {name: values[rows] for name, values in problem.users.to_dict().items()}
    columns["cell"][users:], columns["task_bits"][users:] = cells, 0
    columns["min_offload_bits"][users:] = 0
    sites = {name: np.r_[values, values[0]] for name, values in problem.cells.to_dict().items()}
    return problem.replace(cells=cm.Cells(**sites), users=cm.Users(**columns))


def varied(access, seed):
    """Nine cells with about 70 paths each, and every column that bears on a path."""
    rng, problem = np.random.default_rng(seed), city(access, 9, 8, seed)
    links, is_uneven = len(problem.links), seed % 2
    return problem.replace(
        server_hz=rng.choice([0, 5e8, 6e9], 9),
        capacity_bps=rng.choice([0, 3e5, 1e6, 4e6, 4e6, 4e6, inf], links),
        latency_s=rng.uniform(0, 5e-3, links) * is_uneven,
        joules_per_bit=rng.choice([0, 1e-9], links) * is_uneven,
        joules_per_cycle=rng.choice([0, 2e-12], 9) * is_uneven,
        max_power_w=rng.choice([inf, 0.01]),
        max_cpu_hz=rng.choice([1e9, 3e8]),
        drop_cost_j=rng.choice([inf, inf, 1e-3]),
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("access", ACCESS)
def test_paths_on_demand_agree_with_all_paths(access, seed):
    problem = varied(access, seed)
    ours, listed = checked(problem), cm.solve(with_all_paths_listed(problem))
    assert ours.status == listed.status
    if listed.status != "infeasible":
        assert_same_optimum(ours, listed)


@pytest.mark.parametrize("access", ACCESS)
def test_any_number_of_hops_is_proved_optimal(access):
    problem = city(access, 36, 10**6)
    solution, shorter = optimal(problem), optimal(problem.replace(max_hops=3))
    assert solution.cost_j < 0.999 * shorter.cost_j
    assert solution.flows.path.shape[1] > shorter.flows.path.shape[1] == 3
    assert not cm.verify(problem, shorter).confirmed


@pytest.mark.parametrize("access", ["tdma", "fdma"])
@pytest.mark.parametrize("limits", [{"gap": 0.05}, {"time_limit_s": 1e-9}, {"max_nodes": 1}])
def test_an_early_end_reports_no_bound_of_a_restricted_problem(access, limits):
    problem = city(access, latency_s=1e-3, max_cpu_hz=1e9)
    early = cm.solve(problem, **limits)
    assert cm.verify(problem, early, gap=0.05).confirmed and early.cost_j < inf
    assert early.lower_bound_j <= cm.solve(problem).cost_j


def far_server(**changes):
    """Only the last corner has a server, and one user in the first corner cannot run its task."""
    problem = city(server_hz=np.r_[np.zeros(24), 2e10])
    problem = problem.replace(max_cpu_hz=np.where(np.arange(75) == 0, 0, 1e9), **changes)
    assert problem.users.cell[0] == 0
    return problem


@pytest.mark.parametrize("access", ["tdma", "fdma"])
def test_infeasibility_is_proved_over_all_paths(access):
    # The user needs two paths that share no link: the quickest one is not enough.
    assert optimal(far_server(access=access, capacity_bps=2e5)).offloaded_bits[0] == 3e4
    for changes in ({"capacity_bps": 1.4e5}, {"max_hops": 7}, {"latency_s": 0.013}):
        problem = far_server(access=access, **changes)
        solution = checked(problem)
        assert solution.status == "infeasible"
        assert list(solution.unservable_users) == [0]


def test_a_restricted_problem_that_needs_an_absurd_power_is_not_the_last_word():
    drawn = extended.draw("tdma", "split", 1_000_305, cells=7, users=10)
    capacity_bps = np.minimum(drawn.links.rate_bps, drawn.links.capacity_bps)
    free = dict.fromkeys(["latency_s", "joules_per_bit", "joules_per_cycle"], 0)
    problem = drawn.replace(max_hops=6, rate_bps=inf, capacity_bps=capacity_bps, **free)
    optimal(extended.shrunk(problem, 3))


def test_a_path_at_its_cap_does_not_stand_for_another():
    # With a cap on each flow, every further path to a server saves a little more.
    problem = city(cells=9, max_hops=8, capacity_bps=inf, rate_bps=2e4)
    assert_same_optimum(optimal(problem), optimal(with_all_paths_listed(problem)))


@pytest.mark.parametrize("tasks", ["split", "whole"])
def test_too_many_undominated_paths_give_a_bound_by_relaxation(tasks):
    changes = {"capacity_bps": inf, "rate_bps": 2e5} if tasks == "split" else {}
    problem = city(cells=49, max_hops=48, max_cpu_hz=1e9, **changes).replace(tasks=tasks)
    solution, direct = cm.solve(problem, max_nodes=3), cm.solve(problem.replace(max_hops=1))
    assert cm.verify(problem, solution).confirmed
    assert solution.status == "feasible" and "too many paths" in solution.message
    assert 0.2 * solution.cost_j < solution.lower_bound_j < solution.cost_j < direct.cost_j


def test_whole_tasks_take_only_undominated_paths():
    rng, links = np.random.default_rng(0), len(city(cells=9).links)
    whole = {"tasks": "whole", "capacity_bps": inf, "max_cpu_hz": 1e9, "delay_weight": 0.01}
    problem = city(cells=9, max_hops=8, **whole, rate_bps=rng.uniform(5e5, 5e6, links))
    problem = problem.replace(latency_s=rng.uniform(0, 5e-3, links))
    assert_same_optimum(optimal(problem), optimal(with_all_paths_listed(problem)))
    large = city(cells=49, max_hops=48, **whole, rate_bps=1e7, latency_s=0.01)
    assert optimal(large, gap=0.02).flows.path.shape[1] > 1


@pytest.mark.parametrize("access", ["tdma", "fdma"])
def test_resources_of_size_zero_are_priced_over_all_paths(access):
    problem = city(access, 9, 8, server_hz=[3e9, 0, 0, 0, 1e9, 0, 0, 0, 3e8], max_cpu_hz=1e9)
    closed = np.isin(problem.links.target, [0, 8]) & np.isin(problem.links.source, [1, 7])
    problem = problem.replace(capacity_bps=np.where(closed, 0, 1e6))
    ours, listed = (optimal(each, gap=1e-9) for each in (problem, with_all_paths_listed(problem)))
    assert ours.server_price.min() > 0
    assert ours.server_price == pytest.approx(listed.server_price[:9], rel=1e-2)
    assert ours.link_price[closed] == pytest.approx(listed.link_price[closed], rel=1e-2)


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
def test_the_first_capacity_of_a_link_is_valued_with_many_hops():
    problem = city(cells=36, max_hops=35)
    closed = np.flatnonzero(problem.links.target == 0)[0]
    capacities = [np.where(np.arange(len(problem.links)) == closed, bps, 2e6) for bps in (0, 2e3)]
    before, after = (optimal(problem.replace(capacity_bps=each), gap=1e-9) for each in capacities)
    slope = cm.sensitivities(problem.replace(capacity_bps=capacities[0]), before).capacity_bps
    assert slope[closed] * 2e3 == pytest.approx(after.cost_j - before.cost_j, rel=0.05)


def test_results_depend_on_neither_threads_nor_history():
    problem, bits = city(cells=16), np.array([2e4, 3e4, 2.5e4])
    alone = [cm.solve(problem.replace(task_bits=each), threads=1) for each in bits]
    batch = cm.solve_batch(problem, task_bits=np.repeat(bits[:, None], 48, axis=1), threads=2)
    assert list(batch.cost_j) == [each.cost_j for each in alone]
    assert fingerprint(cm.solve(problem, threads=2)) == fingerprint(alone[1])


@pytest.mark.parametrize("access", ["fdma", "dedicated"])
def test_a_rough_round_raises_the_bound_and_gives_no_allocation(access, capsys):
    problem = city(access, cells=36, max_hops=8, max_cpu_hz=1e9)
    solution = cm.solve(problem, verbose=True)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    rounds = np.array([row[5:7] for row in rows if row and row[0].isdigit()])
    costs, bounds = np.where(rounds == "-", "0", rounds).astype(float).T
    # The first round's allocation stands until the bound is close.
    assert 0.999 * costs[-1] < bounds[costs == costs[0]].max() <= costs[-1] < 0.99 * costs[0]
    assert fingerprint(solution) == fingerprint(optimal(problem))
    # A time limit that is far off changes nothing.
    assert fingerprint(solution) == fingerprint(cm.solve(problem, time_limit_s=600))


def test_a_warm_start_brings_its_paths():
    problem = city()
    cold = optimal(problem)
    warm = optimal(problem, warm_start=cold)
    assert warm.iterations < cold.iterations
    # Paths that are now too long, or that are another network's, are left out.
    assert optimal(problem.replace(max_hops=4), warm_start=cold).flows.path.shape[1] == 4
    links = cm.Links(**{name: values[::-1] for name, values in problem.links.to_dict().items()})
    assert_same_optimum(optimal(problem.replace(links=links), warm_start=cold), cold)


def test_the_log_has_a_line_for_each_round(capsys):
    solution = cm.solve(city(), verbose=True)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    steps = [int(row[0]) for row in rows if row and row[0].isdigit()]
    assert len(steps) > 2 and steps == sorted(steps) and steps[-1] == solution.iterations


def test_evaluate_finds_a_long_default_path():
    problem, bits = far_server(), np.where(np.arange(75) == 0, 3e4, 0)
    flows = {"user": [0], "server": [24], "bits": [3e4]}
    plan = {"offloaded_bits": bits, "slot_s": 0.01 * (bits > 0), "flows": flows}
    assert cm.evaluate(problem, plan).feasible
    assert not cm.evaluate(problem.replace(max_hops=7), plan).feasible
