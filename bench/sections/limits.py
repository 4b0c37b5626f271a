"""Many hops beside one, and how closely a time limit is kept."""

from collections.abc import Iterator
from functools import partial
from math import inf

import numpy as np

import coopmec_fast as cm
import instances
import melbourne
from draws import rebuilt
from report import duration, print_table, times
from timing import first_solve, in_turns, once

from . import FAULTS, SEED, Options, Row


def hops(options: Options) -> None:
    grid = instances.grid(SEED, 16 if options.quick else 100, 8).replace(task_bits=30e3)
    city = options.melbourne or grid
    title = (
        "Hops in Melbourne" if options.melbourne else f"Hops on a grid of {len(grid.cells)} cells"
    )
    note = "First solves. The goals: 30x for FDMA with six hops, and 10x for TDMA with two."
    print_table(title, note, _hop_rows(city, 1 if options.quick else 5))


def _hop_rows(city: cm.Problem, turns: int) -> Iterator[Row]:
    cells, fdma = len(city.cells), melbourne.fdma(city)
    few = fdma.replace(server_hz=np.where(np.arange(cells) % 15, 0, 15 * city.cells.server_hz))
    variants = [
        ("FDMA, shared links", fdma, (2, 6, cells - 1), "one hop", fdma),
        (
            "The same, a server at every 15th site",
            few.replace(max_cpu_hz=1e9),
            (cells - 1,),
            "one hop",
            fdma,
        ),
        ("TDMA, shared links, latency", melbourne.shared(city), (2, 6), "the paper's model", city),
    ]
    for name, base, all_hops, reference_name, reference in variants:
        for problem in (base.replace(max_hops=each) for each in all_hops):
            solution = cm.solve(problem)
            if not (verified := cm.verify(problem, solution)).confirmed:
                FAULTS.append(f"{name}, {problem.max_hops} hops: {verified.message}")
            own_s, reference_s = in_turns(turns, first_solve(problem), first_solve(reference))
            yield {
                "Model": name,
                "max_hops": problem.max_hops,
                "Status": solution.status,
                "Gap": f"{solution.gap:.0e}",
                "Steps": solution.iterations,
                "First solve": duration(own_s),
                "Multiple": f"{times(own_s / reference_s)} {reference_name}",
            }


def time_limits(options: Options) -> None:
    scale, limits_s = (20, (0.01,)) if options.quick else (1, (0.1, 0.3, 2.0))
    mesh = partial(cm.paper_scenario, SEED, users_per_cell=3, max_cpu_hz=1e9)
    shared = instances.sharing(mesh(cells=5 + 40 // scale), 2e6, 0.002).replace(max_hops=2)
    city = instances.sharing(instances.grid(SEED, 2000 // scale), 2e6).replace(max_cpu_hz=1e9)
    problems = {
        "Random backhaul": _random_backhaul(10_000 // scale),
        "Random backhaul, FDMA": _random_backhaul(10_000 // scale).replace(access="fdma"),
        "Full mesh": mesh(cells=300 // scale),
        "Mesh, shared links, two hops": shared,
        "The same, FDMA, whole tasks": shared.replace(access="fdma", tasks="whole", task_bits=30e3),
        "Grid, FDMA, any hops": city.replace(access="fdma", max_hops=len(city.cells)),
    }
    rows = (_limit_row(*each, limit_s) for each in problems.items() for limit_s in limits_s)
    print_table("Time limits", "First solves. The goal is 1.2 times the limit, plus 0.2 s.", rows)


def _random_backhaul(cells: int) -> cm.Problem:
    """Three links from each cell, so that the Cholesky factor is nearly full."""
    source = np.repeat(np.arange(cells), 3)
    target = np.random.default_rng(SEED).integers(0, cells, len(source))
    pairs = np.unique(np.column_stack([source, target])[source != target], axis=0)
    problem = cm.paper_scenario(SEED, cells=cells, users_per_cell=1, topology="none")
    return problem.replace(links=cm.Links(source=pairs[:, 0], target=pairs[:, 1], rate_bps=1e8))


def _limit_row(name: str, problem: cm.Problem, limit_s: float) -> Row:
    fresh, solutions = rebuilt(problem), list[cm.Solution]()
    seconds = once(lambda: solutions.append(cm.solve(fresh, time_limit_s=limit_s)))
    (solution,) = solutions
    if solution.cost_j < inf and not cm.evaluate(problem, solution).feasible:
        FAULTS.append(f"{name}: the allocation at a time limit of {limit_s} s is not feasible")
    return {
        "Problem": name,
        "Cells": len(problem.cells),
        "Limit": duration(limit_s),
        "Taken": duration(seconds),
        "Goal met": "yes" if seconds <= 1.2 * limit_s + 0.2 else "no",
        "Status": solution.status,
    }
