"""The search over whole tasks finds the optimum that independent methods find."""

from itertools import product
from math import inf

import numpy as np
import pytest

import coopmec_fast as cm
import draws
import extended
import instances
from checks import allocation_fault
from enumeration import enumeration_fault
from solver_cases import assert_same_optimum, checked, optimal


def quadratic_costs(problem, decisions):
    """For `instances.classic`: the users of a server share it by the square-root rule."""
    cells, users = problem.cells, problem.users
    cycles, power, hz = users.task_bits * users.cycles_per_bit, users.max_power_w, users.max_cpu_hz
    local = cycles * (users.weight * users.capacitance * hz**2 + users.delay_weight / hz)
    nats = np.log1p(power * users.channel_gain / cells.noise_w[users.cell])
    upload_s = users.task_bits * np.log(2) / (cells.bandwidth_hz[users.cell] * nats)
    link_s = (decisions != users.cell) * users.task_bits / problem.links.rate_bps[0]
    sent = (users.weight * power + users.delay_weight) * upload_s + users.delay_weight * link_s
    costs = np.where(decisions == cm.LOCAL, local, sent).sum(axis=1)
    for server, server_hz in enumerate(cells.server_hz):
        costs += ((decisions == server) @ np.sqrt(users.delay_weight * cycles)) ** 2 / server_hz
    return costs


def all_decisions(problem):
    places = range(cm.LOCAL, len(problem.cells))
    return np.array(list(product(places, repeat=len(problem.users))))


def alike(problem):
    return problem.replace(task_bits=2e6, cycles_per_bit=1000, weight=0.5, delay_weight=0.5)


@pytest.mark.parametrize("edges", [False, True])
@pytest.mark.parametrize("access", extended.ACCESSES)
def test_tiny_problems_have_the_optimum_of_all_decisions(access, edges):
    for seed in range(10_000, 10_060):
        problem = extended.draw(access, "whole", seed, edges=edges, users=4)
        assert enumeration_fault(problem, checked(problem)) is None, seed


@pytest.mark.parametrize("access", ["tdma", "fdma"])
def test_crowded_servers_have_the_optimum_of_all_decisions(access):
    for seed in range(3):
        instance = instances.classic(seed, cells=2, users_per_cell=3)
        problem = instance.replace(
            access=access, bandwidth_hz=6e6, deadline_s=4.0, min_power_w=0.01
        )
        assert enumeration_fault(problem, optimal(problem)) is None, seed


@pytest.mark.parametrize("access", extended.ACCESSES)
def test_fixed_decisions_cost_what_ipopt_finds(access):
    pytest.importorskip("casadi")
    from peer_check import peer_cost_j

    ratios = []
    for seed in range(10_000, 10_008):
        free = extended.draw(access, "whole", seed, users=4).replace(max_hops=1)
        if (run_at := cm.solve(free.replace(capacitance=1e-24)).run_at).max() >= 0:
            problem = free.replace(run_at=run_at)
            ratios.append(peer_cost_j(problem) / optimal(problem).cost_j)
    assert len(ratios) >= 5
    assert ratios == pytest.approx([1] * len(ratios), abs=1e-5)


def test_fixed_decisions_cost_what_the_closed_form_gives():
    problem = instances.classic(0)
    decisions = np.random.default_rng(0).integers(cm.LOCAL, 4, (300, len(problem.users)))
    scores = cm.solve_batch(problem, run_at=decisions)
    assert scores.cost_j == pytest.approx(quadratic_costs(problem, decisions), rel=1e-12)
    assert np.all(scores.status == "optimal")
    assert np.all(scores.iterations == 0)


