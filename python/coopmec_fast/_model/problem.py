"""`Problem`: its tables, and the settings that say which model they describe."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache, singledispatch
from math import inf
from operator import is_
from typing import Any, NoReturn
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._support.arguments import whole_number
from .._support.atomic import PathLike
from .._support.formatting import counted, html_table, html_text
from .._support.notices import unknown_name
from .checks import check_indices, unchecked
from .cloud_tables import cloud_tables
from .columns import ACCESSES, PAPER_TABLES, SETTINGS, TABLES, TASKS, VARIABLE, Column, Indices
from .limits import check_size, surely_fits
from .rules import (
    BOUNDED,
    OF_TASKS,
    check_channels,
    check_gains,
    check_radio,
    check_tasks,
    check_via,
)
from .tables import Cells, Channels, Immutable, Links, Table, Users, is_used, set_state

_TABLE_OF = {
    name: table
    for table, columns in TABLES.items()
    for name, column in columns.items()
    if not (column.is_label and name in TABLES["cells"])  # Those are in two tables.
}

NO_LINKS = Links(source=[], target=[], rate_bps=[])
NO_CHANNELS = Channels(user=[], station=[], gain=[])
_PARTS = (*TABLES, *SETTINGS)
_TYPES = (Cells, Users, Links, Channels)
_FEW_ROWS = 100


@singledispatch
def write(thing: object, path: PathLike) -> None:
    """What the `save` methods call. `_files`, which imports the model, registers its writers."""
    raise TypeError(f"no file format holds a {type(thing).__name__}")


class Structure:
    """Who reaches which cell and which links exist. Problems that agree share its analysis."""

    __slots__ = ("_columns", "_network", "_sizes")

    def __init__(self, cells: int, cell: Indices, links: Links, channels: Channels, hops: int):
        # A path visits no cell twice.
        self._sizes = cells, hops if hops < 2 else min(hops, max(cells - 1, 1))
        self._columns = cell, links.source, links.target, channels.user, channels.station
        self._network: _native.Network | None = None

    def same_as(self, other: Structure) -> bool:
        """Whether both are made of the very same columns, which takes no look at the rows."""
        return self._sizes == other._sizes and all(map(is_, self._columns, other._columns))

    def network(self) -> _native.Network:
        """Made on first use. It raises ValueError if the paths pass the limit on routes."""
        if self._network is None:
            self._network = _native.analyse_network(*self._sizes, self._columns)
        return self._network


def checked_model(access: object, tasks: object, max_hops: object) -> tuple[str, str, int]:
    if not isinstance(access, str) or access not in ACCESSES:
        raise ValueError(unknown_name("access", access, ACCESSES))
    if not isinstance(tasks, str) or tasks not in TASKS:
        raise ValueError(unknown_name("tasks", tasks, TASKS))
    if type(max_hops) is not int or max_hops < 0:
        max_hops = whole_number("max_hops", max_hops, 0)
    return str(access), str(tasks), max_hops


def _by_table(columns: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    for name, values in columns.items():
        tables.setdefault(_TABLE_OF.get(name) or _refuse_column(name), {})[name] = values
    return tables


def _refuse_column(name: str) -> NoReturn:
    if name in TABLES["cells"]:
        raise ValueError(
            f"both cells and users have a column {name!r}; say which, as in "
            f"replace(cells=problem.cells.replace({name}=...))"
        )
    raise ValueError(unknown_name("column", name, [*_TABLE_OF, *SETTINGS]))


def _check_types(cells: object, users: object, links: object, channels: object) -> None:
    for table, kind in ((cells, Cells), (users, Users), (links, Links), (channels, Channels)):
        if not isinstance(table, kind):
            raise ValueError(
                f"{kind._name} must be a {kind.__name__}, not {type(table).__name__}; "
                f"build one from a dict or DataFrame with {kind.__name__}(**columns)"
            )


def _one_row_per_cell_in_use(cells: Cells, users: Users, links: Links, channels: Channels) -> Cells:
    """Repeat an all-scalar cell for each index in use. A gap in those is more likely a mistake."""
    in_use = np.unique(np.concatenate([users.cell, links.source, links.target, channels.station]))
    count = max(len(in_use), 1)
    if len(in_use) and in_use[-1] != count - 1:
        return cells
    return Cells(**{name: [values[0]] * count for name, values in cells.to_dict().items()})


def _check_references(cells: int, users: Users, links: Links) -> None:
    if cells == 0:
        raise ValueError("cells has no rows; a problem needs at least one cell")
    ends = links._stats
    if users._stats["cell"][1] >= cells or ends["source"][1] >= cells or ends["target"][1] >= cells:
        for table, name in ((users, "cell"), (links, "source"), (links, "target")):
            check_indices(TABLES[table._name][name], getattr(table, name), cells)
    if not surely_fits(cells, users._rows):
        users_in_cell = np.bincount(users.cell, minlength=cells)
        check_size(users_in_cell, np.bincount(links.source, minlength=cells))


class Problem(Immutable):
    """Cells, their users, and the backhaul between them: what `solve` takes.

    The cost to minimise, in joules, is the phones' weighted energy, plus any charges for delay, for
    servers and links, and for dropped work. Each argument is then an attribute. A problem is
    immutable, comparable, hashable and picklable; `replace` gives a changed copy.

    Args:
        cells: The base stations and their servers, as `Cells`.
        users: The phones and their tasks, as `Users`.
        links: The backhaul, as `Links`; by default none.
        channels: Further base stations that users can reach, as `Channels`; by default none.
        access: How a cell's users share its band: in turn ("tdma"), in slices ("fdma"), or not at
            all, each having a band of its own ("dedicated").
        tasks: Whether a task may be "split" at any bit, or runs "whole" in one place.
        max_hops: The most links that a task's bits may cross; with 0, no cell helps another.

    Raises:
        ValueError: If a row names a cell or user that does not exist, a column does not go with
            `tasks` or `access`, the cost has no minimum, or the problem is over the size limits.
    """

    cells: Cells
    users: Users
    links: Links
    channels: Channels
    access: str
    tasks: str
    max_hops: int
    _structure: Structure
    _raw: _native.RawProblem | None  # The solver's own form of the problem, made on first use.
    _checksum: int | None  # Its fingerprint, likewise.
    #: An earlier problem, and the columns in which alone this one differs from it.
    _origin: tuple[Problem, dict[str, Any]] | None

    def __init__(
        self,
        cells: Cells,
        users: Users,
        links: Links | None = None,
        *,
        channels: Channels | None = None,
        access: str = "tdma",
        tasks: str = "split",
        max_hops: int = 1,
    ) -> None:
        links = NO_LINKS if links is None else links
        channels = NO_CHANNELS if channels is None else channels
        if (type(cells), type(users), type(links), type(channels)) != _TYPES:
            _check_types(cells, users, links, channels)
        access, tasks, max_hops = checked_model(access, tasks, max_hops)
        if cells._all_scalar:
            cells = _one_row_per_cell_in_use(cells, users, links, channels)
        _check_references(cells._rows, users, links)
        if channels._rows:
            check_channels(access, tasks, cells._rows, users.cell, channels.__dict__)
        self._take(cells, users, links, channels, access, tasks, max_hops)
        self._check_values(True)

    def _check_values(self, of_tasks: bool) -> None:
        """The rules across tables. `of_tasks` says that a column of OF_TASKS may have changed."""
        cells, users = self.cells, self.users
        check_radio(cells.__dict__, users.__dict__, cells._stats, users._stats)
        if self.channels._rows:
            check_gains(cells.__dict__, self.channels.__dict__)
        if of_tasks:
            check_tasks(self.tasks, cells.__dict__, users.__dict__, cells._stats, users._stats)
            if users._stats["via"][2]:
                check_via(users.via, users.cell, self.channels.__dict__)

    def _take(
        self,
        cells: Cells,
        users: Users,
        links: Links,
        channels: Channels,
        access: str,
        tasks: str,
        max_hops: int,
    ) -> None:
        own = {
            "cells": cells,
            "users": users,
            "links": links,
            "channels": channels,
            "access": access,
            "tasks": tasks,
            "max_hops": max_hops,
            "_structure": Structure(cells._rows, users.cell, links, channels, max_hops),
            "_raw": None,
            "_checksum": None,
            "_origin": None,
        }
        set_state(self, own)

    def replace(self, **columns: Any) -> Problem:
        """Make a copy with other columns or settings, as in `replace(task_bits=40e3)`.

        Copies on the same network share the solver's set-up, so in a loop this is faster than
        building each problem anew.

        Args:
            columns: Any column of any table, with one value for each row or one for all; `access`,
                `tasks` or `max_hops`; or a whole table as `cells`, `users`, `links` or `channels`.
                Names and positions are in two tables, so change those by the table's own `replace`.

        Returns:
            The new `Problem`. This one is unchanged.

        Raises:
            ValueError: If a name is unknown, or the result is no valid problem.
        """
        if columns.keys() <= VARIABLE.keys():
            copy = self._with_columns(columns, Table._replace)
            copy._check_values(not OF_TASKS.isdisjoint(columns))
            return copy
        parts = {name: columns.pop(name, getattr(self, name)) for name in _PARTS}
        if parts["links"] is None:
            parts["links"] = NO_LINKS
        if parts["channels"] is None:
            parts["channels"] = NO_CHANNELS
        _check_types(parts["cells"], parts["users"], parts["links"], parts["channels"])
        for table, changed in _by_table(columns).items():
            parts[table] = parts[table].replace(**changed)
        return self._sharing_structure(Problem(**parts))

    def _with_columns(self, columns: Mapping[str, Any], replace: Callable[..., Any]) -> Problem:
        own = self.__dict__.copy()
        origin, earlier = self._origin or (self, {})
        changed = earlier.copy()
        for name, given in _by_table(columns).items():
            table = own[name] = replace(own[name], given)
            for column in given:
                changed[column] = table.__dict__[column]
        if not BOUNDED.isdisjoint(columns):  # Settling them can change one that was not given.
            before, after = self.users.__dict__, own["users"].__dict__
            changed |= {name: after[name] for name in BOUNDED if after[name] is not before[name]}
        own["_origin"], own["_raw"], own["_checksum"] = (origin, changed), None, None
        copy = object.__new__(Problem)
        set_state(copy, own)
        return copy

    def _sharing_structure(self, other: Problem) -> Problem:
        if other._structure.same_as(self._structure):
            other.__dict__["_structure"] = self._structure
        return other

    def with_cloud(
        self,
        server_hz: float = 1e12,
        *,
        latency_s: ArrayLike = 0.0,
        capacity_bps: ArrayLike = inf,
        rate_bps: ArrayLike = inf,
        joules_per_cycle: float = 0.0,
        joules_per_bit: ArrayLike = 0.0,
        max_task_hz: float = inf,
        max_tasks: float = inf,
        name: str | None = None,
    ) -> Problem:
        """Make a copy with a cloud: a last cell without users, with a link from every other.

        The arguments for those links take one value, or one for each of the cells so far.

        Args:
            server_hz: The cloud's CPU cycles per second; may be `inf`.
            latency_s: Seconds to cross a link to it; by default none.
            capacity_bps: The most bit/s that all flows on a link get together; by default no limit.
            rate_bps: The most bit/s that one flow gets; by default no limit.
            joules_per_cycle: What a cycle in the cloud adds to the cost; by default nothing.
            joules_per_bit: What a bit on a link to it adds to the cost; by default nothing.
            max_task_hz: The most Hz that one whole task gets; by default no limit.
            max_tasks: The most whole tasks that it runs; by default no limit.
            name: The new cell's name; by default "cloud" if the cells have names.

        Returns:
            The new `Problem`. This one is unchanged.

        Raises:
            ValueError: If a value is out of range or has the wrong length.
        """
        given = _by_table({key: value for key, value in locals().items() if key in VARIABLE})
        cells, links = cloud_tables(self.cells, self.links, given["cells"], given["links"], name)
        return self.replace(cells=cells, links=links)

    def save(self, path: PathLike) -> None:
        """Write a JSON file, or a folder of CSV tables, that `load` reads back bit for bit.

        Args:
            path: Where to write. It is a folder if it is one already, ends in a slash, or has no
                suffix.

        Raises:
            ValueError: If the path ends in .csv, or a file would be over 1 GiB.
            OSError: If it cannot be written. What was there before is then kept.
        """
        write(self, path)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*tables_of(self), *SETTINGS)}

    def __setstate__(self, parts: Mapping[str, Any]) -> None:
        self._take(**{"channels": NO_CHANNELS, **SETTINGS, **parts})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash(tuple(self.__getstate__().values()))

    def __repr__(self) -> str:
        parts = [sizes_text(self), *_settings_text(self)]
        demand, supply = self.users.task_bits @ self.users.cycles_per_bit, self.cells.server_hz
        return (
            f"Problem({', '.join(parts)}; {demand:.3g} cycles to run, "
            f"{supply.sum() / 1e9:.4g} GHz of servers)"
        )

    def _repr_html_(self) -> str:
        rows = [row for name in TABLES for row in getattr(self, name)._outlines()]
        return html_text(repr(self), bold=True) + html_table(["column", "values", "unit"], rows)


def variant(problem: Problem, columns: Mapping[str, Any], **parts: Any) -> Problem:
    """`replace` for arrays and parts that are known to be good: no check, and no warning."""
    copy = problem._with_columns(columns, Table._replace_unchecked)
    if not parts:
        return copy
    other = object.__new__(Problem)
    other.__setstate__(copy.__getstate__() | parts)
    return problem._sharing_structure(other)


def raw_problem(problem: Problem) -> _native.RawProblem:
    """The solver's form of `problem`, made once, and from that of its origin if it has one."""
    known = problem._raw
    if known is None:
        if problem._origin is None:
            known = _native.RawProblem(
                problem._structure.network(),
                problem.access,
                problem.tasks,
                problem.cells.__dict__,
                problem.users.__dict__,
                problem.links.__dict__,
                problem.channels.__dict__,
            )
        else:
            origin, changed = problem._origin
            known = raw_problem(origin).replace(changed)
        problem.__dict__["_raw"] = known
    return known


