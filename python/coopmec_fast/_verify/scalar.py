"""The searches in one variable that the dual functions share, each for many elements at once."""

from collections.abc import Callable

import numpy as np

from .._model.columns import Floats

#: Stands for an infinite cost or price, so that a product with 0 stays 0.
HUGE = 1e200
#: What rounding may do to a sum, as a share of the size of its terms.
ROUNDING = 1e-13
#: The range of the spectral efficiency `y`. Above it `exp(y)` overflows.
MIN_NATS, MAX_NATS = 1e-40, 700.0

_GRID = np.linspace(0, 1, 13)[:, None]
_GOLDEN = (3 - 5**0.5) / 2


def best_nats(q: Floats) -> Floats:
    """The `y` that minimises `(exp(y) - 1 + q) / y`, by Dinkelbach's method.

    At the minimum that ratio equals `exp(y)`.
    """
    q = np.fmax(np.fmin(q, 1e300), MIN_NATS**2)
    y = np.log1p(np.sqrt(2 * q))
    for _ in range(4):
        y = np.log1p((np.expm1(y) - y + q) / y)
    return y


def minimum_over_nats(cost: Callable[[Floats], Floats], least: Floats, precision: float) -> Floats:
    """The minimum of a unimodal `cost` over `y >= least`, with `y` to that relative precision.

    Each round keeps the two steps of a grid in `ln y` that lie beside its lowest point.
    """
    low, column = np.log(np.maximum(least, MIN_NATS)), np.arange(len(least))
    high = np.full_like(low, np.log(MAX_NATS))
    while True:
        grid = low + (high - low) * _GRID
        values = cost(np.exp(grid))
        best = values.argmin(axis=0)
        low = grid[np.maximum(best - 1, 0), column]
        high = grid[np.minimum(best + 1, len(grid) - 1), column]
        if not (high - low > precision).any():
            return np.asarray(values[best, column])


def golden_section(value: Callable[[Floats], Floats], zero: Floats) -> Floats:
    """Where a unimodal `value` is highest between 0 and 1, to 1e-4. `zero` gives the shape."""
    # `best` lies at the golden section of the bracket, and nearer to the end `near`.
    near, best, far = zero, zero + _GOLDEN, zero + 1
    highest = value(best)
    for _ in range(19):
        trial = best + _GOLDEN * (far - best)
        is_better = (found := value(trial)) > highest
        near, far = np.where(is_better, best, trial), np.where(is_better, far, near)
        best, highest = np.where(is_better, trial, best), np.maximum(found, highest)
    return best
