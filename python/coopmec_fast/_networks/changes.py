"""The builders' keywords, applied to a problem that exists already and may have a cloud."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._files.text import error_context
from .._model.clouds import appended_clouds, find_clouds
from .._model.columns import VARIABLE, Mask
from .._model.convert import as_vector
from .._model.problem import Problem
from .._support.notices import warn
from .options import CLOUD_COLUMNS, CLOUD_PREFIX, check_lengths, with_cloud


def changed(problem: Problem, keywords: Mapping[str, Any]) -> Problem:
    """As `problem.replace`, but the columns of a cloud have keywords of their own.

    Those change the problem's cloud, or add one if it has none.
    """
    columns = dict(keywords)
    _refuse_stations(problem, columns)
    cloud = {
        CLOUD_PREFIX + name: value
        for name in CLOUD_COLUMNS
        if (value := columns.pop(CLOUD_PREFIX + name, None)) is not None
    }
    if not cloud and columns.keys().isdisjoint(CLOUD_COLUMNS):
        return problem.replace(**columns)
    is_cloud = find_clouds(problem)
    if not is_cloud.any() and appended_clouds(problem)[-1]:
        is_cloud[-1] = True
        warn(
            f"cell {len(is_cloud) - 1} has no users and a link from every other, so it was taken "
            "for a cloud: cloud_server_hz and its like change it, and a single value of server_hz "
            "or of a link's column does not; to change every row, give a value for each"
        )
    if is_cloud.any():
        return _beside_a_cloud(problem, is_cloud, columns, cloud)
    if not cloud:
        return problem.replace(**columns)
    decisions = {"run_at": columns.pop("run_at")} if "run_at" in columns else {}
    return with_cloud(problem.replace(**columns), cloud).replace(**decisions)


def _refuse_stations(problem: Problem, columns: Mapping[str, Any]) -> None:
    if "stations" in columns:
        raise ValueError(
            "stations cannot change in a given problem, which does not hold its model of path "
            "loss; build it again with stations, or set gain to 0 to turn its channels off"
        )
    if "gain" in columns and not len(problem.channels):
        raise ValueError(
            "gain is that of a user's further stations, and the problem has none; "
            "the gain to its own cell is channel_gain"
        )


def _beside_a_cloud(
    problem: Problem, is_cloud: Mask, columns: dict[str, Any], cloud: Mapping[str, Any]
) -> Problem:
    if cloud and is_cloud.sum() > 1:
        listed = ", ".join(map(str, np.flatnonzero(is_cloud)[:5]))
        raise ValueError(
            f"{next(iter(cloud))} could mean any of several clouds (cells {listed}); "
            "set the column itself, with a value for each row"
        )
    links = problem.links
    of_cloud = {"cells": is_cloud, "links": is_cloud[links.target] | is_cloud[links.source]}
    for name in CLOUD_COLUMNS:
        table = VARIABLE[name].table
        rows, values = of_cloud[table], getattr(getattr(problem, table), name)
        if name in columns:
            given = as_vector(name, columns[name])
            if given.shape not in ((), (np.count_nonzero(~rows),)):
                check_lengths({name: given}, len(rows))
            elif rows.all():
                warn(f"{name} has no effect: every link is the cloud's; use {CLOUD_PREFIX}{name}")
            if given.shape == rows.shape:
                values = columns[name]
            else:
                values = columns[name] = _with_rows(name, values, ~rows, given)
        if CLOUD_PREFIX + name in cloud:
            with error_context("the cloud"):
                columns[name] = _with_rows(name, values, rows, cloud[CLOUD_PREFIX + name])
    return problem.replace(**columns)


def _with_rows(name: str, column: Any, rows: Mask, values: Any) -> Any:
    check_lengths({name: values}, int(rows.sum()))
    merged = as_vector(name, column).astype(float)
    merged[rows] = as_vector(name, values)
    return merged
