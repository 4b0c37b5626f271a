"""`Cells`, `Users`, `Links` and `Channels`: the tables of a problem."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from math import inf
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support.formatting import counted
from .._support.notices import unknown_name
from .checks import STORES, ColumnStats, check_link_ends, refuse_repeats, stored, unchecked
from .columns import ANYWHERE, COORDINATES, TABLES, Column, Floats, Indices
from .convert import as_names, as_vector, check_alignment, check_names
from .limits import check_rows
from .rules import BOUNDED, snapped_bounds

TableT = TypeVar("TableT", bound="Table")

_POSITIONS = frozenset(name for pair in COORDINATES for name in pair)

Names = str | Iterable[str | int]


class Immutable:
    __slots__ = ()

    def __setattr__(self, name: str, value: object) -> None:
        self.__delattr__(name)

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(
            f"{type(self).__name__} cannot be changed; replace({name}=...) gives a changed copy"
        )


def set_state(value: Immutable, attributes: dict[str, Any]) -> None:
    """CPython reads the attributes in a dict of our own faster than those added to its own."""
    object.__setattr__(value, "__dict__", attributes)


class Table(Immutable):
    """Each column is an attribute. `len(table)` is the number of rows."""

    _name: ClassVar[str]
    _rows: int
    _all_scalar: bool  # No column fixed the number of rows.
    _stats: dict[str, ColumnStats]  # For each column of numbers.
    _checksum: int  # The sum of their checksums.

    def _fill_from_arguments(self, arguments: dict[str, Any]) -> None:
        """Take a constructor's `locals()`: its columns, and `unknown` for any other keyword."""
        del arguments["self"]
        arguments.update(arguments.pop("unknown"))
        own = arguments.copy()  # It has the right keys already, so it never grows.
        if STORES[self._name].fill(own, arguments, None):
            set_state(self, own)
        else:
            self.__dict__.update(_stats={}, _checksum=0)
            self._fill(arguments)
        self._check_across_columns(arguments)

    def _fill(self, given: Mapping[str, Any], rows: int | None = None) -> None:
        """Convert, check and store columns, into a new table or over a copy with `rows` rows."""
        known = TABLES[self._name]
        for name in given:
            if name not in known:
                raise ValueError(f"{self._name}: {unknown_name('column', name, known)}")
        columns = {name: _convert(known[name], values) for name, values in given.items()}
        count = self._count_rows(columns, rows)
        check_alignment(given, f"{self._name}.", rows is not None or self._name == "cells")
        self.__dict__.update(_rows=1 if count is None else count, _all_scalar=count is None)
        for name, values in columns.items():
            self._store(name, values)
        check_names(given, self.__dict__.get("name"), self._name)

    def _count_rows(self, columns: Mapping[str, Any], rows: int | None) -> int | None:
        reference = "the table"
        for name, values in columns.items():
            if values is None or isinstance(values, (float, int, str)):
                continue
            if rows is None:
                rows, reference = len(values), f"{self._name}.{name}"
            elif len(values) != rows:
                raise ValueError(
                    f"{self._name}.{name} has length {len(values)}, but {reference} has length "
                    f"{rows}; give one value for each row, or a single number for all"
                )
        return rows

    def _store(self, name: str, values: Any) -> None:
        column, state = TABLES[self._name][name], self.__dict__
        if isinstance(values, np.ndarray | float | int):
            self._keep(name, *stored(column, values, self._rows))
        else:
            state[name] = (values,) * self._rows if isinstance(values, str) else values

    def _keep(self, name: str, array: NDArray[Any], stats: ColumnStats) -> None:
        state, old = self.__dict__, self._stats.get(name)
        state["_checksum"] += stats[2] - old[2] if old else stats[2]
        state[name], self._stats[name] = array, stats

    def _check_across_columns(self, changed: Collection[str]) -> None:
        own = self.__dict__
        for first, second in COORDINATES:
            if (own[first] is None) != (own[second] is None):
                raise ValueError(f"{self._name}: give both {first} and {second}, or neither")

    def replace(self: TableT, **columns: Any) -> TableT:
        """Make a copy with other values in some columns, and the same number of rows.

        Args:
            columns: New values by column name: one for each row, or one for all. None restores a
                column's default, or removes a name or position.

        Returns:
            A table of the same kind. This one is unchanged.

        Raises:
            ValueError: If a column is unknown or has another length, or a value is out of range.
        """
        return self._replace(columns)

    def _replace(self: TableT, columns: dict[str, Any]) -> TableT:
        copy = object.__new__(type(self))
        own = self.__dict__.copy()
        set_state(copy, own)
        if not STORES[self._name].fill(own, columns, self._rows):
            own["_stats"] = self._stats.copy()
            copy._fill(columns, self._rows)
        copy._check_across_columns(columns)
        return copy

    def _replace_unchecked(self: TableT, columns: dict[str, Any]) -> TableT:
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, _stats=self._stats.copy())
        for name, values in columns.items():
            copy._keep(name, *unchecked(TABLES[self._name][name], values))
        return copy

    def to_dict(self) -> dict[str, Any]:
        """Give the columns by name, in a form that `pandas.DataFrame` takes as it is.

        Returns:
            A dict of read-only arrays, with tuples for text. Names and positions are in it if the
            table has them, and a column that the paper's model lacks if it differs from its
            default.
        """
        state = self.__dict__
        return {
            name: state[name]
            for name, column in TABLES[self._name].items()
            if state[name] is not None
            and (column.version == 1 or column.default is None or is_used(self, name))
        }

    def __len__(self) -> int:
        return self._rows

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return NotImplemented
        return self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def _content(self) -> tuple[object, ...]:
        return tuple(
            (name, values if isinstance(values, tuple) else values.tobytes())
            for name, values in self.to_dict().items()
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"_rows": self._rows, "_all_scalar": self._all_scalar, **self.to_dict()}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """A column that the pickle lacks is at its default."""
        own = self.__dict__
        own.update(_rows=state["_rows"], _all_scalar=state["_all_scalar"], _stats={}, _checksum=0)
        for name, column in TABLES[self._name].items():
            values = state.get(name, column.default)
            if isinstance(values, np.ndarray):
                self._keep(name, *unchecked(column, values))
            else:
                self._store(name, values)

    def _outlines(self) -> list[tuple[Column, str, str]]:
        """Each column that is not at its default, with the range of its values and their unit."""
        known = TABLES[self._name]
        return [
            (known[name], _outline(values), known[name].unit)
            for name, values in self.to_dict().items()
            if self._rows and not np.all(values == known[name].default)
        ]

    def __repr__(self) -> str:
        parts = [counted(self._rows, "row")]
        parts += [f"{column.name}={values}" for column, values, _ in self._outlines()]
        return f"{type(self).__name__}({', '.join(parts)})"


