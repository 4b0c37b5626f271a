"""Every instruction set that this CPU can run: against mpmath, and against each other."""

from contextlib import contextmanager

import mpmath
import numpy as np
import pytest

import coopmec_fast as cm
import draws
from coopmec_fast import _native
from solver_cases import CASES, assert_same_optimum, case, checked, fingerprint

LEVELS = _native.simd_levels()


@contextmanager
def using(level):
    before = _native.simd_in_use()
    _native.use_simd(level)
    try:
        yield
    finally:
        _native.use_simd(before)


@pytest.fixture(scope="module")
def exact_nats():
    rng = np.random.default_rng(0)
    qs = np.r_[np.logspace(-30, 30, 601), 10 ** rng.uniform(-30, 30, 400), rng.uniform(0, 9, 400)]
    # Forming q - 1 loses 30 of these digits, and the branch point half of the rest.
    with mpmath.workdps(100):
        return {q: float(1 + mpmath.lambertw((mpmath.mpf(q) - 1) / mpmath.e)) for q in qs.tolist()}


@pytest.mark.parametrize("level", LEVELS)
def test_lambert_w_against_mpmath(level, exact_nats):
    with using(level):
        found = [_native.best_nats(q) for q in exact_nats]
    np.testing.assert_allclose(found, list(exact_nats.values()), rtol=1e-13, atol=0)


def test_the_fallback_is_always_there():
    assert LEVELS[-1] == "portable"
    with pytest.raises(ValueError, match="cannot run mmx"):
        _native.use_simd("mmx")


@pytest.mark.parametrize("source", ["cases", *draws.VARIANTS])
def test_all_levels_reach_the_same_optimum(source):
    drawn = (draws.wide_range_variant(source, seed) for seed in range(60))
    for problem in map(case, CASES) if source == "cases" else drawn:
        solutions = []
        for level in LEVELS:
            with using(level):
                solutions.append(checked(problem))
        for solution in solutions:
            assert_same_optimum(solution, solutions[-1])


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("cells", [1, 2, 3, 5, 9])
def test_any_count_of_users_fills_the_lanes(level, cells):
    for users in range(1, 19):
        problem = cm.paper_scenario(users, cells=cells, users_per_cell=users)
        with using("portable"):
            expected = cm.solve(problem)
        with using(level):
            solution = checked(problem)
        assert_same_optimum(solution, expected)
        np.testing.assert_allclose(solution.offloaded_bits, expected.offloaded_bits, atol=20)


@pytest.mark.parametrize("level", LEVELS)
def test_a_batch_equals_its_solves_on_every_level(level):
    problem = case("paper-loaded")
    gains = draws.fading(problem, 40)
    with using(level):
        for row, solution in zip(gains, cm.solve_batch(problem, channel_gain=gains), strict=True):
            assert fingerprint(solution) == fingerprint(cm.solve(problem.replace(channel_gain=row)))
