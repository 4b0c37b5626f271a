"""The solver as part of a process: threads, forks, Ctrl-C and a cap on memory."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from textwrap import dedent

import pytest

import coopmec_fast as cm
import draws
from solver_cases import CASES, case, fingerprint, optimal

TESTS = Path(__file__).parent
PRELUDE = f"""
import os, signal, sys, threading, time
sys.path[:0] = [{str(TESTS)!r}, {str(TESTS.parent / "bench")!r}]
import numpy as np
import coopmec_fast as cm
import draws
from solver_cases import case, chain_of_hard_cells, fingerprint
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


def in_child(code):
    """What a fresh interpreter prints. The timeout only keeps a hang from stopping the suite."""
    command = [sys.executable, "-c", PRELUDE + dedent(code)]
    child = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert child.returncode == 0, child.stderr
    return child.stdout.strip()


def test_a_large_solve_gives_the_same_bits_on_any_number_of_threads():
    problem = draws.grid(900, 25)
    expected = fingerprint(optimal(problem, threads=1))
    for threads in (2, 3, 8, None):
        assert fingerprint(cm.solve(problem, threads=threads)) == expected


def test_python_threads_may_share_problems_and_warm_starts():
    problems = [*map(case, CASES), draws.grid(400, 25)]
    earlier, gains = cm.solve(problems[0]), draws.fading(problems[0], 50)

    def work(index):
        solutions = [
            cm.solve(problems[index // 4]),
            cm.solve(problems[1], warm_start=earlier),
            cm.solve_batch(problems[0], channel_gain=gains)[index % 50],
        ]
        return [fingerprint(solution) for solution in solutions]

    jobs = range(4 * len(problems))
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(work, jobs)) == list(map(work, jobs))


@posix_only
def test_forked_children_can_solve_after_their_parent():
    code = """
        import multiprocessing
        small, large = case("paper-mesh"), draws.grid(900, 25)
        def work(_):
            batch = cm.solve_batch(small, channel_gain=draws.fading(small, 500), threads=2)
            return batch.energy_j.tolist(), fingerprint(cm.solve(large, threads=2))
        expected = work(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            found = pool.map_async(work, range(4)).get(100)
        print(found == [expected] * 4, work(0) == expected)
    """
    assert in_child(code) == "True True"


ENDLESS = {
    "branching": (60, "cm.solve(problem, max_nodes=10**9)"),
    "large": (20_000, "cm.solve(problem, max_nodes=10**9, threads=2)"),
    "batch of long rows": (
        60,
        "cm.solve_batch(problem, weight=[problem.users.weight] * 4, max_nodes=10**9)",
    ),
    "batch of many rows": (3, "cm.solve_batch(problem, weight=np.ones((100_000, 1)), threads=2)"),
}


@posix_only
@pytest.mark.parametrize("name", ENDLESS)
def test_ctrl_c_stops_the_work_and_leaves_the_solver_usable(name):
    """Counts CPU time, which a busy machine does not stretch.

    The thread that presses the key can only run if the solver has released the GIL.
    """
    copies, call = ENDLESS[name]
    code = f"""
        signal.signal(signal.SIGINT, signal.default_int_handler)
        problem = chain_of_hard_cells({copies})
        expected = fingerprint(cm.solve(problem, gap=0.5))
        press_at = time.process_time() + 0.5
        def press():
            while time.process_time() < press_at:
                time.sleep(0.005)
            os.kill(os.getpid(), signal.SIGINT)
        threading.Thread(target=press, daemon=True).start()
        try:
            {call}
        except KeyboardInterrupt:
            time.sleep(0.3)  # Work that went on in the background would count too.
            print(time.process_time() - press_at)
            assert fingerprint(cm.solve(problem, gap=0.5)) == expected
    """
    assert float(in_child(code)) < 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
@pytest.mark.parametrize(
    ("call", "error"),
    [
        ("cm.paper_scenario(cells=20_000, topology='mesh')", "links are over the limit"),
        ("cm.paper_scenario(cells=20_000, topology='star_min')", "pairs"),
        ("cm.paper_scenario(users_per_cell=10**8)", "users are over the limit"),
        ("cm.solve_batch(case('grid-1k'), weight=np.ones((10**6, 1)))", "solve them in parts"),
    ],
)
def test_what_is_too_large_is_refused_before_memory_is_taken(call, error):
    code = f"""
        import resource
        with open("/proc/self/statm") as file:
            in_use = int(file.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**28,) * 2)
        try:
            cm.solve({call})
        except ValueError as error:
            print(error)
    """
    assert error in in_child(code)
