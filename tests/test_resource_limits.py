"""The time limit and a lack of memory, where set-up or one factorisation is most of a solve."""

import subprocess
import sys

import numpy as np
import pytest

import coopmec_fast as cm


def random_backhaul(cells):
    source = np.repeat(np.arange(cells), 3)
    target = np.random.default_rng(0).integers(0, cells, len(source))
    pairs = np.unique(np.column_stack([source, target])[source != target], axis=0)
    problem = cm.paper_scenario(cells=cells, users_per_cell=1, topology="none", max_cpu_hz=1e9)
    return problem.replace(links=cm.Links(source=pairs[:, 0], target=pairs[:, 1], rate_bps=1e8))


@pytest.mark.parametrize("access", ["tdma", "fdma"])
def test_a_solve_that_is_stopped_in_its_set_up_keeps_every_task_local(access):
    problem = random_backhaul(2500).replace(access=access)
    stopped = cm.solve(problem, time_limit_s=1e-9)
    assert cm.evaluate(problem, stopped).feasible
    assert (stopped.status, stopped.iterations, stopped.lower_bound_j) == ("feasible", 0, 0)
    assert not stopped.offloaded_bits.any() and "time limit" in stopped.message
    forced = cm.solve(problem.replace(min_offload_bits=100), time_limit_s=1e-9)
    assert forced.status == "unsolved" and "time limit" in forced.message
    # The analysis that was stopped is not remembered.
    assert cm.solve(problem, gap=0.1).status == "optimal"


_CHILD = """
import resource
import numpy as np
import coopmec_fast as cm
problem = {problem}
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_AS, (used + 300_000_000,) * 2)
try:
    {call}
except MemoryError as error:
    print(error)
print(cm.solve(cm.paper_scenario(), threads=1).status)
"""
_MESH = "cm.paper_scenario(cells=12, rate_bps=2e6, capacity_bps=1e7, {})"
_SOLVE = "cm.solve(problem, threads=1)"


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space as Linux does")
@pytest.mark.parametrize(
    ("problem", "call"),
    [
        (_MESH.format("max_hops=4"), _SOLVE),
        (_MESH.format("max_hops=4, access='fdma'"), _SOLVE),
        (_MESH.format("max_hops=3, users_per_cell=20, tasks='whole'"), _SOLVE),
        ("cm.paper_scenario(cells=560, users_per_cell=1)", _SOLVE),
        ("cm.paper_scenario()", "cm.solve_batch(problem, task_bits=np.full((200_000, 28), 3e4))"),
    ],
    ids=["tdma", "fdma", "whole", "layout", "batch"],
)
def test_a_lack_of_memory_is_a_memory_error(problem, call):
    program = _CHILD.format(problem=problem, call=call)
    child = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
    assert "could not be allocated" in child.stdout and child.stdout.endswith("optimal\n")
