"""Run every method on one problem, and set them side by side.

The excess is a method's energy over the optimum. A baseline's time includes
the solve that gives its lower bound.

examples:
  coopmec compare problem.json
  coopmec compare city.json --methods greedy,no_cooperation --time-limit-s 5
"""

import argparse
import sys
import textwrap
from math import inf

from .._files.documents import document_text
from .._files.problems import load
from .._methods.solve import METHODS
from .._studies.compare import Entry, compare, comparison_lines
from .._support.notices import unknown_name
from .flags import add_problem_input, add_solver_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_input(parser)
    add = parser.add_argument
    add(
        "--methods", metavar="A,B,...", help=f"beside optimal (default: {','.join([*METHODS][1:])})"
    )
    add_solver_flags(add)
    add("--json", action="store_true", help="print the table as JSON")


def run(arguments: argparse.Namespace) -> int:
    methods = _methods(arguments.methods)
    problem = load(arguments.file, encoding=arguments.encoding)
    entries = compare(problem, methods, gap=arguments.gap, time_limit_s=arguments.time_limit_s)
    if arguments.json:
        members = {"methods": {entry.solution.method: entry.to_dict() for entry in entries}}
        sys.stdout.writelines(document_text("coopmec-comparison", 1, members))
    else:
        print(repr(problem), "", *comparison_lines(entries), *_notes(entries), sep="\n")
    return 0 if any(entry.solution.energy_j < inf for entry in entries) else 1


def _methods(listed: str | None) -> list[str]:
    methods = list(METHODS) if listed is None else [name.strip() for name in listed.split(",")]
    for method in methods:
        if method not in METHODS:
            raise ValueError(unknown_name("method", method, METHODS))
    return list(dict.fromkeys(["optimal", *methods]))


def _notes(entries: list[Entry]) -> list[str]:
    """The messages that explain a row. A proof of infeasibility explains them all."""
    solutions = [entry.solution for entry in entries]
    if solutions[0].status == "infeasible":
        solutions = solutions[:1]
    notes = [
        textwrap.fill(f"{solution.method}: {solution.message}", 100, subsequent_indent="  ")
        for solution in solutions
        if solution.energy_j == inf
        or (solution.status != "optimal" and solution.method in ("optimal", "subgradient"))
    ]
    return ["", *notes] if notes else []
