"""What users would otherwise pick."""

from collections.abc import Callable, Iterator
from math import isnan, nan
from statistics import median

import coopmec_fast as cm
import draws
from peers import Attempt
from peers.conic import Clarabel
from peers.smooth import Ipopt, Slsqp
from peers.spatial import Scip
from report import duration, print_table, times
from timing import first_solve

from . import PEER_FAILURES, SEED, Options, Row

_MAX_SLSQP_USERS = 28
_MAX_SCIP_USERS = 4
_REPEAT_BELOW_S = 1.0


def compare(options: Options) -> None:
    problems = {"1 cell, 2 users": cm.paper_scenario(SEED, cells=1, users_per_cell=2)}
    if not options.quick:
        problems["2 cells, 4 users"] = cm.paper_scenario(SEED, cells=2, users_per_cell=2)
        problems |= {
            "paper, mesh": cm.paper_scenario(SEED),
            "grid, 1,000 users": draws.grid(100, 10, SEED),
        }
    note = (
        "The excess is the energy that a solver reports over ours; below 0 it breaks a constraint "
        "by its tolerance. Clarabel is handed our optimal frames."
    )
    limit_s = 1 if options.quick else 30
    rows = (row for item in problems.items() for row in _rows(*item, limit_s))
    print_table("Other solvers", note, rows)


def _rows(name: str, problem: cm.Problem, limit_s: float) -> Iterator[Row]:
    best = cm.solve(problem, gap=1e-9)
    peers: dict[str, Callable[[], Attempt]] = {
        "IPOPT": Ipopt(problem).solve,
        "CVXPY, Clarabel": Clarabel(problem, best.frame_s).solve,
    }
    if len(problem.users) <= _MAX_SLSQP_USERS:
        peers["SLSQP"] = Slsqp(problem).solve
    if len(problem.users) <= _MAX_SCIP_USERS:
        peers["SCIP"] = Scip(problem, limit_s).solve
    ours_s = first_solve(problem)()
    yield _row(name, "Our first solve", ours_s, ours_s, nan, "")
    for peer, solve in peers.items():
        attempt = solve()
        quick = attempt.seconds < _REPEAT_BELOW_S
        seconds = median(solve().seconds for _ in range(5)) if quick else attempt.seconds
        if isnan(attempt.cost_j):
            PEER_FAILURES.append(f"{name}, {peer}")
        yield _row(name, peer, seconds, ours_s, attempt.cost_j / best.energy_j - 1, attempt.remark)


def _row(name: str, solver: str, seconds: float, ours_s: float, excess: float, remark: str) -> Row:
    return {
        "Problem": name,
        "Solver": solver,
        "Time": duration(seconds),
        "Ratio": times(seconds / ours_s),
        "Excess": "-" if isnan(excess) else f"{excess:+.0e}",
        "Remark": remark,
    }
