"""Wide-range draws that use every column, for any access and either kind of task.

A seed gives the same network whatever the access.
"""

from math import inf
from typing import Any

import numpy as np

import coopmec_fast as cm
from draws import USER_RANGES, Floats, log_uniform, random_link_ends, shrunk

ACCESSES = ("tdma", "fdma", "dedicated")
TASKS = ("split", "whole")

Columns = dict[str, Any]


def draw(
    access: str,
    tasks: str,
    seed: int,
    *,
    edges: bool = False,
    cells: int | None = None,
    users: int | None = None,
) -> cm.Problem:
    """By default 1 to 4 cells with up to 16 users, 1 to 3 hops, and now and then a cloud.

    `users` is the most that there are. `edges` adds offload bounds, fixed decisions, and the zeros
    and infinities that switch a part of the network off.
    """
    rng = np.random.default_rng([6, seed])
    count = cells or int(rng.integers(1, 5))
    most = users or 4 * count
    cell = rng.integers(0, count, rng.integers(1 + most // 2 if cells else 1, most + 1))
    sites, phones, links = _cells(rng, count), _users(rng, cell), _links(rng, count)
    max_hops = int(rng.integers(1, 4))
    if rng.random() < 0.3:
        sites, links = _with_cloud(rng, sites, links)
    if tasks == "whole":
        phones |= _delay_and_least_power(rng, phones)
    if edges:
        _switch_off(rng, sites, phones, links)
        phones |= _whole_edges(rng, phones, links) if tasks == "whole" else _bounds(rng, phones)
    tables = cm.Cells(**sites), cm.Users(**phones), cm.Links(**links)
    return cm.Problem(*tables, access=access, tasks=tasks, max_hops=max_hops)


def heavy(access: str, tasks: str, seed: int, users: int | None = None) -> cm.Problem:
    """The same with larger tasks, so that many draws are barely feasible, or barely not."""
    factor = np.random.default_rng([9, seed]).uniform(1.5, 5)
    return shrunk(draw(access, tasks, seed, users=users), factor)


def overloaded(
    access: str, tasks: str, seed: int, users: int | None = None, cells: int | None = None
) -> cm.Problem:
    """A draw with drop costs, users without a task, and infinite servers. Split tasks may have no
    weight. Whole tasks get idle power, the cells' limits and, with bands, further channels.
    """
    rng = np.random.default_rng([10, seed])
    problem = draw(access, tasks, seed, edges=rng.random() < 0.3, users=users, cells=cells)
    problem = shrunk(problem, (1.0, rng.uniform(1, 4))[rng.integers(2)])
    sites, phones = problem.cells, problem.users
    count, has_task = len(phones), rng.random(len(phones)) > rng.choice([0, 0.3])
    problem = problem.replace(
        drop_cost_j=_some(rng, _none_some_or_all(rng), inf, log_uniform(rng, 1e-5, 1e2, count)),
        server_hz=_some(rng, rng.choice([0, 0, 0.4]), inf, sites.server_hz),
        task_bits=phones.task_bits * has_task,
        min_offload_bits=phones.min_offload_bits * has_task,
    )
    if tasks == "split":
        capped = (phones.max_power_w < inf) & (phones.max_cpu_hz < inf)
        return problem.replace(weight=_some(rng, rng.choice([0, 0.4]) * capped, 0, phones.weight))
    limits = rng.integers(0, 2 + max(1, count // len(sites)), (2, len(sites))).astype(float)
    problem = problem.replace(
        idle_power_w=_some(rng, _none_some_or_all(rng), 0, log_uniform(rng, 1e-3, 0.3, count)),
        max_task_hz=_some(rng, rng.choice([0.3, 1]), inf, log_uniform(rng, 3e8, 1e10, len(sites))),
        max_tasks=_some(rng, rng.choice([0, 0.5, 1]), inf, limits[0]),
        max_senders=_some(rng, rng.choice([0, 0.5, 1]), inf, limits[1]),
    )
    return problem if access == "tdma" or rng.random() < 0.3 else _with_channels(rng, problem)


def _with_channels(rng: np.random.Generator, problem: cm.Problem) -> cm.Problem:
    """About one further station for each user, and a few users who must use a given one."""
    users, cells = problem.users, len(problem.cells)
    reached = rng.random((len(users), cells)) < 1.2 / cells
    user, station = np.nonzero(reached & (np.arange(cells) != users.cell[:, None]))
    gain = users.channel_gain[user] * log_uniform(rng, 0.1, 3, len(user))
    last = users.cell.copy()
    last[user] = station
    via = np.where(rng.random(len(users)) < 0.05, last, cm.ANYWHERE)
    return problem.replace(channels=cm.Channels(user=user, station=station, gain=gain), via=via)


def _some(
    rng: np.random.Generator, share: Floats | float, value: Floats | float, rest: Floats
) -> Floats:
    """`value` in about that share of the rows."""
    return np.where(rng.random(len(rest)) < share, value, rest)


def _cells(rng: np.random.Generator, count: int) -> Columns:
    return {
        "server_hz": log_uniform(rng, 2e8, 2e10, count),
        "bandwidth_hz": log_uniform(rng, 2e5, 2e7, count),
        "noise_w": np.full(count, 1e-13),
        "joules_per_cycle": _some(rng, rng.random(), 0, log_uniform(rng, 1e-13, 1e-10, count)),
    }


def _users(rng: np.random.Generator, cell: Any) -> Columns:
    count = len(cell)
    users = {name: log_uniform(rng, *ends, count) for name, ends in USER_RANGES.items()}
    fastest = users["max_cpu_hz"]
    slowest = _some(rng, 0.3, fastest, fastest * log_uniform(rng, 0.1, 1, count))
    return users | {
        "cell": cell,
        "min_cpu_hz": _some(rng, _none_some_or_all(rng), 0, slowest),
        "max_power_w": _some(rng, _none_some_or_all(rng), inf, log_uniform(rng, 1e-2, 2, count)),
    }


def _none_some_or_all(rng: np.random.Generator) -> float:
    """The share of rows at a default. Solvers take other roads where a whole column is."""
    return (0.0, 0.3, 0.3, 1.0)[rng.integers(4)]


def _links(rng: np.random.Generator, cells: int) -> Columns:
    source, target = random_link_ends(rng, cells)
    return {"source": source, "target": target, **_link_values(rng, len(source))}


def _link_values(rng: np.random.Generator, count: int) -> Columns:
    ranges = {
        "rate_bps": (inf, 1e5, 1e10),
        "capacity_bps": (inf, 1e5, 1e9),
        "latency_s": (0, 1e-4, 0.08),
        "joules_per_bit": (0, 1e-10, 1e-7),
    }
    return {
        name: _some(rng, _none_some_or_all(rng), default, log_uniform(rng, low, high, count))
        for name, (default, low, high) in ranges.items()
    }


def _with_cloud(rng: np.random.Generator, cells: Columns, links: Columns) -> tuple[Columns, ...]:
    count = len(cells["server_hz"])
    cloud = _cells(rng, 1) | {"server_hz": log_uniform(rng, 1e11, 1e13, 1)}
    uplinks = {"source": np.arange(count), "target": np.full(count, count)}
    return tuple(
        {name: np.concatenate([table[name], more[name]]) for name in table}
        for table, more in ((cells, cloud), (links, uplinks | _link_values(rng, count)))
    )


def _delay_and_least_power(rng: np.random.Generator, users: Columns) -> Columns:
    cap, count = users["max_power_w"], len(users["cell"])
    most = np.where(cap < inf, cap, 0.1)
    least = _some(rng, 0.5, most, most * log_uniform(rng, 0.01, 1, count))
    return {
        "delay_weight": _some(rng, _none_some_or_all(rng), 0, log_uniform(rng, 1e-3, 1, count)),
        "min_power_w": _some(rng, _none_some_or_all(rng), 0, least),
    }


def _switch_off(rng: np.random.Generator, cells: Columns, users: Columns, links: Columns) -> None:
    for table, name, value, share in (
        (cells, "server_hz", 0, 0.15),
        (cells, "bandwidth_hz", 0, 0.03),
        (users, "task_bits", 0, 0.1),
        (users, "channel_gain", 0, 0.03),
        (users, "max_power_w", 0, 0.02),
        (users, "capacitance", 0, 0.05),
        (users, "max_cpu_hz", 0, 0.03),
        (links, "rate_bps", 0, 0.08),
        (links, "rate_bps", 1e18, 0.08),
        (links, "capacity_bps", 0, 0.08),
        (links, "capacity_bps", 1e18, 0.08),
        (links, "latency_s", 0.4, 0.05),
    ):
        table[name] = _some(rng, share, value, table[name])
    fastest = users["max_cpu_hz"]
    users["max_cpu_hz"] = np.where(users["capacitance"] > 0, _some(rng, 0.1, inf, fastest), fastest)
    for least, most in (("min_cpu_hz", "max_cpu_hz"), ("min_power_w", "max_power_w")):
        users[least] = np.minimum(users.get(least, 0), users[most])


def _bounds(rng: np.random.Generator, users: Columns) -> Columns:
    """A floor, a ceiling, both, a fixed amount or the whole task, for a third of the users."""
    bits = users["task_bits"]
    low, high = np.sort(rng.random((2, len(bits))), axis=0) * bits
    kind = rng.integers(0, 15, len(bits))
    return {
        "min_offload_bits": np.select([np.isin(kind, (0, 2, 3)), kind == 4], [low, bits], 0),
        "max_offload_bits": np.select([np.isin(kind, (1, 2)), kind == 3], [high, low], inf),
    }


def _whole_edges(rng: np.random.Generator, users: Columns, links: Columns) -> Columns:
    """No deadline or no weight on energy where a minimum remains, and decisions made already."""
    bits, timed = users["task_bits"], users["delay_weight"] > 0
    capped = timed & (users["max_power_w"] < inf) & (users["max_cpu_hz"] < inf)
    neighbour = np.arange(users["cell"].max() + 1)
    leaving = links["source"] < len(neighbour)
    neighbour[links["source"][leaving]] = links["target"][leaving]
    kind = rng.integers(0, 25, len(bits))
    places = [cm.LOCAL, users["cell"], neighbour[users["cell"]]]
    return {
        "deadline_s": _some(rng, 0.4 * timed, inf, users["deadline_s"]),
        "weight": _some(rng, 0.2 * capped, 0, users["weight"]),
        "run_at": np.select([kind == 0, kind == 1, kind == 2], places, cm.ANYWHERE),
        "min_offload_bits": np.where(kind == 3, bits / 2, 0),
        "max_offload_bits": np.where(kind == 4, bits / 2, inf),
    }
