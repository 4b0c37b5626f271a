"""Choose the servers to build within a budget, for the least mean cost over scenarios.

FILE holds every candidate server at its full size. With several budgets, the files that are written
are those of the largest, and the report compares them all.

examples:
  coopmec plan city.json --budget 5
  coopmec plan city.json --budget 5,10,15,20 --demand day.csv --report plan.html
  coopmec plan city.json --budget 10 --scale 0.5,1,2 --drop-cost-j 1 --save-problem built.json
"""

import argparse
import sys
import textwrap
from functools import partial
from math import inf
from pathlib import Path

import numpy as np

from .._files.sheets.demand import read_demand
from .._methods.plan import Plan, checked_budget, plan
from .._model.columns import Floats
from .._model.problem import Problem
from .._reports.export import check_degrees, to_csv, to_geojson
from .._reports.pages.report import plan_report
from .._reports.plans import BUDGET_HEADINGS, budget_rows, busiest, headline, new_servers
from .._reports.summary import service_lines
from .._reports.usage import Usage
from .._reports.wording import label
from .._support.formatting import aligned
from .flags import (
    add_problem_changes,
    add_problem_input,
    add_report_flags,
    add_solver_flags,
    factor,
    numbers,
    read_problem,
)
from .outputs import check_outputs, write_output

_MAX_SITES_LISTED = 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_input(parser)
    add = parser.add_argument_group("planning").add_argument
    add(
        "--budget",
        metavar="X,...",
        type=numbers,
        required=True,
        help="one or more budgets; without --build-cost, numbers of servers",
    )
    add(
        "--build-cost",
        metavar="X,...",
        type=numbers,
        help="one for each cell; 0 if it stands already (default: 1, and 0 for a cloud)",
    )
    add(
        "--demand",
        metavar="TABLE",
        help="factors on task_bits: a row for each user, and a column for each scenario",
    )
    add(
        "--scale",
        dest="scales",
        metavar="X,...",
        type=lambda text: [factor(part) for part in text.split(",")],
        help="a scenario for each factor on all task_bits; with --demand, on each of its columns",
    )
    add("--shares", metavar="X,...", type=numbers, help="the scenarios' weights (default: equal)")
    add_solver_flags(add, "seconds for each budget (default: a fixed amount of work)")
    add("--threads", metavar="N", type=int, help="most threads to use (default: all cores)")
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help="save the plan as JSON")
    add("--save-problem", metavar="PATH", help="save the problem as built, for solve and outages")
    add("--csv", metavar="FOLDER", help="write the busiest scenario's solution as CSV tables")
    add("--geojson", metavar="FILE", help="write the same for a GIS; it needs degrees")
    add_report_flags(add)
    add_problem_changes(parser, with_scale=False)


def run(arguments: argparse.Namespace) -> int:
    outputs = ("output", "save_problem", "csv", "geojson", "report")
    check_outputs([getattr(arguments, n) for n in outputs], [arguments.file, arguments.demand])
    budgets = sorted(set(map(checked_budget, np.atleast_1d(arguments.budget).tolist())))
    problem = read_problem(arguments)
    if arguments.geojson is not None:
        check_degrees(problem)
    names, factors = _scenarios(arguments, problem)
    plans: list[Plan] = []
    for budget in budgets:
        plans.append(
            plan(
                problem,
                budget,
                scenarios={"task_bits": factors * problem.users.task_bits},
                build_cost=arguments.build_cost,
                shares=arguments.shares,
                gap=arguments.gap,
                time_limit_s=arguments.time_limit_s,
                threads=arguments.threads,
                progress=sys.stderr.isatty(),
                warm_start=plans[-1] if plans else None,
            )
        )
    print(_summary(plans, names), flush=True)
    _write_files(arguments, plans, names)
    return 0 if plans[-1].cost_j < inf else 1


def _scenarios(arguments: argparse.Namespace, problem: Problem) -> tuple[list[str], Floats]:
    """Their names, and a row of factors on task_bits for each."""
    names, factors = ["demand"], np.ones((1, len(problem.users)))
    if arguments.demand is not None:
        names, factors = read_demand(arguments.demand, problem.users, arguments.encoding)
    if arguments.scales is None:
        return names, factors
    names = [f"{name} x {scale:g}" for scale in arguments.scales for name in names]
    return names, np.vstack([scale * factors for scale in arguments.scales])


def _summary(plans: list[Plan], names: list[str]) -> str:
    last = plans[-1]
    opening = last.message if last.cost_j == inf else f"{headline(last)}. {last.message}"
    lines = [*textwrap.wrap(opening, 80), ""]
    lines += aligned([BUDGET_HEADINGS, *budget_rows(plans)], ">" * len(BUDGET_HEADINGS))
    if last.cost_j == inf:
        return "\n".join(lines)
    if chosen := new_servers(last):
        sites = ", ".join(label(last.problem.cells, cell) for cell in chosen[:_MAX_SITES_LISTED])
        more = len(chosen) - _MAX_SITES_LISTED
        lines += ["", *textwrap.wrap(f"Build at: {sites}{f' and {more:,} more' * (more > 0)}", 80)]
    if last.problem.users.service is not None:
        peak = busiest(last)
        lines += ["", *[f"In the busiest scenario, {names[peak]!r}:"] * (len(names) > 1)]
        lines += service_lines(Usage(last.batch.problem(peak), last.batch[peak]))
    return "\n".join(lines)


def _write_files(arguments: argparse.Namespace, plans: list[Plan], names: list[str]) -> None:
    last, peak = plans[-1], busiest(plans[-1])
    solved = last.batch.problem(peak), last.batch[peak]
    lacking = "plan" if last.cost_j == inf else ""
    write_output(arguments.output, last.save)
    write_output(arguments.save_problem, last.problem.save, lacking)
    write_output(arguments.csv, partial(to_csv, *solved), lacking)
    write_output(arguments.geojson, partial(to_geojson, *solved), lacking)
    title = f"Network plan for {Path(arguments.file).resolve().stem}"
    options = {"outages": arguments.outages, "progress": sys.stderr.isatty()}
    report = partial(plan_report, plans, scenario_names=names, title=title, **options)
    write_output(arguments.report, report)
