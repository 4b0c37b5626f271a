"""The rules of the whole model, spelled out so that they do not rest on `evaluate` alone."""

import numpy as np
from hypothesis import given

from strategies import any_problems, feasible

SLACK = 1 + 1e-9


def along(flows, link_values, padding):
    return np.append(link_values, padding)[flows.path]


def by_user(problem, flows, values):
    return np.bincount(flows.user, values, len(problem.users))


@given(any_problems)
def test_paths_lead_to_their_servers_and_overfill_nothing(problem):
    flows, cells, links = feasible(problem).flows, problem.cells, problem.links
    for user, server, padded in zip(flows.user, flows.server, flows.path, strict=True):
        path = padded[padded >= 0]
        visited = [problem.users.cell[user], *links.target[path]]
        assert links.source[path].tolist() == visited[:-1]
        assert visited[-1] == server
        assert len(set(visited)) == len(visited) <= problem.max_hops + 1
    assert np.all(flows.rate_bps[:, None] <= along(flows, links.rate_bps, np.inf) * SLACK)
    flow, hop = np.nonzero(flows.path >= 0)
    load_bps = np.bincount(flows.path[flow, hop], flows.rate_bps[flow], len(links))
    assert np.all(load_bps <= links.capacity_bps * SLACK)
    assert np.all(np.bincount(flows.server, flows.hz, len(cells)) <= cells.server_hz * SLACK)


@given(any_problems)
def test_radios_keep_to_their_bands_and_powers(problem):
    solution, cells, users = feasible(problem), problem.cells, problem.users
    flows = solution.flows
    cell, tdma = users.cell[flows.user], problem.access == "tdma"
    density = (cells.noise_w[cell] / cells.bandwidth_hz[cell]) / users.channel_gain[flows.user]
    nats = np.log1p(flows.power_w / (density * flows.bandwidth_hz))
    bits = solution.offloaded_bits[flows.user] if tdma else flows.bits
    assert np.all(bits <= flows.slot_s * flows.bandwidth_hz * nats / np.log(2) * SLACK)
    assert np.all(solution.power_w <= users.max_power_w * SLACK)
    assert np.all(flows.power_w * SLACK >= users.min_power_w[flows.user])
    assert np.all(solution.bandwidth_hz <= cells.bandwidth_hz[users.cell] * SLACK)
    if not tdma:
        for name in ("power_w", "bandwidth_hz"):
            total = by_user(problem, flows, getattr(flows, name))
            np.testing.assert_allclose(getattr(solution, name), total, rtol=1e-12)
    if problem.access == "fdma":
        used_hz = np.bincount(cell, flows.bandwidth_hz, len(cells))
        assert np.all(used_hz <= cells.bandwidth_hz * SLACK)


@given(any_problems)
def test_everything_ends_in_time_with_latency_counted(problem):
    solution, users = feasible(problem), problem.users
    flows, kept = solution.flows, users.task_bits - solution.offloaded_bits
    busy = kept > 1e-9 * users.task_bits
    assert np.all(solution.local_hz[busy] * SLACK >= users.min_cpu_hz[busy])
    assert np.all(solution.local_hz <= users.max_cpu_hz * SLACK)
    end_s = np.zeros(len(users))
    end_s[busy] = (kept * users.cycles_per_bit)[busy] / solution.local_hz[busy]

    frame_s = np.bincount(users.cell, solution.slot_s)[users.cell[flows.user]]
    flow_s = (frame_s if problem.access == "tdma" else flows.slot_s) + flows.bits / flows.rate_bps
    flow_s += along(flows, problem.links.latency_s, 0).sum(axis=1)
    flow_s += flows.bits * users.cycles_per_bit[flows.user] / flows.hz
    np.maximum.at(end_s, flows.user, flow_s)
    assert np.all(end_s <= users.deadline_s * SLACK)
    np.testing.assert_allclose(solution.finish_s, end_s, rtol=1e-6)


@given(any_problems)
def test_the_cost_is_energy_delay_and_fees(problem):
    solution, users = feasible(problem), problem.users
    flows = solution.flows
    np.testing.assert_allclose(by_user(problem, flows, flows.bits), solution.offloaded_bits, 1e-9)
    fees = along(flows, problem.links.joules_per_bit, 0).sum(axis=1)
    fees += users.cycles_per_bit[flows.user] * problem.cells.joules_per_cycle[flows.server]
    parts = users.weight @ solution.user_energy_j, users.delay_weight @ solution.finish_s
    np.testing.assert_allclose(solution.energy_j, parts[0], rtol=1e-9)
    np.testing.assert_allclose(solution.cost_j, sum(parts) + fees @ flows.bits, rtol=1e-9)
    assert np.all(solution.server_price >= 0)
    assert np.all(solution.link_price >= 0)
    assert not solution.link_price[problem.links.capacity_bps == np.inf].any()
