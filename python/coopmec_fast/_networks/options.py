"""The builders' keywords: their own options, the columns of a problem, and a cloud."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._files.text import error_context
from .._model.columns import TABLES, VARIABLE, Indices
from .._model.convert import as_vector
from .._model.limits import check_rows
from .._model.problem import Problem
from .._model.tables import Cells, Links, Users
from .._support.arguments import scalar, whole_number
from .._support.notices import unknown_name

#: The prefix and a column make a keyword, which stands for an argument of `Problem.with_cloud`.
CLOUD_PREFIX = "cloud_"
CLOUD_COLUMNS = tuple(name for name in VARIABLE if name in Problem.with_cloud.__annotations__)

_NOBODY = Users(
    cell=[], task_bits=[], cycles_per_bit=[], deadline_s=[], max_cpu_hz=[], capacitance=[],
    channel_gain=[],
)  # fmt: skip

Seed = int | list[int] | tuple[int, ...] | None

#: Keyword -> the part of a problem that it sets.
PART_OF = {name: column.table for name, column in VARIABLE.items()}
PART_OF |= {CLOUD_PREFIX + name: "cloud" for name in CLOUD_COLUMNS}


def assemble(
    cells: Cells, users: Users, links: Links, cloud: Mapping[str, Any], **keywords: Any
) -> Problem:
    """The users come last, since their `run_at` may name the cloud. `keywords` are `Problem`'s."""
    if cloud:
        network = with_cloud(Problem(cells, _NOBODY, links, tasks="whole"), cloud)
        cells, links = network.cells, network.links
    return Problem(cells, users, links, **keywords)


def with_cloud(problem: Problem, cloud: Mapping[str, Any]) -> Problem:
    arguments = {name.removeprefix(CLOUD_PREFIX): value for name, value in cloud.items()}
    with error_context("the cloud"):
        return problem.with_cloud(**arguments)


def generator(seed: object) -> "np.random.Generator":
    try:
        return np.random.default_rng(scalar(seed))
    except (TypeError, ValueError):
        raise ValueError(f"seed is {seed!r}; it must be a whole number, 0 or more") from None


def users_in_cells(users_per_cell: object, cells: int) -> Indices:
    """One count for each cell, from a single count or a list of them."""
    given = as_vector("users_per_cell", users_per_cell)
    if given.ndim == 0:
        count = whole_number("users_per_cell", given.item(), 0)
        check_rows("users", count * cells)
        return np.full(cells, count, dtype=np.int64)
    if given.shape != (cells,):
        raise ValueError(f"users_per_cell has shape {given.shape}, but there are {cells} cells")
    counts = [whole_number(f"users_per_cell[{i}]", n, 0) for i, n in enumerate(given.tolist())]
    check_rows("users", sum(counts))
    return np.array(counts, dtype=np.int64)


def by_part(keywords: Mapping[str, Any], builder: Any) -> dict[str, dict[str, Any]]:
    """Sort keywords by table, with the cloud's apart. None leaves a column at its default."""
    parts: dict[str, dict[str, Any]] = {part: {} for part in (*TABLES, "cloud")}
    for name, values in keywords.items():
        if name not in PART_OF:
            known = [*builder.__kwdefaults__, *PART_OF]
            raise ValueError(unknown_name("option or column", name, known))
        if values is not None:
            parts[PART_OF[name]][name] = values
    return parts


def check_lengths(columns: Mapping[str, Any], rows: int) -> None:
    """Blame the keyword that has the wrong length, not the default column beside it."""
    for name, values in columns.items():
        if isinstance(values, float) or (name == "channel_gain" and callable(values)):
            continue
        column = VARIABLE[name]
        if (shape := as_vector(column, values).shape) not in ((), (rows,)):
            raise ValueError(
                f"{name} has shape {shape}, but there are {rows} {column.table}; "
                "give one value for each, or a single number for all"
            )
