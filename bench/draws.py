"""Seeded random problems, for the benchmarks, the stress runs and the tests."""

from collections.abc import Callable
from math import inf

import numpy as np
from numpy.typing import NDArray

import coopmec_fast as cm

Floats = NDArray[np.float64]

#: Benchmarks take their seeds from here up. The solvers' constants are fitted only on lower ones.
FIRST_UNFITTED_SEED = 1_000_000

TOPOLOGIES = ("mesh", "ring", "star_max", "star_min", "none", "grid")
USER_RANGES = {
    "task_bits": (2e3, 1e5),
    "cycles_per_bit": (100, 2000),
    "deadline_s": (0.05, 0.3),
    "max_cpu_hz": (3e8, 3e9),
    "capacitance": (1e-28, 1e-25),
    "channel_gain": (1e-14, 1e-9),
    "weight": (0.1, 10),
}
_MAX_MEAN_LINKS = 5


def log_uniform(rng: np.random.Generator, low: float, high: float, size: int) -> Floats:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def random_link_ends(rng: np.random.Generator, cells: int) -> tuple[NDArray[np.intp], ...]:
    density = rng.random() * min(1, _MAX_MEAN_LINKS / cells)
    return np.nonzero((rng.random((cells, cells)) < density) & ~np.eye(cells, dtype=bool))


def wide_range(seed: int, cells: int | None = None, max_users: int = 8) -> cm.Problem:
    """Every parameter log-uniform over decades; by default 1 to 6 cells, with one-way links."""
    rng = np.random.default_rng([0, seed])
    cells = cells or int(rng.integers(1, 7))
    sites = cm.Cells(
        server_hz=log_uniform(rng, 2e8, 2e10, cells),
        bandwidth_hz=log_uniform(rng, 2e5, 2e7, cells),
        noise_w=1e-13,
    )
    cell = np.repeat(np.arange(cells), rng.integers(0, max_users + 1, cells))
    columns = {name: log_uniform(rng, *ends, len(cell)) for name, ends in USER_RANGES.items()}
    source, target = random_link_ends(rng, cells)
    links = cm.Links(
        source=source, target=target, rate_bps=log_uniform(rng, 1e5, 1e10, len(source))
    )
    return cm.Problem(sites, cm.Users(cell=cell, **columns), links)


def with_power_caps(problem: cm.Problem, rng: np.random.Generator) -> cm.Problem:
    count = len(problem.users)
    caps = log_uniform(rng, 1e-3, 2, count)
    return problem.replace(max_power_w=np.where(rng.random(count) < 0.7, caps, inf))


def with_offload_bounds(problem: cm.Problem, rng: np.random.Generator) -> cm.Problem:
    """Each user gets a floor, a ceiling, both, a fixed amount, or no bound."""
    bits, forced = problem.users.task_bits, forced_bits(problem)
    low, high = forced + np.sort(rng.random((2, len(bits))), axis=0) * (bits - forced)
    high, kind = np.minimum(high, bits), rng.integers(0, 6, len(bits))
    return problem.replace(
        min_offload_bits=np.where(np.isin(kind, (0, 2, 3)), low, 0),
        max_offload_bits=np.select([np.isin(kind, (1, 2)), kind == 3], [high, low], inf),
    )


def with_binary_choice(problem: cm.Problem, rng: np.random.Generator) -> cm.Problem:
    """Each user sends nothing or everything, as a binary-offloading learner would decide."""
    sends = (forced_bits(problem) > 0) | (rng.random(len(problem.users)) < 0.4)
    fixed = np.where(sends, problem.users.task_bits, 0)
    return problem.replace(min_offload_bits=fixed, max_offload_bits=fixed)


def with_edge_values(problem: cm.Problem, rng: np.random.Generator) -> cm.Problem:
    """Scatter the zeros and infinities that a problem may hold."""
    for table, name, value, share in (
        (problem.cells, "server_hz", 0, 0.2),
        (problem.cells, "bandwidth_hz", 0, 0.03),
        (problem.users, "task_bits", 0, 0.1),
        (problem.users, "channel_gain", 0, 0.03),
        (problem.users, "capacitance", 0, 0.05),
        (problem.users, "max_cpu_hz", 0, 0.05),
    ):
        hit = rng.random(len(table)) < share
        problem = problem.replace(**{name: np.where(hit, value, getattr(table, name))})
    kind = rng.integers(0, 8, len(problem.links))
    rates = np.select([kind == 0, kind == 1, kind == 2], [0, 1e18, inf], problem.links.rate_bps)
    return problem.replace(rate_bps=rates)


