"""Solves many random problems and rechecks every answer. The exit status is 1 after any failure.

An allocation is rechecked by `evaluate`, and "infeasible" by prices from a linear program. The
families *-peer set the bound against IPOPT's answers, and *-enumerated against every decision.
The families packing-* set it against HiGHS's.
The default run solves over 400,000 problems; --scale shortens it.

examples:
  python bench/stress.py
  python bench/stress.py base "fdma-split*" --scale 0.01
  python bench/stress.py power-caps --first-seed 1000000 --draws 500 --save failures
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from fnmatch import filter as matching
from functools import partial
from math import ceil
from pathlib import Path
from typing import NamedTuple

import coopmec_fast as cm
import draws
from families import FAMILIES, Family
from report import duration, print_table
from verify import allocation_fault, blames_the_power, fault

_MAX_HALVINGS = 8
#: So that a solve that runs away is a failure, and not a wait.
_LIMIT_S = 60
_STATUSES = ("optimal", "infeasible", "absurd power", "open")


class Outcome(NamedTuple):
    status: str
    seconds: float
    steps: int
    fault: str | None


def outcomes(name: str, seed: int, save_in: Path | None = None) -> list[Outcome]:
    family, found = FAMILIES[name], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.InputWarning)  # A drawn bound may be under one bit.
        problem = family.draw(seed)
    for _ in range(_MAX_HALVINGS + 1):
        start = time.thread_time()
        solution = cm.solve(problem, threads=1, max_nodes=family.max_nodes, time_limit_s=_LIMIT_S)
        seconds, wrong = time.thread_time() - start, _fault(family, problem, solution)
        wrong = wrong and f"{name} {seed}: {wrong}"
        found.append(Outcome(_status(solution), seconds, solution.iterations, wrong))
        if wrong and save_in:
            problem.save(save_in / f"{name}-{seed}.json")
        if wrong or solution.status in ("optimal", "feasible") or not family.halves:
            break
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cm.InputWarning)
            problem = draws.shrunk(problem, 0.5)
    return found


def _status(solution: cm.Solution) -> str:
    if solution.status in _STATUSES:
        return solution.status
    return "absurd power" if blames_the_power(solution) else "open"


def _fault(family: Family, problem: cm.Problem, solution: cm.Solution) -> str | None:
    if family.max_nodes and solution.status in ("feasible", "unsolved"):
        return allocation_fault(problem, solution) if solution.status == "feasible" else None
    return fault(problem, solution) or (
        family.cross_check(problem, solution) if family.cross_check else None
    )


def _rows(
    pool: Executor, arguments: argparse.Namespace, faults: list[str]
) -> Iterator[dict[str, object]]:
    for name in arguments.families:
        count = arguments.draws or ceil(FAMILIES[name].draws * arguments.scale)
        seeds = range(arguments.first_seed, arguments.first_seed + count)
        work = partial(outcomes, name, save_in=arguments.save)
        found = [each for one in pool.map(work, seeds, chunksize=1 + count // 500) for each in one]
        failed = [outcome.fault for outcome in found if outcome.fault]
        faults += failed
        statuses = Counter(outcome.status for outcome in found)
        yield {
            "Family": name,
            "Draws": count,
            **{status.capitalize(): statuses[status] for status in _STATUSES},
            "Failures": len(failed),
            "Mean steps": f"{sum(outcome.steps for outcome in found) / len(found):,.1f}",
            "Slowest solve": duration(max(outcome.seconds for outcome in found)),
        }


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("families", nargs="*", default=["*"], help=f"names or patterns of {', '.join(FAMILIES)}")
    add("--scale", type=float, default=1.0, help="factor on the number of draws")
    add("--draws", type=int, default=0, help="this many of each family instead")
    add("--first-seed", type=int, default=0)
    add("--processes", type=int, help="default: one for each core")
    add("--save", type=Path, metavar="FOLDER", help="keep failed problems here")
    arguments = parser.parse_args()
    chosen = {pattern: matching(FAMILIES, pattern) for pattern in arguments.families}
    for pattern in (pattern for pattern, names in chosen.items() if not names):
        parser.error(f"unknown family {pattern!r}; choose from {', '.join(FAMILIES)}")
    arguments.families = dict.fromkeys(name for names in chosen.values() for name in names)
    if not arguments.scale > 0 or min(arguments.first_seed, arguments.draws) < 0:
        parser.error("--scale must be above 0, and --first-seed and --draws at least 0")
    return arguments


def main() -> int:
    arguments = _arguments()
    faults: list[str] = []
    if arguments.save:
        arguments.save.mkdir(parents=True, exist_ok=True)
    note = (
        "An absurd power is over 1e30 W, and the need for it is rechecked. An open gap is a "
        "failure, except in the large searches over whole tasks, which get a small budget. "
        "Networks count once more for each halving of their tasks."
    )
    with ProcessPoolExecutor(arguments.processes) as pool:
        print_table("Stress", note, _rows(pool, arguments, faults))
    print("", *faults, f"Failures: {len(faults)}", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
