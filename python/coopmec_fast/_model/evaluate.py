"""`Evaluation` and `Evaluations`: what an allocation costs, and whether it is feasible."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .columns import Floats, Mask
from .feasibility.check import FeasibilityCheck
from .feasibility.constraints import NAMES


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What an allocation costs, and whether it is feasible: the result of `evaluate`.

    Look at `feasible` first, since an allocation that skips work also has a low cost.

    Attributes:
        energy_j: The phones' weighted energy in joules, recomputed.
        user_energy_j: Each user's unweighted energy in joules.
        feasible: Whether `max_violation` is within the tolerance.
        max_violation: The largest value in `violations`.
        violations: For each constraint, its largest relative violation; 0 where it holds.
        worst: Where the largest is, such as "server_cpu at cell 2"; empty if there is none.
        cost_j: The objective in joules: `energy_j`, the weighted delays, the fees and the drop
            costs.
        finish_s: Seconds until the last part of each task is done, if no resource gives more than
            it has.
        user_cost_j: Each user's part of `cost_j`.
        user_feasible: Whether each user is on time, and its own constraints hold.
        dropped_bits: What each user leaves undone, as stated or filled in.
    """

    energy_j: float
    user_energy_j: Floats
    feasible: bool
    max_violation: float
    violations: dict[str, float]
    worst: str
    cost_j: float
    finish_s: Floats
    user_cost_j: Floats
    user_feasible: Mask
    dropped_bits: Floats

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(_from_pickle(state))

    def __repr__(self) -> str:
        cost = "" if self.cost_j == self.energy_j else f"cost_j={self.cost_j:.6g}, "
        where = "" if self.feasible else f", worst={self.worst!r}"
        return (
            f"Evaluation(feasible={self.feasible}, {cost}energy_j={self.energy_j:.6g}, "
            f"max_violation={self.max_violation:.3g}{where})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Evaluations:
    """What B allocations cost, and which are feasible: the result of `evaluate_batch`.

    `len` gives B. Fields for users have the shape (B, users), and the others (B,).

    Attributes:
        energy_j: The phones' weighted energy in joules, recomputed.
        user_energy_j: Each user's unweighted energy in joules.
        feasible: Whether `max_violation` is within the tolerance.
        max_violation: The largest value in `violations`.
        violations: For each constraint, an array of its largest relative violations; 0 where it
            holds.
        worst: The name of the constraint with the largest; empty if there is none.
        cost_j: The objective in joules: `energy_j`, the weighted delays, the fees and the drop
            costs.
        finish_s: Seconds until each user's task is done, if no resource gives more than it has.
        user_cost_j: Each user's part of `cost_j`.
        user_feasible: Whether each user is on time, and its own constraints hold.
        dropped_bits: What each user leaves undone, as stated or filled in.
    """

    energy_j: Floats
    user_energy_j: Floats
    feasible: Mask
    max_violation: Floats
    violations: dict[str, Floats]
    worst: NDArray[np.str_]
    cost_j: Floats
    finish_s: Floats
    user_cost_j: Floats
    user_feasible: Mask
    dropped_bits: Floats

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(_from_pickle(state))

    def __len__(self) -> int:
        return len(self.cost_j)

    def __repr__(self) -> str:
        return f"Evaluations({len(self):,} allocations, {self.feasible.sum():,} feasible)"


def _from_pickle(state: dict[str, Any]) -> dict[str, Any]:
    """What an older pickle lacks is NaN, and each of its users is as feasible as the whole."""
    shape = state["user_energy_j"].shape
    return {
        "cost_j": state["energy_j"],
        "finish_s": np.full(shape, np.nan),
        "user_cost_j": np.full(shape, np.nan),
        "user_feasible": np.full(shape, np.asarray(state["feasible"])[..., None]),
        "dropped_bits": np.zeros(shape),
    } | state


def one_evaluation(checked: FeasibilityCheck) -> Evaluation:
    return Evaluation(
        energy_j=checked.energy_j.item(),
        user_energy_j=checked.user_energy_j[0],
        feasible=checked.feasible.item(),
        max_violation=checked.max_violation.item(),
        violations=dict(zip(NAMES, checked.violations[0].tolist(), strict=True)),
        worst=checked.worst,
        cost_j=checked.cost_j.item(),
        finish_s=checked.finish_s[0],
        user_cost_j=checked.user_cost_j[0],
        user_feasible=checked.user_feasible[0],
        dropped_bits=checked.dropped_bits[0],
    )


def many_evaluations(parts: Sequence[FeasibilityCheck]) -> Evaluations:
    def joined(name: str) -> NDArray[Any]:
        return np.concatenate([getattr(part, name) for part in parts])

    violations, largest = joined("violations"), joined("max_violation")
    return Evaluations(
        energy_j=joined("energy_j"),
        user_energy_j=joined("user_energy_j"),
        feasible=joined("feasible"),
        max_violation=largest,
        violations=dict(zip(NAMES, violations.T, strict=True)),
        worst=np.where(largest > 0, np.array(NAMES)[violations.argmax(axis=1)], ""),
        cost_j=joined("cost_j"),
        finish_s=joined("finish_s"),
        user_cost_j=joined("user_cost_j"),
        user_feasible=joined("user_feasible"),
        dropped_bits=joined("dropped_bits"),
    )
