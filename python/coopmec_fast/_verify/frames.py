"""Under TDMA: a lower bound on each cell's dual function over all of its frames.

This is a branch and bound on intervals of frames. An interval's bound holds at any prices of time,
so the searches for those prices, and the estimates that end them, bear only on how close it is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._model.columns import Floats, Indices
from .routes import Senders, ranges
from .scalar import ROUNDING

#: The first frames lie at these shares of the way from the solution's to each end of the range.
_STEPS = np.array([0.003, 0.009, 0.025, 0.06, 0.14, 0.3, 0.5, 0.75, 1])[:, None]
_SUBDIVISION = np.linspace(0, 1, 9)[:, None]
#: Limits on the work. At each, the bound so far is returned.
_MAX_ROUNDS, _MAX_PRICE_STEPS, _MAX_INTERVALS_PER_CELL = 16, 40, 200


class FrameDual(Protocol):
    """Users' dual values at rising frames, which lie along the first axis.

    Users with the same `column` are one cell at the same frames.
    """

    def __init__(
        self, senders: Senders, column: Indices, frame_s: Floats, tolerance_j: float
    ) -> None: ...

    def __call__(self, time_price: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The value and the slot at each frame, and two values for each interval between frames.

        With the price of time linear on the interval, the chord of those two is a lower bound.
        """


@dataclass
class CellRanges:
    """Cells with their senders, which are `senders.take(first + arange(count))`."""

    first: Indices
    count: Indices
    shortest_s: Floats
    longest_s: Floats
    #: Guesses of the best frame and its price of time, and an upper estimate of the minimum.
    frame_s: Floats
    time_price: Floats
    upper_j: Floats


def minimum(
    dual: Callable[..., FrameDual], senders: Senders, cells: CellRanges, tolerance_j: float
) -> Floats:
    """For each cell; `tolerance_j` is what each user may add to its error."""
    bound_j, cell = np.full(len(cells.count), np.inf), np.arange(len(cells.count))
    frame_s, price = (
        _first_frames(cells),
        np.maximum(cells.time_price, 0.1 * tolerance_j / cells.longest_s),
    )
    for turn in range(1, _MAX_ROUNDS + 1):
        rows, column = ranges(cells.first[cell], cells.count[cell])
        values = dual(senders.take(rows), column, frame_s[:, column], tolerance_j / 4)
        slack_j = tolerance_j * cells.count[cell].astype(float)
        price, lowest_j = _price_time(values, column, frame_s, price, (cells, cell, slack_j))
        is_open = lowest_j < cells.upper_j[cell] - slack_j
        if turn == _MAX_ROUNDS or is_open.sum() > _MAX_INTERVALS_PER_CELL * len(bound_j):
            is_open[:] = False
        np.minimum.at(bound_j, cell, np.where(is_open, np.inf, lowest_j).min(axis=0))
        near, old = np.nonzero(is_open)
        if not len(old):
            break
        cell, price = cell[old], price[near, old]
        frame_s = frame_s[near, old] * (1 - _SUBDIVISION) + frame_s[near + 1, old] * _SUBDIVISION
    return bound_j


def _first_frames(cells: CellRanges) -> Floats:
    low, high = cells.shortest_s, cells.longest_s
    middle = np.fmin(np.fmax(cells.frame_s, low + 1e-3 * (high - low)), high)
    # Above a short frame, the steps start in proportion to it.
    onward = _STEPS / (_STEPS + (1 - _STEPS) * np.maximum(high / middle - 1, 1))
    back = _STEPS[::-1]
    return np.vstack(
        [middle * (1 - back) + low * back, middle, middle * (1 - onward) + high * onward]
    )


def _price_time(
    dual: FrameDual,
    column: Indices,
    frame_s: Floats,
    start: Floats,
    targets: tuple[CellRanges, Indices, Floats],
) -> tuple[Floats, Floats]:
    """For each interval, a good price of time and a lower bound. Lowers `upper_j`."""
    cells, cell, slack_j = targets
    first, price = np.searchsorted(column, np.arange(len(cell))), start + np.zeros_like(frame_s)
    low, high = np.zeros_like(frame_s), np.full_like(frame_s, np.inf)
    width_s, lowest_j = np.diff(frame_s, axis=0), np.full_like(frame_s[1:], -np.inf)
    # At the shortest frame the best price may be infinite, so that frame takes its neighbour's.
    has_own = frame_s[0] > cells.shortest_s[cell]
    for step in range(_MAX_PRICE_STEPS):
        value, slots_s, near, far = (np.add.reduceat(v, first, -1) for v in dual(price[:, column]))
        paid_j = (1 + ROUNDING) * price * frame_s
        value, near, far = value - paid_j, near - paid_j[:-1], far - paid_j[1:]
        # Where the price falls, `-price * frame` is convex, and lies below its chord.
        curvature = np.maximum(price[:-1] - price[1:], 0) * width_s
        excess = np.maximum(curvature - np.abs(far - near), 0)
        lowest_j = np.fmax(
            lowest_j, np.minimum(near, far) - np.fmax(excess / curvature * excess / 4, 0)
        )

        # The value is concave in the price, with the slope `excess_s`. So it can gain only so much.
        excess_s = slots_s - frame_s
        low, high = np.where(excess_s > 0, price, low), np.where(excess_s > 0, high, price)
        gain_j = np.abs(excess_s) * (high - low)
        gain_j[0, ~has_own] = np.inf
        np.fmin.at(cells.upper_j, cell, (value + gain_j).min(axis=0))
        target_j = cells.upper_j[cell] - slack_j
        is_open = np.zeros((len(frame_s) + 1, len(cell)), bool)
        is_open[1:-1] = lowest_j < target_j
        power = 2.0 ** (step + 1)
        guess = price * np.exp(np.clip(power * np.log(slots_s / frame_s), -power, power + 4))
        likely_j = np.fmin(np.abs(excess_s * (guess - price)), np.minimum(gain_j, target_j))
        wanted = np.where(value < target_j, gain_j, likely_j) > np.maximum(
            slack_j / 4, value - target_j
        )
        wanted &= is_open[:-1] | is_open[1:]
        wanted[0] &= has_own
        if not wanted.any():
            break
        guess = np.where((low > 0) & (high < np.inf), np.sqrt(low) * np.sqrt(high), guess)
        price = np.where(wanted, np.clip(guess, 1e-200, 1e190), price)
        price[0] = np.where(has_own, price[0], price[1])
    # Where the value jumps, as when a route closes, only the lower side's price can bound both.
    return np.where(value[:-1] < value[1:], price[:-1], price[1:]), lowest_j
