"""What each part of the model costs on a city, beside the paper's model."""

from math import nan

import coopmec_fast as cm
import instances
import melbourne
from report import duration, print_table, times
from timing import first_of_its_structure, first_solve, in_turns

from . import Options, Row, check


def against_the_papers_model(options: Options) -> None:
    cells = 4 if options.quick else 100
    city = options.melbourne or instances.grid(0, cells, 8).replace(task_bits=30e3)
    variants = {
        "The paper's model": city,
        "Shared 2 Mbit/s links, with latency": melbourne.shared(city),
        "The same, two hops": melbourne.shared(city, 2),
        "FDMA, shared 10 Mbit/s links": melbourne.fdma(city),
    }
    title = "Melbourne" if options.melbourne else f"A grid of {len(city.users)} users"
    note = "First solves, and their times as multiples of the paper's model's."
    turns = 1 if options.quick else 15
    print_table(title, note, (_row(*each, city, turns) for each in variants.items()))


def _row(name: str, problem: cm.Problem, papers: cm.Problem, turns: int) -> Row:
    solution = cm.solve(problem)
    check(name, problem, solution, nan)
    timers = (
        timer(each) for timer in (first_solve, first_of_its_structure) for each in (problem, papers)
    )
    first_s, papers_s, unseen_s, papers_unseen_s = in_turns(turns, *timers)
    return {
        "Model": name,
        "Cost": f"{solution.cost_j:.6g} J",
        "Steps": solution.iterations,
        "First solve": duration(first_s),
        "Multiple": times(first_s / papers_s),
        "New structure": f"{duration(unseen_s)} ({times(unseen_s / papers_unseen_s)})",
    }
