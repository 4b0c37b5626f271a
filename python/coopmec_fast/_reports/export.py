"""A solution as four plain tables, for pandas or a spreadsheet."""

from pathlib import Path
from typing import Any

import numpy as np

from .._files.csv_writer import write_csv
from .._files.documents import read_document, write_document
from .._files.text import checked_path
from .._model.columns import Indices
from .._model.fields import CELL_FIELDS
from .._model.fields import PAPER_USER_FIELDS as USER_FIELDS
from .._model.problem import Problem
from .._model.solution import Solution
from .._model.tables import Cells, Users
from .._support.atomic import PathLike, atomic_folder
from .._support.optional import import_optional
from .sensitivities import has_sensitivities, sensitivities
from .usage import Usage, check_pair

FORMAT, VERSION = "coopmec-solution-tables", 1
_MANIFEST = "format.json"
_SCALARS = ("status", "message", "method", "energy_j", "lower_bound_j", "gap")
_TABLE_OF_SLOPE = {"server_hz": "cells", "bandwidth_hz": "cells", "rate_bps": "links"}

Columns = dict[str, Any]


def to_pandas(problem: Problem, solution: Solution) -> dict[str, Any]:
    """The DataFrames "users", "cells", "links" and "flows", with the problem's names in them."""
    tables = _tables(problem, solution)
    pandas = import_optional("pandas", extra="pandas", purpose="A DataFrame")
    return {name: pandas.DataFrame(columns) for name, columns in tables.items()}


def to_csv(problem: Problem, solution: Solution, folder: PathLike) -> None:
    """Write the tables of `to_pandas` into a folder. It replaces only an earlier export."""
    tables, target = _tables(problem, solution), checked_path(folder)
    files = [*(f"{name}.csv" for name in tables), _MANIFEST]
    _check_folder(target, files)
    with atomic_folder(target, files) as draft:
        for name, columns in tables.items():
            write_csv(draft / f"{name}.csv", columns)
        scalars = {name: getattr(solution, name) for name in _SCALARS}
        write_document(draft / _MANIFEST, FORMAT, VERSION, scalars)


def _check_folder(folder: Path, files: list[str]) -> None:
    """A problem's folder has tables of the same names, which must not be lost."""
    if folder.is_file() or (folder.suffix.lower() == ".csv" and not folder.exists()):
        raise ValueError(f"{folder}: a solution makes four CSV files, so name a folder")
    taken = [name for name in files if (folder / name).exists()]
    try:
        if taken:
            read_document(folder / _MANIFEST, FORMAT, VERSION)
    except (ValueError, FileNotFoundError):
        raise ValueError(
            f"{folder / taken[0]} exists, and is not from an earlier export; choose another folder"
        ) from None


def _tables(problem: Problem, solution: Solution) -> dict[str, Columns]:
    check_pair(problem, solution, "an export")
    cells, users, links, flows = problem.cells, problem.users, problem.links, solution.flows
    usage = Usage(problem, solution)
    tables = {
        "users": _keyed("user", users, np.arange(len(users)))
        | _keyed("cell", cells, users.cell)
        | {name: getattr(solution, name) for name in USER_FIELDS},
        "cells": _keyed("cell", cells, np.arange(len(cells)))
        | {"users": usage.users_in_cell, "server_hz": cells.server_hz, "load_hz": usage.load_hz}
        | {name: getattr(solution, name) for name in CELL_FIELDS},
        "links": _keyed("source", cells, links.source)
        | _keyed("target", cells, links.target)
        | {"rate_bps": links.rate_bps, "forwarded_bits": usage.link_bits},
        "flows": _keyed("user", users, flows.user)
        | _keyed("server", cells, flows.server)
        | {"bits": flows.bits, "hz": flows.hz},
    }
    if has_sensitivities(solution):
        for name, slopes in vars(sensitivities(problem, solution)).items():
            tables[_TABLE_OF_SLOPE.get(name, "users")][f"energy_per_{name}"] = slopes
    return tables


def _keyed(key: str, table: Cells | Users, rows: Indices) -> Columns:
    """A column of row numbers, and beside it their names if the table has any."""
    names = table.name
    if names is None:
        return {key: rows}
    return {key: rows, f"{key}_name": [names[row] for row in rows.tolist()]}
