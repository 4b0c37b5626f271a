"""Each kind of infeasibility under FDMA and dedicated bands, from both sides of its edge."""

import numpy as np
import pytest
from scipy.optimize import brentq

import coopmec_fast as cm
from solver_cases import optimal, small

ACCESS = ["fdma", "dedicated"]


def forced(access, **columns):
    """Two users who must send 30,000 bits each within 0.1 s."""
    return small(max_cpu_hz=0, **columns).replace(access=access)


def infeasibility_message(problem):
    solution = cm.solve(problem)
    assert solution.status == "infeasible", solution.message
    return solution.message


@pytest.mark.parametrize("access", ACCESS)
def test_a_server(access):
    columns = {"cell": [0, 0, 1], "bandwidth_hz": 4e8}
    assert "server 0" in infeasibility_message(
        forced(access, server_hz=[5.99999e8, 1e9], **columns)
    )
    assert "server 1" in infeasibility_message(forced(access, server_hz=[1e9, 2e8], **columns))
    optimal(forced(access, server_hz=[6.006e8, 1e9], **columns))


@pytest.mark.parametrize("access", ACCESS)
def test_a_link(access):
    problem = forced(access, server_hz=[0, 0, 1e12], links=[(0, 1, np.inf), (1, 2, np.inf)])
    problem = problem.replace(max_hops=2, latency_s=0.01)
    message = infeasibility_message(problem.replace(capacity_bps=[1e7, 7.49e5]))
    assert "link 1 (1 -> 2)" in message
    assert "0 -> 1" not in message
    optimal(problem.replace(capacity_bps=[1e7, 7.7e5]))


@pytest.mark.parametrize("access", ACCESS)
@pytest.mark.parametrize(
    "columns",
    [{"rate_bps": 2.9e5}, {"latency_s": 0.1}, {"capacity_bps": 0}, {"channel_gain": [0, 1e-11]}],
)
def test_a_user_without_a_way(access, columns):
    problem = forced(access, server_hz=[0, 1e12], links=[(0, 1, 3.3e5)])
    assert "user 0" in infeasibility_message(problem.replace(**columns)).lower()
    optimal(problem)


@pytest.mark.parametrize("access", ACCESS)
def test_a_power_cap(access):
    problem = forced(access, cell=[0], server_hz=[1e15])
    needed_w = 1e-2 * (2 ** (3e5 / 4e6) - 1)
    assert "max_power_w" in infeasibility_message(problem.replace(max_power_w=needed_w * 0.9999))
    solution = optimal(problem.replace(max_power_w=needed_w * 1.0001))
    assert solution.power_w[0] == pytest.approx(needed_w, rel=1e-5)


def test_a_band_that_each_user_alone_would_fit():
    problem = forced("fdma", server_hz=[1e15])
    needed_w = 0.5e-2 * (2 ** (3e5 / 2e6) - 1)
    assert "bandwidth_hz" in infeasibility_message(problem.replace(max_power_w=needed_w * 0.9999))
    optimal(problem.replace(max_power_w=needed_w * 1.0001))
    optimal(problem.replace(max_power_w=needed_w * 0.9999, access="dedicated"))


@pytest.mark.parametrize("access", ACCESS)
def test_a_server_and_power_caps_that_would_each_suffice(access):
    band_hz = 2e6 if access == "fdma" else 4e6

    def spare_bits(slot_s):
        return slot_s * band_hz * np.log2(1 + 0.1 * 4e6 / band_hz) - 3e4

    needed_hz = 6e7 / (0.1 - brentq(spare_bits, 0, 0.1))
    problem = forced(access, max_power_w=1e-3)
    message = infeasibility_message(problem.replace(server_hz=[needed_hz * 0.9999]))
    assert "server 0" in message
    assert "user" in message
    optimal(problem.replace(server_hz=[needed_hz * 1.0001]))


@pytest.mark.parametrize("access", ACCESS)
def test_a_server_and_a_link_that_would_each_suffice(access):
    problem = forced(access, server_hz=[0, 1.2e9], links=[(0, 1, np.inf)], bandwidth_hz=4e8)
    message = infeasibility_message(problem.replace(capacity_bps=1.199e6))
    assert "server 1" in message
    assert "link 0" in message
    optimal(problem.replace(capacity_bps=1.21e6))


@pytest.mark.parametrize("columns", [{"bandwidth_hz": 100}, {"channel_gain": 1e-120}])
def test_an_absurd_power_is_not_called_infeasible(columns):
    with pytest.warns(cm.InputWarning) if "bandwidth_hz" in columns else np.errstate():
        solution = cm.solve(forced("fdma", **columns))
    assert solution.status == "unsolved"
    assert "absurd" in solution.message
