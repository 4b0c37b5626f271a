"""`summary`: a solution in words and small tables, one screen long for any network."""

import textwrap
from collections.abc import Callable, Iterator, Mapping
from math import inf

import numpy as np

from .._methods.baselines import all_local
from .._methods.matching import matched
from .._model.allocation import total_by
from .._model.columns import NUMERIC, Floats, Indices
from .._model.problem import Problem, sizes_text
from .._model.solution import Solution
from .._support.formatting import aligned, counted, with_prefix
from .sensitivities import Sensitivities, has_sensitivities, sensitivities_of
from .usage import FULL, Usage, label, ratio

#: For each heading, the text of a row.
Columns = Mapping[str, Callable[[int], str]]

# A deadline is short if another sender in the cell has this many times as long.
_SHORT = 1.5

_MAX_UPGRADES = 3
# An upgrade that saves less than this share of the cost is lost in the solver's tolerance.
_NEGLIGIBLE = 1e-7
_WORDS = {
    "server_hz": "speed of server {}",
    "bandwidth_hz": "bandwidth of cell {}",
    "rate_bps": "rate of {}",
    "capacity_bps": "capacity of {}",
    "latency_s": "latency of {} (less)",
    "deadline_s": "deadline of user {}",
}

_WIDTH, _HEIGHT = 80, 24
# The most lines under the heading of the servers and of the links, tried until the text fits.
_ROOM = ((6, 6), (6, 4), (5, 4), (5, 3), (4, 3), (4, 2), (3, 2))


def summary(problem: Problem, solution: Solution) -> str:
    """The text that `coopmec solve` prints."""
    solution = matched(problem, solution)
    message = solution.message.removeprefix("Infeasible: ")
    status = f"{solution.status}. {message[:1].upper()}{message[1:]}"
    entries = [("Problem", _description(problem)), ("Status", status)]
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
    return text


def _description(problem: Problem) -> str:
    access = {"tdma": "", "fdma": "FDMA", "dedicated": "dedicated bands"}[problem.access]
    tasks = "whole tasks" if problem.tasks == "whole" else ""
    hops = "" if problem.max_hops == 1 else f"up to {problem.max_hops:,} hops"
    model = ", ".join(filter(None, (access, tasks, hops)))
    return f"{sizes_text(problem)}; {model}" if model else sizes_text(problem)


def _duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _totals(usage: Usage) -> Iterator[tuple[str, str]]:
    """Titles, with their texts."""
    yield from _costs(usage)
    yield "Saving", _saving(usage)
    if usage.problem.tasks == "split":
        yield "Offload", _offload(usage)
    elif len(usage.problem.users):
        yield "Tasks", _places(usage)
        yield "Delay", _delays(usage)


def _costs(usage: Usage) -> Iterator[tuple[str, str]]:
    users, solution = usage.problem.users, usage.solution
    parts = (
        f"{users.weight @ usage.local_j:.4g} J local, {users.weight @ usage.radio_j:.4g} J radio"
    )
    energy, gap = f"{solution.energy_j:.6g} J ({parts})", f"gap {solution.gap:.1e}"
    others = {"delay": users.delay_weight @ solution.finish_s, "fees": usage.fee_j.sum()}
    if any(others.values()):
        listed = " and ".join(f"{cost:.4g} J of {name}" for name, cost in others.items() if cost)
        yield "Cost", f"{solution.cost_j:.6g} J with {listed}, {gap}"
        yield "Energy", energy
    else:
        yield "Energy", f"{energy}, {gap}"


def _saving(usage: Usage) -> str:
    users = usage.problem.users
    speed_hz, user_energy_j, too_slow = all_local(users)
    local_j = float(users.weight @ user_energy_j)
    local_j += float(users.delay_weight @ ratio(users.cycles_per_bit * users.task_bits, speed_hz))
    if not 0 < local_j < inf:
        return f"none to show: computing locally would take {local_j:g} J"
    saving = f"{1 - usage.solution.cost_j / local_j:.1%} of the {local_j:.4g} J to compute locally"
    unable = int(too_slow.sum())
    return f"{saving} (too much for {counted(unable, 'phone')})" if unable else saving


def _offload(usage: Usage) -> str:
    sent, forwarded = usage.solution.offloaded_bits, usage.flows.bits[usage.is_guest].sum()
    return (
        f"{np.count_nonzero(sent):,} of {len(sent):,} users send {with_prefix(sent.sum(), 'bit')}, "
        f"of which {with_prefix(forwarded, 'bit')} are forwarded"
    )