def is_small(problem: Problem) -> bool:
    """Whether a solve is surely too short for threads to help."""
    rows = problem.users._rows + problem.links._rows
    return rows <= _FEW_ROWS and problem.tasks == "split" and problem.max_hops == 1


def fingerprint(problem: Problem) -> int:
    """A checksum of all that bears on a solution, which leaves out the labels."""
    known = problem._checksum
    if known is None:
        tables = problem.cells._checksum + problem.users._checksum + problem.links._checksum
        tables += problem.channels._checksum
        settings = _settings_checksum(problem.access, problem.tasks, problem.max_hops)
        known = problem.__dict__["_checksum"] = (tables + settings) & (2**64 - 1)
    return known


def check_unchanged(problem: Problem) -> None:
    """NumPy's `ufunc.at` writes even to a read-only array, unseen by the solver and the statistics.

    This takes longer than a small solve, so only `verify` and the reports call it.
    """
    for table, columns in TABLES.items():
        own = getattr(problem, table)
        for name in (name for name in columns if not columns[name].is_label):
            if unchecked(columns[name], getattr(own, name))[1][2] != own._stats[name][2]:
                raise ValueError(
                    f"{table}.{name} was changed in place, as by np.add.at, so results for this "
                    "problem and for its copies may be wrong; build it again, change a copy of the "
                    f"column, and pass that to replace({name}=...)"
                )


