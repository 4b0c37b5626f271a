"""`solve_batch` and `Batch`: many problems on one network, in stacked arrays.

Pickles name this module as the home of `Batch`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from functools import cached_property
from operator import index as as_index
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._model.columns import TABLES, Floats, Indices
from .._model.fields import (
    ARRAYS,
    NO_REASON,
    STATUSES,
    USER_PRICES,
    Arrays,
    Reason,
    Stored,
    certificate_at,
    certificate_columns,
    from_version_2,
    without_padding,
)
from .._model.problem import Problem, raw_problem, variant
from .._model.solution import Solution, array_of
from .._model.variants import Varied, batch_size, varied_columns
from .._support.formatting import counted
from .._support.progress import Progress
from .settings import DEFAULT_GAP, Settings, check_problem, checked_settings
from .solve import optimal_solution

#: The extension's arrays with one value for each problem.
_FIGURES = ("status", "cost_j", "energy_j", "lower_bound_j", "iterations", "flow_count")
_FLOW_ARRAYS = tuple(name for name, table in ARRAYS.items() if table == "flows")

_INTEGERS = ("status", "iterations", "flow_count", "run_at", "via", "flows.user", "flows.server")
_STATUSES = np.array(STATUSES)


class Batch:
    """The solutions of B problems on one network, as stacked arrays.

    `solve_batch` and `plan` make batches; the constructor is not for direct use. `batch[i]` is a
    whole `Solution`, with its flows and message, and `batch.problem(i)` is its problem. A slice, a
    list of rows or a mask gives a smaller batch. Batches have a length, and can be iterated and
    pickled.

    Attributes:
        status: "optimal", "feasible", "infeasible" or "unsolved"; of shape (B,), as are the next
            five.
        cost_j, energy_j: The objective, and the phones' weighted energy, in joules; inf without an
            allocation.
        lower_bound_j, gap: The proved bound in joules, and `(cost_j - lower_bound_j) / cost_j`.
        iterations: The Newton steps taken.
        offloaded_bits, dropped_bits: What each user sends, and leaves undone; of shape (B, users),
            as are all down to `via`.
        local_hz: The clock speed of each phone.
        slot_s, power_w, bandwidth_hz: The seconds, watts and Hz of each user's upload.
        user_energy_j: Each phone's energy in joules, unweighted.
        finish_s: Seconds until each task is done.
        run_at: For each whole task LOCAL, DROPPED or its server; else ANYWHERE.
        via: The cell that each user sends through.
        frame_s: The sum of each cell's slots under TDMA; of shape (B, cells), as are the next two.
        server_price, time_price: Joules saved per extra Hz of a server, and second of airtime.
    """

    status: NDArray[np.str_]
    cost_j: Floats
    energy_j: Floats
    lower_bound_j: Floats
    gap: Floats
    iterations: Indices
    offloaded_bits: Floats
    dropped_bits: Floats
    local_hz: Floats
    slot_s: Floats
    power_w: Floats
    user_energy_j: Floats
    finish_s: Floats
    bandwidth_hz: Floats
    run_at: Indices
    via: Indices
    frame_s: Floats
    server_price: Floats
    time_price: Floats

    def __init__(
        self,
        problem: Problem,
        varied: Varied,
        columns: Arrays,
        reasons: Mapping[int, Reason],
        lazy: Callable[[str], NDArray[Any]] | None = None,
    ) -> None:
        # `columns` has `_FIGURES` and `ARRAYS`. The flows and certificates are half of a batch's
        # cost and seldom read, so `lazy` may give them when asked.
        self._problem, self._varied, self._reasons = copy(problem), varied, reasons
        if "via" not in columns:  # From an old pickle.
            own_cells = np.tile(problem.users.cell, len(columns["status"]))
            columns = from_version_2(columns) | {"via": own_cells}
        self._columns = {name: _shaped(problem, columns, name) for name in columns}
        self._lazy = lazy
        self._flow_starts = np.append(0, np.cumsum(self._columns["flow_count"]))
        for name, values in self._columns.items():
            if name not in (*USER_PRICES, "link_price") and not name.startswith(
                ("flow", "certificate")
            ):
                # `batch[i]` reads the same memory, so only the copies may be changed.
                setattr(self, name, values.copy() if name in _FIGURES else values)
        self.status = _STATUSES[self._columns["status"]]
        self.gap = np.where(self.cost_j == np.inf, np.inf, 0.0)
        known = (self.cost_j > 0) & (self.cost_j < np.inf)
        self.gap[known] = (self.cost_j[known] - self.lower_bound_j[known]) / self.cost_j[known]

    @cached_property
    def link_price(self) -> Floats:
        """Joules saved per extra bit/s of each link's capacity, in the shape (B, links)."""
        # Made on first use, since the price of a link of capacity 0 takes a search.
        prices = self._columns["link_price"].copy()
        capacity_bps = self._varied.get("capacity_bps", self._problem.links.capacity_bps)
        is_closed = np.broadcast_to(capacity_bps == 0, prices.shape)
        for row in np.flatnonzero(is_closed.any(axis=1)).tolist():
            prices[row] = self[row].link_price
        prices.setflags(write=False)
        return prices

    def problem(self, index: int) -> Problem:
        """Give the problem of one row, as reports and `verify` need it beside `batch[index]`.

        Args:
            index: The row, from 0; a negative one counts from the end.

        Returns:
            The `Problem`, with that row's values in the columns that vary.

        Raises:
            IndexError: If there is no such row.
        """
        row = self._row(index)
        return variant(self._problem, {name: values[row] for name, values in self._varied.items()})

    def __len__(self) -> int:
        return len(self._columns["status"])

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Solution: ...
    @overload
    def __getitem__(self, index: slice | list[int] | NDArray[Any]) -> Batch: ...
    def __getitem__(self, index: Any) -> Solution | Batch:
        if isinstance(index, slice | list) or np.ndim(index):
            return self._part(index)
        row, problem = self._row(index), self.problem(index)
        flows, columns = slice(*self._flow_starts[row : row + 2]), all_columns(self)
        arrays = {
            name: columns[name][flows if table == "flows" else row]
            for name, table in ARRAYS.items()
        }
        arrays["flows.path"] = without_padding(arrays["flows.path"])
        status, cost_j, energy_j, bound_j, steps = (
            self._columns[n].item(row) for n in _FIGURES[:5]
        )
        # Copies, so that one kept solution does not keep the whole batch.
        own = {name: values.copy() for name, values in arrays.items()}
        reason = self._reasons.get(row, NO_REASON)
        stored = Stored(_STATUSES.item(status), cost_j, energy_j, bound_j, steps, own, reason)
        return optimal_solution(problem, stored, certificate_at(columns, row))

    def _row(self, index: int) -> int:
        row = as_index(index)
        if not -len(self) <= row < len(self):
            raise IndexError(f"row {row} is not in a batch of {len(self)}")
        return row % len(self)

    def _part(self, index: slice | ArrayLike) -> Batch:
        rows = np.arange(len(self))[index]  # type: ignore[index]
        if rows.ndim != 1:
            raise IndexError("a batch has one axis; give a row, a slice, a list of rows or a mask")
        counts = self._columns["flow_count"][rows]
        moved_by = self._flow_starts[rows] - (np.cumsum(counts) - counts)
        flows = np.arange(counts.sum()) + np.repeat(moved_by, counts)
        columns = {
            name: values[flows if name.startswith("flows.") else rows]
            for name, values in all_columns(self).items()
        }
        known = self._reasons
        reasons = {new: known[old] for new, old in enumerate(rows.tolist()) if old in known}
        varied = {name: values[rows] for name, values in self._varied.items()}
        return Batch(self._problem, varied, columns, reasons)

    def __iter__(self) -> Iterator[Solution]:
        return (self[row] for row in range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, (self._problem, self._varied, all_columns(self), self._reasons)

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        listed = "".join(f", {count:,} {status}" for status, count in counts)
        return f"Batch({counted(len(self), 'problem')}{listed})"


def all_columns(batch: Batch) -> Arrays:
    """Every array, also those that are made on first use. Flows stand one problem after another."""
    if (lazy := batch._lazy) is not None:
        rows = {table: len(getattr(batch._problem, table)) for table in TABLES}
        rest = {name: lazy(name) for name in _FLOW_ARRAYS} | certificate_columns(lazy, rows)
        batch._columns = batch._columns | {n: _shaped(batch._problem, rest, n) for n in rest}
        batch._lazy = None
    return batch._columns


def _shaped(problem: Problem, columns: Arrays, name: str) -> NDArray[Any]:
    values, table = columns[name], ARRAYS.get(name, "flows")
    if name in _INTEGERS:
        values = values.astype(np.int64, copy=False)
    if table != "flows":
        values = values.reshape(len(columns["status"]), len(getattr(problem, table)))
    values.setflags(write=False)
    return values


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
    """Solve B variants of a problem to optimality, in parallel.

    Each row gives what `solve` would, bit for bit, and an infeasible one spoils no other.

    Args:
        problem: The network, and the values of every column that does not vary.
        gap: The status is "optimal" if the cost is proved within this share of the optimum.
        time_limit_s: Seconds for each row; by default no limit.
        threads: The most threads to use; by default all cores, or OMP_NUM_THREADS if that is fewer.
        max_nodes: The most branch-and-bound nodes for each row; by default set by the size of the
            problem.
        progress: Show a progress bar on standard error.
        columns: Any numeric columns, `run_at` and `via`, each of shape (B, rows of its table), as
            in `channel_gain=gains`. The shape (B, 1) gives all rows of a problem the same value.
            Beside these, a number or the shape (rows,) holds for every problem.

    Returns:
        A `Batch`, whose arrays have a row for each problem.

    Raises:
        ValueError: If no column varies, the shapes do not agree, or a value is out of range. That
            is found before any work starts, and named by its row.
    """
    check_problem(problem)
    settings = checked_settings(gap, time_limit_s, threads, max_nodes)
    if not columns:
        raise ValueError("give at least one column to vary, as in channel_gain=gains")
    return solve_varied(problem, varied_columns(problem, columns), settings, bool(progress))


def solve_varied(
    problem: Problem, varied: Varied, settings: Settings, progress: bool = False
) -> Batch:
    size = batch_size(varied)
    flat = flat_columns(varied)
    with Progress(size, "solving", show=progress) as bar:
        solved = _native.RawBatch(raw_problem(problem), flat, size, settings, bar.reach)
        bar.reach(size)
    return batch_of(problem, varied, solved)


def flat_columns(varied: Varied) -> list[Floats | None]:
    """As the extension takes them."""
    return [varied[name].reshape(-1) if name in varied else None for name in _native.COLUMNS]


def batch_of(problem: Problem, varied: Varied, solved: _native.RawBatch) -> Batch:
    arrays = {
        name: solved.column(name) for name in (*_FIGURES, *ARRAYS) if name not in _FLOW_ARRAYS
    }
    return Batch(problem, varied, arrays, solved.reasons(), solved.column)


def stack(
    problem: Problem, varied: Varied, solutions: list[Solution], reasons: Mapping[int, Reason]
) -> Batch:
    """The batch whose rows are these solutions, which must have certificates."""
    width = max(solution.flows.path.shape[1] for solution in solutions)

    def row(solution: Solution) -> dict[str, Any]:
        arrays = {name: array_of(solution, name) for name in ARRAYS}
        path = arrays["flows.path"]
        arrays["flows.path"] = np.pad(
            path, [(0, 0), (0, width - path.shape[1])], constant_values=-1
        )
        single = {name: getattr(solution, name) for name in _FIGURES[1:5]}
        single |= {"status": STATUSES.index(solution.status), "flow_count": len(path)}
        single |= {f"certificate.{name}": own for name, own in vars(solution.certificate).items()}
        return arrays | {name: [own] for name, own in single.items()}

    rows = [row(solution) for solution in solutions]
    columns = {name: np.concatenate([own[name] for own in rows]) for name in rows[0]}
    return Batch(problem, varied, columns, reasons)
