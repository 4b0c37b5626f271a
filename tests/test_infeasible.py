"""Problems without an allocation, or with only an absurd one: the status and its message."""

import re

import numpy as np
import pytest

import coopmec_fast as cm
import draws
import extended
from checks import allocation_fault
from coopmec_fast._model.fields import CELL_FIELDS, USER_FIELDS
from draws import shrunk
from infeasibility import is_infeasible
from solver_cases import CASES, case, checked, optimal, small

# With these a phone can keep 50 kbit, so user 1 must send 30 kbit: 0.3 GHz at a server.
HEAVY = {"task_bits": [3e4, 8e4]}
INFEASIBLE = {
    "server": (
        small([1e8], **HEAVY),
        r"demand of at least 0.3 GHz on server 0, whose supply is 0.1 GHz \(3 times",
    ),
    "two of three servers": (
        small([1e8, 9e9, 1e8], [(0, 2, np.inf), (1, 0, np.inf)], **HEAVY),
        "0.3 GHz on servers 0, 2, whose supply is 0.2 GHz",
    ),
    "slow link": (small([1e8, 9e9], [(0, 1, 1e5)], **HEAVY), "on server 0, whose supply is 0.1"),
    "slow link alone": (small([0, 9e9], [(0, 1, 1e5)], **HEAVY), "cell 0 .*100,000 bit/s.*0.2 s"),
    "link the wrong way": (small([0, 9e9], [(1, 0, 1e9)], **HEAVY), "user 1 .*30,000.*no link"),
    "no gain": (small(channel_gain=[1e-11, 0], **HEAVY), "user 1 .*30,000.*channel_gain is 0"),
    "no power": (small(max_power_w=0, **HEAVY), "user 1 .*max_power_w is 0"),
    "no band": (small(bandwidth_hz=0, **HEAVY), "user 1 .*bandwidth_hz of cell 0 is 0"),
    "ceiling": (small(max_offload_bits=2e4, **HEAVY), "user 1 .*30,000.*offload_bits is 20,000"),
    "floor": (small([1e8], min_offload_bits=2e4), "0.4 GHz on server 0"),
    # At a signal-to-noise ratio of 1, 30 kbit take 0.15 s of 200 kHz.
    "power cap": (
        small(bandwidth_hz=2e5, max_power_w=0.01, **HEAVY),
        "max_power_w the users of cell 0 need 0.15 s .* 0.1 s",
    ),
    "named user": (small(name=["a", "b"], max_power_w=0, **HEAVY), r"user 1 \(b\)"),
}


def assert_advice_works(problem, message):
    factor = float(re.search(r"shrink to (\S+) of their size", message)[1])
    users = problem.users

    def scaled(factor):
        return problem.replace(
            task_bits=users.task_bits * factor, min_offload_bits=users.min_offload_bits * factor
        )

    mended, larger = cm.solve(scaled(factor)), scaled(min(1.05 * factor, 1))
    assert allocation_fault(scaled(factor), mended) is None
    assert "absurd" not in mended.message
    if "at powers of up to 10 W" in message:
        louder = cm.solve(larger)
        assert louder.cost_j == np.inf or louder.power_w.max() > 10
    else:
        assert is_infeasible(larger)


@pytest.mark.parametrize("name", INFEASIBLE)
def test_the_message_says_where_by_how_much_and_what_to_do(name):
    problem, expected = INFEASIBLE[name]
    solution = checked(problem)
    assert (solution.status, solution.energy_j, solution.gap) == ("infeasible", np.inf, np.inf)
    assert re.search(expected, solution.message), solution.message
    assert solution.message in repr(solution)
    assert len(solution.flows) == 0
    assert np.all(solution.run_at == cm.ANYWHERE)
    for field in {*USER_FIELDS, *CELL_FIELDS} - {"run_at"}:
        assert not getattr(solution, field).any()
    assert_advice_works(problem, solution.message)