@pytest.mark.parametrize("change", [lambda problem: problem, alike])
@pytest.mark.parametrize("seed", range(3))
def test_eight_users_have_the_least_closed_form_cost(seed, change):
    problem = change(instances.classic(seed, cells=2, users_per_cell=4).replace(rate_bps=1e9))
    min_j, solution = quadratic_costs(problem, all_decisions(problem)).min(), optimal(problem)
    assert solution.lower_bound_j <= min_j * (1 + 1e-12)
    assert solution.cost_j == pytest.approx(min_j, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_identical_tasks_have_the_optimum_of_all_counts(seed):
    """With free links, only the number of tasks on each server matters, and who gains most."""
    problem = alike(instances.classic(seed)).replace(rate_bps=inf)
    count = len(problem.users)
    alone = np.where(np.eye(count, dtype=bool), 0, cm.LOCAL)
    rank = np.argsort(np.argsort(quadratic_costs(problem, alone)))
    counts = np.array([own for own in product(range(13), repeat=4) if sum(own) <= count])
    server = (rank[:, None] >= np.cumsum(counts, axis=1)[:, None, :]).sum(axis=2)
    min_j = quadratic_costs(problem, np.where(server < 4, server, cm.LOCAL)).min()
    solution = optimal(problem, max_nodes=2000)
    assert solution.lower_bound_j <= min_j * (1 + 1e-12)
    assert solution.cost_j == pytest.approx(min_j, rel=1e-6)


@pytest.mark.parametrize("name", ["whole-classic", "whole-100", "whole-fdma", "whole-tdma"])
def test_ordinary_instances_are_proved_in_few_nodes(name):
    for seed in range(5):
        problem = instances.INSTANCES[name](seed)
        solution = optimal(problem, max_nodes=3000)
        assert_same_optimum(optimal(problem.replace(run_at=solution.run_at)), solution)


@pytest.mark.parametrize("name", ["whole-classic", "whole-fdma"])
def test_early_branching_on_counts_shortens_the_search(name):
    """Without it the mean is over 200 steps."""
    steps = [optimal(instances.INSTANCES[name](seed)).iterations for seed in range(40)]
    assert np.mean(steps) <= 150


def feasible_network(access, seed):
    """A draw of the stress test's families *-whole-networks."""
    problem = extended.draw(access, "whole", seed, cells=40)
    while cm.solve(problem, max_nodes=1).status == "infeasible":
        problem = draws.shrunk(problem, 0.5)
    return problem


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
@pytest.mark.parametrize(
    ("access", "seed", "cost_j"),
    [
        pytest.param("tdma", 1_000_003, 0.387976, id="the root's dive ends at 0.538 J"),
        pytest.param("tdma", 171, 0.367099, id="many frames each leave a gap"),
        pytest.param("tdma", 134, 0.700883, id="the root's incumbent is 3% too dear"),
        pytest.param("fdma", 1_000_112, 0.934686, id="a task fits only in pieces"),
        pytest.param("tdma", 1_000_087, 11.817, id="so does one under TDMA"),
        pytest.param("dedicated", 130, 0.691679, id="the gap is in a share of about 1%"),
    ],
)
def test_hard_networks_are_close_after_300_nodes(access, seed, cost_j):
    problem = feasible_network(access, seed)
    solution = cm.solve(problem, max_nodes=300)
    assert allocation_fault(problem, solution) is None
    assert solution.cost_j == pytest.approx(cost_j, rel=1e-4)
    assert solution.gap <= 1e-3


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
def test_a_price_may_grow_by_twenty_decades():
    """Beside one user's huge cost, an overloaded assignment seems to have converged."""
    problem = extended.heavy("tdma", "whole", 1310, users=8)
    assert optimal(problem).cost_j == pytest.approx(1.38267844e19, rel=1e-6)


def test_no_single_move_improves_a_long_search():
    problem = instances.classic(13).replace(access="tdma", bandwidth_hz=7e6)
    solution, places = optimal(problem), range(cm.LOCAL, 4)
    moved = np.eye(len(problem.users), dtype=bool)
    moves = np.concatenate([np.where(moved, place, solution.run_at) for place in places])
    assert cm.solve_batch(problem, run_at=moves).cost_j.min() >= solution.lower_bound_j


def test_a_mesh_of_ten_servers_is_close_after_a_few_nodes():
    problem = instances.INSTANCES["whole-ten-servers"](0)
    solution = cm.solve(problem, max_nodes=100)
    assert allocation_fault(problem, solution) is None
    assert solution.gap <= 1e-3


@pytest.mark.parametrize("access", ["fdma", "dedicated"])
def test_the_first_answer_on_a_city_is_close(access):
    city = instances.with_whole_tasks(instances.sharing(instances.grid(0, 49, 7), 1e7))
    problem = city.replace(access=access, task_bits=3e4)
    solution = cm.solve(problem, max_nodes=1)
    assert allocation_fault(problem, solution) is None
    assert solution.gap <= 1e-2


def test_unconnected_parts_are_searched_apart():
    """Searched together, their nodes would multiply."""
    one, copies = instances.classic(2), 30
    shift = np.arange(copies) * len(one.cells)
    tables = []
    for table, indices in (
        (one.cells, ()),
        (one.users, ["cell"]),
        (one.links, ["source", "target"]),
    ):
        columns = {name: np.tile(values, copies) for name, values in table.to_dict().items()}
        columns |= {name: columns[name] + np.repeat(shift, len(table)) for name in indices}
        tables.append(type(table)(**columns))
    problem = cm.Problem(*tables, access="dedicated", tasks="whole")
    assert optimal(problem).cost_j == pytest.approx(copies * optimal(one).cost_j, rel=1e-6)


def test_paths_over_several_shared_links_take_few_steps():
    """Only the sum of such links' prices matters, which a curved step does not keep."""
    city = instances.with_whole_tasks(instances.sharing(instances.grid(0, 25, 7), 1e7))
    problem = city.replace(access="fdma", task_bits=4e4, max_hops=2)
    solution = cm.solve(problem, max_nodes=1)
    assert solution.gap <= 1e-2
    assert solution.iterations < 150
