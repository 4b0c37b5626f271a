"""Run every method that applies to a problem, and set them side by side.

The excess is a method's cost over the optimum. A baseline's time includes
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
from .._methods.solve import METHODS, why_unsupported
from .._model.problem import Problem
from .._studies.compare import Entry, compare, comparison_lines
from .._support.notices import unknown_name
from .flags import add_problem_changes, add_problem_input, add_solver_flags, read_problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_input(parser)
    add = parser.add_argument
    others = ", ".join([*METHODS][1:])
    add("--methods", metavar="A,B,...", help=f"beside optimal: {others} (default: all that apply)")
    add_solver_flags(add)
    add("--json", action="store_true", help="print the table as JSON")
    add_problem_changes(parser)


def run(arguments: argparse.Namespace) -> int:
    problem = read_problem(arguments)
    methods = _methods(problem, arguments.methods)
    entries = compare(problem, methods, gap=arguments.gap, time_limit_s=arguments.time_limit_s)
    if arguments.json:
        members = {"methods": {entry.solution.method: entry.to_dict() for entry in entries}}
        sys.stdout.writelines(document_text("coopmec-comparison", 1, members))
    else:
        lines = comparison_lines(entries, with_delay=problem.tasks == "whole")
        print(repr(problem), "", *lines, *_notes(entries), sep="\n")
    return 0 if any(entry.solution.cost_j < inf for entry in entries) else 1


def _methods(problem: Problem, listed: str | None) -> list[str]:
    if listed is None:
        return [method for method in METHODS if why_unsupported(problem, method) is None]
    methods = [name.strip() for name in listed.split(",")]
    for method in methods:
        if method not in METHODS:
            raise ValueError(unknown_name("method", method, METHODS))
        if reason := why_unsupported(problem, method):
            raise ValueError(reason)
    return list(dict.fromkeys(["optimal", *methods]))


def _notes(entries: list[Entry]) -> list[str]:
    """The messages that explain a row. A proof of infeasibility explains them all."""
    solutions = [entry.solution for entry in entries]
    if solutions[0].status == "infeasible":
        solutions = solutions[:1]
    notes = [
        textwrap.fill(f"{solution.method}: {solution.message}", 100, subsequent_indent="  ")
        for solution in solutions
        if solution.cost_j == inf
        or (solution.status != "optimal" and solution.method in ("optimal", "subgradient"))
    ]
    return ["", *notes] if notes else []
