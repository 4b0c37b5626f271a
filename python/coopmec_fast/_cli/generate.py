"""Write a random problem with the paper's set-up.

examples:
  coopmec generate -o problem.json
  coopmec generate --cells 100 --topology grid --task-bits 30e3 --seed 1 -o city.json
"""

import argparse

from .._networks.paper import paper_scenario
from .flags import add_problem_output, add_scenario_flags, scenario_options, write_problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_output(parser)
    add_scenario_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    write_problem(paper_scenario(arguments.seed, **scenario_options(arguments)), arguments.output)
    return 0
