"""A solution as plain tables, for pandas or a spreadsheet, and as GeoJSON for a GIS."""

from __future__ import annotations

import json
from collections.abc import Iterator
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from .._files.csv_writer import write_csv
from .._files.documents import read_document, write_document
from .._files.text import checked_path
from .._model.allocation import total_by
from .._model.clouds import find_clouds
from .._model.columns import COORDINATES, NUMERIC, TABLES, Indices
from .._model.fields import CELL_FIELDS, USER_FIELDS
from .._model.problem import Problem
from .._model.solution import Solution
from .._model.tables import Cells, Users
from .._support.atomic import PathLike, atomic_folder, atomic_write
from .._support.optional import import_optional
from .sensitivities import has_sensitivities, sensitivities_of
from .services import by_service
from .usage import Usage, with_allocation

FORMAT, VERSION = "coopmec-solution-tables", 3
_MANIFEST = "format.json"
_SCALARS = ("status", "message", "method", "energy_j", "lower_bound_j", "gap", "cost_j")

Columns = dict[str, Any]


def to_pandas(problem: Problem, solution: Solution) -> dict[str, Any]:
    """Give a solution as pandas tables, with the problem's names and positions in them.

    An optimal solution's tables also have its sensitivities, in columns named energy_per_....

    Args:
        problem: The problem that was solved; for a row of a batch, `batch.problem(i)`.
        solution: Its `Solution`.

    Returns:
        A dict of the DataFrames "users", "cells", "links" and "flows". A problem that has channels
        also gets "channels", and one with services "services".

    Raises:
        ValueError: If the solution is that of another problem, or has no allocation.
        ImportError: If pandas is not installed.
    """
    tables = _tables(problem, solution)
    pandas = import_optional("pandas", extra="pandas", purpose="A DataFrame")
    return {name: pandas.DataFrame(columns) for name, columns in tables.items()}


def to_csv(problem: Problem, solution: Solution, folder: PathLike) -> None:
    """Write a solution as CSV tables: users.csv, cells.csv, links.csv and flows.csv.

    A problem that has channels or services gets a table of those too, and format.json holds the
    status and the cost. The columns are those of `to_pandas`, but pandas is not needed.

    Args:
        problem: The problem that was solved; for a row of a batch, `batch.problem(i)`.
        solution: Its `Solution`.
        folder: Where to write. It is made if it is new, and only an earlier export in it is
            replaced.

    Raises:
        ValueError: If the solution is that of another problem, or has no allocation; or if the
            folder holds other files of those names.
        OSError: If it cannot be written. What was there before is then kept.
    """
    tables, target = _tables(problem, solution), checked_path(folder)
    files = [*(f"{name}.csv" for name in (*TABLES, "flows")), _MANIFEST]
    if "services" in tables or _is_table_of_services(target / "services.csv"):
        files.insert(-1, "services.csv")
    _check_folder(target, files)
    with atomic_folder(target, files) as temporary:
        for name, columns in tables.items():
            write_csv(temporary / f"{name}.csv", columns)
        scalars = {name: getattr(solution, name) for name in _SCALARS}
        write_document(temporary / _MANIFEST, FORMAT, VERSION, scalars)


def _is_table_of_services(path: Path) -> bool:
    """Whether an earlier export wrote it. A folder may hold a file of that name from elsewhere."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return b"service,users,dropped_users," in stream.read(40)


def to_geojson(problem: Problem, solution: Solution, path: PathLike) -> None:
    """Write a solution for a GIS: cells and users as points, and links as lines.

    Each feature has the columns of `to_pandas` as its properties, and "table" tells the three kinds
    apart. A cloud and its links have no geometry.

    Args:
        problem: The problem that was solved; for a row of a batch, `batch.problem(i)`.
        solution: Its `Solution`.
        path: The GeoJSON file to write.

    Raises:
        ValueError: If the solution is that of another problem, or has no allocation; or if the
            cells have no latitude and longitude.
        OSError: If it cannot be written. What was there before is then kept.
    """
    tables = _tables(problem, solution)
    check_degrees(problem)
    with atomic_write(checked_path(path)) as stream:
        stream.write('{"type": "FeatureCollection", "features": [')
        for count, feature in enumerate(_features(problem, tables)):
            stream.write(f"{',' * (count > 0)}\n{json.dumps(feature, allow_nan=False)}")
        stream.write("\n]}\n")


def check_degrees(problem: Problem) -> None:
    if problem.cells.latitude is None:
        raise ValueError(
            "GeoJSON needs the cells' latitude and longitude, which this problem lacks; build it "
            "from positions in degrees, or export tables, which hold any x_m and y_m"
        )


def _features(problem: Problem, tables: dict[str, Columns]) -> Iterator[dict[str, Any]]:
    """A cloud has no real place, so neither it nor its links get a geometry."""
    sites, links = _points(problem.cells), problem.links
    for cloud in np.flatnonzero(find_clouds(problem)).tolist():
        sites[cloud] = None
    ends = [[sites[a], sites[b]] for a, b in zip(links.source, links.target, strict=True)]
    shapes: dict[str, tuple[str, list[Any]]] = {
        "links": ("LineString", [None if None in pair else pair for pair in ends]),
        "users": ("Point", _points(problem.users)),
        "cells": ("Point", sites),
    }
    for table, (kind, places) in shapes.items():
        columns = {
            name: values.tolist() if isinstance(values, np.ndarray) else values
            for name, values in tables[table].items()
        }
        for row, place in enumerate(places):
            own = {name: _json_value(values[row]) for name, values in columns.items()}
            geometry = place and {"type": kind, "coordinates": place}
            yield {"type": "Feature", "geometry": geometry, "properties": {"table": table, **own}}


def _points(table: Cells | Users) -> list[Any]:
    if table.latitude is None or table.longitude is None:
        return [None] * len(table)
    east = np.where(table.longitude > 180, table.longitude - 360, table.longitude)
    return list(np.column_stack([east, table.latitude]).tolist())


def _json_value(value: Any) -> Any:
    """Infinity is null: the text "inf" would make a GIS read the whole column as text."""
    return None if isinstance(value, float) and not isfinite(value) else value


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
    tables["users"] |= _labels(problem.users)
    tables["cells"] |= _labels(problem.cells)
    if not len(problem.channels):
        del tables["channels"]
    if problem.users.service is not None:
        tables["services"] = by_service(usage)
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


def _labels(table: Cells | Users) -> Columns:
    names = [*(name for pair in COORDINATES for name in pair), "service"]
    return {name: values for name in names if (values := getattr(table, name, None)) is not None}


def _keyed(key: str, table: Cells | Users, rows: Indices) -> Columns:
    """A column of row numbers, and beside it their names if the table has any."""
    names = table.name
    if names is None:
        return {key: rows}
    return {key: rows, f"{key}_name": [names[row] for row in rows.tolist()]}
