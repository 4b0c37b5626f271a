"""`summary`: a solution in words and small tables, one screen long for any network."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Mapping
from math import inf

import numpy as np

from .._methods.baselines import all_local
from .._methods.matching import matched
from .._model.allocation import total_by
from .._model.columns import NUMERIC, Floats, Indices, Mask
from .._model.problem import Problem, sizes_text
from .._model.solution import Solution
from .._support.formatting import aligned, counted, with_prefix
from .sensitivities import Sensitivities, has_sensitivities, sensitivities_of
from .services import by_service
from .usage import FULL, Usage, mean_delay_s, ratio
from .wording import duration_text, label, one_line, share_text, speed_text

#: For each heading, the text of a row.
Columns = Mapping[str, Callable[[int], str]]

# A deadline is short if another sender in the cell has this many times as long.
_SHORT = 1.5

_MAX_UPGRADES = 3
_MAX_SERVICES = 8
# An upgrade that saves less than this share of the cost is lost in the solver's tolerance.
_NEGLIGIBLE = 1e-7
_WORDS = {
    "server_hz": "speed of server {}",
    "bandwidth_hz": "bandwidth of cell {}, with its noise",
    "rate_bps": "rate of link {}",
    "capacity_bps": "capacity of link {}",
    "latency_s": "latency of link {}",
    "deadline_s": "deadline of user {}",
}

_WIDTH, _HEIGHT = 80, 24
# The most lines under the heading of the servers and of the links, tried until the text fits.
_ROOM = ((6, 6), (6, 4), (5, 4), (5, 3), (4, 3), (4, 2), (3, 2), (2, 2), (2, 0))
# The characters that a list of users may take.
_LIST_WIDTH = 45


def summary(problem: Problem, solution: Solution) -> str:
    """Describe a solution in words and small tables, about one screen long for any network.

    It gives the status, the cost, who is served, the use of servers and links, and the best
    upgrades. This is the text that `coopmec solve` prints.

    Args:
        problem: The problem that was solved; for a row of a batch, `batch.problem(i)`.
        solution: Its `Solution`.

    Returns:
        The text, in lines of up to 80 characters.

    Raises:
        ValueError: If the solution is that of another problem.
    """
    solution = matched(problem, solution)
    message = solution.message.removeprefix("Infeasible: ")
    status = f"{solution.status}. {message[:1].upper()}{message[1:]}"
    entries = [("Problem", description(problem)), ("Status", status)]
    if solution.cost_j == inf:
        return "\n".join(_lines(entries))
    usage = Usage(problem, solution)
    derivatives = sensitivities_of(usage) if has_sensitivities(solution) else None
    head = _lines(
        [*entries, *_totals(usage), *(("Note", n) for n in _model_warnings(usage, derivatives))]
    )
    # Whole tasks move in jumps, so a slope does not say what an upgrade would save.
    advice = _upgrades(usage, derivatives) if derivatives and problem.tasks == "split" else []
    for most_servers, most_links in _ROOM:
        parts = (head, _servers(usage, most_servers), _forwarding(usage, most_links), advice)
        text = "\n\n".join("\n".join(part) for part in parts if part)
        if text.count("\n") < _HEIGHT:
            break
    return text if problem.users.service is None else "\n".join([text, "", *service_lines(usage)])


def description(problem: Problem) -> str:
    access = {"tdma": "", "fdma": "FDMA", "dedicated": "dedicated bands"}[problem.access]
    tasks = "whole tasks" if problem.tasks == "whole" else ""
    hops = "" if problem.max_hops == 1 else f"up to {problem.max_hops:,} hops"
    idle = int(np.count_nonzero(problem.users.task_bits == 0))
    without = f"{counted(idle, 'user')} without a task" if idle else ""
    model = ", ".join(filter(None, (access, tasks, hops)))
    return "; ".join(filter(None, (sizes_text(problem), model, without)))


def _totals(usage: Usage) -> Iterator[tuple[str, str]]:
    """Titles, with their texts."""
    yield from _costs(usage)
    if not usage.has_task.any():
        return
    if (usage.problem.users.drop_cost_j < inf).any():
        yield "Served", _served(usage)
    yield "Saving", _saving(usage)
    if usage.problem.tasks == "split":
        yield "Offload", _offload(usage)
    elif usage.is_served.any():
        yield "Tasks", _places(usage)
        if len(usage.problem.channels):
            yield "Stations", _stations(usage)
        yield "Delay", _delays(usage)


def findings(usage: Usage) -> list[tuple[str, str]]:
    """The titled texts that a page shows too."""
    totals = [entry for entry in _totals(usage) if entry[0] not in ("Cost", "Energy", "Delay")]
    return [*totals, *(("Note", text) for text in _model_warnings(usage, None))]


def _costs(usage: Usage) -> Iterator[tuple[str, str]]:
    users, solution = usage.problem.users, usage.solution
    parts = (
        f"{users.weight @ usage.local_j:.4g} J local, {users.weight @ usage.radio_j:.4g} J radio"
    )
    if usage.waiting_j.any():
        parts += f", {users.weight @ usage.waiting_j:.4g} J waiting"
    others = {
        "delay": users.delay_weight @ solution.finish_s,
        "fees": usage.fee_j.sum(),
        "dropped work": usage.drop_j[usage.is_dropped].sum(),
    }
    energy, gap = f"{solution.energy_j:.6g} J ({parts})", f"gap {solution.gap:.1e}"
    if any(others.values()):
        listed = ", ".join(f"{cost:.4g} J for {name}" for name, cost in others.items() if cost)
        yield "Cost", f"{solution.cost_j:.6g} J, of which {listed}; {gap}"
        yield "Energy", energy
    else:
        yield "Energy", f"{energy}, {gap}"


def _users_text(usage: Usage, chosen: Mask) -> str:
    """As many of their names as fit."""
    rows = np.flatnonzero(chosen)
    names = [label(usage.problem.users, row, 20) for row in rows[:_LIST_WIDTH].tolist()]
    shown = int(np.count_nonzero(np.cumsum([len(name) + 2 for name in names]) <= _LIST_WIDTH))
    more = f" and {len(rows) - shown:,} more" if shown < len(rows) else ""
    return f"user{'s' * (len(rows) > 1)} {', '.join(names[:shown])}{more}"


def _served(usage: Usage) -> str:
    tasks, dropped = int(usage.has_task.sum()), int(usage.is_dropped.sum())
    served = f"{tasks - dropped:,} of {counted(tasks, 'user')}"
    if not dropped:
        return f"{served}; nothing is dropped"
    who, cell = _users_text(usage, usage.is_dropped), int(usage.dropped_in_cell.argmax())
    where = f"cell {label(usage.problem.cells, cell)}"
    if usage.dropped_in_cell[cell] < dropped:
        where = counted(int(np.count_nonzero(usage.dropped_in_cell)), "cell")
    if not (usage.is_dropped & usage.is_served).any():
        return f"{served}. Dropped, in {where}: {who}"
    share = usage.solution.dropped_bits.sum() / usage.problem.users.task_bits.sum()
    return f"{served} in full. Dropped: {share_text(share)} of all bits, in {where}, from {who}"


def _saving(usage: Usage) -> str:
    """Only a phone that is fast enough has a cost of its own to compare with."""
    users = usage.problem.users
    speed_hz, energy_j, too_slow = all_local(users)
    able = usage.has_task & ~too_slow
    if not able.any():
        return "not defined: no phone is fast enough to run its task alone"
    local_s = ratio(users.cycles_per_bit * users.task_bits, speed_hz)
    local_j = float(users.weight[able] @ energy_j[able] + users.delay_weight[able] @ local_s[able])
    if not 0 < local_j < inf:
        return f"not defined: running every task on its phone would cost {local_j:g} J"
    share = 1 - usage.user_cost_j[able].sum() / local_j
    saving = f"{round(share, 3) + 0.0:.1%}" if share < 0.9995 else "over 99.9%"
    if not (usage.has_task & too_slow).any():
        return f"{saving} of the {local_j:.4g} J to run every task on its phone"
    phones = counted(able.sum(), "phone")
    return f"{saving} of {local_j:.4g} J, for the {phones} fast enough to work alone"


def _offload(usage: Usage) -> str:
    sent, forwarded = usage.solution.offloaded_bits, usage.flows.bits[usage.is_guest].sum()
    return (
        f"{np.count_nonzero(sent):,} of {counted(usage.has_task.sum(), 'user')} send "
        f"{with_prefix(sent.sum(), 'bit')}, of which {with_prefix(forwarded, 'bit')} are forwarded"
    )


def _places(usage: Usage) -> str:
    sent, guests = len(usage.flows), int(usage.is_guest.sum())
    return (
        f"{usage.is_served.sum() - sent:,} run on the phone, {sent - guests:,} at their base "
        f"station's server, {guests:,} are forwarded"
    )


def _stations(usage: Usage) -> str:
    if not usage.uses_channel.any():
        return "nobody sends through another cell than their own"
    return (
        f"{usage.uses_channel.sum():,} of {counted(len(usage.flows), 'sender')} use another cell "
        f"than their own: {_users_text(usage, usage.uses_channel)}"
    )


def _delays(usage: Usage) -> str:
    users, finish_s = usage.problem.users, usage.solution.finish_s
    mean_s = mean_delay_s(users.task_bits, usage.solution.dropped_bits, finish_s)
    last = int(finish_s.argmax())
    longest = f"{duration_text(finish_s[last])} (user {label(users, last)})"
    return f"mean {duration_text(mean_s)}, longest {longest}"


def _link_name(problem: Problem, link: int) -> str:
    ends = (problem.links.source[link], problem.links.target[link])
    return " -> ".join(label(problem.cells, int(end), 17) for end in ends)


def _leading(values: Floats, most: int) -> Indices:
    """All rows if they fit, and otherwise fewer, which leaves room for a line about the rest."""
    return np.argsort(-values, kind="stable")[: most if len(values) <= most else most - 1]


def _table(columns: Columns, rows: Indices) -> list[str]:
    cells = [[text(row) for text in columns.values()] for row in rows.tolist()]
    lines = aligned([list(columns), *cells], "<" + ">" * (len(columns) - 1))
    return [line.rstrip() for line in lines]


def _use(usage: Usage, shares: Floats, is_limited: Mask) -> Columns:
    """What was carried, as a share of what could have been by the time that the last task ends."""
    heading = f"Use in {duration_text(usage.period_s)}"
    return {heading: lambda row: share_text(shares[row]) if is_limited[row] else "-"}


def _price(heading: str, prices: Floats, is_scarce: Mask) -> Columns:
    return {heading: lambda row: f"{'scarce ' * bool(is_scarce[row])}{prices[row]:.3g}"}


def _rest(count: int, noun: str, scarce: int) -> str:
    return f"and {counted(count, f'more {noun}')}{f', {scarce:,} of them scarce' * (scarce > 0)}"


def _servers(usage: Usage, most: int) -> list[str]:
    """Those with the highest price come first, or else the busiest."""
    cells, is_whole = usage.problem.cells, usage.problem.tasks == "whole"
    servers = np.flatnonzero(cells.server_hz)
    if not len(servers):
        return []
    price = usage.solution.server_price
    shown = servers[_leading(usage.server_rank[servers], most)]
    columns: dict[str, Callable[[int], str]] = {
        "Server": lambda cell: label(cells, cell, 22),
        "Speed": lambda cell: speed_text(cells.server_hz[cell]),
        **_use(usage, usage.server_use, cells.server_hz < inf),
    }
    if is_whole:
        guests = np.bincount(usage.flows.server[usage.is_guest], minlength=len(cells))
        columns["Tasks"] = lambda cell: f"{usage.tasks[cell]:,}"
        columns["Forwarded in"] = lambda cell: f"{guests[cell]:,}"
    else:
        columns["Forwarded in"] = lambda c: (
            share_text(usage.guest_share[c]) if usage.cycles[c] else "-"
        )
    if usage.is_priced:
        columns |= _price("J saved per GHz", 1e9 * price, usage.is_scarce_server)
    if len(shown) == len(servers):
        return _table(columns, np.sort(shown))
    rest = np.setdiff1d(servers, shown)
    if is_whole:
        others = f"{_rest(len(rest), 'server', 0)}, with {counted(usage.tasks[rest].sum(), 'task')}"
    else:
        others = _rest(len(rest), "server", int(usage.is_scarce_server[rest].sum()))
    return [*_table(columns, shown), others]


def _forwarding(usage: Usage, most: int) -> list[str]:
    """The links that carry most, or if any is scarce those with the highest price."""
    problem, used = usage.problem, np.flatnonzero(usage.link_bits)
    if not (len(used) and most):
        return []
    price, is_split = usage.solution.link_price, problem.tasks == "split"
    is_scarce, is_limited = usage.is_scarce_link & is_split, problem.links.capacity_bps < inf
    shown = used[_leading((price if is_scarce.any() else usage.link_bits)[used], most)]
    columns: dict[str, Callable[[int], str]] = {
        "Link": lambda link: _link_name(problem, link),
        "Carries": lambda link: with_prefix(usage.link_bits[link], "bit"),
    }
    if is_limited[used].any():
        columns |= _use(usage, usage.link_use, is_limited)
    if is_scarce.any():
        columns |= _price("J per Mbit/s", 1e6 * price, is_scarce)
    else:
        columns["Flows" if is_split else "Tasks"] = lambda link: f"{usage.link_flows[link]:,}"
    rest = np.setdiff1d(used, shown)
    others = [_rest(len(rest), "link", int(is_scarce[rest].sum()))] if len(rest) else []
    return [*_table(columns, shown), *others]


def service_lines(usage: Usage) -> list[str]:
    """The costliest, if they do not all fit."""
    table = by_service(usage)
    users, shown = table["users"], np.sort(_leading(table["cost_j"], _MAX_SERVICES))
    columns: Columns = {
        "Service": lambda row: one_line(table["service"][row])[:22] or "(none)",
        "Served": lambda row: f"{users[row] - table['dropped_users'][row]:,} of {users[row]:,}",
        "Sends": lambda row: with_prefix(table["offloaded_bits"][row], "bit"),
        "Mean delay": lambda row: duration_text(table["mean_finish_s"][row]),
        "Cost": lambda row: f"{table['cost_j'][row]:.4g} J",
    }
    rest = len(users) - len(shown)
    return [*_table(columns, shown), *([_rest(rest, "service", 0)] if rest else [])]


def _model_warnings(usage: Usage, derivatives: Sensitivities | None) -> Iterator[str]:
    """Where an answer owes more to the choice of model than to the network."""
    yield from _overbooked_links(usage)
    if usage.problem.access == "tdma":
        yield from _limited_frames(usage, derivatives)


def _overbooked_links(usage: Usage) -> Iterator[str]:
    """Without a capacity, every flow gets a link's whole rate."""
    links = usage.problem.links
    over = np.flatnonzero((links.capacity_bps == inf) & (usage.load_bps * FULL > links.rate_bps))
    if len(over):
        times = usage.load_bps[over] / links.rate_bps[over]
        worst = int(over[times.argmax()])
        others = f" (as on {counted(len(over) - 1, 'other link')})" if len(over) > 1 else ""
        yield (
            f"Each flow gets a link's whole rate, so those on {_link_name(usage.problem, worst)} "
            f"take {times.max():.3g} times its {with_prefix(links.rate_bps[worst], 'bit/s')}"
            f"{others}. Set capacity_bps to share it."
        )


