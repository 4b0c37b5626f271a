"""What Cells, Users and Links share: checked, read-only columns of one length."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._support.notices import unknown_name
from .alignment import check_alignment, check_names
from .columns import TABLES, Column
from .convert import as_names, as_vector
from .limits import check_rows
from .stored_column import STORES, Facts, stored, unchecked

_Table = TypeVar("_Table", bound="Table")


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
    _facts: dict[str, Facts]  # For each column of numbers.
    _checksum: int  # The sum of their checksums.

    def _fill_from_arguments(self, arguments: dict[str, Any]) -> None:
        """Take a constructor's `locals()`: its columns, and `unknown` for any other keyword."""
        del arguments["self"]
        arguments.update(arguments.pop("unknown"))
        own = arguments.copy()  # It has the right keys already, so it never grows.
        if STORES[self._name].fill(own, arguments, None):
            set_state(self, own)
        else:
            self.__dict__.update(_facts={}, _checksum=0)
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

    def _keep(self, name: str, array: NDArray[Any], facts: Facts) -> None:
        state, old = self.__dict__, self._facts.get(name)
        state["_checksum"] += facts[2] - old[2] if old else facts[2]
        state[name], self._facts[name] = array, facts

    def _check_across_columns(self, changed: Collection[str]) -> None:
        own = self.__dict__
        if (own["x_m"] is None) != (own["y_m"] is None):
            raise ValueError(f"{self._name}: give both x_m and y_m, or neither")

    def _uses(self, name: str) -> bool:
        """Whether a column with a default differs from it in any row."""
        return self._facts[name][2] != 0

    def replace(self: _Table, **columns: Any) -> _Table:
        """A copy with other values in some columns, and the same number of rows."""
        return self._replace(columns)

    def _replace(self: _Table, columns: dict[str, Any]) -> _Table:
        copy = object.__new__(type(self))
        own = self.__dict__.copy()
        set_state(copy, own)
        if not STORES[self._name].fill(own, columns, self._rows):
            own["_facts"] = self._facts.copy()
            copy._fill(columns, self._rows)
        copy._check_across_columns(columns)
        return copy

    def _replace_unchecked(self: _Table, columns: dict[str, Any]) -> _Table:
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, _facts=self._facts.copy())
        for name, values in columns.items():
            copy._keep(name, *unchecked(TABLES[self._name][name], values))
        return copy

    def to_dict(self) -> dict[str, Any]:
        """The columns that are present, by name; `pandas.DataFrame` takes this as it is.

        One that the paper's model lacks is present where it differs from its default.
        """
        state = self.__dict__
        return {
            name: state[name]
            for name, column in TABLES[self._name].items()
            if state[name] is not None and (column.version == 1 or self._uses(name))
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
        own.update(_rows=state["_rows"], _all_scalar=state["_all_scalar"], _facts={}, _checksum=0)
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
        parts = [f"{self._rows:,} row{'' if self._rows == 1 else 's'}"]
        parts += [f"{column.name}={values}" for column, values, _ in self._outlines()]
        return f"{type(self).__name__}({', '.join(parts)})"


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
