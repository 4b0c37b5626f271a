"""The tables of run.py, and what they share."""

import sys
from dataclasses import dataclass
from math import isnan
from pathlib import Path

import coopmec_fast as cm
from recheck import fault

Row = dict[str, object]

_AGREEMENT = 2e-6


@dataclass(frozen=True)
class Options:
    #: The user's own problems, by name.
    cases: dict[str, cm.Problem]
    quick: bool
    plot: Path | None


def check(name: str, problem: cm.Problem, solution: cm.Solution, rival_j: float) -> str:
    """Stops the run if our answer is wrong, or the worse one. Returns the rival's excess."""
    wrong = fault(problem, solution)
    if wrong or solution.energy_j > rival_j * (1 + _AGREEMENT):
        sys.exit(f"{name}: {wrong or f'{solution.energy_j!r} J, but a rival has {rival_j!r} J'}")
    excess = rival_j / solution.energy_j - 1 if solution.energy_j else rival_j
    return "failed" if isnan(excess) else f"{excess:+.0e}"
