"""Solved problems of one shape, as arrays with a row for each.

Whatever reads a stack gives the same bits for a problem, whichever others stand beside it.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..._methods.stacked import Batch
from ..._model.columns import SETTINGS, TABLES, Floats, Indices
from ..._model.problem import Problem
from ..._model.solution import Solution

STATUSES = ("optimal", "feasible", "infeasible", "unsolved")


def shape_of(problem: Problem) -> Hashable:
    """What the problems of a stack share."""
    sizes = (len(getattr(problem, table)) for table in TABLES)
    return (*sizes, *(getattr(problem, setting) for setting in SETTINGS))


class Stack(Protocol):
    #: The first problem, which stands for all in its sizes and settings.
    problem: Problem
    flow_count: Indices

    def given(self, table: str, name: str) -> NDArray[Any]:
        """A column of the problems."""

    def found(self, name: str) -> NDArray[Any]:
        """A field of the solutions."""

    def flows(self, name: str) -> NDArray[Any]:
        """A column of the flows, one problem's after another's."""


def flow_owner(stack: Stack) -> Indices:
    return np.repeat(np.arange(len(stack.flow_count)), stack.flow_count)


def status_codes(stack: Stack) -> Indices:
    """Each status as its place in STATUSES."""
    codes: Indices = (stack.found("status")[:, None] == STATUSES).argmax(axis=1)
    return codes


class OfBatch:
    def __init__(self, problem: Problem, varied: Mapping[str, Floats], batch: Batch) -> None:
        self.problem, self._varied, self._batch = problem, varied, batch
        self.flow_count: Indices = batch._columns["flow_count"].astype(np.int64)

    def given(self, table: str, name: str) -> NDArray[Any]:
        column = self._varied.get(name, getattr(getattr(self.problem, table), name))
        return np.broadcast_to(column, (len(self._batch), column.shape[-1]))

    def found(self, name: str) -> NDArray[Any]:
        return np.asarray(getattr(self._batch, name))

    def flows(self, name: str) -> NDArray[Any]:
        return np.asarray(self._batch._with_flows()[f"flows.{name}"])


class OfSolutions:
    def __init__(self, problems: Sequence[Problem], solutions: Sequence[Solution]) -> None:
        self.problem, self._problems, self._solutions = problems[0], problems, solutions
        self.flow_count: Indices = np.array([len(one._array("flows.user")) for one in solutions])

    def given(self, table: str, name: str) -> NDArray[Any]:
        return np.array([getattr(getattr(problem, table), name) for problem in self._problems])

    def found(self, name: str) -> NDArray[Any]:
        return np.array([getattr(solution, name) for solution in self._solutions])

    def flows(self, name: str) -> NDArray[Any]:
        columns = [solution._array(f"flows.{name}") for solution in self._solutions]
        if name != "path":
            return np.concatenate(columns)
        paths = np.full((self.flow_count.sum(), max(path.shape[1] for path in columns)), -1)
        for path, end in zip(columns, self.flow_count.cumsum().tolist(), strict=True):
            paths[end - len(path) : end, : path.shape[1]] = path
        return paths
