"""A whole problem: three tables, and the settings that say which model they describe."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from math import inf
from typing import Any
from zlib import crc32

from numpy.typing import ArrayLike

from .._support.atomic import PathLike
from .._support.html import html_table, html_text
from .assembly import (
    by_table,
    check_references,
    check_types,
    checked_model,
    one_row_per_cell_in_use,
)
from .bounds import BOUNDED
from .cloud import cloud_tables
from .columns import SETTINGS, TABLES, VARIABLE
from .limits import paths_surely_fit
from .rules import OF_TASKS, check_radio, check_tasks
from .saving import write
from .structure import Structure
from .table import Immutable, Table, set_state
from .tables import Cells, Links, Users

_NO_LINKS = Links(source=[], target=[], rate_bps=[])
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
    _structure: Structure
    _prepared: Any  # The solver's own form of the problem, made on first use.
    _checksum: int | None  # Its fingerprint, likewise.
    #: An earlier problem, and the columns in which alone this one differs from it.
    _origin: tuple["Problem", dict[str, Any]] | None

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
        if not (type(cells) is Cells and type(users) is Users and type(links) is Links):
            check_types(cells, users, links)
        access, tasks, max_hops = checked_model(access, tasks, max_hops)
        if cells._all_scalar:
            cells = one_row_per_cell_in_use(cells, users, links)
        check_references(cells._rows, users, links)
        self._take(cells, users, links, access, tasks, max_hops)
        check_radio(cells.__dict__, users.__dict__, cells._facts, users._facts)
        check_tasks(tasks, users.__dict__, users._facts, cells._rows)
        if max_hops > 1 and not paths_surely_fit(len(cells), len(users), links.source, max_hops):
            self._structure.network()

    def _take(
        self, cells: Cells, users: Users, links: Links, access: str, tasks: str, max_hops: int
    ) -> None:
        own = {
            "cells": cells,
            "users": users,
            "links": links,
            "access": access,
            "tasks": tasks,
            "max_hops": max_hops,
            "_structure": Structure(cells._rows, users.cell, links.source, links.target, max_hops),
            "_prepared": None,
            "_checksum": None,
            "_origin": None,
        }
        set_state(self, own)

    def replace(self, **columns: Any) -> "Problem":
        """A copy with other columns or settings, as in `replace(task_bits=40e3, access="fdma")`.

        `cells=`, `users=` and `links=` swap a whole table.
        """
        if columns.keys() <= VARIABLE.keys():
            copy = self._with_columns(columns, Table._replace)
            cells, users = copy.cells, copy.users
            check_radio(cells.__dict__, users.__dict__, cells._facts, users._facts)
            if not OF_TASKS.isdisjoint(columns):
                check_tasks(self.tasks, users.__dict__, users._facts, cells._rows)
            return copy
        parts = {name: columns.pop(name, getattr(self, name)) for name in _PARTS}
        if parts["links"] is None:
            parts["links"] = _NO_LINKS
        check_types(parts["cells"], parts["users"], parts["links"])
        for table, changed in by_table(columns).items():
            parts[table] = parts[table].replace(**changed)
        return self._sharing_structure(Problem(**parts))

    def _variant(self, columns: Mapping[str, Any], **parts: Any) -> "Problem":
        """`replace` for arrays and parts that are known to be good: no check, and no warning."""
        copy = self._with_columns(columns, Table._replace_unchecked)
        if not parts:
            return copy
        other = object.__new__(Problem)
        other._take(**copy.__getstate__() | parts)
        return self._sharing_structure(other)

    def _with_columns(self, columns: Mapping[str, Any], replace: Callable[..., Any]) -> "Problem":
        own = self.__dict__.copy()
        origin, earlier = self._origin or (self, {})
        changed = earlier.copy()
        for name, given in by_table(columns).items():
            table = own[name] = replace(own[name], given)
            for column in given:
                changed[column] = table.__dict__[column]
        if not BOUNDED.isdisjoint(columns):  # Settling them can change one that was not given.
            before, after = self.users.__dict__, own["users"].__dict__
            changed |= {name: after[name] for name in BOUNDED if after[name] is not before[name]}
        own["_origin"], own["_prepared"], own["_checksum"] = (origin, changed), None, None
        copy = object.__new__(Problem)
        set_state(copy, own)
        return copy

    def _sharing_structure(self, other: "Problem") -> "Problem":
        if other._structure.same_as(self._structure):
            other.__dict__["_structure"] = self._structure
        return other

    def _fingerprint(self) -> int:
        """A checksum of all that bears on a solution, which leaves out names and positions."""
        known = self._checksum
        if known is None:
            tables = self.cells._checksum + self.users._checksum + self.links._checksum
            settings = _settings_checksum(self.access, self.tasks, self.max_hops)
            known = self.__dict__["_checksum"] = (tables + settings) & (2**64 - 1)
        return known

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
        write(self, path)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PARTS}

    def __setstate__(self, parts: Mapping[str, Any]) -> None:
        self._take(**SETTINGS | dict(parts))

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

    def _repr_html_(self) -> str:
        rows = [row for name in TABLES for row in getattr(self, name)._outlines()]
        return html_text(repr(self), bold=True) + html_table(["column", "values", "unit"], rows)


@lru_cache(maxsize=64)
def _settings_checksum(access: str, tasks: str, max_hops: int) -> int:
    return crc32(f"{access} {tasks} {max_hops}".encode())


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
