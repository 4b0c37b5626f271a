"""Every method on one problem, as one table."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from .._methods.prepared import prepared
from .._methods.solve import solve
from .._model.problem import Problem
from .._model.solution import Solution
from .._support.text_table import aligned

_HEADER = ("method", "status", "energy (J)", "excess", "offloaded (bits)", "time (ms)")


@dataclass(frozen=True)
class Entry:
    solution: Solution
    seconds: float
    #: Energy over the reference's, less 1; None if either has no allocation.
    excess: float | None

    def to_dict(self) -> dict[str, Any]:
        solution = self.solution
        names = ("status", "energy_j", "lower_bound_j", "gap", "iterations", "message")
        return {name: getattr(solution, name) for name in names} | {
            "excess": self.excess,
            "offloaded_bits": float(solution.offloaded_bits.sum()),
            "time_s": self.seconds,
        }


def compare(problem: Problem, methods: Sequence[str], **settings: Any) -> list[Entry]:
    """The first method is the reference."""
    prepared(problem)  # Shared set-up, which the first method should not be charged for.
    entries: list[Entry] = []
    for method in methods:
        started = time.perf_counter()
        solution = solve(problem, method, **settings)
        seconds = time.perf_counter() - started
        reference = entries[0].solution if entries else solution
        entries.append(Entry(solution, seconds, _excess(solution.energy_j, reference.energy_j)))
    return entries


def _excess(energy_j: float, best_j: float) -> float | None:
    if inf in (energy_j, best_j):
        return None
    return energy_j / best_j - 1 if best_j else inf if energy_j else 0.0


def comparison_lines(entries: Sequence[Entry]) -> list[str]:
    return aligned([_HEADER, *map(_cells, entries)], "<<>>>>")


def _cells(entry: Entry) -> tuple[str, ...]:
    solution, milliseconds = entry.solution, f"{1e3 * entry.seconds:,.2f}"
    if solution.energy_j == inf:
        return (solution.method, solution.status, "-", "-", "-", milliseconds)
    energy, bits = f"{solution.energy_j:#.6g}", f"{solution.offloaded_bits.sum():,.0f}"
    return (solution.method, solution.status, energy, _percent(entry.excess), bits, milliseconds)


def _percent(share: float | None) -> str:
    if share is None:
        return "-"
    # Adding 0.0 keeps a difference within the gap from showing as -0.000%.
    return f"{round(100 * share, 3) + 0.0:,.3f}%" if share < 1e3 else f"{100 * share:.2e}%"
