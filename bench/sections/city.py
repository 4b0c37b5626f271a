"""What each part of the model costs on a city, beside the paper's model."""

import coopmec_fast as cm
import instances
import melbourne
from peers.smooth import Ipopt
from report import duration, print_table, times
from timing import first_solve, in_turns

from . import SEED, Options, Row, check


def against_the_papers_model(options: Options) -> None:
    cells = 4 if options.quick else 100
    city = options.melbourne or instances.grid(SEED, cells, 8).replace(task_bits=30e3)
    variants = {
        "The paper's model": city,
        "Shared 2 Mbit/s links, with 2 ms of latency": melbourne.shared(city),
        "The same, two hops": melbourne.shared(city, 2),
        "FDMA, shared 10 Mbit/s links": melbourne.fdma(city),
    }
    ipopt, turns = Ipopt(city), 1 if options.quick else 9
    timers = map(first_solve, variants.values())
    ipopt_s, *seconds = in_turns(turns, lambda: ipopt.solve().seconds, *timers)
    rows: list[Row] = []
    for (name, problem), own_s in zip(variants.items(), seconds, strict=True):
        solution = cm.solve(problem)
        check(name, problem, solution, ipopt.solve().cost_j if problem is city else None)
        rows.append(_row(name, solution.iterations, own_s, seconds[0]))
    rows.append(_row("IPOPT, on the paper's model", "-", ipopt_s, seconds[0]))
    title = "Melbourne" if options.melbourne else f"A grid of {len(city.users)} users"
    print_table(title, "First solves, and their times as multiples of the first row's.", rows)


def _row(name: str, steps: int | str, seconds: float, papers_s: float) -> Row:
    multiple = times(seconds / papers_s)
    return {"Model": name, "Steps": steps, "Time": duration(seconds), "Multiple": multiple}
