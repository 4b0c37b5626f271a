"""What stands in the way of one user, whatever the others do."""

from math import inf, log2

import numpy as np

from .._model.columns import ANYWHERE, LOCAL, Floats
from .._model.problem import Problem
from .names import name_of, named


def obstacle(problem: Problem, user: int, needed: float, available: float) -> str:
    users, cell = problem.users, int(problem.users.cell[user])
    if users.max_offload_bits[user] < needed:
        return f"its max_offload_bits is {users.max_offload_bits[user]:,.6g}"
    if users.run_at[user] == LOCAL:
        return "its run_at is LOCAL"
    if available > 0:
        return f"its radio, links and servers take only {available:,.6g} by its deadline"
    for name in ("channel_gain", "max_power_w"):
        if getattr(users, name)[user] == 0:
            return f"its {name} is 0"
    if problem.cells.bandwidth_hz[cell] == 0:
        return f"the bandwidth_hz of {name_of(problem.cells, cell)} is 0"
    return _no_server(problem, user) or "its signal is too faint at its max_power_w"


def _no_server(problem: Problem, user: int) -> str:
    users, cells, cell = problem.users, problem.cells, int(problem.users.cell[user])
    wanted, latency_s = int(users.run_at[user]), _latencies_s(problem, cell)
    if wanted != ANYWHERE:
        server = f"its run_at is server {named(cells.name, wanted)}"
        if cells.server_hz[wanted] == 0:
            return f"{server}, whose server_hz is 0"
        if latency_s[wanted] == inf:
            return f"{server}, which no path reaches within max_hops={problem.max_hops}"
    least_s = latency_s[cells.server_hz > 0 if wanted == ANYWHERE else [wanted]].min(initial=inf)
    if least_s == inf:
        way = (
            "link to one"
            if problem.max_hops == 1
            else f"path to one within max_hops={problem.max_hops}"
        )
        return f"{name_of(cells, cell)} has no server of its own and no {way}"
    if least_s >= users.deadline_s[user]:
        return f"the latency_s to a server, {least_s:.4g} s, uses up its deadline"
    return ""


def _latencies_s(problem: Problem, cell: int) -> Floats:
    """The least latency from `cell` to every other, over links that carry anything."""
    links, latency_s = problem.links, np.full(len(problem.cells), inf)
    crossing_s = np.where((links.rate_bps > 0) & (links.capacity_bps > 0), links.latency_s, inf)
    latency_s[cell] = 0.0
    for _ in range(min(problem.max_hops, len(problem.cells))):
        np.minimum.at(latency_s, links.target, latency_s[links.source] + crossing_s)
    return latency_s


def backhaul_bps(problem: Problem, cell: int) -> float:
    """The total rate at which one user's bits can leave a cell for servers that work."""
    links, server_hz = problem.links, problem.cells.server_hz
    usable = (links.source == cell) & ((server_hz[links.target] > 0) | (problem.max_hops > 1))
    rate_bps = np.minimum(links.rate_bps, links.capacity_bps)
    return inf if server_hz[cell] > 0 else float(rate_bps[usable].sum())


def why_late(problem: Problem, user: int) -> str:
    """What alone makes a whole task miss its deadline, if any one thing does."""
    users = problem.users
    if users.run_at[user] == LOCAL:
        return "its run_at keeps the task on its phone"
    if users.max_offload_bits[user] < users.task_bits[user]:
        return "its max_offload_bits keeps the task on its phone"
    return _no_server(problem, user) or _slow_stage(problem, user)


def _slow_stage(problem: Problem, user: int) -> str:
    users, cells, cell = problem.users, problem.cells, int(problem.users.cell[user])
    wanted, gain = int(users.run_at[user]), float(users.channel_gain[user])
    reached = _latencies_s(problem, cell) < inf if wanted == ANYWHERE else [wanted]
    snr = gain and gain * float(users.max_power_w[user]) / float(cells.noise_w[cell])
    band_hz = float(cells.bandwidth_hz[cell])
    rates_bps = {
        "its upload, on all of bandwidth_hz at max_power_w,": band_hz and band_hz * log2(1 + snr),
        "the backhaul, at its rate_bps and capacity_bps,": backhaul_bps(problem, cell),
        "its fastest server": cells.server_hz[reached].max() / users.cycles_per_bit[user],
    }
    stage = min(rates_bps, key=rates_bps.__getitem__)
    is_slow = rates_bps[stage] < users.task_bits[user] / users.deadline_s[user]
    return f"{stage} is too slow to offload the task" if is_slow else ""
