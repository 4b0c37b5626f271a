"""The rechecks of bench/ tell right from wrong, on problems whose answers are known."""

from math import inf, log2
from types import SimpleNamespace

import pytest

from checks import bound_fault
from infeasibility import is_infeasible
from peer_check import peer_cost_j
from solver_cases import EXTENDED_CASES, small

#: Two users must each send 30 kbit in 0.1 s, at a signal-to-noise ratio of up to 10.
STRANDED = small(max_cpu_hz=0, max_power_w=0.1)
UPLOAD_S = 3e4 / (4e6 * log2(11))
TINY_WHOLE = [n for n, (p, _) in EXTENDED_CASES.items() if p.tasks == "whole" and len(p.users) <= 4]


def assert_threshold(problem, name, least):
    assert is_infeasible(problem.replace(**{name: least * 0.9999}))
    assert not is_infeasible(problem.replace(**{name: least * 1.0001}))


@pytest.mark.parametrize("tasks", ["split", "whole"])
@pytest.mark.parametrize(
    ("access", "upload_s"),
    [("tdma", 2 * UPLOAD_S), ("fdma", 3e4 / (2e6 * log2(21))), ("dedicated", UPLOAD_S)],
)
def test_the_least_server_and_the_least_link_are_found(access, upload_s, tasks):
    problem = STRANDED.replace(access=access, tasks=tasks)
    assert_threshold(problem, "server_hz", 6e7 / (0.1 - upload_s))
    remote = problem.replace(server_hz=0).with_cloud(
        server_hz=2e9, latency_s=0.02, capacity_bps=1e6
    )
    assert_threshold(remote, "capacity_bps", 6e4 / (0.1 - upload_s - 0.02 - 0.03))


def test_whole_tasks_may_fit_nowhere_though_split_ones_do():
    links = [(0, 1, inf)]
    problem = small((5e8, 5e8), links, cell=[0, 0, 0], max_cpu_hz=0).replace(access="dedicated")
    assert not is_infeasible(problem)
    assert is_infeasible(problem.replace(tasks="whole"))
    assert not is_infeasible(problem.replace(tasks="whole", server_hz=[5e8, 6.1e8]))


def test_a_second_hop_is_taken_only_where_it_is_allowed():
    problem = small((0, 0, 2e9), [(0, 1, 1e7), (1, 2, 1e7)], max_cpu_hz=0)
    assert is_infeasible(problem)
    assert not is_infeasible(problem.replace(max_hops=2))


@pytest.mark.parametrize("name", ["tdma-cloud", "tdma-two-hops", "fdma", "dedicated", *TINY_WHOLE])
def test_the_peer_reaches_the_best_known_cost(name):
    problem, best_j = EXTENDED_CASES[name]
    assert peer_cost_j(problem) <= best_j * (1 + 2e-6)


def test_a_peer_refutes_a_bound_above_its_cost():
    claim = SimpleNamespace(status="optimal", lower_bound_j=1.0)
    assert bound_fault(claim, 1.0, "IPOPT") is None
    assert "IPOPT has 0.999999 J" in bound_fault(claim, 0.999999, "IPOPT")
    assert bound_fault(SimpleNamespace(status="infeasible"), 5.0, "IPOPT")
    assert bound_fault(SimpleNamespace(status="infeasible"), inf, "IPOPT") is None
