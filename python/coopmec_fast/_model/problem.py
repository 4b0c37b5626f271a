"""A whole problem: three tables, and the rules that tie them together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.atomic import PathLike
from .._support.notices import unknown_name
from .checks import check_column, check_gain_scale, check_indices, check_offload_bounds
from .columns import NUMERIC, TABLES, Floats
from .limits import check_size, surely_fits
from .table import Immutable
from .tables import Cells, Links, Users

_NO_LINKS = Links(source=[], target=[], rate_bps=[])
_TABLE_OF = {
    name: table
    for table, columns in TABLES.items()
    for name, column in columns.items()
    if not column.is_label
}


class Problem(Immutable):
    """Cells, their users, and the backhaul between them. Immutable, comparable and picklable."""

    __slots__ = ("__weakref__", "_prepared", "cells", "links", "users")
    cells: Cells
    users: Users
    links: Links
    _prepared: Any  # The solver's own form of the problem, made on first use.

    def __init__(self, cells: Cells, users: Users, links: Links | None = None) -> None:
        links = _NO_LINKS if links is None else links
        _check_types(cells, users, links)
        if cells._all_scalar:
            cells = _one_row_per_cell_in_use(cells, users, links)
        _check_references(len(cells), users, links)
        check_gain_scale(users.channel_gain, cells.noise_w, users.cell)
        self.__setstate__({"cells": cells, "users": users, "links": links})

    def replace(self, **columns: Any) -> "Problem":
        """A copy with other values in some columns, as in `replace(task_bits=40e3)`.

        `cells=`, `users=` and `links=` swap a whole table.
        """
        tables = {name: columns.pop(name, getattr(self, name)) for name in TABLES}
        if tables["links"] is None:
            tables["links"] = _NO_LINKS
        _check_types(**tables)
        changes: dict[str, dict[str, Any]] = {}
        for name, values in columns.items():
            changes.setdefault(_table_of(name), {})[name] = values
        for table, changed in changes.items():
            tables[table] = tables[table].replace(**changed)
        return Problem(**tables)

    def save(self, path: PathLike) -> None:
        """Write a JSON file, or a folder of CSV tables, that `load` reads back bit for bit.

        A path is a folder if it is one already, ends in a slash, or has no suffix.
        """
        from .._files.problems import save

        save(self, path)

    def __setattr__(self, name: str, value: object) -> None:
        if name == "_prepared":
            object.__setattr__(self, name, value)
        else:
            super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in TABLES}

    def __setstate__(self, tables: Mapping[str, Any]) -> None:
        for name, table in tables.items():
            object.__setattr__(self, name, table)
        self._prepared = None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return (self.cells, self.users, self.links) == (other.cells, other.users, other.links)

    def __hash__(self) -> int:
        return hash((self.cells, self.users, self.links))

    def __repr__(self) -> str:
        counts = {name: len(getattr(self, name)) for name in TABLES}
        parts = [f"{n:,} {name[:-1] if n == 1 else name}" for name, n in counts.items()]
        demand, supply = self.users.task_bits @ self.users.cycles_per_bit, self.cells.server_hz
        return (
            f"Problem({', '.join(parts)}; {demand:.3g} cycles to run, "
            f"{supply.sum() / 1e9:.4g} GHz of servers)"
        )


def check_batch(problem: Problem, varied: Mapping[str, Floats]) -> None:
    """Apply every rule to numeric columns of shape (batch, rows) that stand in for `problem`'s."""
    for name, values in varied.items():
        check_column(NUMERIC[name], values)

    def current(name: str) -> Any:
        return varied.get(name, getattr(getattr(problem, _TABLE_OF[name]), name))

    check_offload_bounds(*map(current, ("task_bits", "min_offload_bits", "max_offload_bits")))
    if "channel_gain" in varied or "noise_w" in varied:
        check_gain_scale(*map(current, ("channel_gain", "noise_w", "cell")))


def _table_of(name: str) -> str:
    if name in _TABLE_OF:
        return _TABLE_OF[name]
    if name in TABLES["cells"]:
        raise ValueError(
            f"both cells and users have a column {name!r}; say which, as in "
            f"replace(cells=problem.cells.replace({name}=...))"
        )
    raise ValueError(unknown_name("column", name, _TABLE_OF))


def _check_types(cells: object, users: object, links: object) -> None:
    for table, kind in ((cells, Cells), (users, Users), (links, Links)):
        if not isinstance(table, kind):
            raise ValueError(
                f"{kind._name} must be a {kind.__name__}, not {type(table).__name__}; "
                f"build one from a dict or DataFrame with {kind.__name__}(**columns)"
            )


def _one_row_per_cell_in_use(cells: Cells, users: Users, links: Links) -> Cells:
    """Repeat an all-scalar cell for each index in use. A gap in those is more likely a slip."""
    in_use = np.unique(np.concatenate([users.cell, links.source, links.target]))
    count = max(len(in_use), 1)
    if len(in_use) and in_use[-1] != count - 1:
        return cells
    return Cells(**{name: [values[0]] * count for name, values in cells.to_dict().items()})


def _check_references(cells: int, users: Users, links: Links) -> None:
    if cells == 0:
        raise ValueError("cells has no rows; a problem needs at least one cell")
    for table in (users, links):
        for name, highest in table._highest_cell.items():
            if highest >= cells:
                check_indices(TABLES[table._name][name], getattr(table, name), cells)
    if not surely_fits(cells, len(users)):
        users_in_cell = np.bincount(users.cell, minlength=cells)
        check_size(users_in_cell, np.bincount(links.source, minlength=cells))
