"""Problems with whole tasks, and answers to them that owe nothing to the search."""

import itertools
from math import inf

import numpy as np

import coopmec_fast as cm
from draws import log_uniform

ACCESSES = ("tdma", "fdma", "dedicated")


def tiny(seed, most_users=5, most_cells=3):
    """Every column spread over decades, with its zeros and infinities. The seed picks the access."""
    rng = np.random.default_rng([12, seed])
    cells, count = rng.integers(1, most_cells + 1), rng.integers(1, most_users + 1)

    def spread(low, high, size, *edges):
        values = log_uniform(rng, low, high, size)
        for edge in edges:
            values[rng.random(size) < rng.choice([0, 0.4, 1])] = edge
        return values

    sites = cm.Cells(
        server_hz=spread(2e8, 2e10, cells) * rng.choice([0, 1, 1e3], cells, p=[0.05, 0.85, 0.1]),
        bandwidth_hz=spread(2e5, 2e7, cells),
        noise_w=1e-13,
        joules_per_cycle=spread(1e-13, 1e-10, cells, 0),
    )
    source, target = np.nonzero((rng.random((cells, cells)) < 0.7) & ~np.eye(cells, dtype=bool))
    links = cm.Links(
        source=source,
        target=target,
        rate_bps=spread(3e5, 1e10, len(source), inf),
        capacity_bps=spread(2e5, 1e8, len(source), inf),
        latency_s=spread(1e-4, 5e-2, len(source), 0),
        joules_per_bit=spread(1e-11, 1e-8, len(source), 0),
    )
    bits = spread(2e3, 1e5, count) * (rng.random(count) > 0.03)
    delay, fastest = spread(1e-4, 1, count, 0), spread(3e8, 3e9, count)
    cap = spread(1e-2, 2, count, inf)
    users = cm.Users(
        cell=rng.integers(0, cells, count),
        task_bits=bits,
        cycles_per_bit=spread(100, 2000, count),
        deadline_s=np.where(
            delay > 0, spread(0.03, 0.5, count, inf), spread(0.03, 0.5, count, 0.1)
        ),
        max_cpu_hz=fastest,
        min_cpu_hz=fastest * spread(0.1, 1, count, 1, 0),
        capacitance=spread(1e-28, 1e-25, count),
        channel_gain=spread(1e-14, 1e-9, count),
        weight=np.where((delay > 0) & (cap < inf), spread(0.1, 10, count, 0), 1),
        max_power_w=cap,
        min_power_w=np.minimum(cap, 2) * spread(1e-3, 1, count, 1, 0),
        delay_weight=delay,
        min_offload_bits=bits * (rng.random(count) < 0.08),
        max_offload_bits=np.where(rng.random(count) < 0.03, bits, inf),
    )
    hops = int(rng.integers(1, 4))
    return cm.Problem(sites, users, links, access=ACCESSES[seed % 3], tasks="whole", max_hops=hops)


def classic(seed, users=28, cells=4):
    """Dedicated bands, fixed powers and phones, a weight on delay, and a mesh of servers."""
    rng = np.random.default_rng([13, seed])
    drop = cm.paper_scenario(seed, cells=cells, users_per_cell=-(-users // cells), rate_bps=1e8)
    kept = np.sort(rng.permutation(len(drop.users))[:users])
    weight, hz = rng.uniform(0.2, 0.8, users), rng.uniform(5e8, 1.5e9, users)
    people = cm.Users(
        cell=drop.users.cell[kept],
        channel_gain=drop.users.channel_gain[kept],
        task_bits=rng.uniform(5e5, 3e6, users),
        cycles_per_bit=rng.uniform(500, 1500, users),
        deadline_s=inf,
        min_cpu_hz=hz,
        max_cpu_hz=hz,
        capacitance=1e-28,
        min_power_w=0.1,
        max_power_w=0.1,
        weight=weight,
        delay_weight=1 - weight,
    )
    server_hz = drop.cells.server_hz * 2 * users / (7 * cells)
    sites = drop.cells.replace(server_hz=server_hz, bandwidth_hz=1e6)
    return cm.Problem(sites, people, drop.links, access="dedicated", tasks="whole")


def paper_whole(seed, access, **options):
    """The paper's network with whole tasks."""
    drop = cm.paper_scenario(seed, task_bits=3e4, rate_bps=2e6, **options)
    return drop.replace(capacitance=1e-27, access=access, tasks="whole")


def all_decisions(problem):
    places = [cm.LOCAL, *range(len(problem.cells))]
    return np.array(list(itertools.product(places, repeat=len(problem.users))))


def enumerated(problem):
    """Every decision, each with its best resources."""
    return cm.solve_batch(problem, run_at=all_decisions(problem), threads=1)
