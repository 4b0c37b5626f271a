"""What a solve shows as it runs: a log on request, and otherwise its gap if it lasts."""

import sys
from math import inf, isfinite
from typing import Any

from .. import _native
from .._model.columns import SETTINGS
from .._model.fields import relative_gap
from .._model.problem import Problem, sizes_text
from .._model.solution import Solution
from .._support.formatting import counted
from .._support.progress import Progress
from .settings import Settings

_SHOW_GAP_AFTER_S = 2.0

#: Each column of the log, with its width and format.
_COLUMNS = {
    "Iter": (6, "d"),
    "Nodes": (6, "d"),
    "Objective": (10, ".4e"),
    "Compl.": (7, ".1e"),
    "Resid.": (7, ".1e"),
    "Cost": (11, ".5e"),
    "Bound": (11, ".5e"),
    "Gap": (7, ".1e"),
    "Time": (7, ".3f"),
}


def print_header(problem: Problem, settings: Settings) -> None:
    model = ", ".join(f"{name} {getattr(problem, name)}" for name in SETTINGS)
    chosen = (f"{name} {value}" for name, value in settings._asdict().items() if value is not None)
    print(f"coopmec_fast {_native.VERSION}")
    print(f"Problem   {sizes_text(problem)}; {model}")
    print(f"Settings  {', '.join(chosen)}\n")
    print(*(name.rjust(width) for name, (width, _) in _COLUMNS.items()), flush=True)


def print_lines(lines: list[tuple[Any, ...]]) -> None:
    """The extension gives every column but the gap."""
    for *start, cost_j, bound_j, seconds in lines:
        values = (*start, cost_j, bound_j or inf, relative_gap(cost_j, bound_j), seconds)
        texts = (
            (format(value, style) if isfinite(value) else "-").rjust(width)
            for value, (width, style) in zip(values, _COLUMNS.values(), strict=True)
        )
        print(*texts, flush=True)


def print_result(solution: Solution, nodes: int, seconds: float) -> None:
    work = f"{counted(solution.iterations, 'iteration')}, {counted(nodes, 'node')}"
    print(f"\nStatus    {solution.status}")
    print(f"Cost      {solution.cost_j:.9g} J, bound {solution.lower_bound_j:.9g} J")
    print(f"Work      {work}, {seconds:.3g} s", flush=True)
    print(solution.message, flush=True)


class GapDisplay:
    """One line on a terminal or in a notebook. The extension makes it once a solve has lasted."""

    def __init__(self) -> None:
        # Worker processes would draw over each other.
        processes = sys.modules.get("multiprocessing")
        show = False if processes and processes.parent_process() else None
        self._line = Progress(None, "solving", show=show, delay_s=_SHOW_GAP_AFTER_S)

    def update(self, cost_j: float, bound_j: float) -> None:
        text = f"cost {cost_j:.6g} J, gap {relative_gap(cost_j, bound_j):.1e}"
        self._line.describe(text if cost_j < inf else "no allocation yet")

    def close(self) -> None:
        self._line.close()
