"""Split tasks under FDMA and dedicated bands: optima, their proofs and their prices."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import coopmec_fast as cm
import draws
from coopmec_fast import _native
from coopmec_fast._model.solution import array_of
from solver_cases import assert_same_optimum, case, checked, fingerprint, optimal, small

ACCESS = ["fdma", "dedicated"]
CASES = ["fdma", "fdma-cloud", "dedicated"]


def busy(access):
    """Every kind of resource binds somewhere."""
    problem = cm.paper_scenario(1, task_bits=30e3).replace(
        access=access, max_hops=2, rate_bps=np.inf, capacity_bps=6e5, latency_s=2e-3
    )
    return problem.replace(max_power_w=4e-4, min_cpu_hz=1e8, max_cpu_hz=1e9, joules_per_bit=1e-9)


def bound_at_prices(problem, solution):
    """Weak duality by brute force, for links without caps on a flow's rate."""
    cells, users, links = problem.cells, problem.users, problem.links
    band_price, power_price = array_of(solution, "band_price"), array_of(solution, "power_price")
    nats, bound = np.geomspace(1e-4, 30, 20_001), 0.0
    for user, home in enumerate(users.cell):
        width, cycles, deadline = cells.bandwidth_hz[home], users.cycles_per_bit[user], 0.1
        bit_j = cells.noise_w[home] / users.channel_gain[user] / width * np.log(2)
        bit_j = bit_j * np.expm1(nats) / nats
        radio = np.sqrt(band_price[user] * np.log(2) / nats + power_price[user] * bit_j)
        paths, cheapest = [([home], [])], np.inf
        for seen, path in paths:
            onward = np.flatnonzero(links.source == seen[-1])[: None if len(path) < 2 else 0]
            paths += [([*seen, links.target[i]], [*path, i]) for i in onward]
            wired = np.sqrt(
                [solution.link_price[path].sum(), cycles * solution.server_price[seen[-1]]]
            )
            window = deadline - links.latency_s[path].sum()
            cost = bit_j + (radio + wired.sum()) ** 2 / window + links.joules_per_bit[path].sum()
            cheapest = min(cheapest, cost.min())
        most = min(users.task_bits[user], users.max_cpu_hz[user] * deadline / cycles)
        slowest = min(most, users.min_cpu_hz[user] * deadline / cycles)
        kept = np.r_[0, np.linspace(slowest, most, 20_001)]
        hz = np.maximum(cycles * kept / deadline, users.min_cpu_hz[user])
        local_j = users.capacitance[user] * cycles * kept * hz**2
        bound += (local_j + cheapest * (users.task_bits[user] - kept)).min()
    sharers = np.bincount(users.cell)[users.cell] if problem.access == "fdma" else 1
    bound -= (band_price * cells.bandwidth_hz[users.cell] / sharers).sum()
    bound -= power_price @ users.max_power_w + solution.link_price @ links.capacity_bps
    return bound - solution.server_price @ cells.server_hz


@pytest.mark.parametrize("access", ACCESS)
def test_the_prices_prove_the_cost(access):
    problem = busy(access)
    solution = optimal(problem, gap=1e-9)
    assert array_of(solution, "power_price").any()
    assert bound_at_prices(problem, solution) == pytest.approx(solution.cost_j, rel=1e-6)


