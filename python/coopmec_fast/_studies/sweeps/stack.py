"""Solved problems of one network as arrays with a row for each, from a batch or from one solve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._methods.stacked import Batch
from ..._model.columns import Floats, Indices
from ..._model.problem import Problem
from ..._model.solution import Solution

STATUSES = ("optimal", "feasible", "infeasible", "unsolved")


class Stack:
    """Whatever reads a stack gives the same bits for a problem, alone or among others."""

    def __init__(
        self, problem: Problem, solved: Solution | Batch, varied: Mapping[str, Floats] | None = None
    ) -> None:
        self.problem, self._solved, self._varied = problem, solved, varied or {}
        self.flow_count: Indices = (
            solved._columns["flow_count"].astype(np.int64)
            if isinstance(solved, Batch)
            else np.array([len(solved.flows)])
        )

    def __len__(self) -> int:
        return len(self.flow_count)

    def given(self, table: str, name: str) -> NDArray[Any]:
        """A column of the problems. If they all share it, it has only the one axis."""
        column: NDArray[Any] = getattr(getattr(self.problem, table), name)
        return self._varied.get(name, column)

    def found(self, name: str) -> NDArray[Any]:
        """A field of the solutions. A status is its place in STATUSES."""
        values = np.asarray(getattr(self._solved, name))
        values = values if isinstance(self._solved, Batch) else values[None]
        return (values[:, None] == STATUSES).argmax(axis=1) if name == "status" else values

    def flows(self, name: str) -> NDArray[Any]:
        """A column of the flows, one problem's after another's."""
        solved = self._solved
        column: NDArray[Any] = (
            solved._columns[f"flows.{name}"]
            if isinstance(solved, Batch)
            else getattr(solved.flows, name)
        )
        return column

    def flow_owner(self) -> Indices:
        return np.repeat(np.arange(len(self)), self.flow_count)
