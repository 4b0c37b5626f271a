"""Flags that several commands share. Each is named after the keyword that it sets."""

import argparse
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

from .._files.problems import load, problem_text
from .._methods.settings import DEFAULT_GAP
from .._model.columns import ACCESSES, DECISION_WORDS, VARIABLE, Column
from .._model.problem import Problem
from .._networks.changes import changed
from .._networks.links import TOPOLOGIES
from .._networks.options import CLOUD_COLUMNS, CLOUD_PREFIX
from .failures import failed

_SWITCH = {"true": True, "false": False}


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        message = f"{text!r} is not a number; use SI units without a suffix, as in 20e3 or 0.1"
        raise argparse.ArgumentTypeError(message) from None


def numbers(text: str) -> float | list[float]:
    """One number for every row, or one for each with commas between them."""
    return [number(part) for part in text.split(",")] if "," in text else number(text)


def factor(text: str) -> float:
    if "," in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not one factor; coopmec plan takes several")
    if not 0 <= (value := number(text)) < inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite factor of 0 or more")
    return value


def _decisions(name: str, text: str) -> float | list[float]:
    """As `numbers`, where words such as "anywhere" stand for theirs."""
    parts, words = [part.strip() for part in text.lower().split(",")], DECISION_WORDS[name]
    try:
        return numbers(",".join(str(words.get(part, part)) for part in parts))
    except argparse.ArgumentTypeError:
        message = f"{text!r} is not {', '.join(words)}, or the number of a cell"
        raise argparse.ArgumentTypeError(message) from None


@dataclass(frozen=True)
class Flag:
    parse: Callable[[str], Any]
    help: str
    #: What a builder takes if the flag is not given.
    default: str


# For the help: the builders' values, where the column has another default or none.
_DEFAULTS = {
    "server_hz": "1.7e9,3.6e9,3.8e9,4.5e9",
    "bandwidth_hz": "4e6",
    "noise_w": "1e-13",
    "task_bits": "20e3",
    "cycles_per_bit": "drawn from 500 to 1500",
    "deadline_s": "0.1",
    "max_cpu_hz": "drawn from 3e8 to 7e8",
    "capacitance": "1e-26",
    "channel_gain": "path loss and fading",
    "gain": "path loss and fading",
    "rate_bps": "2e6; with a capacity, inf",
    "cloud_server_hz": "1e12",
    "cloud_rate_bps": "inf",
}


def _column_flag(name: str, column: Column) -> Flag:
    meaning = "whole tasks: " * column.whole_only + column.meaning
    if column.kind == "decision":
        return Flag(partial(_decisions, name), meaning, "anywhere")
    is_single = name != column.name and column.table == "cells"  # There is one cloud.
    default = _DEFAULTS.get(name, "none" if column.default is None else f"{column.default:g}")
    return Flag(number if is_single else numbers, meaning, default)


MODEL_FLAGS = {
    "access": Flag(str, f"how users share a band: {', '.join(ACCESSES)}", "tdma"),
    "tasks": Flag(str, "split at any bit, or run whole in one place", "split"),
    "max_hops": Flag(int, "most links that a flow may cross", "1"),
}
COLUMN_FLAGS = {name: _column_flag(name, column) for name, column in VARIABLE.items()}
_CLOUD_FLAGS = {
    CLOUD_PREFIX + name: _column_flag(CLOUD_PREFIX + name, VARIABLE[name]) for name in CLOUD_COLUMNS
}
#: The keywords of `paper_scenario`, other than `seed` and `fading`.
SCENARIO_FLAGS = {
    **MODEL_FLAGS,
    "stations": Flag(int, "whole tasks with bands: nearest sites that a user can reach", "1"),
    "topology": Flag(str, ", ".join(TOPOLOGIES), "mesh"),
    "cells": Flag(int, "number of cells", "4"),
    "users_per_cell": Flag(int, "users in each cell", "7"),
    **COLUMN_FLAGS,
    "min_distance_m": Flag(number, "nearest that a user is to its site", "50"),
    "max_distance_m": Flag(number, "farthest that a user is from its site", "200"),
    "site_spacing_m": Flag(number, "distance between neighbouring sites", "400"),
    "carrier_hz": Flag(number, "carrier frequency in the path loss", "2.5e9"),
    **_CLOUD_FLAGS,
}


