"""Solves many random problems and rechecks every answer. The exit status is 1 after any failure.

An allocation is rechecked by `evaluate`, and "infeasible" by a linear program. The default run
takes some minutes.

examples:
  python bench/stress.py
  python bench/stress.py plain networks --scale 0.01
  python bench/stress.py power-caps --first-seed 1000000 --save failures
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from math import ceil
from pathlib import Path
from typing import NamedTuple

import coopmec_fast as cm
import draws
from recheck import fault
from report import duration, print_table

_MOST_HALVINGS = 8
_STATUSES = ("optimal", "infeasible", "unsolved", "feasible")


class Family(NamedTuple):
    draw: Callable[[int], cm.Problem]
    draws: int
    #: Large networks are seldom feasible as drawn, so their tasks are halved until they are.
    halves: bool = False


def _network(seed: int) -> cm.Problem:
    variant = ("plain", "plain", "power-caps", "offload-bounds")[seed % 4]
    return draws.wide_variant(variant, seed, cells=100)


FAMILIES = {
    "paper": Family(draws.paper_drop, 10_000),
    **{
        name: Family(partial(draws.wide_variant, name), 100_000 if name == "plain" else 10_000)
        for name in draws.VARIANTS
    },
    "networks": Family(_network, 400, halves=True),
}


class Outcome(NamedTuple):
    status: str
    seconds: float
    fault: str | None


def outcomes(family: str, seed: int, save_in: Path | None = None) -> list[Outcome]:
    problem, found = FAMILIES[family].draw(seed), []
    for _ in range(_MOST_HALVINGS + 1):
        start = time.perf_counter()
        solution = cm.solve(problem, threads=1)
        seconds, wrong = time.perf_counter() - start, fault(problem, solution)
        found.append(Outcome(solution.status, seconds, wrong and f"{family} {seed}: {wrong}"))
        if wrong and save_in:
            problem.save(save_in / f"{family}-{seed}.json")
        if wrong or solution.status == "optimal" or not FAMILIES[family].halves:
            break
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cm.InputWarning)
            problem = draws.shrunk(problem, 0.5)
    return found


def _rows(
    pool: Executor, arguments: argparse.Namespace, faults: list[str]
) -> Iterator[dict[str, object]]:
    for family in arguments.families or FAMILIES:
        count = ceil(FAMILIES[family].draws * arguments.scale)
        seeds = range(arguments.first_seed, arguments.first_seed + count)
        work = partial(outcomes, family, save_in=arguments.save)
        found = [each for one in pool.map(work, seeds, chunksize=1 + count // 500) for each in one]
        failed = [outcome.fault for outcome in found if outcome.fault]
        faults += failed
        statuses = Counter(outcome.status for outcome in found)
        yield {
            "Family": family,
            "Draws": count,
            **{status.capitalize(): statuses[status] for status in _STATUSES},
            "Failures": len(failed),
            "Slowest solve": duration(max(outcome.seconds for outcome in found)),
        }


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(FAMILIES)} (default: all)")
    parser.add_argument("--scale", type=float, default=1.0, help="factor on the number of draws")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, help="default: one for each core")
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="keep failed problems here")
    arguments = parser.parse_args()
    for family in set(arguments.families) - set(FAMILIES):
        parser.error(f"unknown family {family!r}; choose from {', '.join(FAMILIES)}")
    if not arguments.scale > 0 or arguments.first_seed < 0:
        parser.error("--scale must be above 0, and --first-seed at least 0")
    return arguments


def main() -> int:
    arguments = _arguments()
    faults: list[str] = []
    if arguments.save:
        arguments.save.mkdir(parents=True, exist_ok=True)
    note = (
        "Unsolved is no failure where the solver says that only an absurd transmit power would do, "
        "and that rechecks. Networks count once more for each halving of their tasks."
    )
    with ProcessPoolExecutor(arguments.processes) as pool:
        print_table("Stress", note, _rows(pool, arguments, faults))
    print("", *faults, f"Failures: {len(faults)}", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
