"""Many fading draws of the paper's network."""

import sys
from functools import partial
from statistics import mean

import numpy as np

import coopmec_fast as cm
import draws
from report import duration, print_table, target, times
from rivals.smooth import Ipopt
from timing import in_turns, once

from . import Options, check

_IPOPT_ROWS = 12


def against_ipopt(options: Options) -> None:
    problem, size = cm.paper_scenario(), 200 if options.quick else 20_000
    gains = draws.fading(problem, size)
    solve = partial(cm.solve_batch, problem, channel_gain=gains)
    batch, rivals = solve(threads=2), []
    if np.any(batch.status != "optimal") or np.any(batch.slot_s != solve(threads=1).slot_s):
        sys.exit(f"{batch!r}: not all are optimal, or the number of threads changes them")
    for row in range(_IPOPT_ROWS):
        variant = problem.replace(channel_gain=gains[row])
        rivals.append(Ipopt(variant))
        check(f"row {row}", variant, batch[row], rivals[-1].solve().energy_j)
    theirs, one, two = in_turns(
        1 if options.quick else 15,
        lambda: mean(rival.solve().seconds for rival in rivals),
        lambda: once(partial(solve, threads=1)) / size,
        lambda: once(partial(solve, threads=2)) / size,
    )
    row_of_table = {
        "IPOPT": duration(theirs),
        "One thread": duration(one),
        "Two threads": duration(two),
        "Ratio to IPOPT": f"{times(theirs / two)} ({target('2,000x', theirs / two >= 2000)})",
        "Gain of two threads": f"{times(one / two)} ({target('1.8x', one / two >= 1.8)})",
    }
    note = f"Time per problem, over {size:,} draws; IPOPT's is the mean of the first {_IPOPT_ROWS}."
    print_table("solve_batch", note, [row_of_table])