@pytest.mark.parametrize("access", ACCESS)
def test_one_user_against_a_search_over_its_bits(access):
    def energy_j(bits):
        slot_s = 0.1 - 1000 * bits / 2e9
        return 1e-15 * (3e4 - bits) ** 3 + slot_s * 1e-2 * (2 ** (bits / slot_s / 4e6) - 1)

    best = minimize_scalar(energy_j, bounds=(0, 3e4), method="bounded")
    solution = optimal(small(cell=[0]).replace(access=access), gap=1e-9)
    assert solution.cost_j == pytest.approx(best.fun, rel=1e-8)
    assert solution.offloaded_bits[0] == pytest.approx(best.x, rel=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_idle_flows_are_exactly_absent(name):
    problem = case(name)
    loose, tight = optimal(problem).flows, optimal(problem, gap=1e-10).flows
    assert loose.bits.min() > 1e-4 * problem.users.task_bits.max()
    needed = set(zip(tight.user, tight.server, strict=True))
    large = loose.bits > 0.01 * problem.users.task_bits.max()
    assert set(zip(loose.user[large], loose.server[large], strict=True)) <= needed


def test_bits_end_exactly_on_their_bounds_and_kinks():
    problem = small(
        cell=[0] * 5,
        server_hz=[1e11],
        channel_gain=[5e-15, 1e-9, 1e-9, 5e-15, 5e-14],
        min_cpu_hz=[0, 3e8, 0, 0, 1.5e8],
        max_offload_bits=[np.inf, np.inf, 1e4, np.inf, np.inf],
        min_offload_bits=[0, 0, 0, 1.2e4, 0],
    )
    solution = optimal(problem.replace(access="dedicated"))
    assert solution.offloaded_bits.tolist() == [0, 3e4, 1e4, 1.2e4, pytest.approx(1.5e4, rel=1e-14)]


def test_forced_users_at_their_power_caps_get_no_spurious_flows():
    problem = draws.grid(100, 25).replace(access="fdma", max_power_w=0.01, min_cpu_hz=1e8)
    solution = optimal(problem)
    assert np.any(solution.power_w > 0.01 * (1 - 1e-5))
    assert np.mean(solution.flows.bits < 0.1) < 0.002


@pytest.mark.parametrize("access", ACCESS)
@pytest.mark.parametrize("home_hz", [0, 5e8])
def test_the_first_hertz_of_a_server_is_priced(access, home_hz):
    problem = small(server_hz=[home_hz, 0], links=[(0, 1, 2e6)], channel_gain=[1e-11, 1e-12])
    problem = problem.replace(access=access, latency_s=0.01, joules_per_bit=1e-8)
    before = optimal(problem, gap=1e-10)
    after = optimal(problem.replace(server_hz=[home_hz, 1e5]), gap=1e-10)
    assert before.server_price[1] == pytest.approx((before.cost_j - after.cost_j) / 1e5, rel=5e-3)


@pytest.mark.parametrize("capacity_bps", [1e6, 1e7, 1e8, 1e10])
@pytest.mark.parametrize("max_hops", [1, 2])
def test_cheap_links_take_few_steps(capacity_bps, max_hops):
    for seed in range(5):
        problem = cm.paper_scenario(seed).replace(access="fdma", max_hops=max_hops)
        assert optimal(problem.replace(rate_bps=np.inf, capacity_bps=capacity_bps)).iterations < 45


def test_a_user_with_a_tiny_stake_is_solved_as_exactly():
    apart = small(server_hz=[2e9, 2e9], cell=[0, 1], weight=[1, 1e-12]).replace(access="fdma")
    bits = optimal(apart).offloaded_bits
    assert bits[1] == pytest.approx(bits[0], rel=1e-5)


@pytest.mark.parametrize("access", ACCESS)
def test_threads_change_nothing(access):
    problem = draws.grid(400, 10).replace(access=access, capacity_bps=3e6, max_power_w=0.05)
    assert fingerprint(optimal(problem, threads=1)) == fingerprint(cm.solve(problem, threads=3))


@pytest.mark.parametrize("name", CASES)
def test_a_warm_start_saves_steps(name):
    problem = case(name)
    start, cold, warm = optimal(problem), 0, 0
    for seed in range(10):
        drift = np.random.default_rng(seed).uniform(0.98, 1.02, len(problem.users))
        moved = problem.replace(channel_gain=problem.users.channel_gain * drift)
        first, second = optimal(moved), optimal(moved, warm_start=start)
        assert_same_optimum(first, second)
        cold, warm = cold + first.iterations, warm + second.iterations
    assert warm < 0.75 * cold


@pytest.mark.parametrize("access", ACCESS)
@pytest.mark.parametrize("other", ["tdma", *ACCESS])
def test_a_start_from_another_model_does_no_harm(access, other):
    start = cm.solve(cm.paper_scenario(2).replace(access=other))
    assert_same_optimum(optimal(busy(access), warm_start=start), optimal(busy(access)))


@pytest.mark.parametrize("time_limit_s", [1e-9, 1e-4, 3e-4, 1e-3])
def test_wherever_time_runs_out_the_answer_is_true(time_limit_s):
    problem = busy("fdma")
    solution, best = cm.solve(problem, time_limit_s=time_limit_s), optimal(problem)
    assert solution.status in ("optimal", "feasible")
    assert cm.evaluate(problem, solution).feasible
    assert solution.lower_bound_j <= best.cost_j
    assert solution.cost_j >= best.lower_bound_j


@pytest.mark.parametrize("bandwidth_hz", [4e4, 1e4, 4e3])
def test_a_narrow_band_costs_its_power(bandwidth_hz):
    problem = small(cell=[0], max_cpu_hz=0, bandwidth_hz=bandwidth_hz).replace(access="fdma")
    slot_s = 0.1 - 3e7 / 2e9
    expected_j = slot_s * 1e-2 * (2 ** (3e4 / slot_s / bandwidth_hz) - 1)
    assert checked(problem).cost_j == pytest.approx(expected_j, rel=1e-6)


@pytest.mark.parametrize("access", ACCESS)
@pytest.mark.parametrize("seed", range(4))
def test_stakes_of_all_sizes_in_one_network_take_few_steps(access, seed):
    problem, rng = draws.grid(49, 5), np.random.default_rng(seed)
    weight = 10 ** rng.uniform(-8, 8, len(problem.users))
    capacity_bps = 10 ** rng.uniform(4, 8, len(problem.links))
    problem = problem.replace(
        access=access, weight=weight, capacity_bps=capacity_bps, max_cpu_hz=1e9
    )
    assert optimal(problem).iterations < 60


@pytest.mark.parametrize("access", ACCESS)
def test_every_instruction_set_reaches_the_same_optimum(access):
    before = _native.simd_in_use()
    for problem in [busy(access), *(case(name).replace(access=access) for name in CASES)]:
        expected = optimal(problem)
        try:
            for level in _native.simd_levels():
                _native.use_simd(level)
                assert_same_optimum(optimal(problem), expected)
        finally:
            _native.use_simd(before)
