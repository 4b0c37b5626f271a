"""A cell's timeline: for each user its uploads, backhaul, computing and deadline."""

from typing import Any

import numpy as np

from ..._model.columns import Indices
from ..._model.problem import Problem
from ..._model.solution import Solution
from ..._support.arguments import whole_number
from ..._support.atomic import PathLike
from ..._support.notices import unknown_name
from ..usage import Usage, with_allocation
from .canvas import GREY, LEGEND, new_figure, save_figure
from .lettering import Lettering
from .timeline_bars import MS, Rows

_MOST_USERS = 40
# A deadline beyond this many times the last finish would squeeze the bars, and is left out.
_FAR_DEADLINE = 2


def plot_timeline(
    problem: Problem,
    solution: Solution,
    path: PathLike | None = None,
    *,
    cell: int | str | None = None,
    axes: Any = None,
) -> Any:
    """Draw one cell, on `axes` if given, and save it if `path` is. Returns the matplotlib figure.

    `cell` is a number or a name; by default it is the cell whose users cost most.
    """
    usage = Usage(problem, with_allocation(problem, solution, "a timeline"))
    index = cell_index(usage, cell)
    axes = new_figure(8.5, 6).subplots() if axes is None else axes
    draw_timeline(axes, usage, index, Lettering())
    save_figure(axes.figure, path)
    return axes.figure


def draw_timeline(axes: Any, usage: Usage, cell: int, lettering: Lettering) -> None:
    problem = usage.problem
    everyone = np.flatnonzero(problem.users.cell == cell)
    shown = everyone[:_MOST_USERS]
    end_s = _draw_rows(axes, usage, shown, cell, lettering)
    part = f", first {len(shown)} of {len(everyone):,} users" if len(shown) < len(everyone) else ""
    axes.set_title(f"Cell {lettering.name(problem.cells, cell, 50)}{part}", **lettering.style)
    names = [lettering.name(problem.users, user) for user in shown]
    axes.set_yticks(np.arange(len(shown)) + 0.4, names, fontsize=8, **lettering.style)
    axes.set(xlabel="Time (ms)", ylabel="User", ylim=(max(len(shown), 1), -0.2))
    axes.set_xlim(0, 1.03 * MS * end_s)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(ncols=4, **LEGEND)


def _draw_rows(axes: Any, usage: Usage, users: Indices, cell: int, lettering: Lettering) -> float:
    """Returns the time at which the picture ends."""
    deadline_s = usage.problem.users.deadline_s[users]
    last_s = usage.solution.finish_s[users].max(initial=1e-6)
    end_s = float(deadline_s[deadline_s <= _FAR_DEADLINE * last_s].max(initial=last_s))
    rows = Rows(axes, usage, users)
    rows.draw_phones()
    rows.draw_deadlines(end_s)
    if usage.problem.access == "tdma":
        rows.draw_slots()
        frame_ms = MS * usage.solution.frame_s[cell]
        axes.axvline(frame_ms, color=GREY, ls=":", lw=1, label="end of the frame")
    else:
        rows.draw_uploads()
    rows.draw_routes(lettering)
    return end_s


def cell_index(usage: Usage, cell: int | str | None) -> int:
    cells, users, solution = usage.problem.cells, usage.problem.users, usage.solution
    if cell is None:
        cost_j = users.weight * solution.user_energy_j + users.delay_weight * solution.finish_s
        return int(np.bincount(users.cell, cost_j + usage.by_user(usage.fee_j), 1).argmax())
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
