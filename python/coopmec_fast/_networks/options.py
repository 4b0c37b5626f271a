"""Checks on the builders' own options, as opposed to a problem's columns."""

import numpy as np

from .._model.columns import Indices
from .._model.convert import as_numbers
from .._model.limits import check_rows
from .._support.arguments import whole_number

Seed = int | list[int] | tuple[int, ...] | None


def generator(seed: object) -> "np.random.Generator":
    try:
        return np.random.default_rng(seed)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError(f"seed is {seed!r}; it must be a whole number, 0 or more") from None


def users_in_cells(users_per_cell: object, cells: int) -> Indices:
    """One count for each cell, from a single count or a list of them."""
    given = as_numbers("users_per_cell", users_per_cell)
    if given.ndim == 0:
        count = whole_number("users_per_cell", given.item(), 0)
        check_rows("users", count * cells)
        return np.full(cells, count, dtype=np.int64)
    if given.shape != (cells,):
        raise ValueError(f"users_per_cell has shape {given.shape}, but there are {cells} cells")
    counts = [whole_number(f"users_per_cell[{i}]", n, 0) for i, n in enumerate(given.tolist())]
    check_rows("users", sum(counts))
    return np.array(counts, dtype=np.int64)
