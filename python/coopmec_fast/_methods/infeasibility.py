"""Infeasibility diagnostics: puts the solver's infeasibility certificate into words."""

from collections.abc import Callable
from itertools import accumulate, pairwise
from math import inf, log2

import numpy as np

from .._model.columns import ANYWHERE, LOCAL, Floats
from .._model.fields import RESOURCE_PRICES, Reason
from .._model.problem import Problem
from .._model.tables import Cells, Users

_MAX_NAMES = 8


def explain_infeasibility(problem: Problem, reason: Reason) -> str:
    """One clause, without a full stop."""
    name, rows, needed, available = reason
    if name not in _EXPLANATIONS or not rows:
        return (
            "a full search found no way to place every whole task within its deadline"
            if name == "exhausted"
            else "the deadlines cannot all be met"
        )
    return _EXPLANATIONS[name](problem, rows, needed, available)


def named(names: tuple[str, ...] | None, row: int) -> str:
    return f"{row}" if names is None else f"{row} ({names[row]})"


def name_of(table: Cells | Users, row: int) -> str:
    return f"{'cell' if isinstance(table, Cells) else 'user'} {named(table.name, row)}"


def listed(kind: str, names: tuple[str, ...] | None, rows: list[int]) -> str:
    return _joined(kind, [named(names, row) for row in rows[:_MAX_NAMES]], len(rows))


def _listed_links(problem: Problem, rows: list[int]) -> str:
    links, names = problem.links, problem.cells.name or range(len(problem.cells))
    shown = [
        f"{row} ({names[links.source[row]]} -> {names[links.target[row]]})"
        for row in rows[:_MAX_NAMES]
    ]
    return _joined("link", shown, len(rows))


def _joined(kind: str, shown: list[str], count: int) -> str:
    more = f" and {count - len(shown):,} more" if count > len(shown) else ""
    return f"{kind}{'s' * (count > 1)} {', '.join(shown)}{more}"


def _blocking_reason(problem: Problem, user: int, needed: float, available: float) -> str:
    """What stands in the way of one user, whatever the others do."""
    users, cell = problem.users, int(problem.users.cell[user])
    if users.max_offload_bits[user] < needed:
        return f"its max_offload_bits is {users.max_offload_bits[user]:,.6g}"
    if users.run_at[user] == LOCAL:
        return "its run_at is LOCAL"
    if _has_other_stations(problem, user):
        return "none of its stations leads to a server that can take it in time"
    if available > 0:
        return f"its radio, links and servers take only {available:,.6g} by its deadline"
    for name in ("channel_gain", "max_power_w"):
        if getattr(users, name)[user] == 0:
            return f"its {name} is 0"
    if problem.cells.bandwidth_hz[cell] == 0:
        return f"the bandwidth_hz of {name_of(problem.cells, cell)} is 0"
    if problem.cells.max_senders[cell] == 0:
        return f"the max_senders of {name_of(problem.cells, cell)} is 0"
    return _no_server(problem, user) or "its signal is too faint at its max_power_w"


def _has_other_stations(problem: Problem, user: int) -> bool:
    return bool(np.any(problem.channels.user == user))


def _task_hz(cells: Cells) -> Floats:
    """The most that each server can give one task."""
    return np.where(cells.max_tasks > 0, np.minimum(cells.server_hz, cells.max_task_hz), 0.0)


def _no_server(problem: Problem, user: int) -> str:
    users, cells, cell = problem.users, problem.cells, int(problem.users.cell[user])
    wanted, latency_s = int(users.run_at[user]), _latencies_s(problem, cell)
    if wanted != ANYWHERE:
        server = f"its run_at is server {named(cells.name, wanted)}"
        for name in ("server_hz", "max_task_hz", "max_tasks"):
            if getattr(cells, name)[wanted] == 0:
                return f"{server}, whose {name} is 0"
        if latency_s[wanted] == inf:
            return f"{server}, which no path reaches within max_hops={problem.max_hops}"
    least_s = latency_s[_task_hz(cells) > 0 if wanted == ANYWHERE else [wanted]].min(initial=inf)
    if least_s == inf and np.any(latency_s[cells.server_hz > 0] < inf):
        return "every server in its reach has a max_tasks or a max_task_hz of 0"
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


def _backhaul_bps(problem: Problem, cell: int) -> float:
    """The total rate at which one user's bits can leave a cell for servers that work."""
    links, server_hz = problem.links, problem.cells.server_hz
    usable = (links.source == cell) & ((server_hz[links.target] > 0) | (problem.max_hops > 1))
    rate_bps = np.minimum(links.rate_bps, links.capacity_bps)
    return inf if server_hz[cell] > 0 else float(rate_bps[usable].sum())


def _why_late(problem: Problem, user: int) -> str:
    """What alone makes a whole task miss its deadline, if any one thing does."""
    users = problem.users
    if users.run_at[user] == LOCAL:
        return "its run_at keeps the task on its phone"
    if users.max_offload_bits[user] < users.task_bits[user]:
        return "its max_offload_bits keeps the task on its phone"
    if _has_other_stations(problem, user):
        return ""
    if problem.cells.max_senders[users.cell[user]] == 0:
        return f"the max_senders of {name_of(problem.cells, int(users.cell[user]))} is 0"
    return _no_server(problem, user) or _slow_stage(problem, user)


