"""`outages`, against a solve of each failure."""

import numpy as np
import pytest

import coopmec_fast as cm
from coopmec_fast._reports import outages as module


def network(**options):
    speeds = [3e9, 0, 1.5e9, 1e9]
    options = {"users_per_cell": 3, "task_bits": 60e3, "topology": "ring", **options}
    return cm.paper_scenario(server_hz=speeds, fading=False, **options)


def after(problem, kind, index):
    links = problem.links
    if kind == "server":
        return problem.replace(
            server_hz=problem.cells.server_hz * (np.arange(len(problem.cells)) != index)
        )
    ends = [links.source[index], links.target[index]]
    cut = np.isin(links.source, ends) & np.isin(links.target, ends)
    return problem.replace(rate_bps=np.where(cut, 0, links.rate_bps))


@pytest.mark.parametrize(
    "options",
    [
        {"drop_cost_j": 1.0},
        {"drop_cost_j": 1.0, "access": "fdma", "capacity_bps": 3e6, "cloud_latency_s": 0.07},
        {"drop_cost_j": 1.0, "access": "dedicated", "tasks": "whole", "max_hops": 2},
        {"task_bits": 40e3},
    ],
)
def test_each_row_is_that_of_a_solve_and_the_worst_come_first(options):
    problem = network(**options)
    intact, table = cm.solve(problem), cm.outages(problem)
    has_cloud = len(problem.cells) == 5
    assert sorted(table["kind"]) == ["link"] * (4 + 4 * has_cloud) + ["server"] * (3 + has_cloud)
    for row, failure in enumerate(zip(table["kind"], table["index"], strict=True)):
        solution = cm.solve(after(problem, *failure))
        dropped = (solution.dropped_bits > 1e-6 * problem.users.task_bits).sum()
        assert (table["status"][row], table["dropped_users"][row]) == (solution.status, dropped)
        assert table["cost_j"][row] == pytest.approx(solution.cost_j, rel=3e-6)
    assert table["extra_cost_j"] == pytest.approx(table["cost_j"] - intact.cost_j)
    rank = list(
        zip(table["cost_j"] == np.inf, table["dropped_users"], table["cost_j"], strict=True)
    )
    assert rank == sorted(rank, reverse=True) and rank[0] > rank[-1]


def test_without_a_drop_cost_a_loss_is_infeasible_and_comes_first():
    problem = cm.paper_scenario(task_bits=30e3, topology="none")
    table = cm.outages(problem)
    assert (table["status"][0], table["cost_j"][0]) == ("infeasible", np.inf)
    assert "drop_cost_j" in " ".join(module.worst_outages(table, 3)[1])
    assert cm.outages(problem.replace(drop_cost_j=9.0))["lost_users"][0] > 0


def test_only_what_is_used_is_solved_and_in_one_batch(monkeypatch):
    sizes = []

    def counting(problem, **keywords):
        sizes.append(len(keywords["server_hz"]))
        return cm.solve_batch(problem, **keywords)

    monkeypatch.setattr(module, "solve_batch", counting)
    problem = network(tasks="whole", access="dedicated", drop_cost_j=1.0, latency_s=0.5)
    table = cm.outages(problem)
    assert sizes == [len(set(cm.solve(problem).flows.server))]
    assert not table["extra_cost_j"][table["kind"] == "link"].any()


def test_a_network_with_nothing_to_fail_or_with_no_allocation():
    bare = cm.paper_scenario(server_hz=0, topology="none", task_bits=1e3)
    assert {len(values) for values in cm.outages(bare).values()} == {0}
    assert set(cm.outages(cm.paper_scenario(task_bits=20e6))["status"]) == {"infeasible"}


def test_the_solution_must_be_the_problems_own_optimum():
    problem = cm.paper_scenario()
    with pytest.raises(ValueError, match="another problem"):
        cm.outages(problem, cm.solve(cm.paper_scenario(seed=1)))
    with pytest.raises(ValueError, match="not 'greedy'"):
        cm.outages(problem, cm.solve(problem, "greedy"))
