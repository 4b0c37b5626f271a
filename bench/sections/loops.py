"""Whole loops and batches as users write them, on the paper's network."""

from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from statistics import mean

import numpy as np

import coopmec_fast as cm
import draws
from peers.smooth import Ipopt
from report import duration, print_table, times
from timing import Timer, in_turns, once

from . import FAULTS, SEED, Options, Row, check, seeds

_IPOPT_ROWS = 12


def against_ipopt(options: Options) -> None:
    rows, size, turns = (_IPOPT_ROWS, 200, 1) if options.quick else (2000, 20_000, 11)
    network, gains = _draws(size)
    batch = _batch(size, 2)
    if np.any(batch.status != "optimal") or np.any(batch.slot_s != _batch(size, 1).slot_s):
        FAULTS.append(f"{batch!r}: not all are optimal, or the number of threads changes them")
    faded = _ipopt("fading", [(batch.problem(row), batch[row]) for row in range(_IPOPT_ROWS)])
    drawn = [cm.paper_scenario(seed) for seed in seeds(_IPOPT_ROWS)]

    def replacing() -> object:
        return [cm.solve(network.replace(channel_gain=row)).offloaded_bits for row in gains[:rows]]

    def building() -> object:
        return [cm.solve(_built(network, row)).offloaded_bits for row in gains[:rows]]

    def sweeping() -> object:
        return cm.sweep(drops=rows, seed=SEED, workers=1, progress=False)

    def each(loop: Callable[[], object]) -> Timer:
        return lambda: once(loop) / rows

    with ProcessPoolExecutor(1, get_context("spawn")) as other:
        other.submit(_batch_seconds_each, size).result()
        timers: dict[str, Timer] = {
            "IPOPT": faded,
            "`replace(channel_gain=...)`, solve, read an array": each(replacing),
            "Build the tables and the `Problem`, solve, read an array": each(building),
            "`solve_batch`, one thread": partial(_batch_seconds_each, size, 1),
            "`solve_batch`, two threads": partial(_batch_seconds_each, size, 2),
            "`solve_batch` in two separate processes": partial(_in_two_processes, size, other),
        }
        note = (
            f"Mean time for each problem: {rows:,} in a loop, {size:,} in a batch, and the first "
            f"{_IPOPT_ROWS} for IPOPT."
        )
        print_table("Loops and batches over fading gains", note, _rows(timers, turns))
    timers = {
        "IPOPT": _ipopt("instances", [(problem, cm.solve(problem)) for problem in drawn]),
        "`sweep`, with one worker": each(sweeping),
    }
    print_table(
        "A sweep over instances", "Drawing each instance is timed too.", _rows(timers, turns)
    )


def _rows(timers: dict[str, Timer], turns: int) -> list[Row]:
    seconds = in_turns(turns, *timers.values())
    return [
        {"Work": name, "Time": duration(own), "Ratio": times(seconds[0] / own)}
        for name, own in zip(timers, seconds, strict=True)
    ]


def _ipopt(name: str, solved: list[tuple[cm.Problem, cm.Solution]]) -> Timer:
    peers = [Ipopt(problem) for problem, _ in solved]
    for row, (peer, ours) in enumerate(zip(peers, solved, strict=True)):
        check(f"{name}, row {row}", *ours, peer.solve().cost_j)
    return lambda: mean(peer.solve().seconds for peer in peers)


@cache
def _draws(size: int) -> tuple[cm.Problem, draws.Floats]:
    problem = cm.paper_scenario(SEED)
    return problem, draws.fading(problem, size, SEED)


def _batch(size: int, threads: int) -> cm.Batch:
    problem, gains = _draws(size)
    return cm.solve_batch(problem, channel_gain=gains, threads=threads)


def _batch_seconds_each(size: int, threads: int = 1) -> float:
    return once(partial(_batch, size, threads)) / size


def _in_two_processes(size: int, other: Executor) -> float:
    """What the machine itself gives: two batches at once that share nothing."""
    theirs = other.submit(_batch_seconds_each, size)
    return 1 / (1 / _batch_seconds_each(size) + 1 / theirs.result())


def _built(like: cm.Problem, channel_gain: draws.Floats) -> cm.Problem:
    cells, users, links = like.cells, like.users, like.links
    return cm.Problem(
        cm.Cells(server_hz=cells.server_hz, bandwidth_hz=4e6, noise_w=1e-13),
        cm.Users(
            cell=users.cell,
            task_bits=20e3,
            cycles_per_bit=users.cycles_per_bit,
            deadline_s=0.1,
            max_cpu_hz=users.max_cpu_hz,
            capacitance=1e-26,
            channel_gain=channel_gain,
        ),
        cm.Links(source=links.source, target=links.target, rate_bps=2e6),
    )
