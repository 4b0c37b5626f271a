"""From whatever holds a column (list, array, Series, scalar) to NumPy numbers or names."""

import reprlib
from collections.abc import Iterable, Mapping, Set
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.notices import warn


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
