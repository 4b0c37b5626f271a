"""From whatever holds a column (list, array, Series, scalar) to NumPy numbers or names."""

import reprlib
from collections.abc import Iterable, Mapping, Set
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray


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
    if hasattr(values, "recordmask"):  # A masked array: np.asarray would drop the mask.
        values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    try:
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


def _as_number(label: object, index: tuple[int, ...], item: Any) -> float:
    wanted = "a number"
    if isinstance(item, complex | np.complexfloating):
        wanted = "real (the power gain of a channel coefficient h is abs(h) ** 2)"
    elif isinstance(item, Number) and not isinstance(item, bool):
        try:
            return float(item)  # type: ignore[arg-type]
        except OverflowError:
            raise ValueError(f"{place(label, index)} is too large for a float") from None
    raise ValueError(f"{place(label, index)} is {reprlib.repr(item)}; it must be {wanted}")


def as_names(label: object, values: object) -> str | tuple[str, ...]:
    """One name for every row, or a name each. Whole numbers, such as site ids, become text."""
    if isinstance(values, str):
        return str(values)
    if not isinstance(values, Iterable) or isinstance(values, bytes | Set | Mapping):
        raise ValueError(f"{label} is {reprlib.repr(values)}; it must be a list of names")
    names = tuple(values)
    for row, name in enumerate(names):
        if (
            not isinstance(name, str | int | np.integer)
            or isinstance(name, bool)
            or "\0" in str(name)
        ):
            raise ValueError(f"{label}[{row}] is {reprlib.repr(name)}; it must be text")
    return tuple(map(str, names))
