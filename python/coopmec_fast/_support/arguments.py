"""Checks on plain arguments, and the default number of threads."""

import os
import sys
from math import inf
from numbers import Real
from typing import Any

import numpy as np

from .._native import cores


def whole_number(name: str, value: Any, least: int) -> int:
    value = scalar(value)
    if not (is_number(value) and least <= value < inf and value % 1 == 0):
        raise ValueError(f"{name} is {value!r}; it must be a whole number, {least} or more")
    return int(value)


def positive(name: str, value: Any) -> float:
    value = scalar(value)
    if not (is_number(value) and 0 < value < inf):
        raise ValueError(f"{name} is {value!r}; it must be a finite number greater than 0")
    return float(value)


def scalar(value: Any) -> Any:
    """The one value in an array such as MATLAB's 1 x 1. Anything else stays as it is."""
    return value.item() if type(value) is np.ndarray and value.size == 1 else value


def is_number(value: Any) -> bool:
    """Whether `value` is a real number that a float can hold, and no boolean."""
    if type(value) is float:  # The abstract class is slow.
        return True
    is_real = type(value) is int or (isinstance(value, Real) and not isinstance(value, bool))
    return is_real and not (isinstance(value, int) and abs(value) > sys.float_info.max)


def thread_cap() -> int | None:
    """What OMP_NUM_THREADS allows, which joblib and batch schedulers set; None for no cap."""
    text = os.environ.get("OMP_NUM_THREADS")
    if text is None:
        return None
    outermost = text.partition(",")[0].strip()
    if not (outermost.isascii() and outermost.isdigit() and 0 < len(outermost.lstrip("0")) < 10):
        return None
    return 1 if int(outermost) == 1 else min(int(outermost), cores())


def default_threads() -> int:
    return thread_cap() or cores()


def switch(name: str, value: Any) -> bool | None:
    """Text such as "no" would otherwise count as true."""
    if value is None:
        return None
    value = scalar(value)
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise ValueError(f"{name} is {value!r}; it must be True or False")
    return bool(value)
