"""Many fading draws of the paper's network."""

from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from statistics import mean

import numpy as np

import coopmec_fast as cm
import draws
from peers.smooth import Ipopt
from report import duration, print_table, times
from timing import in_turns, once

from . import FAULTS, Options, check

_IPOPT_ROWS = 12


@cache
def _draws(size: int) -> tuple[cm.Problem, draws.Floats]:
    problem = cm.paper_scenario()
    return problem, draws.fading(problem, size)


def _solve(size: int, threads: int) -> cm.Batch:
    problem, gains = _draws(size)
    return cm.solve_batch(problem, channel_gain=gains, threads=threads)


def _seconds_each(size: int, threads: int = 1) -> float:
    return once(partial(_solve, size, threads)) / size


def _in_two_processes(size: int, other: Executor) -> float:
    """What the machine itself gives: two batches at once that share nothing."""
    theirs = other.submit(_seconds_each, size)
    return 1 / (1 / _seconds_each(size) + 1 / theirs.result())


def _checked_peers(size: int) -> list[Ipopt]:
    (problem, gains), batch, peers = _draws(size), _solve(size, 2), []
    if np.any(batch.status != "optimal") or np.any(batch.slot_s != _solve(size, 1).slot_s):
        FAULTS.append(f"{batch!r}: not all are optimal, or the number of threads changes them")
    for row in range(_IPOPT_ROWS):
        variant = problem.replace(channel_gain=gains[row])
        peers.append(Ipopt(variant))
        check(f"row {row}", variant, batch[row], peers[-1].solve().cost_j)
    return peers


def against_ipopt(options: Options) -> None:
    size = 200 if options.quick else 20_000
    peers = _checked_peers(size)
    with ProcessPoolExecutor(1, get_context("spawn")) as other:
        other.submit(_seconds_each, size).result()
        theirs, one, two, apart = in_turns(
            1 if options.quick else 15,
            lambda: mean(peer.solve().seconds for peer in peers),
            partial(_seconds_each, size, 1),
            partial(_seconds_each, size, 2),
            partial(_in_two_processes, size, other),
        )
    row = {
        "IPOPT": duration(theirs),
        "One thread": duration(one),
        "Two threads": duration(two),
        "Ratio to IPOPT": times(theirs / two),
        "Gain of two threads": times(one / two),
        "Gain of two separate processes": times(one / apart),
    }
    note = f"Time per problem, over {size:,} draws; IPOPT's is the mean of the first {_IPOPT_ROWS}."
    print_table("solve_batch", note, [row])