def _places(usage: Usage) -> str:
    sent, guests = len(usage.flows), int(usage.is_guest.sum())
    return (
        f"{len(usage.problem.users) - sent:,} run on the phone, {sent - guests:,} at their own "
        f"cell's server, {guests:,} at another"
    )


def _delays(usage: Usage) -> str:
    finish_s = usage.solution.finish_s
    last = int(finish_s.argmax())
    return (
        f"mean {_duration(finish_s.mean())}, longest {_duration(finish_s[last])} "
        f"(user {label(usage.problem.users, last)})"
    )


def _link_name(problem: Problem, link: int) -> str:
    ends = (problem.links.source[link], problem.links.target[link])
    return " -> ".join(label(problem.cells, int(end), 18) for end in ends)


def _leading(values: Floats, most: int) -> Indices:
    """All rows if they fit, and otherwise fewer, which leaves room for a line about the rest."""
    return np.argsort(-values, kind="stable")[: most if len(values) <= most else most - 1]


def _table(columns: Columns, rows: Indices) -> list[str]:
    cells = [[text(row) for text in columns.values()] for row in rows.tolist()]
    return aligned([list(columns), *cells], "<" + ">" * (len(columns) - 1))


def _servers(usage: Usage, most: int) -> list[str]:
    """The dearest come first, or with whole tasks the busiest."""
    cells, is_whole = usage.problem.cells, usage.problem.tasks == "whole"
    rank = usage.tasks.astype(float) if is_whole else usage.solution.server_price
    shown = _leading(rank, most)
    columns: Columns = {
        "Server": lambda cell: label(cells, cell, 28),
        "Users": lambda cell: f"{usage.users_in_cell[cell]:,}",
        "Speed": lambda cell: with_prefix(cells.server_hz[cell], "Hz"),
        **(_by_task(usage) if is_whole else _by_share(usage)),
    }
    if len(shown) == len(cells):
        return _table(columns, np.sort(shown))
    rest = np.delete(np.arange(len(cells)), shown)
    if is_whole:
        others = f"that run {counted(usage.tasks[rest].sum(), 'task')}"
    else:
        share = usage.guest_cycles[rest].sum() / (usage.cycles[rest].sum() or 1.0)
        others = f"at no higher price, where {share:.0%} of the work is guests'"
    return [*_table(columns, shown), f"and {len(rest):,} more {others}"]


def _by_share(usage: Usage) -> Columns:
    def percent(shares: Floats) -> Callable[[int], str]:
        return lambda cell: f"{shares[cell]:.0%}" if usage.cycles[cell] else "-"

    return {
        "Own work": percent(1 - usage.guest_share),
        "Guests'": percent(usage.guest_share),
        "Price (J/GHz)": lambda cell: f"{usage.solution.server_price[cell] * 1e9:.3g}",
    }


def _by_task(usage: Usage) -> Columns:
    guests = np.bincount(usage.flows.server[usage.is_guest], minlength=len(usage.tasks))
    return {
        "Own tasks": lambda cell: f"{usage.tasks[cell] - guests[cell]:,}",
        "Guests'": lambda cell: f"{guests[cell]:,}",
        "Mean delay": lambda c: _duration(usage.mean_finish_s[c]) if usage.tasks[c] else "-",
    }


def _forwarding(usage: Usage, most: int) -> list[str]:
    """The links that carry most, or with capacities the dearest."""
    problem, used = usage.problem, np.flatnonzero(usage.link_bits)
    if not len(used):
        return []
    price, is_split = usage.solution.link_price, problem.tasks == "split"
    is_priced = is_split and bool(price[usage.is_full].any())
    shown = used[_leading((price if is_priced else usage.link_bits)[used], most)]
    columns: dict[str, Callable[[int], str]] = {
        "Forwarding": lambda link: _link_name(problem, link),
        "Work": lambda link: with_prefix(usage.link_bits[link], "bit"),
        "Flows" if is_split else "Tasks": lambda link: f"{usage.link_flows[link]:,}",
    }
    if (problem.links.capacity_bps[used] < inf).any():
        columns["Load"] = lambda link: _load(usage, link)
    if is_priced:
        columns["J per Mbit/s"] = lambda link: f"{price[link] * 1e6:.3g}"
    lines, full = _table(columns, shown), int(usage.is_full.sum() - usage.is_full[shown].sum())
    if len(shown) < len(used):
        lines.append(
            f"and {len(used) - len(shown):,} more links{f', {full:,} of them full' * (full > 0)}"
        )
    return lines


def _load(usage: Usage, link: int) -> str:
    capacity_bps = usage.problem.links.capacity_bps[link]
    if capacity_bps == inf:
        return "-"
    return (
        "full" if usage.is_full[link] else f"{min(usage.load_bps[link] / capacity_bps, 0.99):.0%}"
    )


