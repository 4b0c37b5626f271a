"""Fail each server and each link in turn, and list the failures that do most harm.

Without a drop cost, a failure that leaves any user unserved is only "infeasible".

examples:
  coopmec outages city.json --drop-cost-j 1
  coopmec outages city.json --scale 2 --top 20 -o outages.csv
"""

import argparse
import sys
import textwrap
from functools import partial
from math import inf

import numpy as np

from .._files.csv_writer import write_csv
from .._reports.outages import HEADINGS, outages, solve_intact, worst_outages
from .._reports.wording import one_line
from .._support.arguments import whole_number
from .._support.formatting import aligned
from .flags import add_problem_changes, add_problem_input, add_solver_flags, read_problem
from .outputs import check_outputs, write_output

_TABLE_VERSION = 1
_NAME_WIDTH = 46


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_input(parser)
    add = parser.add_argument
    add_solver_flags(add, "seconds for each failure (default: they share about a minute)")
    add("--max-nodes", metavar="N", type=int, help="budget for branching (default: by size)")
    add("--threads", metavar="N", type=int, help="most threads to use (default: all cores)")
    add("--top", metavar="N", type=int, default=10, help="failures to print (default: 10)")
    add("-o", "--output", metavar="FILE", help="also write every failure as a CSV table")
    add_problem_changes(parser)


def _short(text: str) -> str:
    """Cut in the middle, so that both ends of a link show."""
    text, half = one_line(text), (_NAME_WIDTH - 3) // 2
    return text if len(text) <= _NAME_WIDTH else f"{text[: half + 1]}...{text[-half:]}"


def run(arguments: argparse.Namespace) -> int:
    check_outputs([arguments.output], [arguments.file])
    top, problem = whole_number("--top", arguments.top, 1), read_problem(arguments)
    names = ("gap", "time_limit_s", "threads", "max_nodes")
    settings = {name: getattr(arguments, name) for name in names}
    intact = solve_intact(problem, **settings)
    if intact.cost_j == inf:
        print(textwrap.fill(f"There is no allocation even without a failure. {intact.message}", 80))
        return 1
    table = outages(problem, intact, progress=sys.stderr.isatty(), **settings)
    rows, notes = worst_outages(table, top)
    print(textwrap.fill(" ".join([f"Intact, the cost is {intact.cost_j:.6g} J.", *notes]), 80))
    if rows:
        lines = aligned([HEADINGS, *(list(map(_short, row)) for row in rows)], "<>>>")
        print("", *lines, sep="\n", flush=True)
    table["version"] = np.full(len(table["kind"]), _TABLE_VERSION)
    write_output(arguments.output, partial(write_csv, columns=table))
    return 0