def _limited_frames(usage: Usage, derivatives: Sensitivities | None) -> Iterator[str]:
    """A short deadline limits a frame that ends at it, or whose time price is mostly its doing."""
    users, solution, cells = usage.problem.users, usage.solution, len(usage.problem.cells)
    longest_s, shortest_s = np.zeros(cells), np.full(cells, inf)
    np.maximum.at(longest_s, usage.flow_home, users.deadline_s[usage.flows.user])
    counts = (solution.offloaded_bits > 0) | (usage.has_task & (usage.problem.tasks == "split"))
    np.minimum.at(shortest_s, users.cell[counts], users.deadline_s[counts])
    is_limited = solution.frame_s >= FULL * shortest_s
    is_shortest = counts & (users.deadline_s == shortest_s[users.cell])
    if derivatives:
        # Less the part that a longer deadline saves on the user's own phone.
        phone = ratio(2 * users.weight * usage.local_j, users.deadline_s)
        pressure = total_by(users.cell, (-derivatives.deadline_s - phone) * is_shortest, cells)
        is_limited |= (2 * pressure > solution.time_price) & (solution.time_price > 0)
    limited = np.flatnonzero(is_limited & (_SHORT * shortest_s < longest_s))
    if len(limited):
        cell = int(limited[(solution.time_price * solution.frame_s)[limited].argmax()])
        user = int(np.flatnonzero(is_shortest & (users.cell == cell))[0])
        others = f" (as in {counted(len(limited) - 1, 'other cell')})" if len(limited) > 1 else ""
        yield (
            f"Under TDMA all uploads in cell {label(usage.problem.cells, cell, 20)} must end "
            f"by the {duration_text(users.deadline_s[user])} deadline of user "
            f"{label(users, user, 16)}, though other users have longer{others}. "
            'With access="fdma" they need not.'
        )


