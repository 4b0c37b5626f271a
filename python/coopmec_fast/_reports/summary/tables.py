"""The summary's tables of servers and of links. Each shows what sets its rows apart."""

from collections.abc import Callable, Mapping
from math import inf

import numpy as np

from ..._model.columns import Floats, Indices
from ..._model.problem import Problem
from ..._support.text_table import aligned, with_prefix
from ..usage import Usage, counted, label
from .totals import duration

#: For each heading, the text of a row.
Columns = Mapping[str, Callable[[int], str]]


def link_name(problem: Problem, link: int) -> str:
    ends = (problem.links.source[link], problem.links.target[link])
    return " -> ".join(label(problem.cells, int(end), 18) for end in ends)


def _leading(values: Floats, most: int) -> Indices:
    """All rows if they fit, and otherwise fewer, which leaves room for a line about the rest."""
    return np.argsort(-values, kind="stable")[: most if len(values) <= most else most - 1]


def _table(columns: Columns, rows: Indices) -> list[str]:
    cells = [[text(row) for text in columns.values()] for row in rows.tolist()]
    return aligned([list(columns), *cells], "<" + ">" * (len(columns) - 1))


def servers(usage: Usage, most: int) -> list[str]:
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
        "Mean delay": lambda c: duration(usage.mean_finish_s[c]) if usage.tasks[c] else "-",
    }


def forwarding(usage: Usage, most: int) -> list[str]:
    """The links that carry most, or with capacities the dearest."""
    problem, used = usage.problem, np.flatnonzero(usage.link_bits)
    if not len(used):
        return []
    price, is_split = usage.solution.link_price, problem.tasks == "split"
    is_priced = is_split and bool(price[usage.is_full].any())
    shown = used[_leading((price if is_priced else usage.link_bits)[used], most)]
    columns: dict[str, Callable[[int], str]] = {
        "Forwarding": lambda link: link_name(problem, link),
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
