"""Whole loops as users write them, on the paper's network."""

from collections.abc import Callable
from statistics import mean

import coopmec_fast as cm
import draws
from peers.smooth import Ipopt
from report import duration, print_table, times
from timing import in_turns, once

from . import Options, Row, check

_IPOPT_ROWS = 12


def against_ipopt(options: Options) -> None:
    rows, turns = (_IPOPT_ROWS, 1) if options.quick else (2000, 7)
    network = cm.paper_scenario()
    gains = draws.fading(network, rows)

    def replacing() -> object:
        return [cm.solve(network.replace(channel_gain=gain)).offloaded_bits for gain in gains]

    def building() -> object:
        return [cm.solve(_built(network, gain)).offloaded_bits for gain in gains]

    def sweeping() -> object:
        return cm.sweep(drops=rows, workers=1, progress=False)

    faded = [network.replace(channel_gain=gain) for gain in gains[:_IPOPT_ROWS]]
    drawn = [cm.paper_scenario(seed) for seed in range(_IPOPT_ROWS)]
    loops = {
        "`replace(channel_gain=...)`, solve, read an array": (replacing, faded),
        "Build the tables and the `Problem`, solve, read an array": (building, faded),
        "`sweep` over instances, with one worker": (sweeping, drawn),
    }
    note = f"Mean time for each of {rows:,} problems; IPOPT's is for the first {_IPOPT_ROWS}."
    print_table("Loops", note, (_row(name, *loop, rows, turns) for name, loop in loops.items()))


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


def _row(
    name: str, loop: Callable[[], object], problems: list[cm.Problem], rows: int, turns: int
) -> Row:
    peers = [Ipopt(problem) for problem in problems]
    for problem, peer in zip(problems, peers, strict=True):
        check(name, problem, cm.solve(problem), peer.solve().cost_j)
    ours, theirs = in_turns(
        turns, lambda: once(loop) / rows, lambda: mean(peer.solve().seconds for peer in peers)
    )
    return {
        "Loop": name,
        "Time": duration(ours),
        "IPOPT": duration(theirs),
        "Ratio": times(theirs / ours),
    }
