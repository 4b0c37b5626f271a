"""Rows are paired by position, so the labels that pandas gives them must not say otherwise."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._support.notices import warn

_ADVICE = "rows are paired by position: align them with .reindex(), or pass .to_numpy()"


def check_alignment(columns: Mapping[str, Any], prefix: str = "", ordered: bool = False) -> None:
    """The labels of Series and DataFrames must not disagree with one another.

    `ordered` says that rows 0, 1, ... already mean something, as in a table that exists.
    """
    labelled = {
        name: [axis for axis in values.axes if len(axis) > 1]
        for name, values in _labelled(columns).items()
    }
    if not labelled:
        return
    (first, axes), *others = labelled.items()
    for name, other_axes in others:
        for ours, theirs in zip(axes[::-1], other_axes[::-1], strict=False):
            _compare_labels(prefix + first, ours, prefix + name, theirs)
    unlabelled = [values for name, values in columns.items() if name not in labelled]
    if ordered or any(isinstance(values, list | tuple | np.ndarray) for values in unlabelled):
        for axis in axes:
            if not axis.is_monotonic_increasing and set(axis) == set(range(len(axis))):
                warn(
                    f"the index of {prefix}{first} is out of order, and its rows are taken as they "
                    "stand; use .sort_index() to go by the index, or .to_numpy() if that is meant"
                )


def _compare_labels(name: str, labels: Any, other: str, other_labels: Any) -> None:
    if len(labels) != len(other_labels) or labels.equals(other_labels):
        return
    if set(labels) == set(other_labels):
        raise ValueError(f"{other} has the index of {name} in another order, but {_ADVICE}")
    warn(f"{name} and {other} have different indexes, but {_ADVICE}")


def check_names(columns: Mapping[str, Any], names: Sequence[str] | None, table: str) -> None:
    """Refuse a Series, or a DataFrame's columns, labelled by a table's names in another order."""
    if names is None:
        return
    for column, values in _labelled(columns).items():
        for axis in values.axes:
            # 0, 1, ... are pandas' own labels, even where the names are the same numbers.
            if len(axis) == len(names) and set(axis) != set(range(len(axis))):
                labels = [str(label) for label in axis]
                if labels != list(names) and set(labels) == set(names):
                    raise ValueError(
                        f"{column} has the names of the {table} in another order, but {_ADVICE}"
                    )


def _labelled(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Series and DataFrames, and those that are the rows of a list."""
    found = {}
    for name, values in columns.items():
        if hasattr(values, "iloc"):
            found[name] = values
        elif isinstance(values, list | tuple) and values and hasattr(values[0], "iloc"):
            found |= _labelled({f"{name}[{row}]": series for row, series in enumerate(values)})
    return found
