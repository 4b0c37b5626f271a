"""The table of results, as `sweep` returns it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .design import Design, label
from .results import NUMBERS, Results, result_columns
from .stack import STATUSES
from .survey import Survey
from .table_file import VERSION

Table = dict[str, NDArray[Any]]


def job_columns(design: Design) -> Table:
    """The parameters and the seed of each job."""
    drop, point = np.divmod(np.arange(design.jobs), len(design.points))
    columns = {name: _column([at[name] for at in design.points]) for name in design.parameters}
    return {name: values[point] for name, values in columns.items()} | {
        "seed": design.seed_of(drop)
    }


def _column(values: list[Any]) -> NDArray[Any]:
    is_numeric = all(isinstance(value, int | float) for value in values)
    return np.array(values if is_numeric else [label(value) for value in values])


def as_table(design: Design, survey: Survey, results: Results) -> Table:
    methods = len(design.methods)
    labels = zip([*design.headings, "seed"], job_columns(design).values(), strict=True)
    table = {name: np.repeat(values, methods) for name, values in labels}
    table["method"] = np.tile(design.methods, design.jobs)
    for place, name in enumerate(result_columns(VERSION, survey.has_whole_tasks)):
        is_number = name in NUMBERS
        table[name] = (
            results.numbers[:, :, place] if is_number else results.run_at.astype(str)
        ).flatten()
    table["status"] = np.array(STATUSES)[table["status"].astype(np.int64)]
    table["iterations"] = table["iterations"].astype(np.int64)
    return table
