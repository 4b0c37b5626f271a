"""`evaluate` against an allocation worked out by hand, broken one constraint at a time."""

from math import expm1, inf, log, nan
from types import SimpleNamespace

import pytest

import coopmec_fast as cm

PROBLEM = cm.Problem(
    cm.Cells(server_hz=[2e9, 1e9, 1e9], bandwidth_hz=1e6, noise_w=1e-13),
    cm.Users(
        cell=[0, 0],
        task_bits=30e3,
        cycles_per_bit=1000,
        deadline_s=[0.1, 0.2],
        max_cpu_hz=5e8,
        capacitance=1e-26,
        channel_gain=1e-11,
        weight=[2, 1],
    ),
    cm.Links(source=[0], target=[1], rate_bps=1e6),
)
# User 0 sends 20 kbit in 10 ms: 2 bit/s/Hz, so an SNR of 3. That leaves 90 ms at home, and 80 ms
# beyond the link. User 1 stays local.
FLOWS = {"user": [0, 0], "server": [0, 1], "bits": [1e4, 1e4], "hz": [1e7 / 0.09, 1e7 / 0.08]}
PLAN = {
    "offloaded_bits": [2e4, 0],
    "local_hz": [1e8, 1.5e8],
    "slot_s": [0.01, 0],
    "power_w": [0.03, 0],
    "flows": FLOWS,
}
ENERGIES = [1e-3 + 3e-4, 6.75e-3]


@pytest.mark.parametrize("left_out", [None, *PLAN])
def test_energy_with_any_one_field_derived(left_out):
    result = cm.evaluate(PROBLEM, {name: PLAN[name] for name in PLAN if name != left_out})
    assert result.feasible
    assert result.max_violation < 1e-14
    assert result.user_energy_j == pytest.approx(ENERGIES, rel=1e-12)
    assert result.energy_j == pytest.approx(2 * ENERGIES[0] + ENERGIES[1], rel=1e-12)


def test_objects_work_and_reported_energies_are_not_trusted():
    flows = SimpleNamespace(**FLOWS | {"hz": None})
    plan = SimpleNamespace(**PLAN | {"flows": flows}, energy_j=0.0, user_energy_j=[0, 0])
    result = cm.evaluate(PROBLEM, plan)
    assert result.feasible
    assert result.energy_j == cm.evaluate(PROBLEM, PLAN).energy_j


@pytest.mark.parametrize(
    ("columns", "fields", "worst", "size"),
    [
        ({}, {"flows": FLOWS | {"bits": [1e4, 7e3]}}, "bits_conserved at user 0", 0.1),
        ({"min_offload_bits": [0, 3e3]}, {}, "offload_bounds at user 1", 0.1),
        ({"max_offload_bits": 17e3}, {}, "offload_bounds at user 0", 0.1),
        ({}, {"local_hz": [1e8, 1.2e8]}, "local_deadline at user 1", 0.2),
        ({"max_cpu_hz": 1e8}, {}, "local_cpu at user 1", 0.5),
        ({}, {"power_w": [0.01, 0]}, "radio_rate at user 0", 0.5),
        ({"max_power_w": 0.02}, {}, "power_cap at user 0", 0.5),
        ({"rate_bps": 5e5}, {}, "offload_deadline at flow 1", 0.1),
        ({"rate_bps": 0}, {}, "link_exists at flow 1", 1 / 3),
        ({}, {"flows": FLOWS | {"server": [0, 2]}}, "link_exists at flow 1", 1 / 3),
        ({"source": [1], "target": [0]}, {}, "link_exists at flow 1", 1 / 3),
        ({"server_hz": [2e9, 1e8, 0]}, {}, "server_cpu at cell 1", 0.25),
        ({}, {"slot_s": [0.01, -0.002]}, "non_negative at user 1", 0.01),
    ],
)
def test_each_constraint_is_checked(columns, fields, worst, size):
    result = cm.evaluate(PROBLEM.replace(**columns), PLAN | fields)
    assert not result.feasible
    assert (result.worst, result.max_violation) == (worst, pytest.approx(size))
    assert [name for name, excess in result.violations.items() if excess > 1e-9] == worst.split()[
        :1
    ]


def test_the_frame_must_end_by_the_deadline_of_a_user_who_stays_local():
    result = cm.evaluate(PROBLEM, {"offloaded_bits": [0, 2e4], "slot_s": [0, 0.15]})
    assert (result.worst, result.max_violation) == ("frame at user 0", pytest.approx(0.5))


@pytest.mark.parametrize("nats", [1e-12, 500])
def test_extreme_spectral_efficiency(nats):
    problem = PROBLEM.replace(bandwidth_hz=log(2) * 2e4 / 0.001 / nats, capacitance=0)
    result = cm.evaluate(problem, PLAN | {"slot_s": [0.001, 0], "power_w": None})
    assert result.feasible
    assert result.user_energy_j[0] == pytest.approx(0.001 * 0.01 * expm1(nats), rel=1e-11, abs=0)


@pytest.mark.parametrize("columns", [{}, {"channel_gain": 0}, {"bandwidth_hz": 0}])
@pytest.mark.parametrize("radio", [{"slot_s": 0}, {"slot_s": 1e-12}, {"power_w": 0}])
def test_impossible_transmissions_cost_infinity_not_nan(columns, radio):
    result = cm.evaluate(PROBLEM.replace(**columns), {"offloaded_bits": 2e4, **radio})
    assert not result.feasible
    assert result.energy_j == inf
    assert all(excess >= 0 for excess in result.violations.values())


def test_an_empty_allocation_is_feasible_only_without_work():
    empty = dict.fromkeys(PLAN, 0) | {"flows": {name: [] for name in FLOWS}}
    assert not cm.evaluate(PROBLEM, empty).feasible
    assert cm.evaluate(PROBLEM.replace(task_bits=0), empty).feasible
    assert cm.evaluate(cm.paper_scenario(users_per_cell=0), empty).energy_j == 0


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({}, "neither offloaded_bits nor flows"),
        ({"offloaded_bits": 1e3}, "slot_s or power_w"),
        (PLAN | {"slot_s": [0.01]}, r"slot_s has shape \(1,\).*2 users"),
        (PLAN | {"slot_s": [0.01, nan]}, r"slot_s\[1\] is nan"),
        (PLAN | {"flows": FLOWS | {"server": [0, 3]}}, r"flows.server\[1\] is 3"),
        (PLAN | {"flows": FLOWS | {"server": [1, 1]}}, "more than one row for user 0 and server 1"),
        (PLAN | {"flows": {"user": [0], "server": [0]}}, "flows.bits is missing"),
    ],
)
def test_malformed_allocations(plan, message):
    with pytest.raises(ValueError, match=message):
        cm.evaluate(PROBLEM, plan)
