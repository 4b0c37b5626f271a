"""What Cells, Users and Links share: checked, read-only columns of one length."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np

from .._support.notices import unknown_name
from .checks import check_column, check_indices, is_plain
from .columns import TABLES, Column
from .convert import as_names, as_numbers
from .limits import check_rows

_Table = TypeVar("_Table", bound="Table")


class Immutable:
    __slots__ = ()

    def __setattr__(self, name: str, value: object) -> None:
        self.__delattr__(name)

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(
            f"{type(self).__name__} cannot be changed; replace({name}=...) gives a changed copy"
        )


class Table(Immutable):
    """Each column is an attribute. `len(table)` is the number of rows."""

    _name: ClassVar[str]
    _rows: int
    _all_scalar: bool  # No column fixed the number of rows.
    _highest_cell: dict[str, int]  # For each column of cell indices.

    def _fill_from_arguments(self, arguments: Mapping[str, Any]) -> None:
        """Take a constructor's `locals()`: its columns, and `unknown` for any other keyword."""
        self._fill({name: arguments[name] for name in TABLES[self._name]} | arguments["unknown"])

    def _fill(self, given: Mapping[str, Any], rows: int | None = None) -> None:
        """Check and store columns, into a new table or over the copy of one with `rows` rows."""
        known = TABLES[self._name]
        for name in given:
            if name not in known:
                raise ValueError(f"{self._name}: {unknown_name('column', name, known)}")
        columns = {name: _convert(known[name], values) for name, values in given.items()}
        count = self._count_rows(columns, rows)
        self.__dict__.update(_rows=1 if count is None else count, _all_scalar=count is None)
        self._store(columns)
        self._check_across_columns()

    def _count_rows(self, columns: Mapping[str, Any], rows: int | None) -> int | None:
        reference = "the table"
        for name, values in columns.items():
            if values is None or isinstance(values, (float, str)):
                continue
            if rows is None:
                rows, reference = len(values), f"{self._name}.{name}"
            elif len(values) != rows:
                raise ValueError(
                    f"{self._name}.{name} has length {len(values)}, but {reference} has length "
                    f"{rows}; give one value for each row, or a single number for all"
                )
        return rows

    def _store(self, columns: Mapping[str, Any]) -> None:
        known, state, rows = TABLES[self._name], self.__dict__, self._rows
        highest = state["_highest_cell"] = dict(state.get("_highest_cell", ()))
        for name, values in columns.items():
            column = known[name]
            if values is None or column.kind == "text":
                state[name] = (values,) * rows if isinstance(values, str) else values
            elif column.kind == "index":
                highest[name] = check_indices(column, np.asarray(values))
                state[name] = _frozen(np.full(rows, values, dtype=np.int64))
            else:
                state[name] = _real_column(column, values, rows)

    def _check_across_columns(self) -> None:
        if (self.__dict__.get("x_m") is None) != (self.__dict__.get("y_m") is None):
            raise ValueError(f"{self._name}: give both x_m and y_m, or neither")

    def replace(self: _Table, **columns: Any) -> _Table:
        """A copy with other values in some columns, and the same number of rows."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__)
        copy._fill(columns, self._rows)
        return copy

    def to_dict(self) -> dict[str, Any]:
        """The columns that are present, by name; `pandas.DataFrame` takes this as it is."""
        state = self.__dict__
        return {name: state[name] for name in TABLES[self._name] if state[name] is not None}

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

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        for name, value in state.items():
            self.__dict__[name] = _frozen(value.copy()) if isinstance(value, np.ndarray) else value

    def __repr__(self) -> str:
        known = TABLES[self._name]
        parts = [f"{self._rows:,} row{'' if self._rows == 1 else 's'}"] + [
            f"{name}={_outline(values)}"
            for name, values in self.to_dict().items()
            if self._rows and not np.all(values == known[name].default)
        ]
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
    numbers = as_numbers(column, values)
    if numbers.ndim > 1:
        raise ValueError(f"{column} has shape {numbers.shape}; it must have one value for each row")
    return numbers if numbers.ndim else float(numbers)


def _real_column(column: Column, values: Any, rows: int) -> Any:
    """A checked copy. Adding 0.0 turns -0.0 into 0.0, so that equal problems have equal bits."""
    if type(values) is not float:
        stored = _frozen(np.add(values, 0.0, dtype=np.float64))
    else:
        stored = (_shared_constant if rows <= _SHARED_ROWS else _constant)(values + 0.0, rows)
        if is_plain(column, values, values):
            return stored
    check_column(column, stored if rows else np.asarray(values))
    return stored


def _constant(value: float, rows: int) -> Any:
    return _frozen(np.full(rows, value))


# On a small table NumPy's calls are the whole cost, and read-only columns can be shared.
_SHARED_ROWS = 1000
_shared_constant = lru_cache(maxsize=128)(_constant)


def _frozen(owner: Any) -> Any:
    """A view, because unlike the owner it cannot be made writable again."""
    owner.setflags(write=False)
    return owner.view()


def _outline(values: Any) -> str:
    if isinstance(values, tuple):
        return f"[{values[0]!r}{', ...' if len(values) > 1 else ''}]"
    least, most = values.min(), values.max()
    return f"{least:.6g}" if least == most else f"{least:.6g}..{most:.6g}"
