"""Checks on plain numeric arguments."""

from math import inf
from numbers import Real
from typing import Any


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not (_is_real(value) and least <= value < inf and value % 1 == 0):
        raise ValueError(f"{name} is {value!r}; it must be a whole number, {least} or more")
    return int(value)


def positive(name: str, value: Any) -> float:
    if not (_is_real(value) and 0 < value < inf):
        raise ValueError(f"{name} is {value!r}; it must be a finite number greater than 0")
    return float(value)


def _is_real(value: object) -> bool:
    return isinstance(value, (float, int, Real))  # The abstract class alone is slow.
