"""`plot_timeline`: the uploads, backhaul, computing and deadline of each user in a cell."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from ..._model.columns import Floats, Indices
from ..._model.problem import Problem
from ..._model.solution import Solution
from ..._support.atomic import PathLike
from ..._support.formatting import counted
from ..usage import Usage, with_allocation
from ..wording import cell_named, share_text
from .canvas import (
    GREEN,
    GREY,
    LEGEND,
    ORANGE,
    PINK,
    SKY,
    YELLOW,
    LabelFonts,
    axes_or_new,
    new_figure,
    save_figure,
)
from .network_map import draw_map

_MS = 1e3
_TOP, _HEIGHT = 0.18, 0.64
_MAX_NAMED_BARS = 45
_MAX_LABEL = 36  # Characters
_AT_THE_END = {"textcoords": "offset points", "va": "center", "fontsize": 7}
_EDGE = {"edgecolor": "white", "linewidth": 0.3}

_MAX_USERS = 40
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
    """Draw one cell's users against time: their uploads, backhaul, computing and deadlines.

    Args:
        problem: The problem that was solved; for a row of a batch, `batch.problem(i)`.
        solution: Its `Solution`.
        path: A file to save it in, ending in .png, .pdf, .svg, .jpg or .eps; by default none.
        cell: Its row or its name; by default the cell whose users cost most. Up to 40 of them are
            shown.
        axes: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The matplotlib figure. A notebook shows it, and no window is opened.

    Raises:
        ValueError: If the solution is that of another problem, or has no allocation; or if there is
            no such cell.
        ImportError: If matplotlib is not installed.
    """
    usage = Usage(problem, with_allocation(problem, solution, "a timeline"))
    index = _cell_index(usage, cell)
    axes = axes_or_new(axes, 8.5, 6)
    _draw_timeline(axes, usage, index, LabelFonts())
    save_figure(axes.figure, path)
    return axes.figure


class _Rows:
    """The bars. A user has a row, in which its flows are stacked by their share of bits."""

    def __init__(self, axes: Any, usage: Usage, users: Indices) -> None:
        self._axes, self._usage, self._users = axes, usage, users
        flows = usage.flows
        own = np.flatnonzero(np.isin(flows.user, users) & (flows.hz > 0))
        self._own = own = own[np.argsort(flows.user[own], kind="stable")]
        user = flows.user[own]
        self._height = _HEIGHT * flows.bits[own] / usage.solution.offloaded_bits[user]
        above = self._height.cumsum() - self._height
        self._top = np.searchsorted(users, user) + _TOP + above - above[np.searchsorted(user, user)]

    def _bars(self, top: Any, height: Any, start_s: Any, length_s: Floats, **style: Any) -> None:
        if length_s.any():
            self._axes.barh(top, _MS * length_s, height, _MS * start_s, align="edge", **style)

    def draw_phones(self) -> None:
        """A phone that runs a whole task fills its row."""
        usage, rows = self._usage, np.arange(len(self._users))
        top, height = (rows + _TOP, _HEIGHT) if usage.problem.tasks == "whole" else (rows, 0.14)
        self._bars(top, height, 0, usage.local_s[self._users], color="0.75", label="phone computes")

    def draw_deadlines(self, end_s: float) -> None:
        deadline_s = self._usage.problem.users.deadline_s[self._users]
        rows = np.flatnonzero((deadline_s <= end_s) & (deadline_s < inf))
        if len(rows):
            self._axes.vlines(
                _MS * deadline_s[rows], rows - 0.03, rows + 0.87, color="black", label="deadline"
            )

    def draw_slots(self) -> None:
        """Under TDMA, one after another."""
        slot_s, rows = self._usage.solution.slot_s[self._users], np.arange(len(self._users))
        self._bars(
            rows + _TOP, _HEIGHT, slot_s.cumsum() - slot_s, slot_s, color=SKY, label="radio slot"
        )

    def draw_uploads(self, cell: int) -> None:
        """With bands, all at once. A panel at the side shows the slices of this cell's band."""
        usage, own = self._usage, self._own
        self._bars(
            self._top, self._height, 0, usage.upload_s[own], color=SKY, label="upload", **_EDGE
        )
        is_here = usage.flow_home[own] == cell
        if not is_here.any():
            return
        slices = is_here * usage.flows.bandwidth_hz[own] / 1e6
        start = slices.cumsum() - slices
        if usage.problem.access == "dedicated":
            start -= start[np.searchsorted(usage.flows.user[own], usage.flows.user[own])]
        panel = self._axes.inset_axes([1.05, 0, 0.2, 1], sharey=self._axes)
        panel.barh(self._top, slices, self._height, start, align="edge", color=SKY, **_EDGE)
        panel.set_xlim(0, usage.problem.cells.bandwidth_hz[cell] / 1e6)
        panel.set_xlabel("Band (MHz)")
        panel.tick_params(left=False, labelleft=False)

    def draw_routes(self, fonts: LabelFonts, end_s: float) -> None:
        usage, own = self._usage, self._own
        start_s, running_s, is_guest = (
            usage.upload_s[own],
            usage.running_s[own],
            usage.is_guest[own],
        )
        for name, length_s, colour in (
            ("latency", usage.latency_s[own], YELLOW),
            ("backhaul", usage.transfer_s[own], ORANGE),
            ("own server", running_s * ~is_guest, GREEN),
            ("other server", running_s * is_guest, PINK),
        ):
            self._bars(
                self._top, self._height, start_s, length_s, color=colour, label=name, **_EDGE
            )
            start_s = start_s + length_s
        for bar in np.flatnonzero(is_guest & (self._height * _MAX_NAMED_BARS > len(self._users))):
            place = _MS * start_s[bar], self._top[bar] + self._height[bar] / 2
            # It runs towards the middle, and is short enough for half of the width.
            offset, side = (-4, "right") if start_s[bar] > end_s / 2 else (4, "left")
            text = self._route(own[bar], fonts)
            self._axes.annotate(text, place, (offset, 0), ha=side, **_AT_THE_END, **fonts.style)

    def _route(self, flow: int, fonts: LabelFonts) -> str:
        cells, stops = self._usage.problem.cells, self._usage.stops(flow)
        server = fonts.name(cells, self._usage.flows.server[flow], 24)
        server = f"at {server}" if cells.name else f"server {server}"
        if not stops:
            return server
        text = f"{server} via {', '.join(fonts.name(cells, stop) for stop in stops)}"
        return text if len(text) <= _MAX_LABEL else f"{server} via {counted(len(stops), 'site')}"


