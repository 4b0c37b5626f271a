"""What instruction sets and threads gain."""

from collections.abc import Iterator
from functools import partial

import coopmec_fast as cm
import draws
from coopmec_fast import _native
from report import duration, print_table, times
from timing import in_turns, timer_of, using_simd

from . import SEED, Options, Row


def gains(options: Options) -> None:
    problems = {
        "paper, mesh": cm.paper_scenario(SEED),
        "grid, 1,000 users": draws.grid(100, 10, SEED),
    }
    if not options.quick:
        problems["grid, 10,000 users"] = draws.grid(400, 25, SEED)
        problems["grid, 100,000 users"] = draws.grid(4000, 25, SEED)
    note = "The time of each instruction set on one thread, and its gain over the portable code."
    print_table("SIMD and threads", note, _rows(problems, 1 if options.quick else 9))


def _rows(problems: dict[str, cm.Problem], turns: int) -> Iterator[Row]:
    levels = _native.simd_levels()
    for name, problem in problems.items():
        timers = [partial(_time_with, problem, level, 1) for level in levels]
        *alone, shared = in_turns(turns, *timers, partial(_time_with, problem, levels[0], 2))
        yield {
            "Problem": name,
            **{
                level: f"{duration(seconds)} ({times(alone[-1] / seconds)})"
                for level, seconds in zip(levels, alone, strict=True)
            },
            "Two threads": f"{duration(shared)} ({times(alone[0] / shared)} one thread)",
        }


def _time_with(problem: cm.Problem, simd: str, threads: int) -> float:
    with using_simd(simd):
        cm.solve(problem, threads=threads)
        return timer_of(partial(cm.solve, problem, threads=threads))()
