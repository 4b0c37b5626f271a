"""`solve_batch`: many problems on one network, all in Rust."""

from numpy.typing import ArrayLike

from .. import _native
from .._model.fields import ARRAYS
from .._model.problem import Problem
from .._model.variants import Varied, varied_columns
from .._support.progress import Progress
from .prepared import prepared
from .settings import DEFAULT_GAP, Settings, check_problem, checked_settings
from .stacked import FIGURES, FLOW_ARRAYS, Batch


def solve_batch(
    problem: Problem,
    *,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    threads: int | None = None,
    max_nodes: int | None = None,
    progress: bool = False,
    **columns: ArrayLike,
) -> Batch:
    """Solve variants of `problem` to optimality. Each row gives what `solve` would, bit for bit.

    Args:
        problem: The network, and the values of every column that does not vary.
        gap, time_limit_s, max_nodes: As for `solve`, for each row.
        threads: The most threads to use; by default all cores.
        progress: Show a progress bar on standard error.
        columns: Any numeric columns and `run_at`, each of shape (B, rows). The shape
            (B, 1) gives all rows of a problem the same value.
    """
    check_problem(problem)
    settings = checked_settings(gap, time_limit_s, threads, max_nodes)
    if not columns:
        raise ValueError("give at least one column to vary, as in channel_gain=gains")
    return solve_varied(problem, varied_columns(problem, columns), settings, bool(progress))


def solve_varied(
    problem: Problem, varied: Varied, settings: Settings, progress: bool = False
) -> Batch:
    size = len(next(iter(varied.values())))
    flat = [varied[name].reshape(-1) if name in varied else None for name in _native.COLUMNS]
    with Progress(size, "solving", show=progress) as bar:
        solved = _native.Batch(prepared(problem), flat, size, settings, bar.reach)
        bar.reach(size)
    arrays = {name: solved.column(name) for name in (*FIGURES, *ARRAYS) if name not in FLOW_ARRAYS}
    return Batch(problem, varied, arrays, solved.reasons(), solved.column)
