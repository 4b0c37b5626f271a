"""Means with confidence bands, over the drops that all curves of a figure share."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model.columns import Floats

_RESAMPLES = 1000
_BAND = (0.025, 0.975)


@dataclass(frozen=True)
class Samples:
    """`values` and `status` have the shape (curves, x, drops)."""

    curves: list[Any]
    x: NDArray[Any]
    values: Floats
    status: NDArray[np.str_]


@dataclass(frozen=True)
class Averages:
    """`mean` and `change` stack the estimate and the two ends of its band, each (curves, x)."""

    samples: Samples
    #: The points that are shown, and the drops that they average.
    shown: NDArray[np.bool_]
    shared: NDArray[np.bool_]
    mean: Floats
    #: In percent of the reference curve's mean, on the same drops.
    change: Floats

    def count(self, status: str) -> NDArray[np.int64]:
        counts: NDArray[np.int64] = (self.samples.status == status).sum(axis=2)
        return counts

    def note(self) -> str:
        """Accounts for every drop and point."""
        drops, used = len(self.shared), int(self.shared.sum())
        infeasible = int(
            ((self.samples.status == "infeasible").any(axis=(0, 1)) & ~self.shared).sum()
        )
        parts = [f"Means of {used:,} of {drops:,} drops, with 95% bands."]
        if used < drops:
            parts.append(
                f"Left out of every curve: {infeasible:,} infeasible at some point, "
                f"{drops - used - infeasible:,} more that a method left unsolved."
            )
        if not self.shown.all():
            parts.append(f"Not drawn: {(~self.shown).sum():,} points with too few allocations.")
        return " ".join(parts)


def average(samples: Samples, reference: int) -> Averages:
    """A drop that fails anywhere is left out everywhere; otherwise a curve would seem to fall
    where its hardest drops fail. A point where most drops fail is left out instead."""
    solved = np.isin(samples.status, ("optimal", "feasible"))
    shown = solved.mean(axis=2) >= 0.5
    shared = solved[shown].all(axis=0) & shown.any()
    if not shared.any():
        nothing = np.full((3, *shown.shape), np.nan)
        return Averages(samples, np.zeros_like(shown), shared, nothing, nothing)
    values = np.where(shown[:, :, None], samples.values[:, :, shared], np.nan)
    means = _bootstrap(values)
    base = np.where((means[reference] > 0) & (means[reference] < inf), means[reference], np.nan)
    return Averages(samples, shown, shared, _band(means), _band(100 * (means / base - 1)))


def _bootstrap(values: Floats) -> Floats:
    """The mean over the last axis, and then the means of resamples. Deep fades skew the energy too
    much for a normal approximation."""
    drops, rng = values.shape[2], np.random.default_rng(0)
    picks = (
        np.bincount(rng.integers(drops, size=drops), minlength=drops) for _ in range(_RESAMPLES)
    )
    return np.stack([values.mean(axis=2), *(values @ pick / drops for pick in picks)], axis=2)


def _band(means: Floats) -> Floats:
    return np.stack([means[:, :, 0], *np.quantile(means[:, :, 1:], _BAND, axis=2)])
