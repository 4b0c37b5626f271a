"""Several variants of a problem, side by side as one large network of unconnected parts."""

from typing import Any

import numpy as np

from ..columns import VARIABLE
from ..problem import Problem
from ..table import Table
from ..variants import Varied


class Stack:
    """`cells`, `users` and `links` have every variant's rows, one variant after another.

    `users.cell` counts through all of them. `run_at`, `source` and `target` stay as they were.
    """

    def __init__(self, problem: Problem, varied: Varied, size: int) -> None:
        self.problem, self.size, self.varied = problem, size, varied
        self.cells: Any = problem.cells
        self.users: Any = problem.users
        self.links: Any = problem.links
        if size != 1 or varied:
            tables = (problem.cells, problem.users, problem.links)
            self.cells, self.users, self.links = (_Repeated(t, varied, size) for t in tables)
            starts = len(problem.cells) * np.arange(size)
            self.users.cell = np.add.outer(starts, problem.users.cell).reshape(-1)

    def uses(self, name: str) -> bool:
        """False if the column is at its default throughout, so that its rule cannot be broken."""
        table: Table = getattr(self.problem, VARIABLE[name].table)
        return name in self.varied or table._uses(name)


class _Repeated:
    def __init__(self, table: Table, varied: Varied, size: int) -> None:
        self._table, self._varied, self._size = table, varied, size

    def __getattr__(self, name: str) -> Any:
        varied = self._varied.get(name)
        values = np.tile(getattr(self._table, name), self._size) if varied is None else varied
        return self.__dict__.setdefault(name, values.reshape(-1))

    def __len__(self) -> int:
        return self._size * len(self._table)
