"""One problem at a time."""

from collections.abc import Iterator
from functools import partial

import coopmec_fast as cm
import draws
from coopmec_fast import _native
from report import duration, print_table, target, times
from rivals.smooth import Ipopt
from timing import in_turns, once, repeated, timer_of, using_simd

from . import Options, Row, check

_SMALL_USERS = 100


def _problems(options: Options) -> dict[str, cm.Problem]:
    problems = {"paper, mesh": cm.paper_scenario()}
    if not options.quick:
        problems |= {
            "paper, 35 kbit": cm.paper_scenario(task_bits=35e3),
            "paper, 10 Gbit/s": cm.paper_scenario(rate_bps=1e10),
            "grid, 1,000 users": draws.grid(100, 10),
            "grid, 10,000 users": draws.grid(400, 25),
        }
    return problems | options.cases


def against_ipopt(options: Options) -> None:
    note = (
        "Medians of turns. A first solve also analyses the network and takes its memory; "
        "IPOPT's model building is never timed."
    )
    rows = (row_beside_ipopt(*item, options.quick) for item in _problems(options).items())
    print_table("One solve", note, rows)


def row_beside_ipopt(name: str, problem: cm.Problem, quick: bool) -> Row:
    ipopt, solution = Ipopt(problem), cm.solve(problem)
    excess = check(name, problem, solution, ipopt.solve().energy_j)
    small = len(problem.users) <= _SMALL_USERS
    theirs, ours, first = in_turns(
        1 if quick else 21 if small else 5,
        lambda: ipopt.solve().seconds,
        timer_of(partial(cm.solve, problem)),
        repeated(lambda: once(partial(cm.solve, problem.replace()))),
    )
    goal = 500 if small else 300
    return {
        "Problem": name,
        "Steps": solution.iterations,
        "Solve": duration(ours),
        "IPOPT": duration(theirs),
        "Ratio": times(theirs / ours),
        "Target": target(f"{goal}x", theirs / ours >= goal),
        "First solve": f"{duration(first)} ({times(theirs / first)})",
        "IPOPT's excess": excess,
    }


def simd_and_threads(options: Options) -> None:
    problems = {"paper, mesh": cm.paper_scenario(), "grid, 1,000 users": draws.grid(100, 10)}
    if not options.quick:
        problems["grid, 10,000 users"] = draws.grid(400, 25)
        problems["grid, 100,000 users"] = draws.grid(4000, 25)
    note = "The time of each instruction set on one thread, and its gain over the portable code."
    print_table("SIMD and threads", note, _simd_rows(problems, 1 if options.quick else 9))


def _simd_rows(problems: dict[str, cm.Problem], turns: int) -> Iterator[Row]:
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
            "Gain of two threads": times(alone[0] / shared),
        }


def _time_with(problem: cm.Problem, simd: str, threads: int) -> float:
    with using_simd(simd):
        cm.solve(problem, threads=threads)
        return timer_of(partial(cm.solve, problem, threads=threads))()
