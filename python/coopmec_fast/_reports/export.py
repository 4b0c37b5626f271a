"""A solution as plain tables, for pandas or a spreadsheet."""

from pathlib import Path
from typing import Any

import numpy as np

from .._files.csv_writer import write_csv
from .._files.documents import read_document, write_document
from .._files.text import checked_path
from .._model.allocation import total_by
from .._model.columns import NUMERIC, TABLES, Indices
from .._model.fields import CELL_FIELDS, USER_FIELDS
from .._model.problem import Problem
from .._model.solution import Solution
from .._model.tables import Cells, Users
from .._support.atomic import PathLike, atomic_folder
from .._support.optional import import_optional
from .sensitivities import has_sensitivities, sensitivities_of
from .usage import Usage, with_allocation

FORMAT, VERSION = "coopmec-solution-tables", 3
_MANIFEST = "format.json"
_SCALARS = ("status", "message", "method", "energy_j", "lower_bound_j", "gap", "cost_j")

Columns = dict[str, Any]


def to_pandas(problem: Problem, solution: Solution) -> dict[str, Any]:
    """The DataFrames "users", "cells", "links" and "flows", with the problem's names in them.

    A problem that has channels also gets "channels".
    """
    tables = _tables(problem, solution)
    pandas = import_optional("pandas", extra="pandas", purpose="A DataFrame")
    return {name: pandas.DataFrame(columns) for name, columns in tables.items()}


def to_csv(problem: Problem, solution: Solution, folder: PathLike) -> None:
    """Write the tables of `to_pandas` into a folder. It replaces only an earlier export."""
    tables, target = _tables(problem, solution), checked_path(folder)
    files = [*(f"{name}.csv" for name in (*TABLES, "flows")), _MANIFEST]
    _check_folder(target, files)
    with atomic_folder(target, files) as temporary:
        for name, columns in tables.items():
            write_csv(temporary / f"{name}.csv", columns)
        scalars = {name: getattr(solution, name) for name in _SCALARS}
        write_document(temporary / _MANIFEST, FORMAT, VERSION, scalars)


def _check_folder(folder: Path, files: list[str]) -> None:
    """A problem's folder has tables of the same names, which must not be lost."""
    if folder.is_file() or (folder.suffix.lower() == ".csv" and not folder.exists()):
        raise ValueError(f"{folder}: a solution makes several CSV files, so name a folder")
    taken = [name for name in files if (folder / name).exists()]
    try:
        if taken:
            read_document(folder / _MANIFEST, FORMAT, VERSION)
    except (ValueError, FileNotFoundError):
        raise ValueError(
            f"{folder / taken[0]} exists, and is not from an earlier export; choose another folder"
        ) from None


def _tables(problem: Problem, solution: Solution) -> dict[str, Columns]:
    solution = with_allocation(problem, solution, "an export")
    usage = Usage(problem, solution)
    tables = {
        "users": _users(usage),
        "cells": _cells(usage),
        "links": _links(usage),
        "flows": _flows(usage),
        "channels": _channels(usage),
    }
    if has_sensitivities(solution):
        for name, derivatives in vars(sensitivities_of(usage)).items():
            tables[NUMERIC[name].table][f"energy_per_{name}"] = derivatives
    if not len(problem.channels):
        del tables["channels"]
    return tables


def _users(usage: Usage) -> Columns:
    problem = usage.problem
    names = [name for name in USER_FIELDS if name != "run_at" or problem.tasks == "whole"]
    names.remove("via")
    return (
        _keyed("user", problem.users, np.arange(len(problem.users)))
        | _keyed("cell", problem.cells, problem.users.cell)
        | {name: getattr(usage.solution, name) for name in names}
        | _keyed("via", problem.cells, usage.via)
        | {"task_bits": problem.users.task_bits, "cost_j": usage.user_cost_j}
    )


def _cells(usage: Usage) -> Columns:
    cells, sends = usage.problem.cells, usage.solution.offloaded_bits > 0
    return (
        _keyed("cell", cells, np.arange(len(cells)))
        | {"users": usage.users_in_cell, "server_hz": cells.server_hz, "load_hz": usage.load_hz}
        | {name: getattr(usage.solution, name) for name in CELL_FIELDS}
        | {"own_cycles": usage.cycles - usage.guest_cycles, "guest_cycles": usage.guest_cycles}
        | {"utilisation": usage.server_use, "dropped_users": usage.dropped_in_cell}
        | {"senders": np.bincount(usage.via[sends], minlength=len(cells))}
    )


def _links(usage: Usage) -> Columns:
    cells, links = usage.problem.cells, usage.problem.links
    return (
        _keyed("source", cells, links.source)
        | _keyed("target", cells, links.target)
        | {"rate_bps": links.rate_bps, "forwarded_bits": usage.link_bits}
        | {"capacity_bps": links.capacity_bps, "latency_s": links.latency_s}
        | {"load_bps": usage.load_bps, "link_price": usage.solution.link_price}
        | {"utilisation": usage.link_use}
    )


def _channels(usage: Usage) -> Columns:
    problem, channels = usage.problem, usage.problem.channels
    sent = usage.solution.offloaded_bits[usage.uses_channel]
    return (
        _keyed("user", problem.users, channels.user)
        | _keyed("station", problem.cells, channels.station)
        | {"gain": channels.gain, "offloaded_bits": total_by(usage.channel, sent, len(channels))}
    )


def _flows(usage: Usage) -> Columns:
    problem, flows = usage.problem, usage.flows
    names = ("bits", "hz", "rate_bps", "slot_s", "bandwidth_hz", "power_w")
    paths = [" ".join(str(link) for link in path if link >= 0) for path in flows.path.tolist()]
    return (
        _keyed("user", problem.users, flows.user)
        | _keyed("server", problem.cells, flows.server)
        | {name: getattr(flows, name) for name in names}
        | {"path": [f"[{path}]" for path in paths]}
    )


def _keyed(key: str, table: Cells | Users, rows: Indices) -> Columns:
    """A column of row numbers, and beside it their names if the table has any."""
    names = table.name
    if names is None:
        return {key: rows}
    return {key: rows, f"{key}_name": [names[row] for row in rows.tolist()]}