def _upgrades(usage: Usage, derivatives: Sensitivities) -> list[str]:
    """Ranked by what 1% more would save. Only the best of each kind is shown, or deadlines would
    crowd out the rest. A scarce link is always named."""
    problem, cost_j = usage.problem, usage.solution.cost_j
    savings = sorted(_savings(problem, derivatives), reverse=True)
    wanted = "capacity_bps" if usage.is_scarce_link.any() else None
    rows = [
        (_name(problem, column, row), f"{saves_j:.3g} J", f"{saves_j / cost_j:.3%}")
        for rank, (saves_j, column, row) in enumerate(savings)
        if (rank < _MAX_UPGRADES or column == wanted) and saves_j > _NEGLIGIBLE * cost_j > 0
    ]
    return (
        aligned([("Best upgrades, each by 1%", "Saves", "Of cost"), *rows], "<>>") if rows else []
    )


def _savings(problem: Problem, derivatives: Sensitivities) -> Iterator[tuple[float, str, int]]:
    def for_one_percent(column: str) -> Floats:
        values = getattr(getattr(problem, NUMERIC[column].table), column)
        change_j: Floats = 0.01 * getattr(derivatives, column) * np.where(values < inf, values, 0.0)
        return change_j

    for column in _WORDS:
        saves_j = np.abs(for_one_percent(column))
        if column == "bandwidth_hz":  # A wider band lets in more noise.
            saves_j -= for_one_percent("noise_w")
        if len(saves_j):
            yield float(saves_j.max()), column, int(saves_j.argmax())


def _name(problem: Problem, column: str, row: int) -> str:
    table = NUMERIC[column].table
    name = _link_name(problem, row) if table == "links" else label(getattr(problem, table), row, 22)
    return _WORDS[column].format(name)


def _lines(entries: list[tuple[str, str]]) -> list[str]:
    return [
        line
        for title, text in entries
        for line in textwrap.wrap(
            text, _WIDTH, initial_indent=f"{title:9}", subsequent_indent=" " * 9
        )
    ]
