"""Solve a problem, and print a summary of the solution.

examples:
  coopmec solve problem.json
  coopmec solve problem.json --json > solution.json
  coopmec solve city/ --plot city.png --csv tables/ --time-limit-s 10
  coopmec solve city.json --drop-cost-j 1        (who is served, if not all can be?)
  coopmec solve city.json --scale 2 --fail server=3 --report city.html
  coopmec solve problem.json --access fdma --tasks whole --cloud-server-hz 1e12
  coopmec solve problem.json --method subgradient --option rho_growth=5
"""

import argparse
import sys
from contextlib import redirect_stdout
from functools import partial
from math import inf
from pathlib import Path

from .._files.solution_json import load_solution, solution_text
from .._methods.solve import METHODS, options_of, solve
from .._model.problem import Problem
from .._model.solution import Solution
from .._reports.export import check_degrees, to_csv, to_geojson
from .._reports.pages.report import solution_report
from .._reports.pictures.canvas import picture_path, plotting
from .._reports.pictures.timeline import plot_overview
from .._reports.summary import summary
from .._support.notices import unknown_name
from .flags import (
    add_problem_changes,
    add_problem_input,
    add_report_flags,
    add_solver_flags,
    assignment,
    read_problem,
)
from .outputs import check_outputs, write_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_input(parser)
    add = parser.add_argument_group("solving").add_argument
    add(
        "--method",
        metavar="NAME",
        default="optimal",
        help=f"{', '.join(METHODS)} (default: optimal)",
    )
    add(
        "--option",
        metavar="NAME=VALUE",
        type=assignment,
        action="append",
        default=[],
        help="an option of the method, such as spare_share=0.05; repeatable",
    )
    add_solver_flags(add)
    add("--max-nodes", metavar="N", type=int, help="budget for branching (default: by size)")
    add("--threads", metavar="N", type=int, help="most threads to use (default: all cores)")
    add("--warm-start", metavar="FILE", help="a saved solution of a similar problem")
    add = parser.add_argument_group("output").add_argument
    add("--verbose", action="store_true", help="print the solver's log as it runs")
    add("--json", action="store_true", help="print only the solution, as JSON")
    add("-o", "--output", metavar="FILE", help="also save the solution as JSON")
    add("--csv", metavar="FOLDER", help="also write the solution as CSV tables")
    add("--geojson", metavar="FILE", help="also write it for a GIS; the problem needs degrees")
    add_report_flags(add)
    add(
        "--plot",
        metavar="FILE",
        nargs="?",
        const="solution.png",
        help="draw a map and a timeline, as .png, .pdf or .svg (default: solution.png)",
    )
    add("--cell", help="the timeline's cell, by number or name (default: the costliest)")
    add_problem_changes(parser)


def run(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    problem = read_problem(arguments)
    if arguments.geojson is not None:
        check_degrees(problem)
    with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        solution = solve(
            problem,
            arguments.method,
            arguments.gap,
            arguments.time_limit_s,
            None if arguments.warm_start is None else load_solution(arguments.warm_start),
            arguments.threads,
            max_nodes=arguments.max_nodes,
            verbose=arguments.verbose,
            **_options(arguments),
        )
        if arguments.verbose:
            print()
    sys.stdout.writelines(
        solution_text(solution) if arguments.json else summary(problem, solution) + "\n"
    )
    sys.stdout.flush()
    _write_files(arguments, problem, solution)
    return 0 if solution.cost_j < inf else 1


def _options(arguments: argparse.Namespace) -> dict[str, object]:
    if arguments.method not in METHODS:
        raise ValueError(unknown_name("method", arguments.method, METHODS))
    known = options_of(arguments.method)
    for name, values in arguments.option:
        if not known:
            raise ValueError(f"method {arguments.method} takes no --option")
        if name not in known:
            raise ValueError(unknown_name("option", name, known))
        if len(values) > 1:
            raise ValueError(f"--option {name} takes one value; for several, use coopmec sweep")
    return {name: values[0] for name, values in arguments.option}


def _check_outputs(arguments: argparse.Namespace) -> None:
    if arguments.plot is not None:
        picture_path(arguments.plot)
        plotting("figure")
    elif arguments.cell is not None:
        raise ValueError("--cell chooses the timeline of --plot; add --plot FILE")
    outputs = ("output", "csv", "geojson", "plot", "report")
    check_outputs([getattr(arguments, name) for name in outputs], [arguments.file])


def _write_files(arguments: argparse.Namespace, problem: Problem, solution: Solution) -> None:
    solved, lacking = (problem, solution), "allocation" if solution.cost_j == inf else ""
    write_output(arguments.output, solution.save)
    write_output(arguments.csv, partial(to_csv, *solved), lacking)
    write_output(arguments.geojson, partial(to_geojson, *solved), lacking)
    write_output(arguments.plot, partial(plot_overview, *solved, cell=arguments.cell), lacking)
    options = {"outages": arguments.outages, "progress": sys.stderr.isatty()}
    report = partial(solution_report, *solved, title=_title(arguments), **options)
    write_output(arguments.report, report)


def _title(arguments: argparse.Namespace) -> str:
    parts = [f"Network report for {Path(arguments.file).resolve().stem}"]
    if arguments.scale is not None:
        parts.append(f"demand x {arguments.scale:g}")
    return "; ".join([*parts, *(f"failed: {what}" for what in arguments.fail)])
