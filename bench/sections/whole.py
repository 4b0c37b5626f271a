"""Whole tasks: speed beside SCIP, and the gaps that the default budget proves."""

import time
from statistics import median, median_low

import coopmec_fast as cm
import melbourne
from checks import verified_fault
from instances import INSTANCES, classic
from peers.classic import Classic
from report import duration, print_table, times
from timing import first_of_its_structure, first_solve, in_turns

from . import FAULTS, Options, Row, check, seeds, worst_excess


def against_scip(options: Options) -> None:
    count = 1 if options.quick else 15
    shapes = [(2, 4)] if options.quick else [(1, 30), (4, 7), (4, 25)]
    note = (
        f"Weighted delay and energy on dedicated bands: medians of {count} instances, each proved "
        "within 1e-6 by both solvers. SCIP's model building is not timed."
    )
    rows = (_scip_row([classic(seed, *shape) for seed in seeds(count)]) for shape in shapes)
    print_table("Whole tasks beside SCIP", note, rows)


def _scip_row(problems: list[cm.Problem]) -> Row:
    users, servers = len(problems[0].users), len(problems[0].cells)
    steps, timings, excesses = [], [], []
    for index, problem in enumerate(problems):
        attempt, solution = Classic(problem).solve(), cm.solve(problem)
        name = f"{users} users, {servers} servers, instance {index}"
        excesses.append(check(name, problem, solution, attempt.cost_j))
        ours = in_turns(3, first_solve(problem), first_of_its_structure(problem))
        steps.append(solution.iterations)
        timings.append((attempt.seconds, *ours))
    scip_s, first_s, unseen_s = map(median, zip(*timings, strict=True))
    return {
        "Users": users,
        "Servers": servers,
        "Steps": median_low(steps),
        "First solve": duration(first_s),
        "SCIP": duration(scip_s),
        "Ratio": times(scip_s / first_s),
        "Worst instance": times(min(theirs / ours for theirs, ours, _ in timings)),
        "New structure": duration(unseen_s),
        "SCIP's worst excess": worst_excess(excesses),
    }


def proved_gaps(options: Options) -> None:
    kinds = {
        "FDMA, shared links, 28 users": ("whole-fdma", 15),
        "Dedicated bands, 100 users, 10 servers": ("whole-ten-servers", 3),
        "TDMA, 28 users": ("whole-tdma", 5),
    }
    problems = {
        title: [INSTANCES[name](seed) for seed in seeds(1 if options.quick else count)]
        for title, (name, count) in kinds.items()
    }
    if options.melbourne:
        problems["Melbourne, FDMA, 816 users"] = [melbourne.whole(options.melbourne)]
    problems |= {name: [each] for name, each in options.cases.items() if each.tasks == "whole"}
    max_nodes = 20 if options.quick else None
    rows = (_gap_row(name, group, max_nodes) for name, group in problems.items())
    print_table("Whole tasks within the default budget", "Infeasible instances are left out.", rows)


def _gap_row(name: str, problems: list[cm.Problem], max_nodes: int | None) -> Row:
    gaps, seconds, optimal = [], [], 0
    for seed, problem in enumerate(problems):
        start = time.perf_counter()
        solution = cm.solve(problem, max_nodes=max_nodes)
        elapsed = time.perf_counter() - start
        if wrong := verified_fault(problem, solution, cm.verify(problem, solution), open_gap=1):
            FAULTS.append(f"{name}, instance {seed}: {wrong}")
        if solution.status != "infeasible":
            gaps.append(solution.gap)
            seconds.append(elapsed)
            optimal += solution.status == "optimal"
    return {
        "Problems": name,
        "Optimal": f"{optimal} of {len(gaps)}",
        "Median gap": f"{median(gaps):.1e}" if gaps else "-",
        "Worst gap": f"{max(gaps):.1e}" if gaps else "-",
        "Median time": duration(median(seconds)) if gaps else "-",
        "Longest": duration(max(seconds)) if gaps else "-",
    }
