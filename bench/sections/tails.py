"""The slowest solves of ordinary problems, and two kinds that are hard for an iteration."""

from collections import Counter
from functools import partial
from itertools import product
from statistics import median

import numpy as np

import coopmec_fast as cm
import instances
from boundary import steps_to_boundary
from report import duration, print_table, times
from timing import once

from . import FAULTS, Options, Row, seeds

#: Those of 28 users, which a loop would solve by the thousand.
_ORDINARY = {"paper": cm.paper_scenario} | {
    name: draw
    for name, draw in instances.INSTANCES.items()
    if name not in ("mixed-1k", "mixed-10k", "whole-100", "whole-ten-servers")
}


def percentiles(options: Options) -> None:
    count = 3 if options.quick else 1000
    note = f"First solves of {count:,} instances each. The goal is a 99th percentile within 5x."
    print_table("The slowest solves", note, (_spread(name, count) for name in _ORDINARY))


def _spread(name: str, count: int) -> Row:
    seconds = []
    for seed in seeds(count):
        # The better of two equal problems, so that an interruption is not taken for a slow draw.
        problems = [_ORDINARY[name](seed) for _ in range(2)]
        seconds.append(once(partial(cm.solve, problems[0])))
        if seconds[-1] < 0.01:
            seconds[-1] = min(seconds[-1], once(partial(cm.solve, problems[1])))
    middle, high, longest = np.percentile(seconds, [50, 99, 100])
    return {
        "Problems": name,
        "Median": duration(middle),
        "99th percentile": duration(high),
        "Multiple": times(high / middle),
        "Longest": duration(longest),
    }


def latency(options: Options) -> None:
    cells, count = (4, 1) if options.quick else (100, 5)
    rows: list[Row] = []
    draws = {"200, 300, 500 ms": instances.large_tasks, "20, 100, 300 ms": instances.mixed}
    for (deadlines, draw), latency_s in product(draws.items(), (0.0, 1e-3)):
        seconds: list[float] = []
        gaps: list[float] = []
        for seed in seeds(count):
            problem = instances.sharing(draw(seed, cells), 1e9, latency_s)
            seconds.append(once(partial(_keep_gap, problem, gaps)))
        rows.append(
            {
                "Deadlines": deadlines,
                "Latency": duration(latency_s) if latency_s else "None",
                "Optimal": f"{sum(gap <= 1e-6 for gap in gaps)} of {count}",
                "Worst gap": f"{max(gaps):.0e}",
                "Median time": duration(median(seconds)),
                "Longest": duration(max(seconds)),
            }
        )
    note = f"{10 * cells:,} users under TDMA, with three deadlines and shared 1 Gbit/s links."
    print_table("Latency and mixed deadlines", note, rows)


def _keep_gap(problem: cm.Problem, gaps: list[float]) -> None:
    gaps.append(cm.solve(problem).gap)


def boundary(options: Options) -> None:
    count = 1 if options.quick else 50
    note = f"{count} bisections each, to 1e-5 from the largest tasks that fit at 0.2 W."
    accesses = ("tdma", "fdma", "dedicated")
    print_table("The edge of capacity", note, (_bisections(access, count) for access in accesses))


def _bisections(access: str, count: int) -> Row:
    statuses: Counter[str] = Counter()
    for seed in seeds(count):
        network = cm.paper_scenario(seed, access=access, max_power_w=0.2, capacity_bps=2e6)
        for problem in steps_to_boundary(network):
            statuses[cm.solve(problem).status] += 1
    undecided = statuses["feasible"] + statuses["unsolved"]
    if undecided:
        FAULTS.append(f"the edge of capacity, {access}: {undecided} steps are undecided")
    decided = {status.capitalize(): statuses[status] for status in ("optimal", "infeasible")}
    return {"Access": access, **decided, "Neither": undecided}