@lru_cache(maxsize=64)
def _settings_checksum(access: str, tasks: str, max_hops: int) -> int:
    return crc32(f"{access} {tasks} {max_hops}".encode())


def tables_of(problem: Problem) -> tuple[str, ...]:
    """The names of its tables. The channels count only if there are any."""
    return tuple(TABLES) if problem.channels._rows else PAPER_TABLES


def beyond_the_paper(problem: Problem) -> list[str]:
    """The settings and columns in use that the paper's model lacks, as a message names them."""
    return [*_settings_text(problem), *map(str, _added_columns(problem)), *_added_values(problem)]


def model_version(problem: Problem) -> int:
    """The oldest version of the problem files that can hold it."""
    labels = [
        column
        for table in (problem.cells, problem.users)
        for column in TABLES[table._name].values()
        if column.is_label and getattr(table, column.name) is not None
    ]
    versions = [column.version for column in (*_added_columns(problem), *labels)]
    versions += [3] if _added_values(problem) else []
    return max([2 if changed_settings(problem) else 1, *versions])


def _added_columns(problem: Problem) -> list[Column]:
    return [
        column
        for table, columns in TABLES.items()
        for column in columns.values()
        if column.version > 1
        and not column.is_label
        and is_used(getattr(problem, table), column.name)
    ]


def _added_values(problem: Problem) -> list[str]:
    """Values of the paper's columns that came with version 3."""
    in_use = {
        "a server_hz of inf": problem.cells._stats["server_hz"][1] == inf,
        "a weight of 0": problem.tasks == "split" and problem.users._stats["weight"][0] == 0,
    }
    return [name for name, used in in_use.items() if used]


def changed_settings(problem: Problem) -> dict[str, Any]:
    """Those that are not at their defaults."""
    values = {name: getattr(problem, name) for name in SETTINGS}
    return {name: value for name, value in values.items() if value != SETTINGS[name]}


def _settings_text(problem: Problem) -> list[str]:
    return [f"{name}={value!r}" for name, value in changed_settings(problem).items()]


def sizes_text(problem: Problem) -> str:
    return ", ".join(
        counted(len(getattr(problem, table)), table[:-1]) for table in tables_of(problem)
    )