def is_used(table: Table, name: str) -> bool:
    """Whether a column with a default differs from it in any row."""
    return table._stats[name][2] != 0


def _convert(column: Column, values: Any) -> Any:
    """None for an absent label, a float or str that stands for every row, or else the rows."""
    if type(values) is float and column.kind != "text":
        return values
    if values is None:
        if column.is_label or column.default is not None:
            return column.default
        raise ValueError(f"{column} is missing")
    if hasattr(values, "__len__") and getattr(values, "ndim", 1) > 0:
        check_rows(column.table, len(values))
    if column.kind == "text":
        return as_names(column, values)
    numbers = as_vector(column, values)
    if numbers.ndim > 1:
        raise ValueError(f"{column} has shape {numbers.shape}; it must have one value for each row")
    check_rows(column.table, numbers.size)
    return numbers if numbers.ndim else float(numbers)


def _outline(values: Any) -> str:
    if isinstance(values, tuple):
        return f"[{values[0]!r}{', ...' if len(values) > 1 else ''}]"
    least, most = values.min(), values.max()
    return f"{least:.6g}" if least == most else f"{least:.6g}..{most:.6g}"


# Required columns default to None and unknown ones are collected, so that a misspelling gets a
# ValueError with the right spelling instead of Python's complaint about a missing argument.


class Cells(Table):
    """Base stations, each with an edge server.

    Each column takes one value for each row, or one for all, as a number, a list, an array or a
    pandas Series. It is then a read-only array under the same name. The table cannot be changed;
    `replace` gives a changed copy, and `len` the number of rows. If every column is one number, a
    `Problem` repeats the row for each cell in use. Columns marked "whole tasks" must keep their
    defaults unless the problem has `tasks="whole"`.

    Args:
        server_hz: CPU cycles per second that the server can share out; may be 0 or `inf`. Required.
        bandwidth_hz: The band that the cell's users share, in Hz; with dedicated bands, each user's
            own. Required.
        noise_w: Noise power over that whole band, in watts. Required.
        joules_per_cycle: What a cycle of the server adds to the cost; by default nothing.
        max_task_hz: The most Hz that one task gets, such as one core; by default no limit. Whole
            tasks.
        max_tasks: The most tasks that the server runs; by default no limit. Whole tasks.
        max_senders: The most users that send through the cell; by default no limit. Whole tasks.
        name: Optional text, for reports and maps.
        x_m, y_m: Optional position in metres, for maps; both or neither.
        latitude, longitude: Optional position in degrees, for exports and GeoJSON; both or neither.
        unknown: Any other keyword is refused, with its likely spelling.

    Raises:
        ValueError: If a required column is missing, the lengths differ, or a value is out of range.
            The message names the column and the row.
    """

    _name = "cells"
    server_hz: Floats
    bandwidth_hz: Floats
    noise_w: Floats
    joules_per_cycle: Floats
    max_task_hz: Floats
    max_tasks: Floats
    max_senders: Floats
    name: tuple[str, ...] | None
    x_m: Floats | None
    y_m: Floats | None
    latitude: Floats | None
    longitude: Floats | None

    def __init__(
        self,
        *,
        server_hz: ArrayLike | None = None,
        bandwidth_hz: ArrayLike | None = None,
        noise_w: ArrayLike | None = None,
        joules_per_cycle: ArrayLike = 0.0,
        max_task_hz: ArrayLike = inf,
        max_tasks: ArrayLike = inf,
        max_senders: ArrayLike = inf,
        name: Names | None = None,
        x_m: ArrayLike | None = None,
        y_m: ArrayLike | None = None,
        latitude: ArrayLike | None = None,
        longitude: ArrayLike | None = None,
        **unknown: object,
    ) -> None:
        self._fill_from_arguments(locals())


