"""The tables of run.py, and what they share."""

from dataclasses import dataclass
from math import isnan, nan
from pathlib import Path

import coopmec_fast as cm
from checks import fault
from draws import FIRST_UNFITTED_SEED

Row = dict[str, object]

#: What was wrong with our answers so far.
FAULTS: list[str] = []
#: The problems on which a peer had no answer to set ours against.
PEER_FAILURES: list[str] = []

SEED = FIRST_UNFITTED_SEED

_AGREEMENT = 2e-6


@dataclass(frozen=True)
class Options:
    #: The user's own problems, by name.
    cases: dict[str, cm.Problem]
    melbourne: cm.Problem | None
    quick: bool
    plot: Path | None


def seeds(count: int) -> range:
    return range(SEED, SEED + count)


def check(
    name: str, problem: cm.Problem, solution: cm.Solution, peer_j: float | None = None
) -> float:
    """Notes it if our answer is wrong, or the worse one. Returns the peer's relative excess."""
    if wrong := fault(problem, solution):
        FAULTS.append(f"{name}: {wrong}")
    if peer_j is None:
        return nan
    if isnan(peer_j):
        PEER_FAILURES.append(name)
    elif solution.cost_j > peer_j * (1 + _AGREEMENT):
        FAULTS.append(f"{name}: {solution.cost_j!r} J, but a peer has {peer_j!r} J")
    return peer_j / solution.cost_j - 1 if solution.cost_j else peer_j


def worst_excess(excesses: list[float]) -> str:
    reached = [excess for excess in excesses if not isnan(excess)]
    failures = len(excesses) - len(reached)
    if not reached:
        return "failed"
    return f"{max(reached):.0e}" + (f", and {failures} failed" if failures else "")