def _row_name(usage: Usage, user: int, cell: int, fonts: LabelFonts) -> str:
    problem, name = usage.problem, fonts.name(usage.problem.users, user)
    if usage.is_dropped[user]:
        part = f"{share_text(usage.dropped_share[user])} " if usage.is_served[user] else ""
        return f"{name} ({part}dropped)"
    if usage.via[user] != cell:
        return f"{name} (through cell {fonts.name(problem.cells, usage.via[user], 16)})"
    if usage.uses_channel[user]:
        return f"{name} (of cell {fonts.name(problem.cells, problem.users.cell[user], 16)})"
    return name


def _draw_timeline(axes: Any, usage: Usage, cell: int, fonts: LabelFonts) -> None:
    """The cell's own users who have a task, and others who send through it."""
    problem = usage.problem
    everyone = np.flatnonzero(usage.has_task & ((problem.users.cell == cell) | (usage.via == cell)))
    shown = everyone[:_MAX_USERS]
    end_s = _draw_rows(axes, usage, shown, cell, fonts)
    part = f", first {len(shown)} of {len(everyone):,} users" if len(shown) < len(everyone) else ""
    axes.set_title(f"Cell {fonts.name(problem.cells, cell, 50)}{part}", fontsize=10, **fonts.style)
    names = [_row_name(usage, user, cell, fonts) for user in shown]
    axes.set_yticks(np.arange(len(shown)) + 0.4, names, fontsize=8, **fonts.style)
    axes.set(xlabel="Time (ms)", ylabel="User", ylim=(max(len(shown), 1), -0.2))
    axes.set_xlim(0, 1.03 * _MS * end_s)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(ncols=4, **LEGEND)


def _draw_rows(axes: Any, usage: Usage, users: Indices, cell: int, fonts: LabelFonts) -> float:
    """Returns the time at which the picture ends."""
    deadline_s = usage.problem.users.deadline_s[users]
    first_deadline_s = deadline_s.min() if (deadline_s < inf).any() else 1e-6
    last_s = usage.solution.finish_s[users].max(initial=0.0) or first_deadline_s
    end_s = float(deadline_s[deadline_s <= _FAR_DEADLINE * last_s].max(initial=last_s))
    rows = _Rows(axes, usage, users)
    rows.draw_phones()
    rows.draw_deadlines(end_s)
    if usage.problem.access == "tdma":
        rows.draw_slots()
        frame_ms = _MS * usage.solution.frame_s[cell]
        axes.axvline(frame_ms, color=GREY, ls=":", lw=1, label="end of the frame")
    else:
        rows.draw_uploads(cell)
    rows.draw_routes(fonts, end_s)
    return end_s


def _cell_index(usage: Usage, cell: int | str | None) -> int:
    if cell is None:
        return int(np.bincount(usage.problem.users.cell, usage.user_cost_j, 1).argmax())
    return cell_named(usage.problem.cells, cell)


def plot_overview(problem: Problem, solution: Solution, path: PathLike, cell: str | None) -> None:
    """The map beside a timeline, as `coopmec solve --plot` draws them."""
    usage = Usage(problem, with_allocation(problem, solution, "a picture"))
    figure, fonts = new_figure(17, 9), LabelFonts()
    left, right = figure.subplots(1, 2, width_ratios=(9, 6))
    _draw_timeline(right, usage, _cell_index(usage, cell), fonts)
    draw_map(left, usage, fonts)
    save_figure(figure, path)
