"""`solve_batch`: many problems on one network, all in Rust."""

from collections.abc import Iterator
from operator import index as as_index

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._model.columns import Floats, Indices
from .._model.problem import Problem
from .._model.solution import CELL_FIELDS, USER_FIELDS, Solution
from .._model.variants import varied_columns
from .._support.progress import Progress
from .messages import explain
from .prepared import prepared
from .settings import DEFAULT_GAP, check_problem, checked_settings

_STATUSES = np.array(["optimal", "feasible", "infeasible", "unsolved"])


def solve_batch(
    problem: Problem,
    *,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    threads: int | None = None,
    max_nodes: int | None = None,
    progress: bool = False,
    **columns: ArrayLike,
) -> "Batch":
    """Solve variants of `problem` to optimality. Each row gives what `solve` would, bit for bit.

    Args:
        problem: The network, and the values of every column that does not vary.
        gap, time_limit_s, max_nodes: As for `solve`, for each row.
        threads: The most threads to use; by default all cores.
        progress: Show a progress bar on standard error.
        columns: Any numeric columns, such as `channel_gain`, each of shape (B, rows). The shape
            (B, 1) gives all rows of a problem the same value.
    """
    check_problem(problem)
    settings = checked_settings(gap, time_limit_s, threads, max_nodes)
    if not columns:
        raise ValueError("give at least one column to vary, as in channel_gain=gains")
    varied = varied_columns(problem, columns)
    size = len(next(iter(varied.values())))
    flat = [varied[name].reshape(-1) if name in varied else None for name in _native.COLUMNS]
    with Progress(size, "solving", show=bool(progress)) as bar:
        solved = _native.Batch(prepared(problem), flat, size, settings, bar.reach)
        bar.reach(size)
    return Batch(problem, varied, solved)


class Batch:
    """Stacked solutions: the fields of a `Solution` with a leading axis. `batch[i]` is one."""

    status: NDArray[np.str_]
    energy_j: Floats
    lower_bound_j: Floats
    gap: Floats
    iterations: Indices
    offloaded_bits: Floats
    local_hz: Floats
    slot_s: Floats
    power_w: Floats
    user_energy_j: Floats
    frame_s: Floats
    server_price: Floats
    time_price: Floats

    def __init__(self, problem: Problem, varied: dict[str, Floats], solved: _native.Batch) -> None:
        self._problem, self._varied, self._solved = problem, varied, solved
        self.status = _STATUSES[solved.column("status").astype(np.int64)]
        self.iterations = solved.column("iterations").astype(np.int64)
        self.energy_j = energy_j = solved.column("energy_j")
        self.lower_bound_j = solved.column("lower_bound_j")
        self.gap = np.where(energy_j == np.inf, np.inf, 0.0)
        known = (energy_j > 0) & (energy_j < np.inf)
        self.gap[known] = (energy_j[known] - self.lower_bound_j[known]) / energy_j[known]
        for names, table in ((USER_FIELDS, problem.users), (CELL_FIELDS, problem.cells)):
            for name in names:
                column = solved.column(name)
                column.flags.writeable = False  # `batch[i]` reads the same memory.
                setattr(self, name, column.reshape(len(energy_j), len(table)))

    def __len__(self) -> int:
        return len(self.energy_j)

    def __getitem__(self, index: int) -> Solution:
        row = as_index(index)
        if not -len(self) <= row < len(self):
            raise IndexError(f"row {row} is not in a batch of {len(self)}")
        answer = self._solved.answer(row % len(self))
        base, columns = self._problem, {name: values[row] for name, values in self._varied.items()}
        return Solution(answer, "optimal", lambda: explain(base.replace(**columns), answer))

    def __iter__(self) -> Iterator[Solution]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        listed = "".join(f", {count:,} {status}" for status, count in counts)
        return f"Batch({len(self):,} problems{listed})"
