"""Dominance among rows of costs, which keeps a list of paths short."""

import numpy as np
from numpy.typing import NDArray

_Indices = NDArray[np.int64]
_ROWS_AT_ONCE = 20_000


def join(wanted: _Indices, keys: _Indices) -> tuple[_Indices, _Indices]:
    """Every pair of places at which `wanted` and `keys` are equal."""
    order = np.argsort(keys, kind="stable")
    first = np.searchsorted(keys[order], wanted)
    counts = np.searchsorted(keys[order], wanted, "right") - first
    left = np.repeat(np.arange(len(wanted)), counts)
    return left, order[np.arange(len(left)) + (first - counts.cumsum() + counts)[left]]


def undominated(group: _Indices, costs: NDArray[np.float64], count: int) -> NDArray[np.bool_]:
    """For the last `count` rows: whether no other row of the group is as low in every column.

    Of equal rows the first is kept.
    """
    is_kept = np.ones(len(group), bool)
    for start in range(len(group) - count, len(group), _ROWS_AT_ONCE):
        row, other = join(group[start : start + _ROWS_AT_ONCE], group)
        row += start
        is_better = (other < row) | (costs[other] < costs[row]).any(axis=1)
        is_kept[row[is_better & (costs[other] <= costs[row]).all(axis=1)]] = False
    return is_kept[len(group) - count :]
