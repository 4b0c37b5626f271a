"""A solution in words and small tables, one screen long for any network."""

import textwrap
from collections.abc import Sequence
from math import inf

import numpy as np

from .._methods.baselines import all_local
from .._model.columns import Floats, Indices
from .._model.problem import Problem
from .._model.solution import Solution
from .._support.text_table import aligned, with_prefix
from .sensitivities import has_sensitivities, sensitivities
from .usage import Usage, check_pair, label

_WIDTH = 80
_MOST_SERVERS, _MOST_LINKS, _MOST_UPGRADES = 6, 6, 3
# An upgrade that saves less than this share of the energy is lost in the solver's tolerance.
_NEGLIGIBLE = 1e-7


def summary(problem: Problem, solution: Solution) -> str:
    """The text that `coopmec solve` prints."""
    check_pair(problem, solution)
    counts = [_counted(len(problem.cells), "cell"), _counted(len(problem.users), "user")]
    lines = _entry("Problem", ", ".join([*counts, _counted(len(problem.links), "link")]))
    message = solution.message.removeprefix("Infeasible: ")
    lines += _entry("Status", f"{solution.status}. {message[:1].upper()}{message[1:]}")
    if solution.energy_j == inf:
        return "\n".join(lines)
    usage = Usage(problem, solution)
    parts = (
        lines + _totals(problem, solution, usage),
        _servers(problem, solution, usage),
        _forwarding(problem, usage),
        _upgrades(problem, solution),
    )
    return "\n\n".join("\n".join(part) for part in parts if part)


def _entry(title: str, text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=f"{title:9}", subsequent_indent=" " * 9)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _totals(problem: Problem, solution: Solution, usage: Usage) -> list[str]:
    weight, sent = problem.users.weight, solution.offloaded_bits
    parts = f"{weight @ usage.local_j:.4g} J local, {weight @ usage.radio_j:.4g} J radio"
    offload = (
        f"{np.count_nonzero(sent):,} of {len(sent):,} users send {with_prefix(sent.sum(), 'bit')}, "
        f"of which {with_prefix(usage.link_bits.sum(), 'bit')} are forwarded"
    )
    return [
        *_entry("Energy", f"{solution.energy_j:.6g} J ({parts}), gap {solution.gap:.1e}"),
        *_entry("Saving", _saving(problem, solution)),
        *_entry("Offload", offload),
    ]


def _saving(problem: Problem, solution: Solution) -> str:
    _, user_energy_j, too_slow = all_local(problem.users)
    local_j = float(problem.users.weight @ user_energy_j)
    if not 0 < local_j < inf:
        return f"none to show: computing locally would take {local_j:g} J"
    saving = f"{1 - solution.energy_j / local_j:.1%} of the {local_j:.4g} J to compute locally"
    unable = int(too_slow.sum())
    return f"{saving} (too much for {_counted(unable, 'phone')})" if unable else saving


def _largest(values: Floats, most: int) -> Indices:
    """All rows if they fit, and otherwise fewer, which leaves room for a line about the rest."""
    return np.argsort(-values, kind="stable")[: most if len(values) <= most else most - 2]


def _servers(problem: Problem, solution: Solution, usage: Usage) -> list[str]:
    cells, price = problem.cells, solution.server_price
    shown = _largest(price, _MOST_SERVERS)
    rows = [
        (
            label(cells, cell, 32),
            f"{usage.users_in_cell[cell]:,}",
            with_prefix(cells.server_hz[cell], "Hz"),
            f"{usage.load_share[cell]:.0%}",
            f"{price[cell] * 1e9:.3g}",
        )
        for cell in (np.sort(shown) if len(shown) == len(cells) else shown)
    ]
    lines = aligned([("Server", "Users", "Speed", "Load", "Price (J/GHz)"), *rows], "<>>>>")
    rest = np.delete(usage.load_share, shown)
    if len(rest):
        loads = " to ".join(dict.fromkeys(f"{share:.0%}" for share in (rest.min(), rest.max())))
        lines.append(f"and {len(rest):,} more at no higher price, with loads of {loads}")
    return lines


def _link_name(problem: Problem, link: int) -> str:
    ends = (problem.links.source[link], problem.links.target[link])
    return " -> ".join(label(problem.cells, int(end)) for end in ends)


def _forwarding(problem: Problem, usage: Usage) -> list[str]:
    used = np.flatnonzero(usage.link_bits)
    shown = used[_largest(usage.link_bits[used], _MOST_LINKS)]
    rows = [(_link_name(problem, k), with_prefix(usage.link_bits[k], "bit")) for k in shown]
    lines = aligned([("Forwarding", "Work"), *rows], "<>") if rows else []
    more = len(used) - len(shown)
    return [*lines, f"and {more:,} more links"] if more else lines


def _upgrades(problem: Problem, solution: Solution) -> list[str]:
    """Ranked by what 1% more would save, the one measure that all three kinds share."""
    if not has_sensitivities(solution):
        return []
    slopes, cells = sensitivities(problem, solution), problem.cells
    rate_bps = np.where(problem.links.rate_bps < inf, problem.links.rate_bps, 0.0)
    kinds: Sequence[tuple[str, Floats]] = (
        ("server", slopes.server_hz * cells.server_hz),
        ("bandwidth", slopes.bandwidth_hz * cells.bandwidth_hz),
        ("link", slopes.rate_bps * rate_bps),
    )
    offers = [
        (-0.01 * float(change[row]), kind, int(row))
        for kind, change in kinds
        for row in np.argsort(change, kind="stable")[:_MOST_UPGRADES]
    ]
    rows = [
        (
            _upgrade_name(problem, kind, row),
            f"{saves_j:.3g} J",
            f"{saves_j / solution.energy_j:.3%}",
        )
        for saves_j, kind, row in sorted(offers, reverse=True)[:_MOST_UPGRADES]
        if saves_j > _NEGLIGIBLE * solution.energy_j > 0
    ]
    return aligned([("Best upgrades: 1% more", "Saves", "Share"), *rows], "<>>") if rows else []


def _upgrade_name(problem: Problem, kind: str, row: int) -> str:
    if kind == "link":
        return f"rate of {_link_name(problem, row)}"
    name = label(problem.cells, row, 32)
    return f"speed of server {name}" if kind == "server" else f"bandwidth of cell {name}"
