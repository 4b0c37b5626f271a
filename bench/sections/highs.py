"""Whole tasks whose deadlines bind, beside HiGHS."""

import time
from collections.abc import Callable
from functools import partial
from itertools import product
from math import inf, nan
from statistics import median
from typing import NamedTuple

import coopmec_fast as cm
import packing
from checks import GAP, bound_fault, verified_fault
from peers.assignment import Assignment, Result
from report import duration, print_table, times
from timing import once, repeated

from . import FAULTS, PEER_FAILURES, SEED, Options, Row

LOADS = (0.7, 0.8, 0.9, 1.0, 1.2, 1.5)
_LIMIT_S = 30


class _Pair(NamedTuple):
    ours: cm.Solution
    seconds: float
    highs: Result


def against_highs(options: Options) -> None:
    shapes, loads = ([(12, 2)], LOADS[-2:]) if options.quick else ([(28, 4), (100, 10)], LOADS)
    note = (
        f"Tight deadlines on dedicated bands: one draw at each load from {loads[0]} to "
        f"{loads[-1]}. We have the default budget, and HiGHS {_LIMIT_S} s. Times and ratios are "
        "over the draws that HiGHS proves within 1e-6, without its model building. Gaps are "
        "the widest over the others."
    )
    rows = (
        _row(*shape, stations, loads, SEED + index * len(loads))
        for index, (shape, stations) in enumerate(product(shapes, (1, 2)))
    )
    print_table("Whole tasks beside HiGHS", note, rows)


def _pair(name: str, draw: Callable[[], cm.Problem]) -> _Pair:
    problem = draw()
    highs = Assignment(problem).solve(_LIMIT_S)
    start = time.perf_counter()
    ours = cm.solve(problem)
    seconds = time.perf_counter() - start
    if not highs.cost_j < inf:
        PEER_FAILURES.append(name)
    wrong = verified_fault(problem, ours, cm.verify(problem, ours), open_gap=1)
    if wrong := wrong or bound_fault(ours, highs.cost_j, "HiGHS"):
        FAULTS.append(f"{name}: {wrong}")
    if seconds < 0.1:
        seconds = repeated(lambda: once(partial(cm.solve, draw())))()
    return _Pair(ours, seconds, highs)


def _row(users: int, cells: int, stations: int, loads: tuple[float, ...], first_seed: int) -> Row:
    pairs = [
        _pair(f"HiGHS's draw {seed}", partial(packing.draw, load, users, cells, stations, seed))
        for seed, load in enumerate(loads, first_seed)
    ]
    proved = [pair for pair in pairs if pair.highs.gap <= 1.001 * GAP]
    others = [pair for pair in pairs if not pair.highs.gap <= 1.001 * GAP]
    ratios = [pair.highs.seconds / pair.seconds for pair in proved]
    ours_s = median(pair.seconds for pair in proved) if proved else nan
    highs_s = median(pair.highs.seconds for pair in proved) if proved else nan
    return {
        "Users": users,
        "Stations": stations,
        "We prove": sum(pair.ours.status == "optimal" for pair in pairs),
        "HiGHS proves": len(proved),
        "First solve": duration(ours_s),
        "HiGHS": duration(highs_s),
        "Ratio": times(highs_s / ours_s),
        "Worst draw": times(min(ratios)) if proved else "-",
        "Our gap": f"{max(pair.ours.gap for pair in others):.1e}" if others else "-",
        "HiGHS's gap": f"{max(pair.highs.gap for pair in others):.1e}" if others else "-",
        "We cost more": sum(pair.ours.cost_j > pair.highs.cost_j * (1 + GAP) for pair in pairs),
    }
