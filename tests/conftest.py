"""Options of a test run.

Hypothesis repeats its examples on every run; `--hypothesis-profile explore` seeks new ones.
`--simd portable` solves with that instruction set, in the tests' own process.
"""

import pytest
from hypothesis import HealthCheck, settings

import coopmec_fast as cm
from coopmec_fast import _native

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.register_profile(
    "explore", settings.get_profile("repeatable"), derandomize=False, max_examples=2000
)
settings.load_profile("repeatable")


def pytest_addoption(parser):
    parser.addoption("--simd", choices=_native.simd_levels(), help="the instruction set to use")


def pytest_configure(config):
    level = config.getoption("simd")
    if level in (None, _native.simd_in_use()):
        return
    # Instruction sets round differently, so the same bits would show that the choice is ignored.
    problems = [cm.paper_scenario(task_bits=30e3).replace(access=each) for each in ("tdma", "fdma")]
    before = [cm.solve(problem).offloaded_bits.tobytes() for problem in problems]
    _native.use_simd(level)
    for problem, bits in zip(problems, before, strict=True):
        if cm.solve(problem).offloaded_bits.tobytes() == bits:
            raise pytest.UsageError(f"--simd {level} has no effect under {problem.access}")


def pytest_runtest_teardown(item):
    level = item.config.getoption("simd")
    assert level in (None, _native.simd_in_use()), f"the test did not return to --simd {level}"
