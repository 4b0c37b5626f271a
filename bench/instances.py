"""Seeded instances of ordinary networks: the paper's, with what planners and other papers add."""

from collections.abc import Callable
from functools import partial
from math import inf

import numpy as np

import coopmec_fast as cm

_DEADLINES_S = (0.02, 0.1, 0.3)


def grid(seed: int, cells: int, users_per_cell: int = 10) -> cm.Problem:
    return cm.paper_scenario(
        seed, topology="grid", cells=cells, users_per_cell=users_per_cell, rate_bps=1e8
    )


def with_mixed_deadlines(problem: cm.Problem, seed: int) -> cm.Problem:
    """Deadlines of 20, 100 and 300 ms, and tasks of 20 to 250 kbit for each second of them."""
    rng, count = np.random.default_rng([7, seed]), len(problem.users)
    deadline_s = rng.choice(_DEADLINES_S, count)
    return problem.replace(
        deadline_s=deadline_s, task_bits=deadline_s * rng.uniform(2e4, 2.5e5, count)
    )


def mixed(seed: int, cells: int | None = None) -> cm.Problem:
    """Mixed deadlines on the paper's network, or on a grid with ten users in a cell."""
    return with_mixed_deadlines(grid(seed, cells) if cells else cm.paper_scenario(seed), seed)


def large_tasks(seed: int, cells: int) -> cm.Problem:
    """A grid with 100 MHz cells, tasks of 100 to 500 kbit, and deadlines of 200, 300 and 500 ms."""
    rng, problem = np.random.default_rng([9, seed]), grid(seed, cells)
    count = len(problem.users)
    path_loss_db = 33.3 + 31.9 * np.log10(np.sqrt(rng.uniform(20**2, 120**2, count)))
    return problem.replace(
        server_hz=rng.choice([1e10, 2e10, 3e10], cells),
        bandwidth_hz=1e8,
        noise_w=2e-12,
        task_bits=rng.uniform(1e5, 5e5, count),
        cycles_per_bit=rng.uniform(300, 1000, count),
        deadline_s=rng.choice([0.2, 0.3, 0.5], count),
        max_cpu_hz=rng.choice([1e9, 1.5e9, 2e9], count),
        capacitance=1e-27,
        channel_gain=10 ** (-rng.normal(path_loss_db, 4) / 10),
        max_power_w=0.2,
    )


def sharing(problem: cm.Problem, capacity_bps: float, latency_s: float = 0.0) -> cm.Problem:
    return problem.replace(rate_bps=inf, capacity_bps=capacity_bps, latency_s=latency_s)


def with_whole_tasks(problem: cm.Problem) -> cm.Problem:
    """Phones that are twice as fast and ten times as frugal, so that most tasks can stay."""
    return problem.replace(
        tasks="whole", max_cpu_hz=2 * problem.users.max_cpu_hz, capacitance=1e-27
    )


def classic(seed: int, cells: int = 4, users_per_cell: int = 7) -> cm.Problem:
    """Whole tasks for weighted delay and energy, on own bands, at fixed powers and speeds."""
    rng, count = np.random.default_rng([8, seed]), cells * users_per_cell
    problem = cm.paper_scenario(seed, cells=cells, users_per_cell=users_per_cell, rate_bps=1e8)
    weight, phone_hz = rng.uniform(0.2, 0.8, count), rng.uniform(5e8, 1.5e9, count)
    return problem.replace(
        access="dedicated",
        tasks="whole",
        server_hz=problem.cells.server_hz * users_per_cell / 3.5,
        bandwidth_hz=1e6,
        task_bits=rng.uniform(5e5, 3e6, count),
        deadline_s=inf,
        capacitance=1e-28,
        weight=weight,
        delay_weight=1 - weight,
        min_cpu_hz=phone_hz,
        max_cpu_hz=phone_hz,
        min_power_w=0.1,
        max_power_w=0.1,
    )


def _loaded(seed: int, task_bits: float = 30e3, topology: str = "mesh") -> cm.Problem:
    return cm.paper_scenario(seed, task_bits=task_bits, topology=topology)


def _cloud(access: str, seed: int) -> cm.Problem:
    problem = sharing(_loaded(seed, 35e3), 1e6).replace(access=access)
    return problem.with_cloud(
        server_hz=1e12, latency_s=0.03, capacity_bps=2e6, joules_per_cycle=1e-12
    )


def _two_hops(seed: int) -> cm.Problem:
    return sharing(_loaded(seed, 35e3, "ring"), 1e6, 0.005).replace(max_hops=2)


def _fixed_cpu(seed: int) -> cm.Problem:
    problem = _loaded(seed)
    return problem.replace(min_cpu_hz=problem.users.max_cpu_hz)


def _whole_fdma(seed: int) -> cm.Problem:
    return with_whole_tasks(sharing(_loaded(seed), 2e6)).replace(access="fdma", delay_weight=0.01)


#: All have the paper's 4 cells and 28 users, unless their names say otherwise.
INSTANCES: dict[str, Callable[[int], cm.Problem]] = {
    "mixed-28": mixed,
    "mixed-1k": partial(mixed, cells=100),
    "mixed-10k": partial(mixed, cells=1000),
    "tdma-shared": lambda seed: sharing(_loaded(seed, 35e3), 5e5),
    "tdma-two-hops": _two_hops,
    "tdma-cloud": partial(_cloud, "tdma"),
    "tdma-fixed-cpu": _fixed_cpu,
    "fdma": lambda seed: _loaded(seed).replace(access="fdma"),
    "fdma-cloud": partial(_cloud, "fdma"),
    "dedicated": lambda seed: _loaded(seed).replace(access="dedicated", max_power_w=0.1),
    "whole-classic": classic,
    "whole-100": partial(classic, users_per_cell=25),
    "whole-ten-servers": partial(classic, cells=10, users_per_cell=10),
    "whole-fdma": _whole_fdma,
    "whole-tdma": lambda seed: with_whole_tasks(_loaded(seed)),
}