def _slow_stage(problem: Problem, user: int) -> str:
    users, cells, cell = problem.users, problem.cells, int(problem.users.cell[user])
    wanted, gain = int(users.run_at[user]), float(users.channel_gain[user])
    reached = _latencies_s(problem, cell) < inf if wanted == ANYWHERE else [wanted]
    snr = gain and gain * float(users.max_power_w[user]) / float(cells.noise_w[cell])
    band_hz = float(cells.bandwidth_hz[cell])
    rates_bps = {
        "its upload, on all of bandwidth_hz at max_power_w,": band_hz and band_hz * log2(1 + snr),
        "the backhaul, at its rate_bps and capacity_bps,": _backhaul_bps(problem, cell),
        "its fastest server": _task_hz(cells)[reached].max() / users.cycles_per_bit[user],
    }
    stage = min(rates_bps, key=rates_bps.__getitem__)
    is_slow = rates_bps[stage] < users.task_bits[user] / users.deadline_s[user]
    return f"{stage} is too slow to offload the task" if is_slow else ""


def _user(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    return (
        f"{name_of(problem.users, rows[0])} must offload at least {needed:,.6g} bits, "
        f"but {_blocking_reason(problem, rows[0], needed, available)}"
    )


def _airtime(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    name, reach_bps = name_of(problem.cells, rows[0]), _backhaul_bps(problem, rows[0])
    if available <= 0:
        return (
            f"{name} has no server of its own, and its links ({reach_bps:,.6g} bit/s in all) pass "
            f"on a user's bits {abs(available):.4g} s too late"
        )
    limit = "its shortest deadline leaves" if reach_bps == inf else "deadlines and links leave"
    return (
        f"at their max_power_w the users of {name} need {needed:.4g} s of airtime for the bits "
        f"that they must offload, but {limit} {available:.4g} s"
    )


def _servers(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    return (
        f"the work that must be offloaded puts a CPU demand of at least {needed / 1e9:,.6g} "
        f"GHz on {listed('server', problem.cells.name, rows)}, whose supply is "
        f"{_supply(rows, needed / 1e9, available / 1e9, 'GHz')}"
    )


def _links(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    return (
        f"the bits that must be offloaded need at least {needed:,.6g} bit/s on "
        f"{_listed_links(problem, rows)}, whose capacity_bps is "
        f"{_supply(rows, needed, available, 'bit/s')}"
    )


def _band(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    own = problem.access == "dedicated"
    owners = ("user", problem.users.name) if own else ("cell", problem.cells.name)
    wanted = "more than any band" if needed == inf else f"a band of at least {needed:,.6g} Hz"
    return (
        f"at max_power_w the bits that must be offloaded need {wanted} for "
        f"{listed(*owners, rows)}, whose bandwidth_hz is {_supply(rows, needed, available, 'Hz')}"
    )


def _power(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    return (
        f"{name_of(problem.users, rows[0])} needs at least {needed:.4g} W to send the bits that it "
        f"must offload in time, but its max_power_w is {available:.4g} W"
    )


def _deadline(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    user = name_of(problem.users, rows[0])
    if needed == inf:
        size = float(problem.users.task_bits[rows[0]])
        obstacle = _blocking_reason(problem, rows[0], size, 0.0)
        return f"{user} cannot run its task itself, and {obstacle}"
    cause = _why_late(problem, rows[0])
    return (
        f"{user} needs at least {needed:.4g} s even with the network to itself, but its deadline_s "
        f"is {available:.4g} s{f': {cause}' if cause else ''}"
    )


def _together(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    """`rows` are the solver's capacity rows, which run through each kind of resource in turn."""
    starts = accumulate((len(getattr(problem, t)) for t in RESOURCE_PRICES.values()), initial=0)
    servers, lines, radios, bands, caps, tasks, senders = (
        [row - start for row in rows if start <= row < end] for start, end in pairwise(starts)
    )
    shared = "airtime" if problem.access == "tdma" else "bandwidth_hz"
    parts = [
        listed("server", problem.cells.name, servers) if servers else "",
        f"the capacity_bps of {_listed_links(problem, lines)}" if lines else "",
        f"the {shared} of {listed('cell', problem.cells.name, radios)}" if radios else "",
        f"the dedicated band of {listed('user', problem.users.name, bands)}" if bands else "",
        f"the max_power_w of {listed('user', problem.users.name, caps)}" if caps else "",
        f"the max_tasks of {listed('cell', problem.cells.name, tasks)}" if tasks else "",
        f"the max_senders of {listed('cell', problem.cells.name, senders)}" if senders else "",
    ]
    return (
        "the work that must be offloaded is too much for these together: "
        f"{'; '.join(filter(None, parts))}{_overload(needed, available)}"
    )


def _supply(rows: list[int], needed: float, available: float, unit: str) -> str:
    return f"{available:,.6g} {unit}{' in all' * (len(rows) > 1)}{_overload(needed, available)}"


def _overload(needed: float, available: float) -> str:
    if not (available > 0 and needed < inf):
        return ""
    ratio = needed / available
    amount = f"{100 * (ratio - 1):.3g}% more" if ratio < 2 else f"{ratio:,.4g} times as much"
    return f" ({amount} is needed)"


_EXPLANATIONS: dict[str, Callable[[Problem, list[int], float, float], str]] = {
    "user": _user,
    "cell": _airtime,
    "servers": _servers,
    "links": _links,
    "band": _band,
    "power": _power,
    "deadline": _deadline,
    "together": _together,
}
