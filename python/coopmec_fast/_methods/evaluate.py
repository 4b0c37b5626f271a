"""`evaluate` and `evaluate_batch`: the independent feasibility check of any allocation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._model.columns import ANYWHERE, DROPPED, LOCAL, Mask
from .._model.evaluate import Evaluation, Evaluations, many_evaluations, one_evaluation
from .._model.feasibility.check import FeasibilityCheck
from .._model.feasibility.reading import RawAllocation, of_solver, read, read_batch
from .._model.feasibility.routes import StackedProblems
from .._model.fields import ROWS_OF, Arrays
from .._model.problem import Problem
from .._model.variants import Varied, any_varies, batch_size, varied_columns
from .._support.arguments import is_number
from .settings import DEFAULT_GAP, check_problem, checked_settings
from .stacked import Batch, all_columns, solve_varied

# With decisions that no resources can serve, senders without a cap are shown at this power.
_UNCAPPED_W = 1.0
# A batch is checked in parts of about so many rows, whose arrays stay in the cache.
_PART_ROWS = 12_000


def evaluate(problem: Problem, allocation: object, *, tolerance: float = 1e-9) -> Evaluation:
    """Recompute an allocation's cost, and check it against every constraint.

    The check shares no code with the solver. What the allocation leaves out is filled in: bits run
    on the server of the user's station, CPUs are just fast enough unless delay has a weight, and a
    power is just enough for its slot, or a slot for its power.

    With whole tasks, `run_at` alone, or with `via`, gets the best resources for those decisions.
    With a drop cost, what cannot be served or is not worth serving is then dropped.

    Args:
        problem: The problem to judge it by.
        allocation: A `Solution`, or any mapping, DataFrame or object with its field names, such as
            `{"offloaded_bits": bits, "slot_s": 0.005}`. It needs `offloaded_bits`, `run_at` or
            `flows`, and `slot_s` or `power_w`. It may add `local_hz`, `bandwidth_hz`,
            `dropped_bits` and `via`. Each has one value for each user, or one for all; `flows` has
            columns as in a solution.
        tolerance: The largest relative violation that counts as feasible. It is at least 5e-7 if a
            field is float32.

    Returns:
        An `Evaluation`, with `feasible`, `cost_j` and the `violations`.

    Raises:
        ValueError: If a field is missing, misspelt, not finite or of the wrong length. A broken
            constraint is no error.
    """
    _check_arguments(problem, tolerance)
    return one_evaluation(_check_feasibility(problem, {}, read(problem, allocation), tolerance))


def evaluate_batch(
    problem: Problem, allocations: object, *, tolerance: float = 1e-9, **columns: ArrayLike
) -> Evaluations:
    """Recompute the costs of B allocations and check their constraints, as `evaluate` does for one.

    For each allocation this is much faster than `evaluate`.

    Args:
        problem: The network, and the values of every column that does not vary.
        allocations: A `Batch`, or a mapping of a solution's field names, such as `offloaded_bits`
            and `slot_s`, to arrays of shape (B, users); in `flows`, (B, flows). A field without the
            leading axis holds for every allocation.
        tolerance: The largest relative violation that counts as feasible. It is at least 5e-7 if a
            field is float32.
        columns: Columns of the problem that differ from one allocation to the next, of shape (B,
            rows) or (B, 1). A `Batch` is judged by these, and not by those that it was solved with.

    Returns:
        `Evaluations`, whose arrays have a row for each allocation.

    Raises:
        ValueError: If a field is missing, misspelt or not finite, or the shapes do not agree.
    """
    _check_arguments(problem, tolerance)
    if columns and not any_varies(columns):
        problem, columns = problem.replace(**columns), {}
    varied = varied_columns(problem, columns)
    size = batch_size(varied) if varied else None
    if isinstance(allocations, Batch):
        given = _of_batch(problem, allocations, size)
    else:
        given = read_batch(problem, allocations, size)
    return many_evaluations(
        [_check_feasibility(problem, *part, tolerance) for part in _parts(problem, varied, given)]
    )


def _parts(
    problem: Problem, varied: Varied, given: RawAllocation
) -> Iterator[tuple[Varied, RawAllocation]]:
    users = len(problem.users)
    step = max(
        _PART_ROWS // max(users, len(problem.cells), len(problem.links), len(problem.channels)), 1
    )
    for start in range(0, max(given.size, 1), step):
        stop = min(start + step, given.size)
        columns = {name: values[start:stop] for name, values in varied.items()}
        yield columns, given.part(start, stop, users)


def _check_arguments(problem: object, tolerance: float) -> None:
    check_problem(problem)
    if not (is_number(tolerance) and tolerance >= 0):
        raise ValueError(f"tolerance is {tolerance!r}; it must be 0 or more")


def _of_batch(problem: Problem, batch: Batch, size: int | None) -> RawAllocation:
    for table, field in ROWS_OF.items():
        ours, theirs = len(getattr(problem, table)), getattr(batch, field).shape[1]
        if ours != theirs:
            raise ValueError(f"the batch is of a problem with {theirs:,} {table}, not {ours:,}")
    if size not in (None, len(batch)):
        raise ValueError(f"the batch has {len(batch):,} rows, but the columns have {size:,}")
    return of_solver(problem, len(batch), all_columns(batch))


def _check_feasibility(
    problem: Problem, varied: Varied, given: RawAllocation, tolerance: float
) -> FeasibilityCheck:
    stack = StackedProblems(problem, varied, given.size)
    if problem.tasks == "whole" and given.only_decisions and ANYWHERE not in given.users["run_at"]:
        return _with_best_resources(stack, varied, given, tolerance)
    return FeasibilityCheck(stack, given, tolerance)


def _with_best_resources(
    stack: StackedProblems, varied: Varied, given: RawAllocation, tolerance: float
) -> FeasibilityCheck:
    """The solver proposes the resources, and the feasibility check judges them like any others."""
    problem, run_at = stack.problem, given.users["run_at"]
    shape = given.size, len(problem.users)
    drops = (run_at == DROPPED) | (given.users.get("dropped_bits", 0.0) > 0)
    decisions = _decisions(stack, given, drops)
    decided = varied | {name: v.reshape(shape).astype(float) for name, v in decisions.items()}
    best = solve_varied(problem, decided, checked_settings(DEFAULT_GAP, None, None))
    proposed = of_solver(problem, given.size, all_columns(best))
    dropped_bits = np.where(drops, stack.users.task_bits, proposed.users["dropped_bits"])
    stated = {"dropped_bits": dropped_bits} | given.users | {"via": proposed.users["via"]}
    checked = FeasibilityCheck(stack, replace(proposed, users=proposed.users | stated), tolerance)
    if (unserved := best.cost_j == np.inf).any():
        # Plain resources show which constraint stands in the way.
        least, most = stack.users.min_power_w, stack.users.max_power_w
        power_w = np.where(most < np.inf, most, np.maximum(least, _UNCAPPED_W)) * (run_at > LOCAL)
        plain = FeasibilityCheck(
            stack, replace(given, users=given.users | {"power_w": power_w}), tolerance
        )
        for name, values in vars(plain).items():
            if name != "worst":
                getattr(checked, name)[unserved] = values[unserved]
        checked.worst = plain.worst
    return checked


def _decisions(stack: StackedProblems, given: RawAllocation, drops: Mask) -> Arrays:
    """The columns that hold the solver to an allocation's decisions."""
    users, stated = stack.users, given.users
    columns: Arrays = {"run_at": np.where(drops, LOCAL, stated["run_at"])}
    if drops.any():  # Such a task uses nothing. Whether it may be dropped is for the check to say.
        columns["task_bits"] = np.where(drops, 0.0, users.task_bits)
    if "via" in stated:
        columns["via"] = np.where(stated["via"] == ANYWHERE, users.via, stated["via"])
    if stack.uses("drop_cost_j") and ("dropped_bits" in stated or "offloaded_bits" in stated):
        columns["drop_cost_j"] = np.full(len(drops), np.inf)  # Stated bits leave nothing to drop.
    return columns
