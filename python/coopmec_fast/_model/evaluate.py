"""What an allocation costs, and whether it is allowed: for one, and for many."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .columns import Floats, Mask
from .recheck.constraints import NAMES
from .recheck.verdict import Verdict


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What an allocation costs, and whether it is allowed.

    Attributes:
        energy_j: The phones' weighted energy, recomputed. It means little unless `feasible`.
        user_energy_j: Each user's unweighted energy.
        feasible: Whether `max_violation` is within the tolerance.
        max_violation: The largest value in `violations`.
        violations: For each constraint, its largest relative violation; 0 where it holds.
        worst: Where the largest is, such as "server_cpu at cell 2"; empty if there is none.
        cost_j: The objective: `energy_j`, the weighted delays, and the fees.
        finish_s: When the last part of each task is done.
    """

    energy_j: float
    user_energy_j: Floats
    feasible: bool
    max_violation: float
    violations: dict[str, float]
    worst: str
    cost_j: float
    finish_s: Floats

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle has no finishing times, and its cost is its energy."""
        unknown_s = np.full_like(state["user_energy_j"], np.nan)
        self.__dict__.update({"cost_j": state["energy_j"], "finish_s": unknown_s} | state)

    def __repr__(self) -> str:
        cost = "" if self.cost_j == self.energy_j else f"cost_j={self.cost_j:.6g}, "
        where = "" if self.feasible else f", worst={self.worst!r}"
        return (
            f"Evaluation(feasible={self.feasible}, {cost}energy_j={self.energy_j:.6g}, "
            f"max_violation={self.max_violation:.3g}{where})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Evaluations:
    """The fields of an `Evaluation` with a leading axis. `worst` names just the constraint."""

    energy_j: Floats
    user_energy_j: Floats
    feasible: Mask
    max_violation: Floats
    violations: dict[str, Floats]
    worst: NDArray[np.str_]
    cost_j: Floats
    finish_s: Floats

    def __len__(self) -> int:
        return len(self.cost_j)

    def __repr__(self) -> str:
        return f"Evaluations({len(self):,} allocations, {self.feasible.sum():,} feasible)"


def one_evaluation(verdict: Verdict) -> Evaluation:
    return Evaluation(
        energy_j=verdict.energy_j.item(),
        user_energy_j=verdict.user_energy_j[0],
        feasible=verdict.feasible.item(),
        max_violation=verdict.max_violation.item(),
        violations=dict(zip(NAMES, verdict.violations[0].tolist(), strict=True)),
        worst=verdict.worst,
        cost_j=verdict.cost_j.item(),
        finish_s=verdict.finish_s[0],
    )


def many_evaluations(parts: Sequence[Verdict]) -> Evaluations:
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
    )
