"""First solves of problems with split tasks, beside IPOPT."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import count, islice
from math import isnan
from statistics import median, median_low
from typing import NamedTuple

import numpy as np

import coopmec_fast as cm
import draws
import instances
from peers.smooth import Ipopt
from peers.split import Split
from report import duration, print_table, times
from timing import first_of_its_structure, first_solve, in_turns, timer_of

from . import SEED, Options, Row, check, worst_excess

_INSTANCES = 9
_TURNS = 5
_TIME_ONCE_ABOVE_S = 1.5
_NOTE = (
    "A first solve is the Python call on a `Problem` built from new tables, with its proof. The "
    "package remembers its analysis of small networks (under 1,000 rows), which a new structure "
    f"cannot use. Rows of 28 users are medians of {_INSTANCES} feasible instances, less those "
    "on which IPOPT fails. Neither side's model building is timed. "
    "A ratio is IPOPT's time over ours."
)


class Timing(NamedTuple):
    steps: int
    ipopt_s: float
    first_s: float
    unseen_s: float
    again_s: float
    excess: float


def one_deadline(options: Options) -> None:
    problems = {"The paper's: 28 users": _feasible_instances(cm.paper_scenario, options)}
    if not options.quick:
        variants = {"35 kbit": {"task_bits": 35e3}, "20 mW power caps": {"max_power_w": 0.02}}
        for name, columns in variants.items():
            draw = partial(_paper_with, columns)
            problems[f"The same, {name}"] = _feasible_instances(draw, options)
        problems["Grid, 1,000 users"] = [draws.grid(100, 10, SEED)]
        problems["Grid, 10,000 users"] = [draws.grid(400, 25, SEED)]
    _print("One deadline", problems, options)


def mixed_deadlines(options: Options) -> None:
    problems = {"28 users": _feasible_instances(instances.mixed, options)}
    if options.melbourne:
        problems["Melbourne, 816 users"] = [instances.with_mixed_deadlines(options.melbourne, SEED)]
    if not options.quick:
        problems["Grid, 1,000 users"] = [instances.mixed(SEED, 100)]
        problems["Grid, 10,000 users"] = [instances.mixed(SEED, 1000)]
    _print("Deadlines of 20, 100 and 300 ms", problems, options)


def extended_model(options: Options) -> None:
    names = {
        "Shared links": "tdma-shared",
        "Two hops, with latency": "tdma-two-hops",
        "A cloud": "tdma-cloud",
        "Fixed-speed phones": "tdma-fixed-cpu",
        "FDMA": "fdma",
        "FDMA, with a cloud": "fdma-cloud",
        "Dedicated bands, with power caps": "dedicated",
    }
    problems = {
        title: _feasible_instances(instances.INSTANCES[name], options)
        for title, name in names.items()
    }
    _print("Backhauls and bands, at 28 users", problems, options)


def own_cases(options: Options) -> None:
    problems = {name: [each] for name, each in options.cases.items() if each.tasks == "split"}
    if problems:
        _print("Your cases", problems, options)


def beside_ipopt(name: str, problem: cm.Problem, turns: int) -> Timing:
    ipopt = Ipopt(problem) if _is_the_papers(problem) else Split(problem)
    attempt, solution = ipopt.solve(), cm.solve(problem)
    ipopt_s, first_s, unseen_s, again_s = in_turns(
        turns,
        lambda: (attempt if attempt.seconds > _TIME_ONCE_ABOVE_S else ipopt.solve()).seconds,
        first_solve(problem),
        first_of_its_structure(problem),
        timer_of(partial(cm.solve, problem)),
    )
    excess = check(name, problem, solution, attempt.cost_j)
    return Timing(solution.iterations, ipopt_s, first_s, unseen_s, again_s, excess)


def _is_the_papers(problem: cm.Problem) -> bool:
    links = problem.links
    extras = (links.capacity_bps < np.inf, links.latency_s, links.joules_per_bit)
    used = map(np.any, (*extras, problem.cells.joules_per_cycle, problem.users.min_cpu_hz))
    return problem.access == "tdma" and not any(used)


def _paper_with(columns: Mapping[str, float], seed: int) -> cm.Problem:
    return cm.paper_scenario(seed).replace(**columns)


def _feasible_instances(draw: Callable[[int], cm.Problem], options: Options) -> list[cm.Problem]:
    feasible = (each for each in map(draw, count(SEED)) if cm.solve(each).status != "infeasible")
    return list(islice(feasible, 1 if options.quick else _INSTANCES))


def _print(title: str, problems: Mapping[str, Iterable[cm.Problem]], options: Options) -> None:
    turns = 1 if options.quick else _TURNS
    rows = (
        _row(name, [beside_ipopt(f"{title}, {name}", problem, turns) for problem in group])
        for name, group in problems.items()
    )
    print_table(title, _NOTE, rows)


def _row(name: str, timings: list[Timing]) -> Row:
    excess = worst_excess([timing.excess for timing in timings])
    timings = [timing for timing in timings if not isnan(timing.excess)] or timings
    _, ipopt_s, first_s, unseen_s, again_s, _ = map(median, zip(*timings, strict=True))
    worst = min(timing.ipopt_s / timing.first_s for timing in timings)
    return {
        "Problem": name,
        "Steps": median_low(timing.steps for timing in timings),
        "First solve": duration(first_s),
        "IPOPT": duration(ipopt_s),
        "Ratio": times(ipopt_s / first_s),
        "Worst instance": times(worst) if len(timings) > 1 else "-",
        "New structure": duration(unseen_s),
        "Same problem again": duration(again_s),
        "IPOPT's worst excess": excess,
    }
