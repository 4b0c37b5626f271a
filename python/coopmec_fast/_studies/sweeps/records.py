"""A problem with its solution as one run of float64 values, and many such runs as arrays."""

from collections.abc import Iterator
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model.columns import TABLES, Floats, Indices
from ..._model.fields import CELL_FIELDS
from ..._model.fields import PAPER_FLOW_FIELDS as FLOW_FIELDS
from ..._model.fields import PAPER_USER_FIELDS as USER_FIELDS
from ..._model.problem import Problem
from ..._model.solution import Solution

STATUSES = ("optimal", "feasible", "infeasible", "unsolved")
NUMBER = np.dtype("<f8")

_INPUTS = {
    table: [name for name, column in columns.items() if not column.is_label]
    for table, columns in TABLES.items()
}
#: A record is the job's number from 1, these counts, the scalars, these columns, the job's results
#: for the table, and its number again.
_COLUMNS = {
    "cell_count": [*_INPUTS["cells"], *CELL_FIELDS],
    "user_count": [*_INPUTS["users"], *USER_FIELDS],
    "link_count": _INPUTS["links"],
    "flow_count": [f"flows.{name}" for name in FLOW_FIELDS],
}
_SCALARS = ("status", "energy_j", "lower_bound_j")
_HEAD = 1 + len(_COLUMNS) + len(_SCALARS)
_INDEX_COLUMNS = ("cell", "source", "target", "flows.user", "flows.server")


def array_names() -> list[str]:
    return [*_SCALARS, *_COLUMNS, *(name for names in _COLUMNS.values() for name in names)]


def pack(index: int, problem: Problem, solution: Solution, results: Floats) -> bytes:
    flows = solution.flows
    columns = {name: getattr(solution, name) for name in (*CELL_FIELDS, *USER_FIELDS)}
    columns |= {f"flows.{name}": getattr(flows, name) for name in FLOW_FIELDS}
    for table in TABLES:
        columns |= getattr(problem, table).to_dict()
    counts = [len(columns[names[0]]) for names in _COLUMNS.values()]
    scalars = [STATUSES.index(solution.status), solution.energy_j, solution.lower_bound_j]
    body = [columns[name] for names in _COLUMNS.values() for name in names]
    parts = [[index + 1, *counts, *scalars], *body, results, [index + 1]]
    return np.concatenate(parts, dtype=NUMBER).tobytes()


def boundaries(values: Floats, results: int) -> Indices:
    """Where each whole record starts, and where the last ends. A torn tail is left out."""
    ends, widths = [0], [len(names) for names in _COLUMNS.values()]
    while ends[-1] + _HEAD < len(values):
        number, *counts = values[ends[-1] : ends[-1] + 1 + len(widths)].tolist()
        end = ends[-1] + _HEAD + sum(map(mul, counts, widths)) + results + 1
        if not (ends[-1] < end <= len(values) and number == len(ends) == values[int(end) - 1]):
            break
        ends.append(int(end))
    return np.array(ends, dtype=np.int64)


def results_in(values: Floats, ends: Indices, results: int) -> Floats:
    return values.take(ends[:, None] - 1 - results + np.arange(results))


def unpack(values: Floats, starts: Indices) -> Iterator[tuple[str, NDArray[Any]]]:
    """One array after another, each with a row for every record. Short rows end in padding."""
    for offset, name in enumerate(_SCALARS, 1 + len(_COLUMNS)):
        column = values[starts + offset]
        yield name, np.array(STATUSES)[column.astype(np.int64)] if name == "status" else column
    position = starts + _HEAD
    for offset, (count_name, names) in enumerate(_COLUMNS.items(), 1):
        counts = values[starts + offset].astype(np.int64)
        yield count_name, counts
        places = np.arange(counts.max())
        filled = places < counts[:, None]
        for name in names:
            stacked = np.full(filled.shape, -1 if name in _INDEX_COLUMNS else 0.0)
            stacked[filled] = values[(position[:, None] + places)[filled]]
            yield name, stacked
            position = position + counts