Twist = Callable[[cm.Problem, np.random.Generator], cm.Problem]
VARIANTS: dict[str, tuple[Twist, ...]] = {
    "base": (),
    "power-caps": (with_power_caps,),
    "offload-bounds": (with_offload_bounds,),
    "binary": (with_binary_choice,),
    "edge-values": (with_edge_values,),
    "everything": (with_edge_values, with_power_caps, with_offload_bounds),
}


def wide_range_variant(
    variant: str, seed: int, cells: int | None = None, max_users: int = 8
) -> cm.Problem:
    problem, rng = wide_range(seed, cells, max_users), np.random.default_rng([1, seed])
    for twist in VARIANTS[variant]:
        problem = twist(problem, rng)
    return problem


def forced_bits(problem: cm.Problem) -> Floats:
    """The least that each user must offload."""
    users = problem.users
    beyond_phone = users.task_bits - users.deadline_s * users.max_cpu_hz / users.cycles_per_bit
    return np.maximum(np.where(users.drop_cost_j < inf, 0, beyond_phone), users.min_offload_bits)


def paper_instance(seed: int) -> cm.Problem:
    """The paper's network with 20 to 40 kbit tasks, links from 50 kbit/s to inf, any topology."""
    rng = np.random.default_rng([2, seed])
    rate_bps = inf if rng.random() < 0.1 else log_uniform(rng, 5e4, 1e11, 1)[0]
    topology = TOPOLOGIES[seed % len(TOPOLOGIES)]
    return cm.paper_scenario(
        seed, topology=topology, task_bits=rng.uniform(2e4, 4e4), rate_bps=rate_bps
    )


def instance_with_links(seed: int, slowest_bps: float, fastest_bps: float) -> cm.Problem:
    """The same with one of the paper's five topologies, and links in the given range."""
    rng = np.random.default_rng([5, seed])
    rate_bps = log_uniform(rng, slowest_bps, fastest_bps, 1)[0]
    return cm.paper_scenario(
        seed, topology=TOPOLOGIES[seed % 5], task_bits=rng.uniform(2e4, 4e4), rate_bps=rate_bps
    )


def grid(cells: int, users_per_cell: int, seed: int = 0) -> cm.Problem:
    return cm.paper_scenario(seed, topology="grid", cells=cells, users_per_cell=users_per_cell)


def shrunk(problem: cm.Problem, factor: float) -> cm.Problem:
    """The problem with its tasks, and the bounds on what is offloaded, scaled by `factor`."""
    names = ("task_bits", "min_offload_bits", "max_offload_bits")
    return problem.replace(**{name: getattr(problem.users, name) * factor for name in names})


def fading(problem: cm.Problem, rows: int, seed: int = 0) -> Floats:
    """Gains for `solve_batch`: the problem's own, under fresh Rayleigh fading in each row."""
    shape = (rows, len(problem.users))
    return problem.users.channel_gain * np.random.default_rng([3, seed]).exponential(size=shape)


def drifted(problem: cm.Problem, seed: int, share: float = 0.05) -> cm.Problem:
    """The same problem with each gain higher or lower by `share`."""
    signs = np.random.default_rng([4, seed]).choice([-1, 1], len(problem.users))
    return problem.replace(channel_gain=problem.users.channel_gain * (1 + share * signs))


def rebuilt(problem: cm.Problem, *orders: NDArray[np.intp] | slice) -> cm.Problem:
    """An equal problem from new tables, or one with its cells, users and links in new orders."""
    cell_order, *others = orders or (slice(None),) * 3
    cells, users, links = (
        {name: values[order] for name, values in table.to_dict().items() if name != "name"}
        for table, order in zip(
            (problem.cells, problem.users, problem.links), (cell_order, *others), strict=True
        )
    )
    new_index = np.argsort(np.arange(len(problem.cells))[cell_order])
    for table, name in ((users, "cell"), (links, "source"), (links, "target")):
        table[name] = new_index[table[name]]
    run_at = problem.users.run_at[others[0]]
    users["run_at"] = np.where(run_at < 0, run_at, new_index[np.maximum(run_at, 0)])
    tables = cm.Cells(**cells), cm.Users(**users), cm.Links(**links)
    if orders and len(problem.channels):
        raise NotImplementedError("the rows of a problem with channels cannot be reordered")
    settings = {name: getattr(problem, name) for name in ("access", "tasks", "max_hops")}
    return cm.Problem(*tables, channels=problem.channels, **settings)
