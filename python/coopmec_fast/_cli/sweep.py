"""Solve many random instances over a grid of parameters, into one CSV table.

Rows are written as they come. Run the same command again to resume a sweep
that was stopped, or with more --drops to extend it.

examples:
  coopmec sweep --vary task_bits=20e3,30e3,40e3 --vary topology=mesh,ring -o energy.csv
  coopmec sweep --vary bandwidth_hz=1e6,4e6 --methods optimal,greedy --task-bits 35e3 -o band.csv
  coopmec sweep --problem city.json --vary rate_bps=1e6,1e8,inf -o city.csv
  coopmec sweep --drops 10000 --training-data train.npz --scheduler tcp://127.0.0.1:8786
"""

import argparse
from collections import Counter
from math import inf

from .._files.problems import load
from .._methods.solve import METHODS
from .._networks.paper import paper_scenario
from .._studies.sweep import sweep
from .flags import add_scenario_flags, assignment, number, scenario_options

_INSTANCES = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE.csv", help="the table")
    add("--training-data", metavar="FILE.npz", help="every problem, with its optimal allocation")
    add(
        "--vary",
        metavar="NAME=A,B,...",
        type=assignment,
        action="append",
        default=[],
        help="values of a scenario flag, or of a method's option such as spare_share; repeatable",
    )
    add(
        "--methods",
        metavar="A,B,...",
        default="optimal",
        help=f"{', '.join(METHODS)} (default: optimal)",
    )
    add(
        "--drops",
        metavar="N",
        type=int,
        help=f"random instances at each point (default: {_INSTANCES})",
    )
    add(
        "--problem", metavar="FILE", help="vary this problem's columns instead of drawing instances"
    )
    add("--gap", metavar="X", type=number, help="relative gap to prove (default: 1e-6)")
    add_work_flags(parser)
    add_scenario_flags(parser)


def add_work_flags(parser: argparse.ArgumentParser) -> None:
    """The flags of any command that runs sweeps."""
    add = parser.add_argument
    add("--seed", metavar="N", type=int, default=0, help="seed of the instances (default: 0)")
    add("--workers", metavar="N", type=int, help="processes to use (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--quiet", action="store_true", help="show no progress bar")


def run(arguments: argparse.Namespace) -> int:
    written = [path for path in (arguments.output, arguments.training_data) if path is not None]
    if not written:
        raise ValueError("say where the results go: -o FILE.csv, --training-data FILE.npz, or both")
    for name, count in Counter(name for name, _ in arguments.vary).items():
        if count > 1:
            raise ValueError(f"--vary names {name} {count} times; list its values with commas")
    is_drawn = arguments.problem is None
    table = sweep(
        dict(arguments.vary),
        drops=(_INSTANCES if is_drawn else 1) if arguments.drops is None else arguments.drops,
        methods=[method.strip() for method in arguments.methods.split(",")],
        seed=arguments.seed,
        scenario=paper_scenario if is_drawn else load(arguments.problem),
        output=arguments.output,
        training_data=arguments.training_data,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        progress=not arguments.quiet,
        **scenario_options(arguments),
        **({} if arguments.gap is None else {"gap": arguments.gap}),
    )
    statuses = Counter(table["status"].tolist()).most_common()
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses)
    print(f"Wrote {' and '.join(written)}: {len(table['status']):,} results ({counts})")
    return 0 if (table["cost_j"] < inf).any() else 1
