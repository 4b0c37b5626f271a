"""Algorithm 1 in Rust, beside the same loop in NumPy."""

from functools import partial
from math import inf
from statistics import median

import coopmec_fast as cm
import draws
from peers.subgradient import NumpyLoop
from report import duration, print_table, times
from timing import once

from . import Options, Row, seeds

_NUMPY_INSTANCES = 15


def against_numpy(options: Options) -> None:
    count = 5 if options.quick else 2000
    note = (
        "Feasible instances of the paper's network, 20 to 40 kbit, all five topologies. Times are "
        f"medians of the first {_NUMPY_INSTANCES} instances. "
        "NumPy neither repairs nor proves."
    )
    ranges = {"50 kbit/s to 2 Mbit/s": (5e4, 2e6), "2 to 100 Mbit/s": (2e6, 1e8)}
    if not options.quick:
        ranges["0.1 to 10 Gbit/s"] = (1e8, 1e10)
    rows = (
        _row(name, [draws.instance_with_links(seed, *rates) for seed in seeds(count)])
        for name, rates in ranges.items()
    )
    print_table("Algorithm 1", note, rows)


def _row(name: str, instances: list[cm.Problem]) -> Row:
    best_j = {problem: cm.solve(problem).energy_j for problem in instances}
    instances = [problem for problem in instances if best_j[problem] < inf]
    excess = [
        cm.solve(problem, "subgradient").energy_j / best_j[problem] - 1 for problem in instances
    ]
    timed = instances[:_NUMPY_INSTANCES]
    ours = median(once(partial(cm.solve, problem, "subgradient")) for problem in timed)
    loops = [NumpyLoop(problem) for problem in timed]
    theirs = median(once(loop.solve) for loop in loops)
    their_error = median(
        abs(loop.energy_j / best_j[p] - 1) for loop, p in zip(loops, instances, strict=False)
    )
    return {
        "Links": name,
        "Within 1e-4": f"{sum(each <= 1e-4 for each in excess):,} of {len(instances):,}",
        "Worst excess": f"{max(excess):.0e}",
        "Time": duration(ours),
        "NumPy": duration(theirs),
        "Ratio": times(theirs / ours),
        "NumPy's median error": f"{their_error:.0e}",
    }