def add_scenario_flags(
    parser: argparse.ArgumentParser, names: Iterable[str] = SCENARIO_FLAGS
) -> None:
    """Add `--task-bits` and its like, and `--no-fading`. A flag that is not given stays unset."""
    group = parser.add_argument_group("scenario (SI units; a column takes one value, or one a row)")
    _add_flags(group, [name for name in names if name not in _CLOUD_FLAGS])
    group.add_argument(
        "--no-fading",
        dest="fading",
        action="store_false",
        default=argparse.SUPPRESS,
        help="path loss only, without Rayleigh fading",
    )
    title = "a cloud, linked from every cell (any of these adds one)"
    _add_flags(parser.add_argument_group(title), _CLOUD_FLAGS)


def _add_flags(group: Any, names: Iterable[str], with_defaults: bool = True) -> None:
    for name in names:
        flag = SCENARIO_FLAGS[name]
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=flag.parse,
            help=f"{flag.help} (default: {flag.default})" if with_defaults else flag.help,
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


def add_problem_changes(parser: argparse.ArgumentParser, with_scale: bool = True) -> None:
    """Flags that `read_problem` applies."""
    title = "changes to FILE for this run (SI units; a column takes one value, or one a row)"
    group = parser.add_argument_group(title)
    if with_scale:
        group.add_argument("--scale", metavar="X", type=factor, help="a factor on all task_bits")
    group.add_argument(
        "--fail",
        metavar="WHAT",
        action="append",
        default=[],
        help="server=CELL, link=CELL,CELL or link=ROW, with cells by name or number; repeatable",
    )
    _add_flags(group, [*MODEL_FLAGS, *COLUMN_FLAGS], False)
    title = "the cloud of FILE and the links to it (without one, any of these adds it)"
    _add_flags(parser.add_argument_group(title), _CLOUD_FLAGS, False)


def read_problem(arguments: argparse.Namespace) -> Problem:
    problem = load(arguments.file, encoding=arguments.encoding)
    changes = scenario_options(arguments)
    if changes:
        problem = changed(problem, changes)
    if (scale := getattr(arguments, "scale", None)) is not None:
        problem = problem.replace(task_bits=scale * problem.users.task_bits)
    return failed(problem, arguments.fail) if arguments.fail else problem


def add_report_flags(add: Callable[..., object]) -> None:
    add("--report", metavar="FILE", help="write a report as one HTML file")
    add(
        "--no-outages",
        dest="outages",
        action="store_false",
        help="leave the worst outages out of the report; they can take a minute",
    )


def add_solver_flags(
    add: Callable[..., object], limit: str = "seconds for a solve (default: no limit)"
) -> None:
    add("--gap", metavar="X", type=number, default=DEFAULT_GAP, help="gap to prove (default: 1e-6)")
    add("--time-limit-s", metavar="X", type=number, help=limit)


def assignment(text: str) -> tuple[str, list[Any]]:
    name, _, values = text.partition("=")
    name = name.strip().replace("-", "_")
    if not (name and values):
        raise argparse.ArgumentTypeError(f"{text!r} must read like task_bits=20e3,30e3")
    return name, [_value(name, value.strip()) for value in values.split(",")]


def _value(name: str, text: str) -> Any:
    if name in DECISION_WORDS:
        return _decisions(name, text)
    try:
        return int(text) if text.isdecimal() and len(text) < 16 else number(text)
    except argparse.ArgumentTypeError:
        if name in SCENARIO_FLAGS and SCENARIO_FLAGS[name].parse is not str:
            raise
        return _SWITCH.get(text.lower(), text)
