"""A whole problem: three tables, and the settings that say which model they describe."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.arguments import whole_number
from .._support.atomic import PathLike
from .._support.notices import unknown_name
from .checks import check_indices
from .cloud import cloud_tables
from .columns import ACCESSES, SETTINGS, TABLES, TASKS
from .limits import check_size, surely_fits
from .rules import check_radio, check_tasks
from .table import Immutable
from .tables import Cells, Links, Users

_NO_LINKS = Links(source=[], target=[], rate_bps=[])
_TABLE_OF = {
    name: table
    for table, columns in TABLES.items()
    for name, column in columns.items()
    if not column.is_label
}
_PARTS = (*TABLES, *SETTINGS)


class Problem(Immutable):
    """Cells, their users, and the backhaul between them. Immutable, comparable and picklable.

    Args:
        access: How a cell's users share its band: in turn ("tdma"), in slices ("fdma"), or not at
            all ("dedicated").
        tasks: Whether a task may be "split" at any bit, or runs "whole" in one place.
        max_hops: The most links that a flow may cross.
    """

    cells: Cells
    users: Users
    links: Links
    access: str
    tasks: str
    max_hops: int
    _prepared: Any = None  # The solver's own form of the problem, made on first use.

    def __init__(
        self,
        cells: Cells,
        users: Users,
        links: Links | None = None,
        *,
        access: str = "tdma",
        tasks: str = "split",
        max_hops: int = 1,
    ) -> None:
        links = _NO_LINKS if links is None else links
        _check_types(cells, users, links)
        check_settings(access, tasks, max_hops)
        if cells._all_scalar:
            cells = _one_row_per_cell_in_use(cells, users, links)
        _check_references(len(cells), users, links)
        check_radio(cells.__dict__, users.__dict__, cells._facts, users._facts)
        check_tasks(tasks, users.__dict__, users._facts, len(cells))
        settings = {"access": str(access), "tasks": str(tasks), "max_hops": int(max_hops)}
        self.__dict__.update(settings, cells=cells, users=users, links=links)

    def replace(self, **columns: Any) -> "Problem":
        """A copy with other columns or settings, as in `replace(task_bits=40e3, access="fdma")`.

        `cells=`, `users=` and `links=` swap a whole table.
        """
        parts = {name: columns.pop(name, getattr(self, name)) for name in _PARTS}
        if parts["links"] is None:
            parts["links"] = _NO_LINKS
        _check_types(parts["cells"], parts["users"], parts["links"])
        changes: dict[str, dict[str, Any]] = {}
        for name, values in columns.items():
            changes.setdefault(_table_of(name), {})[name] = values
        for table, changed in changes.items():
            parts[table] = parts[table].replace(**changed)
        return Problem(**parts)

    def with_cloud(
        self,
        server_hz: float = 1e12,
        *,
        latency_s: ArrayLike = 0.0,
        capacity_bps: ArrayLike = inf,
        rate_bps: ArrayLike = inf,
        joules_per_cycle: float = 0.0,
        joules_per_bit: ArrayLike = 0.0,
        name: str | None = None,
    ) -> "Problem":
        """A copy with one more cell, the last, that has no users and a link from every other.

        A column of links takes one value, or one for each of the cells so far.
        """
        server = {"server_hz": server_hz, "joules_per_cycle": joules_per_cycle}
        uplink = {"latency_s": latency_s, "capacity_bps": capacity_bps, "rate_bps": rate_bps}
        uplink["joules_per_bit"] = joules_per_bit
        cells, links = cloud_tables(self.cells, self.links, server, uplink, name)
        return self.replace(cells=cells, links=links)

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
        return {name: getattr(self, name) for name in _PARTS}

    def __setstate__(self, parts: Mapping[str, Any]) -> None:
        self.__dict__.update(SETTINGS, **parts)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash(tuple(self.__getstate__().values()))

    def __repr__(self) -> str:
        counts = {name: len(getattr(self, name)) for name in TABLES}
        parts = [f"{n:,} {name[:-1] if n == 1 else name}" for name, n in counts.items()]
        parts += _changed_settings(self)
        demand, supply = self.users.task_bits @ self.users.cycles_per_bit, self.cells.server_hz
        return (
            f"Problem({', '.join(parts)}; {demand:.3g} cycles to run, "
            f"{supply.sum() / 1e9:.4g} GHz of servers)"
        )


def beyond_the_paper(problem: Problem) -> list[str]:
    """The settings and columns in use that the paper's model lacks, as a message names them."""
    tables = (problem.cells, problem.users, problem.links)
    return _changed_settings(problem) + [
        str(column)
        for table in tables
        for column in TABLES[table._name].values()
        if column.version > 1 and table._uses(column.name)
    ]


def _changed_settings(problem: Problem) -> list[str]:
    values = {name: getattr(problem, name) for name in SETTINGS}
    return [f"{name}={value!r}" for name, value in values.items() if value != SETTINGS[name]]


def check_settings(access: object, tasks: object, max_hops: object) -> None:
    if not isinstance(access, str) or access not in ACCESSES:
        raise ValueError(unknown_name("access", access, ACCESSES))
    if not isinstance(tasks, str) or tasks not in TASKS:
        raise ValueError(unknown_name("tasks", tasks, TASKS))
    if type(max_hops) is not int or max_hops < 0:
        whole_number("max_hops", max_hops, 0)


def _table_of(name: str) -> str:
    if name in _TABLE_OF:
        return _TABLE_OF[name]
    if name in TABLES["cells"]:
        raise ValueError(
            f"both cells and users have a column {name!r}; say which, as in "
            f"replace(cells=problem.cells.replace({name}=...))"
        )
    raise ValueError(unknown_name("column", name, [*_TABLE_OF, *SETTINGS]))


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
    for table, name in ((users, "cell"), (links, "source"), (links, "target")):
        if table._facts[name][1] >= cells:
            check_indices(TABLES[table._name][name], getattr(table, name), cells)
    if not surely_fits(cells, len(users)):
        users_in_cell = np.bincount(users.cell, minlength=cells)
        check_size(users_in_cell, np.bincount(links.source, minlength=cells))