class Users(Table):
    """Phones, each with one task to run on itself, on the servers, or on both.

    Each column takes one value for each row, or one for all, as a number, a list, an array or a
    pandas Series. It is then a read-only array under the same name. The table cannot be changed;
    `replace` gives a changed copy, and `len` the number of rows. The columns up to `channel_gain`
    are required. Columns marked "whole tasks" must keep their defaults unless the problem has
    `tasks="whole"`.

    Args:
        cell: The row of the user's cell, from 0.
        task_bits: Size of the task in bits. With 0 the user is idle, and has no effect on anything.
        cycles_per_bit: CPU cycles that one bit takes.
        deadline_s: Seconds by which the whole task must be done; `inf` needs a `delay_weight`.
        max_cpu_hz: The phone's highest clock speed, in Hz.
        capacitance: A cycle at clock speed f costs `capacitance * f**2` joules; typically 1e-28 to
            1e-26.
        channel_gain: Linear power gain to the base station, with the path loss; not dB.
        weight: Factor on the user's energy in the cost. 0 needs finite `max_cpu_hz` and
            `max_power_w`, and with whole tasks a `delay_weight`.
        max_power_w: Cap on transmit power, in watts; by default none.
        min_offload_bits, max_offload_bits: Bounds on the bits sent, which may be equal; by default
            none.
        min_cpu_hz: The phone's lowest clock speed in Hz; equal to `max_cpu_hz` for a fixed speed.
        min_power_w: A sender's lowest power in watts; equal to `max_power_w` for a fixed one. Whole
            tasks.
        delay_weight: Joules of cost for each second until the task is done; by default none. Whole
            tasks.
        run_at: `ANYWHERE` (the solver chooses), `LOCAL`, `DROPPED`, or the cell whose server must
            run the task. Whole tasks.
        drop_cost_j: Joules of cost for leaving the task undone; for a split task, in proportion to
            the bits left. By default `inf`: it must be done.
        idle_power_w: Watts that a sender draws from the end of its upload to its result; by default
            none. Whole tasks.
        via: `ANYWHERE` (the solver chooses), or the cell that the user sends through if it sends:
            its own, or the station of one of its `Channels`. Whole tasks.
        name: Optional text, for reports and maps.
        x_m, y_m: Optional position in metres, for maps; both or neither.
        latitude, longitude: Optional position in degrees, for exports and GeoJSON; both or neither.
        service: Optional text, such as "video". Reports then give results for each service.
        unknown: Any other keyword is refused, with its likely spelling.

    Raises:
        ValueError: If a required column is missing, the lengths differ, or a value is out of range.
            The message names the column and the row.
    """

    _name = "users"
    cell: Indices
    task_bits: Floats
    cycles_per_bit: Floats
    deadline_s: Floats
    max_cpu_hz: Floats
    capacitance: Floats
    channel_gain: Floats
    weight: Floats
    max_power_w: Floats
    min_offload_bits: Floats
    max_offload_bits: Floats
    min_cpu_hz: Floats
    min_power_w: Floats
    delay_weight: Floats
    run_at: Indices
    drop_cost_j: Floats
    idle_power_w: Floats
    via: Indices
    name: tuple[str, ...] | None
    x_m: Floats | None
    y_m: Floats | None
    latitude: Floats | None
    longitude: Floats | None
    service: tuple[str, ...] | None

    def __init__(
        self,
        *,
        cell: ArrayLike | None = None,
        task_bits: ArrayLike | None = None,
        cycles_per_bit: ArrayLike | None = None,
        deadline_s: ArrayLike | None = None,
        max_cpu_hz: ArrayLike | None = None,
        capacitance: ArrayLike | None = None,
        channel_gain: ArrayLike | None = None,
        weight: ArrayLike = 1.0,
        max_power_w: ArrayLike = inf,
        min_offload_bits: ArrayLike = 0.0,
        max_offload_bits: ArrayLike = inf,
        min_cpu_hz: ArrayLike = 0.0,
        min_power_w: ArrayLike = 0.0,
        delay_weight: ArrayLike = 0.0,
        run_at: ArrayLike = ANYWHERE,
        drop_cost_j: ArrayLike = inf,
        idle_power_w: ArrayLike = 0.0,
        via: ArrayLike = ANYWHERE,
        name: Names | None = None,
        x_m: ArrayLike | None = None,
        y_m: ArrayLike | None = None,
        latitude: ArrayLike | None = None,
        longitude: ArrayLike | None = None,
        service: Names | None = None,
        **unknown: object,
    ) -> None:
        self._fill_from_arguments(locals())

    def _check_across_columns(self, changed: Collection[str]) -> None:
        if not _POSITIONS.isdisjoint(changed):
            super()._check_across_columns(changed)
        if not BOUNDED.isdisjoint(changed):
            for name, values in snapped_bounds(self.__dict__, self._stats).items():
                self._store(name, values)


