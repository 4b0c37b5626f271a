"""Flags that several commands share. Each is named after the keyword that it sets."""

import argparse
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from .._files.problems import load, problem_text
from .._methods.settings import DEFAULT_GAP
from .._model.columns import ACCESSES
from .._model.problem import Problem
from .._networks.links import TOPOLOGIES
from .._networks.options import changed
from .._networks.sources import DECISIONS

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


def _decisions(text: str) -> float | list[float]:
    """As `numbers`, where "local" and "anywhere" stand for theirs."""
    parts = [part.strip() for part in text.lower().split(",")]
    try:
        return numbers(",".join(str(DECISIONS.get(part, part)) for part in parts))
    except argparse.ArgumentTypeError:
        message = f"{text!r} is not local, anywhere, or the number of a cell"
        raise argparse.ArgumentTypeError(message) from None


@dataclass(frozen=True)
class Flag:
    parse: Callable[[str], Any]
    help: str


MODEL_FLAGS = {
    "access": Flag(str, f"how users share a band: {', '.join(ACCESSES)} (default: tdma)"),
    "tasks": Flag(str, "split at any bit, or run whole in one place (default: split)"),
    "max_hops": Flag(int, "most links that a flow may cross (default: 1)"),
}
_CLOUD_FLAGS = {
    "cloud_server_hz": Flag(number, "its server's speed (default: 1e12)"),
    "cloud_joules_per_cycle": Flag(number, "cost of a cycle there (default: 0)"),
    "cloud_rate_bps": Flag(numbers, "most that one flow gets on a link to it (default: inf)"),
    "cloud_capacity_bps": Flag(numbers, "most that a link to it carries in all (default: inf)"),
    "cloud_latency_s": Flag(numbers, "delay of a link to it (default: 0)"),
    "cloud_joules_per_bit": Flag(numbers, "cost of a bit sent to it (default: 0)"),
}
#: The keywords of `paper_scenario`, other than `seed` and `fading`.
SCENARIO_FLAGS = {
    **MODEL_FLAGS,
    "topology": Flag(str, f"{', '.join(TOPOLOGIES)} (default: mesh)"),
    "cells": Flag(int, "number of cells (default: 4)"),
    "users_per_cell": Flag(int, "users in each cell (default: 7)"),
    "server_hz": Flag(numbers, "server speed, or one a cell (default: 1.7e9,3.6e9,3.8e9,4.5e9)"),
    "bandwidth_hz": Flag(numbers, "each cell's bandwidth (default: 4e6)"),
    "noise_w": Flag(numbers, "noise power (default: 1e-13)"),
    "joules_per_cycle": Flag(numbers, "cost of a server's cycle (default: 0)"),
    "max_task_hz": Flag(numbers, "whole tasks: most that one gets of a server (default: inf)"),
    "max_tasks": Flag(numbers, "whole tasks: most that a server runs (default: inf)"),
    "max_senders": Flag(numbers, "whole tasks: most users sending through a cell (default: inf)"),
    "task_bits": Flag(numbers, "task size (default: 20e3)"),
    "cycles_per_bit": Flag(numbers, "CPU cycles a bit (default: drawn from 500 to 1500)"),
    "deadline_s": Flag(numbers, "deadline (default: 0.1)"),
    "max_cpu_hz": Flag(numbers, "phone's top speed (default: drawn from 3e8 to 7e8)"),
    "capacitance": Flag(numbers, "phone's joules a cycle per Hz squared (default: 1e-26)"),
    "channel_gain": Flag(numbers, "linear power gain (default: path loss and fading)"),
    "weight": Flag(numbers, "weight of a user's energy (default: 1)"),
    "max_power_w": Flag(numbers, "cap on transmit power (default: inf)"),
    "min_offload_bits": Flag(numbers, "fewest bits that a user sends (default: 0)"),
    "max_offload_bits": Flag(numbers, "most bits that a user sends (default: inf)"),
    "min_cpu_hz": Flag(numbers, "phone's lowest speed (default: 0)"),
    "min_power_w": Flag(numbers, "whole tasks: a sender's lowest power (default: 0)"),
    "delay_weight": Flag(numbers, "whole tasks: joules that a second of delay costs (default: 0)"),
    "run_at": Flag(_decisions, "whole tasks: local, or a cell's number (default: anywhere)"),
    "drop_cost_j": Flag(numbers, "cost of leaving a task undone (default: inf)"),
    "idle_power_w": Flag(numbers, "whole tasks: a sender's power while it waits (default: 0)"),
    "via": Flag(_decisions, "whole tasks: the cell to send through (default: anywhere)"),
    "rate_bps": Flag(numbers, "most for one flow on a link (default: 2e6; with a capacity, inf)"),
    "capacity_bps": Flag(numbers, "most for all flows on a link together (default: inf)"),
    "latency_s": Flag(numbers, "delay of a link (default: 0)"),
    "joules_per_bit": Flag(numbers, "cost of a bit on a link (default: 0)"),
    "min_distance_m": Flag(number, "nearest that a user is to its site (default: 50)"),
    "max_distance_m": Flag(number, "farthest that a user is from its site (default: 200)"),
    "site_spacing_m": Flag(number, "distance between neighbouring sites (default: 400)"),
    "carrier_hz": Flag(number, "carrier frequency in the path loss (default: 2.5e9)"),
    **_CLOUD_FLAGS,
}


def add_scenario_flags(
    parser: argparse.ArgumentParser, names: Iterable[str] = SCENARIO_FLAGS
) -> None:
    """Add `--task-bits` and its like, and `--no-fading`. A flag that is not given stays unset."""
    group = parser.add_argument_group("scenario (SI units)")
    _add_flags(group, [name for name in names if name not in _CLOUD_FLAGS])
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
    _add_flags(parser.add_argument_group(title), _CLOUD_FLAGS)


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
        return _decisions(text)
    try:
        return int(text) if text.isdecimal() and len(text) < 16 else number(text)
    except argparse.ArgumentTypeError:
        if name in SCENARIO_FLAGS and SCENARIO_FLAGS[name].parse is not str:
            raise
        return _SWITCH.get(text.lower(), text)