def _model_warnings(usage: Usage, derivatives: Sensitivities | None) -> Iterator[str]:
    """Where an answer owes more to the choice of model than to the network."""
    yield from _overbooked_links(usage)
    if usage.problem.access == "tdma":
        yield from _pinned_frames(usage, derivatives)


def _overbooked_links(usage: Usage) -> Iterator[str]:
    """Without a capacity, every flow gets a link's whole rate."""
    links = usage.problem.links
    over = np.flatnonzero((links.capacity_bps == inf) & (usage.load_bps * FULL > links.rate_bps))
    if len(over):
        times = usage.load_bps[over] / links.rate_bps[over]
        worst = int(over[times.argmax()])
        others = f" ({len(over):,} links are over)" if len(over) > 1 else ""
        yield (
            f"Flows on {_link_name(usage.problem, worst)} add up to {times.max():.3g} times its "
            f"rate of {with_prefix(links.rate_bps[worst], 'bit/s')}{others}. Set capacity_bps to "
            "make them share."
        )


def _pinned_frames(usage: Usage, derivatives: Sensitivities | None) -> Iterator[str]:
    """A short deadline pins a frame that ends at it, or whose time price is mostly its doing."""
    users, solution, cells = usage.problem.users, usage.solution, len(usage.problem.cells)
    longest_s, shortest_s = np.zeros(cells), np.full(cells, inf)
    np.maximum.at(longest_s, usage.flow_home, users.deadline_s[usage.flows.user])
    counts = (solution.offloaded_bits > 0) | (usage.problem.tasks == "split")
    np.minimum.at(shortest_s, users.cell[counts], users.deadline_s[counts])
    is_pinned = solution.frame_s >= FULL * shortest_s
    is_shortest = counts & (users.deadline_s == shortest_s[users.cell])
    if derivatives:
        # Less the part that a longer deadline saves on the user's own phone.
        phone = ratio(2 * users.weight * usage.local_j, users.deadline_s)
        pressure = total_by(users.cell, (-derivatives.deadline_s - phone) * is_shortest, cells)
        is_pinned |= (2 * pressure > solution.time_price) & (solution.time_price > 0)
    pinned = np.flatnonzero(is_pinned & (_SHORT * shortest_s < longest_s))
    if len(pinned):
        cell = int(pinned[(solution.time_price * solution.frame_s)[pinned].argmax()])
        user = int(np.flatnonzero(is_shortest & (users.cell == cell))[0])
        others = f", as in {len(pinned) - 1:,} more" if len(pinned) > 1 else ""
        yield (
            f"The deadline of user {label(users, user, 16)} ({_duration(users.deadline_s[user])}) "
            f"pins the frame of cell {label(usage.problem.cells, cell, 16)}{others}. "
            'With access="fdma" nobody waits for a frame.'
        )


def _upgrades(usage: Usage, derivatives: Sensitivities) -> list[str]:
    """Ranked by what 1% more would save. Only the best of each kind is shown, or deadlines would
    crowd out the rest. A full link is always named."""
    problem, cost_j = usage.problem, usage.solution.cost_j
    savings = sorted(_savings(problem, derivatives), reverse=True)
    wanted = "capacity_bps" if usage.is_full.any() else None
    rows = [
        (_name(problem, column, row), f"{saves_j:.3g} J", f"{saves_j / cost_j:.3%}")
        for rank, (saves_j, column, row) in enumerate(savings)
        if (rank < _MAX_UPGRADES or column == wanted) and saves_j > _NEGLIGIBLE * cost_j > 0
    ]
    return aligned([("Best upgrades: 1% more", "Saves", "Share"), *rows], "<>>") if rows else []


def _savings(problem: Problem, derivatives: Sensitivities) -> Iterator[tuple[float, str, int]]:
    for column in _WORDS:
        values = getattr(getattr(problem, NUMERIC[column].table), column)
        saves_j = 0.01 * np.abs(getattr(derivatives, column)) * np.where(values < inf, values, 0.0)
        if len(saves_j):
            yield float(saves_j.max()), column, int(saves_j.argmax())


def _name(problem: Problem, column: str, row: int) -> str:
    table = NUMERIC[column].table
    name = _link_name(problem, row) if table == "links" else label(getattr(problem, table), row, 32)
    return _WORDS[column].format(name)


def _lines(entries: list[tuple[str, str]]) -> list[str]:
    return [
        line
        for title, text in entries
        for line in textwrap.wrap(
            text, _WIDTH, initial_indent=f"{title:9}", subsequent_indent=" " * 9
        )
    ]
