"""Flags that several commands share. Each is named after the keyword that it sets."""

import argparse
import sys
from collections.abc import Callable, Iterable
from typing import Any

from .._files.problem_json import problem_text
from .._files.problems import load
from .._methods.settings import DEFAULT_GAP
from .._model.problem import Problem
from .._networks.extensions import changed
from .scenario_flags import CLOUD_FLAGS, MODEL_FLAGS, SCENARIO_FLAGS, decisions
from .scenario_flags import number as number

_SWITCH = {"true": True, "false": False}


def add_scenario_flags(
    parser: argparse.ArgumentParser, names: Iterable[str] = SCENARIO_FLAGS
) -> None:
    """Add `--task-bits` and its like, and `--no-fading`. A flag that is not given stays unset."""
    group = parser.add_argument_group("scenario (SI units)")
    _add_flags(group, [name for name in names if name not in CLOUD_FLAGS])
    group.add_argument(
        "--no-fading",
        dest="fading",
        action="store_false",
        default=argparse.SUPPRESS,
        help="path loss only, without Rayleigh fading",
    )
    _add_cloud_flags(parser)


def _add_cloud_flags(parser: argparse.ArgumentParser) -> None:
    title = "a cloud, linked from every cell (any of these adds one)"
    _add_flags(parser.add_argument_group(title), CLOUD_FLAGS)


def _add_flags(group: Any, names: Iterable[str], note: str = "") -> None:
    """`note` takes the place of each flag's default in its help."""
    for name in names:
        flag = SCENARIO_FLAGS[name]
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=flag.parse,
            help=f"{flag.help.partition('(default')[0]}{note}" if note else flag.help,
            metavar={str: "NAME", int: "N"}.get(flag.parse, "X"),  # type: ignore[call-overload]
            default=argparse.SUPPRESS,
        )


def scenario_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The scenario flags that were given, as keywords."""
    names = (*SCENARIO_FLAGS, "fading")
    return {name: value for name, value in vars(arguments).items() if name in names}


def add_problem_output(parser: argparse.ArgumentParser) -> None:
    """The flags of a command that makes a problem."""
    parser.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        help="a .json file, or a folder/ for CSV tables (default: JSON on standard output)",
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of the random draws (default: 0)")


def write_problem(problem: Problem, output: str | None) -> None:
    if output is None or output == "-":
        sys.stdout.writelines(problem_text(problem))
    else:
        problem.save(output)
        print(f"Wrote {output}: {problem!r}")


def add_problem_input(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a problem: a .json file, or a folder of CSV tables")
    add("--encoding", metavar="NAME", help="code page of CSV tables, such as cp1251")


def add_problem_changes(parser: argparse.ArgumentParser) -> None:
    """Flags that `read_problem` applies."""
    group = parser.add_argument_group("the model")
    _add_flags(group, MODEL_FLAGS, "(default: as in FILE)")
    _add_cloud_flags(parser)


def read_problem(arguments: argparse.Namespace) -> Problem:
    problem = load(arguments.file, encoding=arguments.encoding)
    changes = scenario_options(arguments)
    return changed(problem, changes) if changes else problem


def add_solver_flags(add: Callable[..., object]) -> None:
    add("--gap", metavar="X", type=number, default=DEFAULT_GAP, help="gap to prove (default: 1e-6)")
    add("--time-limit-s", metavar="X", type=number, help="seconds for a solve (default: no limit)")


def assignment(text: str) -> tuple[str, list[Any]]:
    name, _, values = text.partition("=")
    name = name.strip().replace("-", "_")
    if not (name and values):
        raise argparse.ArgumentTypeError(f"{text!r} must read like task_bits=20e3,30e3")
    return name, [_value(name, value.strip()) for value in values.split(",")]


def _value(name: str, text: str) -> Any:
    if name == "run_at":
        return decisions(text)
    try:
        return int(text) if text.isdecimal() and len(text) < 16 else number(text)
    except argparse.ArgumentTypeError:
        if name in SCENARIO_FLAGS and SCENARIO_FLAGS[name].parse is not str:
            raise
        return _SWITCH.get(text.lower(), text)
