"""Time and memory against size."""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from math import nan
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import coopmec_fast as cm
import draws
from checks import fault
from report import duration, print_table, times
from timing import first_solve, once

from . import FAULTS, SEED, Options, Row, check
from .first import beside_ipopt

_USERS_PER_CELL = 25
_MAX_IPOPT_USERS = 10_000


class Measured(NamedTuple):
    seconds: float
    steps: int
    gib: float
    fault: str | None


def _first_solve(access: str, cells: int) -> Measured:
    problem, solutions = draws.grid(cells, _USERS_PER_CELL, SEED).replace(access=access), []
    seconds = once(lambda: solutions.append(cm.solve(problem)))
    return Measured(seconds, solutions[0].iterations, _peak_gib(), fault(problem, solutions[0]))


def _peak_gib() -> float:
    """Linux only. `getrusage` would count the parent's memory too."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if sys.platform == "linux" else []
    return next((int(line.split()[1]) / 2**20 for line in lines if line.startswith("VmHWM")), nan)


def _in_a_new_process(access: str, cells: int) -> Measured:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_first_solve, access, cells).result()


def million(options: Options) -> None:
    note = (
        f"Grids with {_USERS_PER_CELL} users in a cell. Each is the first solve of a new process, "
        "and the memory is that whole process's."
    )
    counts = [40] if options.quick else [4000, 40_000]
    print_table("A million users", note, _million_rows(counts))


def _million_rows(counts: list[int]) -> Iterator[Row]:
    for access, cells in product(("tdma", "fdma"), counts):
        run, users = _in_a_new_process(access, cells), cells * _USERS_PER_CELL
        if run.fault:
            FAULTS.append(f"{access}, {users} users: {run.fault}")
        yield {
            "Access": access.upper(),
            "Users": users,
            "Steps": run.steps,
            "First solve": duration(run.seconds),
            "For each user": duration(run.seconds / users),
            "Peak memory": f"{run.gib:.2f} GiB",
        }


def sizes(options: Options) -> None:
    counts = [1, 4] if options.quick else [1, 4, 12, 40, 120, 400, 1200, 4000, 12_000, 40_000]
    found = {cells * _USERS_PER_CELL: _beside_ipopt(cells) for cells in counts}
    rows = [
        {
            "Users": users,
            "First solve": duration(ours),
            "IPOPT": duration(theirs),
            "Ratio": times(theirs / ours),
        }
        for users, (ours, theirs) in found.items()
    ]
    print_table("Time against size", f"Grids with {_USERS_PER_CELL} users in a cell.", rows)
    if options.plot:
        _plot(found, options.plot)


def _beside_ipopt(cells: int) -> tuple[float, float]:
    problem = draws.grid(cells, _USERS_PER_CELL, SEED)
    if len(problem.users) > _MAX_IPOPT_USERS:
        check(f"{cells} cells", problem, cm.solve(problem))
        return first_solve(problem)(), nan
    timing = beside_ipopt(f"{cells} cells", problem, 3)
    return timing.first_s, timing.ipopt_s


def _plot(found: dict[int, tuple[float, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for column, (name, marker) in enumerate((("coopmec_fast", "o"), ("IPOPT", "s"))):
        axes.loglog(
            list(found), [pair[column] for pair in found.values()], marker=marker, label=name
        )
    axes.set(xlabel="Users", ylabel="Time for a first solve (s)")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)
