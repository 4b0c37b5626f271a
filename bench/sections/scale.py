"""Time and memory against size."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import nan
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import NamedTuple

import coopmec_fast as cm
import draws
from report import duration, print_table, target, times
from rivals.smooth import Ipopt
from timing import in_turns, once, timer_of

from . import Options, Row, check

_USERS_PER_CELL = 25
_MOST_IPOPT_USERS = 10_000


class Measured(NamedTuple):
    seconds: float
    steps: int
    gib: float


def _first_solve(cells: int) -> Measured:
    problem, solutions = draws.grid(cells, _USERS_PER_CELL), []
    seconds = once(lambda: solutions.append(cm.solve(problem)))
    gib = _peak_gib()
    check(f"{cells} cells", problem, solutions[0], nan)
    return Measured(seconds, solutions[0].iterations, gib)


def _peak_gib() -> float:
    """Linux only. `getrusage` would count the parent's memory too."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if sys.platform == "linux" else []
    return next((int(line.split()[1]) / 2**20 for line in lines if line.startswith("VmHWM")), nan)


def _in_a_new_process(cells: int) -> Measured:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_first_solve, cells).result()


def million(options: Options) -> None:
    cells, turns = (400, 1) if options.quick else (40_000, 3)
    runs = [(_in_a_new_process(cells // 10), _in_a_new_process(cells)) for _ in range(turns)]
    tenth, whole = (
        Measured(*map(median, zip(*one, strict=True))) for one in zip(*runs, strict=True)
    )
    rows: list[Row] = [
        {
            "Users": size * _USERS_PER_CELL,
            "Steps": run.steps,
            "First solve": duration(run.seconds),
            "Peak memory": f"{run.gib:.2f} GiB",
        }
        for size, run in ((cells // 10, tenth), (cells, whole))
    ]
    growth = whole.seconds / tenth.seconds
    note = (
        f"Both are optimal. Ten times the users take {times(growth)} the time "
        f"({target('20x', growth <= 20)}); memory is the whole process's "
        f"({target('2 GiB', whole.gib <= 2)})."
    )
    print_table("A million users", note, rows)


def sizes(options: Options) -> None:
    counts = [1, 4] if options.quick else [1, 4, 12, 40, 120, 400, 1200, 4000, 12_000, 40_000]
    found = {cells * _USERS_PER_CELL: _beside_ipopt(cells) for cells in counts}
    rows = [
        {
            "Users": users,
            "Solve": duration(ours),
            "IPOPT": duration(theirs),
            "Ratio": times(theirs / ours),
        }
        for users, (ours, theirs) in found.items()
    ]
    print_table("Time against size", f"Grids with {_USERS_PER_CELL} users in a cell.", rows)
    if options.plot:
        _plot(found, options.plot)


def _beside_ipopt(cells: int) -> tuple[float, float]:
    problem = draws.grid(cells, _USERS_PER_CELL)
    ipopt = Ipopt(problem) if len(problem.users) <= _MOST_IPOPT_USERS else None
    check(f"{cells} cells", problem, cm.solve(problem), ipopt.solve().energy_j if ipopt else nan)
    ours, theirs = in_turns(
        3, timer_of(partial(cm.solve, problem)), lambda: ipopt.solve().seconds if ipopt else nan
    )
    return ours, theirs


def _plot(found: dict[int, tuple[float, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for column, (name, marker) in enumerate((("coopmec_fast", "o"), ("IPOPT", "s"))):
        axes.loglog(
            list(found), [pair[column] for pair in found.values()], marker=marker, label=name
        )
    axes.set(xlabel="Users", ylabel="Time for one solve (s)")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)
