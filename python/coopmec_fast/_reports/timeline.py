"""A cell's timeline: for each user its slot, backhaul, computing and deadline."""

from typing import Any

import numpy as np

from .._model.allocation import transfer_s
from .._model.columns import Floats, Indices
from .._model.problem import Problem
from .._model.solution import Solution
from .._support.arguments import whole_number
from .._support.atomic import PathLike
from .._support.notices import unknown_name
from .canvas import BLUE, GREEN, GREY, ORANGE, PINK, literal, new_figure, save_figure
from .usage import Usage, check_pair, label

_MOST_USERS = 40
_MOST_NAMED_BARS = 45
_MS = 1e3


def plot_timeline(
    problem: Problem,
    solution: Solution,
    path: PathLike | None = None,
    *,
    cell: int | str | None = None,
    axes: Any = None,
) -> Any:
    """Draw one cell, on `axes` if given, and save it if `path` is. Returns the matplotlib figure.

    `cell` is a number or a name; by default it is the cell that spends most energy.
    """
    check_pair(problem, solution, "a timeline")
    index = _cell_index(problem, solution, cell)
    axes = new_figure(8.5, 6).subplots() if axes is None else axes
    everyone = np.flatnonzero(problem.users.cell == index)
    shown = everyone[:_MOST_USERS]
    _draw_phones(axes, problem, solution, shown)
    _draw_flows(axes, problem, solution, shown)
    axes.axvline(_MS * solution.frame_s[index], color=GREY, ls=":", lw=1, label="end of the frame")
    part = f", first {len(shown)} of {len(everyone):,} users" if len(shown) < len(everyone) else ""
    axes.set_title(f"Cell {literal(label(problem.cells, index, 50))}{part}")
    names = [literal(label(problem.users, user)) for user in shown]
    axes.set_yticks(np.arange(len(shown)) + 0.4, names, fontsize=8)
    axes.set(xlabel="Time (ms)", ylabel="User", ylim=(max(len(shown), 1), -0.2))
    axes.set_xlim(0, 1.03 * _MS * problem.users.deadline_s[shown].max(initial=1e-6))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=4, frameon=False, fontsize=8)
    save_figure(axes.figure, path)
    return axes.figure


def _cell_index(problem: Problem, solution: Solution, cell: int | str | None) -> int:
    cells, users = problem.cells, problem.users
    if cell is None:
        return int(np.bincount(users.cell, users.weight * solution.user_energy_j, 1).argmax())
    if isinstance(cell, str):
        if cells.name is not None and cells.name.count(cell) > 1:
            raise ValueError(f"several cells are named {cell!r}; give the cell's number")
        if cells.name is not None and cell in cells.name:
            return cells.name.index(cell)
        if not cell.isdecimal():
            raise ValueError(
                unknown_name("cell", cell, (cells.name or ())[:20] or ("0", "1", "..."))
            )
        cell = int(cell)
    if whole_number("cell", cell, 0) >= len(cells):
        raise ValueError(f"cell {cell} does not exist; there are {len(cells):,}, numbered from 0")
    return int(cell)


def _bars(axes: Any, top: Any, height: Any, start_s: Any, length_s: Floats, **style: Any) -> None:
    if length_s.any():
        axes.barh(top, _MS * length_s, height, _MS * start_s, align="edge", **style)


def _draw_phones(axes: Any, problem: Problem, solution: Solution, shown: Indices) -> None:
    rows, slot_s = np.arange(len(shown)), solution.slot_s[shown]
    deadline_s = problem.users.deadline_s[shown]
    local_s = np.where(solution.local_hz[shown] > 0, deadline_s, 0.0)
    _bars(axes, rows, 0.14, 0, local_s, color="0.75", label="phone computes")
    _bars(axes, rows + 0.18, 0.64, slot_s.cumsum() - slot_s, slot_s, color=BLUE, label="radio slot")
    axes.vlines(_MS * deadline_s, rows - 0.03, rows + 0.87, color="black", label="deadline")


def _draw_flows(axes: Any, problem: Problem, solution: Solution, shown: Indices) -> None:
    """A user's routes are stacked in its row, each as thick as its share of the bits."""
    flows, usage = solution.flows, Usage(problem, solution)
    own = np.flatnonzero(np.isin(flows.user, shown) & (flows.hz > 0))
    own = own[np.argsort(flows.user[own], kind="stable")]
    user, server, bits = flows.user[own], flows.server[own], flows.bits[own]
    height = 0.64 * bits / solution.offloaded_bits[user]
    above = height.cumsum() - height
    top = np.searchsorted(shown, user) + 0.18 + above - above[np.searchsorted(user, user)]
    sent_s = solution.frame_s[usage.flow_home[own]]
    backhaul_s = transfer_s(bits, usage.flow_rate_bps[own])
    running_s = problem.users.cycles_per_bit[user] * bits / flows.hz[own]
    at_home, edge = server == usage.flow_home[own], {"edgecolor": "white", "linewidth": 0.3}
    _bars(axes, top, height, sent_s, backhaul_s, color=ORANGE, label="backhaul", **edge)
    for chosen, colour, name in ((at_home, GREEN, "own server"), (~at_home, PINK, "other server")):
        start_s = sent_s + backhaul_s
        _bars(axes, top, height, start_s, running_s * chosen, color=colour, label=name, **edge)
    for flow in np.flatnonzero(~at_home & (height * _MOST_NAMED_BARS > len(shown))):
        middle = _MS * (sent_s + backhaul_s + running_s / 2)[flow], (top + height / 2)[flow]
        name = f"server {literal(label(problem.cells, server[flow]))}"
        axes.annotate(name, middle, ha="center", va="center", fontsize=7)
