"""Says why a problem is infeasible, by how much, and what would mend it."""

import time
from math import floor, log10, sqrt

import numpy as np

from .._model.problem import Problem
from .._model.tables import Cells, Users
from .prepared import prepare
from .settings import Settings

_MOST_NAMES = 8
_SEARCH_S = 3.0
_SMALLEST_FACTOR = 1e-30


def name_of(table: Cells | Users, row: int) -> str:
    kind = "cell" if isinstance(table, Cells) else "user"
    return f"{kind} {row}" if table.name is None else f"{kind} {row} ({table.name[row]})"


def explain_shortage(
    problem: Problem, reason: str, rows: list[int], needed: float, available: float
) -> str:
    if reason == "user":
        return (
            f"Infeasible: {name_of(problem.users, rows[0])} must offload at least {needed:,.6g} "
            f"bits, but {_obstacle(problem, rows[0], available)}."
        )
    if reason == "cell":
        return f"Infeasible: {_airtime(problem, rows[0], needed, available)}."
    one = len(rows) == 1
    return (
        f"Infeasible: the work that the phones cannot keep puts a CPU demand of at least "
        f"{needed / 1e9:,.6g} GHz on {_servers(problem, rows)}, whose supply is "
        f"{available / 1e9:,.6g} GHz{'' if one else ' in all'} "
        f"({needed / available:,.4g} times too little)."
    )


def _servers(problem: Problem, rows: list[int]) -> str:
    names = problem.cells.name
    shown = [f"{row}" if names is None else f"{row} ({names[row]})" for row in rows[:_MOST_NAMES]]
    more = f" and {len(rows) - _MOST_NAMES:,} more" if len(rows) > _MOST_NAMES else ""
    return f"server{'s' * (len(rows) > 1)} {', '.join(shown)}{more}"


def _obstacle(problem: Problem, user: int, available: float) -> str:
    users, cell = problem.users, int(problem.users.cell[user])
    if available > 0:
        return f"its max_offload_bits is {available:,.6g}"
    for name in ("max_offload_bits", "channel_gain", "max_power_w"):
        if getattr(users, name)[user] == 0:
            return f"its {name} is 0"
    if problem.cells.bandwidth_hz[cell] == 0:
        return f"the bandwidth_hz of {name_of(problem.cells, cell)} is 0"
    if _reach_bps(problem, cell) == 0:
        return f"{name_of(problem.cells, cell)} has no server of its own and no link to one"
    return "its signal is too faint at its max_power_w"


def _reach_bps(problem: Problem, cell: int) -> float:
    """The total rate from a cell to servers that work."""
    links, server_hz = problem.links, problem.cells.server_hz
    usable = (links.source == cell) & (server_hz[links.target] > 0)
    return np.inf if server_hz[cell] > 0 else float(links.rate_bps[usable].sum())


def _airtime(problem: Problem, cell: int, needed: float, available: float) -> str:
    name, reach_bps = name_of(problem.cells, cell), _reach_bps(problem, cell)
    if available <= 0:
        return (
            f"{name} has no server of its own, and its links ({reach_bps:,.6g} bit/s in all) pass "
            f"on a user's bits {-available:.4g} s too late"
        )
    limit = "its shortest deadline leaves" if reach_bps == np.inf else "deadlines and links leave"
    return (
        f"at their max_power_w the users of {name} need {needed:.4g} s of airtime for the bits "
        f"that they must offload, but {limit} {available:.4g} s"
    )


def shrink_advice(problem: Problem) -> str:
    factor = _mending_factor(problem)
    if factor is None:
        return " Shrink the tasks, lengthen the deadlines, or add capacity."
    also = " and min_offload_bits" if problem.users.min_offload_bits.any() else ""
    return (
        f" It becomes feasible if all task_bits{also} shrink to {factor:g} of their size "
        f"(a factor of {1 / factor:,.4g})."
    )


def _mending_factor(problem: Problem) -> float | None:
    """Bisect, to 1%, for the largest scale of the tasks at which an allocation is found."""
    users, stop_at = problem.users, time.monotonic() + _SEARCH_S
    works, fails, trial = 0.0, 1.0, 0.5
    while fails > max(1.01 * works, _SMALLEST_FACTOR) and time.monotonic() < stop_at:
        scaled = prepare(
            problem,
            task_bits=users.task_bits * trial,
            min_offload_bits=users.min_offload_bits * trial,
        )
        settings = Settings(gap=0.5, time_limit_s=max(stop_at - time.monotonic(), 0), max_nodes=1)
        if scaled.solve(settings, None).energy_j < np.inf:
            works = trial
        else:
            fails = trial
        trial = sqrt(works * fails) if works else fails * fails
    if not works:
        return None
    # Rounded down, so that the printed figure works too.
    unit = 10.0 ** (floor(log10(works)) - 2)
    return floor(works / unit) * unit