def test_the_papers_printed_parameters_set_demand_beside_supply():
    problem = case("paper-as-printed")
    message = checked(problem).message
    figures = re.search(r"demand of at least (\S+) GHz.*supply is (\S+) GHz", message).groups()
    demand_ghz, supply_ghz = (float(figure.replace(",", "")) for figure in figures)
    assert supply_ghz == 13.6
    assert demand_ghz > 100 * len(problem.users)


@pytest.mark.parametrize("name", [name for name, (_, best_j) in CASES.items() if best_j is None])
def test_the_advised_factor_mends_the_known_cases(name):
    assert_advice_works(case(name), cm.solve(case(name)).message)


@pytest.mark.parametrize("variant", ["base", "power-caps", "offload-bounds", "binary"])
def test_the_advised_factor_mends_random_draws(variant):
    problems = (draws.wide_range_variant(variant, seed) for seed in range(250))
    infeasible = [problem for problem in problems if cm.solve(problem).status == "infeasible"]
    assert infeasible
    for problem in infeasible[:12]:
        assert_advice_works(problem, cm.solve(problem).message)


@pytest.mark.parametrize("margin", [1e-1, 1e-3, 1e-6])
def test_a_hair_on_either_side_of_feasibility(margin):
    # The cap fixes the airtime at 7.5 ms, which leaves 92.5 ms for 3e7 cycles.
    enough_hz = 3e7 / 0.0925
    problem = small(max_power_w=0.01, **HEAVY)
    assert checked(problem.replace(server_hz=enough_hz * (1 - margin))).status == "infeasible"
    optimal(problem.replace(server_hz=enough_hz * (1 + margin)))


@pytest.mark.parametrize("margin", [1e-2, 3e-3, 1e-3, 1e-4, 1e-6, 1e-9])
def test_an_absurd_power_is_called_so_and_nothing_overflows(margin):
    # So little spare capacity leaves only a sliver of the deadline for sending.
    solution = checked(small([3e8 * (1 + margin)], bandwidth_hz=2e6, **HEAVY))
    assert solution.status != "infeasible"
    assert "absurd transmit power" in solution.message
    assert "max_power_w" in solution.message
    assert not np.isnan([solution.energy_j, solution.lower_bound_j, solution.gap]).any()
    assert all(np.isfinite(getattr(solution, name)).all() for name in (*USER_FIELDS, *CELL_FIELDS))


@pytest.mark.filterwarnings("ignore::coopmec_fast.InputWarning")
@pytest.mark.parametrize(("seed", "factor"), [(2, 3.04604), (11, 26.34), (25, 1024), (56, 45.3)])
def test_tasks_that_fit_at_no_power_are_infeasible_and_the_power_is_not_blamed(seed, factor):
    # The frames cannot shrink to 0 within the range of the TDMA solver's arithmetic.
    problem = extended.draw("tdma", "split", seed).replace(max_power_w=np.inf)
    problem = shrunk(problem, factor)
    assert checked(problem).status == "infeasible"
    assert is_infeasible(problem)


def test_phase_one_allows_for_the_slots_of_the_users_with_a_power_cap():
    # User 0 needs 7.5 ms at its cap, and user 1 any sliver of time, at an absurd power.
    pair = cm.Users(
        cell=[0, 0],
        max_power_w=[0.01, np.inf],
        task_bits=3e4,
        cycles_per_bit=1000,
        deadline_s=0.1,
        max_cpu_hz=0,
        capacitance=1e-27,
        channel_gain=1.5e-10,
    )
    for margin, status in ((-1e-5, "infeasible"), (1e-5, "unsolved")):
        cell = cm.Cells(server_hz=[6e7 / 0.0925 * (1 + margin)], bandwidth_hz=1e6, noise_w=1e-13)
        assert checked(cm.Problem(cell, pair)).status == status


def test_a_sane_power_draws_no_remark():
    assert "absurd" not in optimal(small(**HEAVY)).message


def test_the_linear_program_accepts_what_has_an_allocation():
    for problem in (
        draws.wide_range_variant(name, seed) for name in draws.VARIANTS for seed in range(25)
    ):
        assert is_infeasible(problem) == (cm.solve(problem).status == "infeasible")
