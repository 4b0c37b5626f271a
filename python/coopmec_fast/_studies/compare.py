"""Every method on one problem, as one table."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

from .._methods.solve import solve
from .._model.problem import Problem, raw_problem
from .._model.solution import Solution
from .._reports.usage import drops_bits, mean_delay_s
from .._support.formatting import aligned


@dataclass(frozen=True)
class Entry:
    solution: Solution
    seconds: float
    #: Cost over the reference's, less 1; None if either has no allocation.
    excess: float | None
    #: Of the users who are served; inf without an allocation.
    mean_finish_s: float
    dropped_users: int

    def to_dict(self) -> dict[str, Any]:
        solution = self.solution
        names = ("status", "energy_j", "lower_bound_j", "gap", "iterations", "message", "cost_j")
        return {name: getattr(solution, name) for name in names} | {
            "excess": self.excess,
            "offloaded_bits": float(solution.offloaded_bits.sum()),
            "mean_finish_s": self.mean_finish_s,
            "dropped_users": self.dropped_users,
            "time_s": self.seconds,
        }


def compare(problem: Problem, methods: Sequence[str], **settings: Any) -> list[Entry]:
    """The first method is the reference."""
    raw_problem(problem)  # Shared set-up, which the first method should not be charged for.
    entries: list[Entry] = []
    for method in methods:
        started = time.perf_counter()
        solution = solve(problem, method, **settings)
        seconds = time.perf_counter() - started
        reference = entries[0].solution if entries else solution
        excess = _excess(solution.cost_j, reference.cost_j)
        bits = problem.users.task_bits, solution.dropped_bits
        delay_s = float(mean_delay_s(*bits, solution.finish_s)) if solution.cost_j < inf else inf
        entries.append(Entry(solution, seconds, excess, delay_s, int(drops_bits(*bits).sum())))
    return entries


def _excess(cost_j: float, best_j: float) -> float | None:
    if inf in (cost_j, best_j):
        return None
    return cost_j / best_j - 1 if best_j else inf if cost_j else 0.0


def comparison_lines(entries: Sequence[Entry], with_delay: bool) -> list[str]:
    """The cost has its own column only where it is more than the energy, and so on."""
    rows = [_cells(entry) for entry in entries]
    with_cost = any(entry.solution.cost_j != entry.solution.energy_j for entry in entries)
    wanted = {"cost (J)": with_cost, "mean delay (ms)": with_delay}
    wanted["dropped"] = any(entry.dropped_users for entry in entries)
    header = [name for name in rows[0] if wanted.get(name, True)]
    table = [header, *([row[name] for name in header] for row in rows)]
    return aligned(table, "<<" + ">" * (len(header) - 2))


def _cells(entry: Entry) -> dict[str, str]:
    solution = entry.solution
    figures = {
        "cost (J)": f"{solution.cost_j:#.6g}",
        "energy (J)": f"{solution.energy_j:#.6g}",
        "excess": _percent(entry.excess),
        "dropped": f"{entry.dropped_users:,}",
        "mean delay (ms)": f"{1e3 * entry.mean_finish_s:,.1f}",
        "offloaded (bits)": f"{solution.offloaded_bits.sum():,.0f}",
    }
    return {
        "method": solution.method,
        "status": solution.status,
        **(figures if solution.cost_j < inf else dict.fromkeys(figures, "-")),
        "time (ms)": f"{1e3 * entry.seconds:,.2f}",
    }


def _percent(share: float | None) -> str:
    if share is None:
        return "-"
    # Adding 0.0 keeps a difference within the gap from showing as -0.000%.
    return f"{round(100 * share, 3) + 0.0:,.3f}%" if share < 1e3 else f"{100 * share:.2e}%"