class Links(Table):
    """Directed backhaul links: users of cell `source` may use the server of cell `target`.

    Each column takes one value for each row, or one for all, as a number, a list, an array or a
    pandas Series. It is then a read-only array under the same name. The table cannot be changed;
    `replace` gives a changed copy, and `len` the number of rows.

    Args:
        source, target: Rows of two different cells, each pair at most once. A two-way link takes
            two rows. Required.
        rate_bps: The most bit/s that one flow gets; may be 0 or `inf`. Required, unless
            `capacity_bps` is given; it is then `inf` by default.
        capacity_bps: The most bit/s that all flows get together; by default no limit.
        latency_s: Seconds to cross the link, whatever the bits; by default none.
        joules_per_bit: What a bit on the link adds to the cost; by default nothing.
        unknown: Any other keyword is refused, with its likely spelling.

    Raises:
        ValueError: If a required column is missing, the lengths differ, or a value is out of range.
            The message names the column and the row.
    """

    _name = "links"
    source: Indices
    target: Indices
    rate_bps: Floats
    capacity_bps: Floats
    latency_s: Floats
    joules_per_bit: Floats

    def __init__(
        self,
        *,
        source: ArrayLike | None = None,
        target: ArrayLike | None = None,
        rate_bps: ArrayLike | None = None,
        capacity_bps: ArrayLike | None = None,
        latency_s: ArrayLike = 0.0,
        joules_per_bit: ArrayLike = 0.0,
        **unknown: object,
    ) -> None:
        if rate_bps is None and capacity_bps is not None:
            rate_bps = inf
        self._fill_from_arguments(locals())

    def _check_across_columns(self, changed: Collection[str]) -> None:
        if "source" in changed or "target" in changed:
            check_link_ends(self.source, self.target)


class Channels(Table):
    """Further base stations that users can reach. A sender uses its own cell or one of these.

    They need whole tasks, and FDMA or dedicated bands. All three columns are required. Each column
    takes one value for each row, or one for all, as a number, a list, an array or a pandas Series.
    It is then a read-only array under the same name. The table cannot be changed; `replace` gives a
    changed copy, and `len` the number of rows.

    Args:
        user: The row of a user.
        station: The row of a cell other than the user's own; each pair at most once.
        gain: Linear power gain from the user to that station, not dB; 0 when out of reach.
        unknown: Any other keyword is refused, with its likely spelling.

    Raises:
        ValueError: If a required column is missing, the lengths differ, or a value is out of range.
            The message names the column and the row.
    """

    _name = "channels"
    user: Indices
    station: Indices
    gain: Floats

    def __init__(
        self,
        *,
        user: ArrayLike | None = None,
        station: ArrayLike | None = None,
        gain: ArrayLike | None = None,
        **unknown: object,
    ) -> None:
        self._fill_from_arguments(locals())

    def _check_across_columns(self, changed: Collection[str]) -> None:
        if "user" in changed or "station" in changed:
            column, advice = TABLES["channels"]["station"], "give each user and station once"
            refuse_repeats(column, self.user, self.station, "channel", advice)


def unshared(table: TableT) -> TableT:
    """A copy with memory of its own. `ufunc.at` writes even to a read-only array."""
    own = {
        name: np.frombuffer(values.tobytes(), values.dtype)
        if type(values) is np.ndarray
        else values
        for name, values in table.__dict__.items()
    }
    copy = object.__new__(type(table))
    set_state(copy, own)
    return copy
