"""Check a saved solution: recompute its cost, and a lower bound from its multipliers.

The exit status is 0 if the solution's claims are confirmed, and 1 if they are not.

examples:
  coopmec verify problem.json solution.json
  coopmec verify problem.json solution.json --access fdma --gap 1e-3 --json
"""

import argparse
import sys
import textwrap
from dataclasses import asdict

from .._files.documents import document_text
from .._files.solution_json import load_solution
from .._methods.settings import DEFAULT_GAP
from .._verify.verify import verify
from .flags import add_problem_changes, add_problem_input, number, read_problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_input(parser)
    add = parser.add_argument
    add("solution", metavar="SOLUTION", help="a .json file, as from coopmec solve -o")
    add("--gap", metavar="X", type=number, default=DEFAULT_GAP, help="as it was solved with")
    add("--json", action="store_true", help="print the findings as JSON")
    add_problem_changes(parser)


def run(arguments: argparse.Namespace) -> int:
    checked = verify(read_problem(arguments), load_solution(arguments.solution), gap=arguments.gap)
    if arguments.json:
        sys.stdout.writelines(document_text("coopmec-verification", 1, asdict(checked)))
    else:
        print(textwrap.fill(checked.message, 100))
    return 0 if checked.confirmed else 1
