"""Columns of shape (B, rows) that stand in for a problem's own, with every rule applied to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support.notices import unknown_name, warn
from .checks import check_values, extremes
from .columns import SETTINGS, TABLES, VARIABLE, Column
from .convert import as_numbers, check_alignment, check_names
from .problem import Problem
from .rules import BOUNDED, check_gains, check_radio, check_tasks, check_via, snapped_bounds

Varied = dict[str, NDArray[Any]]

# About 25 GB of results.
_MAX_RESULT_ROWS = 200_000_000
_STRUCTURE = {*TABLES, *SETTINGS} | {
    name for columns in TABLES.values() for name in columns if columns[name].kind == "index"
}


def varied_columns(problem: Problem, columns: Mapping[str, ArrayLike]) -> Varied:
    """Checked copies, which the caller cannot change while the solver reads them.

    Beside a column that varies, one without the leading axis holds for every problem.
    """
    arrays = {name: as_numbers(_column(name), values) for name, values in columns.items()}
    sizes = {name: len(values) for name, values in arrays.items() if values.ndim == 2}
    _check_sizes(problem, sizes)
    size = max(sizes.values(), default=None)
    varied = {name: _shaped(problem, name, values, size) for name, values in arrays.items()}
    check_alignment(columns, ordered=True)
    for name, values in columns.items():
        table = VARIABLE[name].table
        check_names({name: values}, getattr(getattr(problem, table), "name", None), table)
    # Adding 0 copies, converts, and turns -0.0 into 0.0.
    varied = {name: np.add(values, 0.0, dtype=float, order="C") for name, values in varied.items()}
    return varied | check_batch(problem, varied)


def batch_size(varied: Varied) -> int:
    """The number of problems; 1 if nothing varies."""
    return next(map(len, varied.values()), 1)


def any_varies(columns: Mapping[str, ArrayLike]) -> bool:
    return any(np.ndim(as_numbers(_column(name), values)) > 1 for name, values in columns.items())


def _column(name: str) -> Column:
    if name in _STRUCTURE:
        raise ValueError(f"{name} cannot vary within a batch; use problem.replace({name}=...)")
    if name not in VARIABLE:
        raise ValueError(unknown_name("numeric column", name, VARIABLE))
    return VARIABLE[name]


def _shaped(problem: Problem, name: str, array: NDArray[Any], size: int | None) -> NDArray[Any]:
    table = VARIABLE[name].table
    rows = len(getattr(problem, table))
    if size is None or array.shape not in ((), (rows,), (size, 1), (size, rows)):
        raise ValueError(
            f"{name} has shape {array.shape}; it must be (B, {rows}), a row for each problem and a "
            f"value for each of the {table}, or (B, 1) for one value per problem"
        )
    if array.shape == (size,) and size > 1:
        warn(
            f"{name} has {size} values, which are read as one for each of the {table}; for one "
            f"value per problem, give the shape ({size}, 1)"
        )
    return np.broadcast_to(array, (size, rows))


def _check_sizes(problem: Problem, sizes: Mapping[str, int]) -> None:
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise ValueError(f"the columns must hold the same number of problems, but {listed}")
    size, rows = max(sizes.values(), default=0), len(problem.users) + len(problem.cells)
    if size * rows > _MAX_RESULT_ROWS:
        raise ValueError(
            f"{size:,} problems of {rows:,} users and cells pass the limit of "
            f"{_MAX_RESULT_ROWS:,} result rows in one batch; solve them in parts"
        )


def check_batch(problem: Problem, varied: Varied) -> Varied:
    """Apply every rule. Returns the bounds that had to be snapped; see `snapped_bounds`."""
    columns = vars(problem.cells) | vars(problem.users) | vars(problem.channels) | varied
    stats = problem.cells._stats | problem.users._stats
    for name, values in varied.items():
        column = VARIABLE[name]
        check_values(column, values, len(problem.cells))
        if values.size:
            least, most = extremes(values)
            stats[name] = least, most, not least == most == column.default
    snapped = {} if BOUNDED.isdisjoint(varied) else snapped_bounds(columns, stats)
    if not varied.keys().isdisjoint(("channel_gain", "noise_w", "bandwidth_hz")):
        check_radio(columns, columns, stats, stats)
    if not varied.keys().isdisjoint(("gain", "noise_w")):
        check_gains(columns, columns)
    check_tasks(problem.tasks, columns, columns, stats, stats)
    if "via" in varied:
        check_via(varied["via"], problem.users.cell, columns)
    size = batch_size(varied)
    return {name: np.broadcast_to(v, (size, v.shape[-1])).copy() for name, v in snapped.items()}
