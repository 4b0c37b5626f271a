"""Algorithm 1."""

from math import inf

import numpy as np
import pytest

import coopmec_fast as cm
import draws
from checks import allocation_fault
from peers.subgradient import NumpyLoop
from solver_cases import case, small


@pytest.mark.parametrize("rates", [(5e4, 2e6), (2e6, 1e10)])
def test_within_1e_4_on_paper_instances(rates):
    for seed in range(1000):
        problem = draws.instance_with_links(seed, *rates)
        best, found = cm.solve(problem), cm.solve(problem, "subgradient")
        assert best.lower_bound_j <= found.energy_j <= best.energy_j * (1 + 1e-4), seed
        assert found.lower_bound_j <= best.energy_j
        assert found.energy_j == inf or allocation_fault(problem, found) is None


@pytest.mark.parametrize("variant", draws.VARIANTS)
def test_whatever_it_returns_is_true(variant):
    for seed in range(60):
        problem = draws.wide_range_variant(variant, seed)
        best, found = cm.solve(problem), cm.solve(problem, "subgradient", max_steps=3000)
        assert found.lower_bound_j <= best.energy_j
        assert found.energy_j == inf or allocation_fault(problem, found) is None
        assert (found.status == "optimal") == (found.gap <= 1e-6)
        assert found.message


def test_the_history_follows_the_run():
    solution = cm.solve(case("paper-mesh"), "subgradient", rho=1e-12, rho_growth=4)
    history = solution.history
    assert len(history) == solution.iterations > 10
    np.testing.assert_allclose(history.local_energy_j + history.offload_energy_j, history.energy_j)
    assert history.energy_j[-1] == pytest.approx(solution.energy_j, rel=1e-4)
    rhos = np.unique(history.rho)
    np.testing.assert_allclose(rhos, 1e-12 * 4.0 ** np.arange(len(rhos)))
    assert history.delta_bits[-1] <= 1e-6 * case("paper-mesh").users.task_bits.sum()
    assert cm.solve(case("paper-mesh")).history is None


def test_a_looser_tolerance_takes_fewer_steps():
    loose, tight = (cm.solve(case("paper-mesh"), "subgradient", tolerance=t) for t in (1e-2, 1e-8))
    assert loose.iterations < tight.iterations
    assert tight.status == "optimal"


@pytest.mark.parametrize("rule", ["diminishing", "constant"])
def test_the_other_step_rules_come_near(rule):
    found = cm.solve(case("paper-none"), "subgradient", step_rule=rule, max_steps=20_000)
    assert found.energy_j == pytest.approx(cm.solve(case("paper-none")).energy_j, rel=1e-2)


def test_it_says_when_it_has_not_converged():
    solution = cm.solve(case("paper-loaded"), "subgradient", max_steps=5)
    assert solution.status in ("feasible", "unsolved")
    assert "did not converge in 5 steps" in solution.message


def test_it_stops_early_at_a_proof_of_infeasibility():
    solution = cm.solve(case("paper-as-printed"), "subgradient")
    assert solution.status == "infeasible"
    assert solution.iterations < 1000


def test_the_numpy_loop_in_the_benchmark_solves_the_same_problem():
    loop = NumpyLoop(case("paper-loaded"))
    loop.solve()
    assert loop.energy_j == pytest.approx(cm.solve(case("paper-loaded")).energy_j, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [("rho", 0), ("rho_growth", 1), ("tolerance", -1), ("step", 99), ("step_rule", "adaptiv")],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        cm.solve(small(), "subgradient", **{name: value})
