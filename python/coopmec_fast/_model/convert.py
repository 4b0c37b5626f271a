"""From whatever holds a column (list, array, Series, scalar) to NumPy numbers or names."""

import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.notices import warn

_ADVICE = "rows are paired by position: align them with .reindex(), or pass .to_numpy()"


def place(label: object, index: Iterable[int]) -> str:
    """Name one value: `users.weight[3]`, and in a batch also the problem that it belongs to."""
    match [int(i) for i in index]:
        case [row]:
            return f"{label}[{row}]"
        case [batch_row, row]:
            return f"batch row {batch_row}: {label}[{row}]"
    return str(label)


def as_numbers(label: object, values: object) -> NDArray[Any]:
    """`values` as an integer or float array of any shape, which may share their memory."""
    if type(values) is np.ndarray and values.dtype.kind in "fiu":
        return values
    if hasattr(values, "to") and (unit := getattr(values, "units", getattr(values, "unit", None))):
        warn(f"{label} carries the unit {unit}, which is ignored: its numbers are read as SI")
    try:
        values = _unmasked(values)
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{label} must be numbers in rows of equal length ({error})") from None
    if array.dtype.kind in "fiu":
        return array
    if array.dtype.kind in "mM":
        raise ValueError(f"{label} holds {array.dtype}; it must hold plain numbers in SI units")
    items = np.asarray(values, dtype=object)
    numbers = [_as_number(label, index, item) for index, item in np.ndenumerate(items)]
    return np.array(numbers, dtype=float).reshape(items.shape)


def _unmasked(values: Any) -> Any:
    """np.asarray would drop a mask, of an array or of the rows in a list. NaN gets refused."""
    if hasattr(values, "recordmask"):
        array, mask = np.asarray(values), np.ma.getmaskarray(values)
        return np.where(mask, np.nan, array) if mask.any() else array
    if isinstance(values, list | tuple) and not set(map(type, values)) <= {int, float}:
        return [_unmasked(item) for item in values]
    return values


def _as_number(label: object, index: tuple[int, ...], item: Any) -> float:
    wanted = "a number"
    if isinstance(item, complex | np.complexfloating):
        wanted = "real (the power gain of a channel coefficient h is abs(h) ** 2)"
    elif isinstance(item, bool | np.bool_):
        wanted = "a number (to turn decisions into bits or places, use np.where)"
    elif isinstance(item, Number):
        try:
            return float(item)  # type: ignore[arg-type]
        except OverflowError:
            raise ValueError(f"{place(label, index)} is too large for a float") from None
    raise ValueError(f"{place(label, index)} is {reprlib.repr(item)}; it must be {wanted}")


def as_vector(label: object, values: object) -> NDArray[Any]:
    """The same, with a row or column vector, as MATLAB keeps them, made flat; 1 x 1 is a scalar."""
    array = as_numbers(label, values)
    if array.ndim < 2 or (array.size and array.size != max(array.shape)):
        return array
    return array.reshape(() if array.size == 1 else -1)


def as_names(label: object, values: object) -> str | tuple[str, ...]:
    """One name for every row, or a name each. Whole numbers, such as site ids, become text."""
    if isinstance(values, str):
        return str(values)
    if not isinstance(values, Iterable) or isinstance(values, bytes | Set | Mapping):
        raise ValueError(f"{label} is {reprlib.repr(values)}; it must be a list of names")
    if isinstance(values, np.ndarray) and values.size == max(values.shape, default=1):
        values = values.reshape(-1)
    names = tuple(values)
    for row, name in enumerate(names):
        if (
            not isinstance(name, str | int | np.integer)
            or isinstance(name, bool)
            or "\0" in str(name)
        ):
            raise ValueError(f"{label}[{row}] is {reprlib.repr(name)}; it must be text")
    return tuple(map(str, names))


def check_alignment(columns: Mapping[str, Any], prefix: str = "", ordered: bool = False) -> None:
    """The labels of Series and DataFrames must not disagree with one another.

    `ordered` says that rows 0, 1, ... already mean something, as in a table that exists.
    """
    labelled = {
        name: [axis for axis in values.axes if len(axis) > 1]
        for name, values in _labelled(columns).items()
    }
    if not labelled:
        return
    (first, axes), *others = labelled.items()
    for name, other_axes in others:
        for ours, theirs in zip(axes[::-1], other_axes[::-1], strict=False):
            _compare_labels(prefix + first, ours, prefix + name, theirs)
    unlabelled = [values for name, values in columns.items() if name not in labelled]
    if ordered or any(isinstance(values, list | tuple | np.ndarray) for values in unlabelled):
        for axis in axes:
            if not axis.is_monotonic_increasing and set(axis) == set(range(len(axis))):
                warn(
                    f"the index of {prefix}{first} is out of order, and its rows are taken as they "
                    "stand; use .sort_index() to go by the index, or .to_numpy() if that is meant"
                )


def _compare_labels(name: str, labels: Any, other: str, other_labels: Any) -> None:
    if len(labels) != len(other_labels) or labels.equals(other_labels):
        return
    if set(labels) == set(other_labels):
        raise ValueError(f"{other} has the index of {name} in another order, but {_ADVICE}")
    warn(f"{name} and {other} have different indexes, but {_ADVICE}")


def check_names(columns: Mapping[str, Any], names: Sequence[str] | None, table: str) -> None:
    """Refuse a Series, or a DataFrame's columns, labelled by a table's names in another order."""
    if names is None:
        return
    for column, values in _labelled(columns).items():
        for axis in values.axes:
            # 0, 1, ... are pandas' own labels, even where the names are the same numbers.
            if len(axis) == len(names) and set(axis) != set(range(len(axis))):
                labels = [str(label) for label in axis]
                if labels != list(names) and set(labels) == set(names):
                    raise ValueError(
                        f"{column} has the names of the {table} in another order, but {_ADVICE}"
                    )


def _labelled(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Series and DataFrames, and those that are the rows of a list."""
    found = {}
    for name, values in columns.items():
        if hasattr(values, "iloc"):
            found[name] = values
        elif isinstance(values, list | tuple) and values and hasattr(values[0], "iloc"):
            found |= _labelled({f"{name}[{row}]": series for row, series in enumerate(values)})
    return found
