"""Solves many random problems and rechecks every answer. The exit status is 1 after any failure.

Every answer goes through `verify`. The families *-peer also set the bound against IPOPT's answers,
packing-* against HiGHS's, and *-enumerated against every decision. The families *-boundary scale
the tasks to the largest that fit. docs/performance.md says what each check proves. The default run
solves over 500,000 problems; --scale shortens it.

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
from math import ceil, inf
from pathlib import Path
from typing import NamedTuple

import coopmec_fast as cm
import draws
from boundary import steps_to_boundary
from checks import blames_the_power, bound_fault, verified_fault
from families import FAMILIES, Family
from report import duration, print_table

_MAX_HALVINGS = 8
#: So that a solve that runs away is a failure, and not a wait.
_LIMIT_S = 60
_STATUSES = ("optimal", "infeasible", "absurd power", "open")
#: A peer that ends this far above our cost has failed: it could not have refuted a wrong bound.
_PEER_EXCESS = 1e-4


class Outcome(NamedTuple):
    status: str
    seconds: float
    steps: int
    fault: str | None
    #: Whether part of the claim rests on the search, and so is beyond `verify`.
    searched: bool
    #: The share of the root's bound that `verify` did not reach.
    shortfall: float
    peer_failed: bool


def outcomes(name: str, seed: int, save_in: Path | None = None) -> list[Outcome]:
    family, found = FAMILIES[name], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.InputWarning)  # A drawn bound may be under one bit.
        problem = family.draw(seed)
        if family.bisects:
            steps = enumerate(steps_to_boundary(problem))
            return [_solved(name, f"{seed}-{step}", each, save_in)[1] for step, each in steps]
    for _ in range(_MAX_HALVINGS + 1):
        solution, outcome = _solved(name, str(seed), problem, save_in)
        found.append(outcome)
        if outcome.fault or solution.cost_j < inf or not family.halves:
            break
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cm.InputWarning)
            problem = draws.shrunk(problem, 0.5)
    return found


def _solved(
    name: str, label: str, problem: cm.Problem, save_in: Path | None
) -> tuple[cm.Solution, Outcome]:
    family, start = FAMILIES[name], time.process_time()
    solution = cm.solve(problem, threads=1, max_nodes=family.max_nodes, time_limit_s=_LIMIT_S)
    outcome = judged(family, problem, solution, time.process_time() - start)
    if outcome.fault and save_in:
        problem.save(save_in / f"{name}-{label}.json")
    return solution, outcome._replace(fault=outcome.fault and f"{name} {label}: {outcome.fault}")


def judged(
    family: Family, problem: cm.Problem, solution: cm.Solution, seconds: float = 0.0
) -> Outcome:
    checked, peer_failed = cm.verify(problem, solution), False
    wrong = verified_fault(problem, solution, checked, family.open_gap)
    if family.cross_check:
        wrong = wrong or family.cross_check(problem, solution)
    if family.peer:
        peer_j = family.peer(problem)
        wrong = wrong or bound_fault(solution, peer_j, "the peer")
        peer_failed = not peer_j <= solution.cost_j * (1 + _PEER_EXCESS)
    root_j = solution.certificate.bound_j if solution.certificate else inf
    shortfall = 1 - checked.lower_bound_j / root_j if 0 < root_j < inf else 0.0
    status, steps = _status(solution), solution.iterations
    return Outcome(status, seconds, steps, wrong, checked.rests_on_search, shortfall, peer_failed)


def _status(solution: cm.Solution) -> str:
    if solution.status in _STATUSES:
        return solution.status
    return "absurd power" if blames_the_power(solution) else "open"


def faults_of(name: str, found: list[Outcome]) -> list[str]:
    faults = [outcome.fault for outcome in found if outcome.fault]
    count = sum(outcome.peer_failed for outcome in found)
    if count > ceil(FAMILIES[name].peer_failures * len(found)):
        faults.append(f"{name}: the peer failed on {count} of {len(found)} draws")
    return faults


def _rows(
    pool: Executor, arguments: argparse.Namespace, faults: list[str]
) -> Iterator[dict[str, object]]:
    for name in arguments.families:
        count = arguments.draws or ceil(FAMILIES[name].draws * arguments.scale)
        seeds = range(arguments.first_seed, arguments.first_seed + count)
        work = partial(outcomes, name, save_in=arguments.save)
        found = [each for one in pool.map(work, seeds, chunksize=1 + count // 500) for each in one]
        failed = faults_of(name, found)
        faults += failed
        statuses = Counter(outcome.status for outcome in found)
        yield {
            "Family": name,
            "Draws": count,
            **{status.capitalize(): statuses[status] for status in _STATUSES},
            "By search": sum(outcome.searched for outcome in found),
            "Worst shortfall": f"{max(0, *(outcome.shortfall for outcome in found)):.0e}",
            "Peer failed": sum(o.peer_failed for o in found) if FAMILIES[name].peer else "-",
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
        "failure, except within a limit in the large searches over whole tasks, which get a small "
        "budget. Where a claim is by search, only the root's bound is verified. The shortfall is "
        "the share of that bound which `verify` did not reach. "
        "Networks count once more for each halving of their tasks, and bisections for each step."
    )
    with ProcessPoolExecutor(arguments.processes) as pool:
        print_table("Stress", note, _rows(pool, arguments, faults))
    print("", *faults, f"Failures: {len(faults)}", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
