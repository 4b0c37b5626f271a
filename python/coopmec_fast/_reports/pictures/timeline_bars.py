"""The timeline's bars. A user has a row, in which its flows are stacked by their share of bits."""

from math import inf
from typing import Any

import numpy as np

from ..._model.columns import Floats, Indices
from ..usage import Usage
from .canvas import GREEN, ORANGE, PINK, SKY, YELLOW
from .lettering import Lettering

MS = 1e3
_TOP, _HEIGHT = 0.18, 0.64
_MOST_NAMED_BARS = 45
_AT_THE_END = {"textcoords": "offset points", "ha": "right", "va": "center", "fontsize": 7}
_EDGE = {"edgecolor": "white", "linewidth": 0.3}


class Rows:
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
            self._axes.barh(top, MS * length_s, height, MS * start_s, align="edge", **style)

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
                MS * deadline_s[rows], rows - 0.03, rows + 0.87, color="black", label="deadline"
            )

    def draw_slots(self) -> None:
        """Under TDMA, one after another."""
        slot_s, rows = self._usage.solution.slot_s[self._users], np.arange(len(self._users))
        self._bars(
            rows + _TOP, _HEIGHT, slot_s.cumsum() - slot_s, slot_s, color=SKY, label="radio slot"
        )

    def draw_uploads(self) -> None:
        """With bands, all at once. A panel at the side shows which slice each flow has."""
        usage, own = self._usage, self._own
        self._bars(
            self._top, self._height, 0, usage.upload_s[own], color=SKY, label="upload", **_EDGE
        )
        if not len(own):
            return
        slices = usage.flows.bandwidth_hz[own] / 1e6
        start = slices.cumsum() - slices
        if usage.problem.access == "dedicated":
            start -= start[np.searchsorted(usage.flows.user[own], usage.flows.user[own])]
        panel = self._axes.inset_axes([1.02, 0, 0.2, 1], sharey=self._axes)
        panel.barh(self._top, slices, self._height, start, align="edge", color=SKY, **_EDGE)
        panel.set_xlim(0, usage.problem.cells.bandwidth_hz[usage.flow_home[own[0]]] / 1e6)
        panel.set_xlabel("Band (MHz)")
        panel.tick_params(left=False, labelleft=False)

    def draw_routes(self, lettering: Lettering) -> None:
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
        for bar in np.flatnonzero(is_guest & (self._height * _MOST_NAMED_BARS > len(self._users))):
            place = MS * start_s[bar], self._top[bar] + self._height[bar] / 2
            text = self._route(own[bar], lettering)
            self._axes.annotate(text, place, (-4, 0), **_AT_THE_END, **lettering.style)

    def _route(self, flow: int, lettering: Lettering) -> str:
        cells = self._usage.problem.cells
        via = ", ".join(lettering.name(cells, stop, 16) for stop in self._usage.stops(flow))
        return (
            f"server {lettering.name(cells, self._usage.flows.server[flow])}"
            + f" via {via}" * bool(via)
        )
