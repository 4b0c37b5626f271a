"""A plan as one JSON file, with its problem, its scenarios and their solutions."""

from __future__ import annotations

import os
from math import inf, isclose
from typing import Any

import numpy as np

from .._files.documents import check_keys, decode_numbers, read_document, write_document
from .._files.problems import problem_from_members, problem_members
from .._files.solution_json import joules, solution_from_members, solution_members
from .._files.text import checked_path, error_context
from .._model.fields import STATUSES, Reason
from .._model.problem import fingerprint, write
from .._model.solution import fingerprint_of
from .._model.variants import batch_size
from .._support.atomic import PathLike
from .._support.notices import unknown_name
from .plan import (
    Plan,
    checked_budget,
    checked_build_cost,
    checked_scenarios,
    checked_shares,
    mean_cost_j,
)
from .stacked import Batch, stack

FORMAT = "coopmec-plan"
VERSION = 1
_SOLUTION_VERSION = 3
_FIELDS = ("status", "message", "cost_j", "lower_bound_j", "gap", "budget", "build_cost", "shares")


@write.register
def save_plan(plan: Plan, path: PathLike) -> None:
    if checked_path(path).suffix.lower() == ".csv":
        raise ValueError(f"{os.fspath(path)}: a plan is saved as JSON")
    members = {name: getattr(plan, name) for name in (*_FIELDS, "built")}
    members["problem"], members["scenarios"] = problem_members(plan.problem), plan.batch._varied
    members["solutions"] = {
        str(row): solution_members(solution)[1] for row, solution in enumerate(plan.batch)
    }
    members["reasons"] = {str(row): list(reason) for row, reason in plan.batch._reasons.items()}
    write_document(path, FORMAT, VERSION, members)


def load_plan(path: PathLike) -> Plan:
    """Read a plan from a file. Its claims are taken on trust.

    Args:
        path: A JSON file from `Plan.save` or `coopmec plan -o`.

    Returns:
        The `Plan`, bit for bit as it was saved.

    Raises:
        ValueError: If the file is damaged, of another kind, or from a newer release.
        OSError: If it cannot be read.
    """
    members = read_document(checked_path(path), FORMAT, VERSION)
    with error_context(os.fspath(path)):
        groups = ("problem", "scenarios", "solutions", "reasons")
        check_keys("the plan", members, (*_FIELDS, "built", *groups))
        for name in groups:
            if not isinstance(members[name], dict):
                raise ValueError(f'"{name}" must be an object')
        status, message, built = members["status"], members["message"], members["built"]
        if not isinstance(status, str) or not isinstance(message, str):
            raise ValueError('"status" and "message" must be text')
        if status not in STATUSES:
            raise ValueError(unknown_name("status", status, STATUSES))
        batch = _batch(members)
        problem = batch._problem
        if not isinstance(built, list) or list(map(type, built)) != [bool] * len(problem.cells):
            raise ValueError('"built" must be a list with true or false for each cell')
        built = np.array(built)
        if problem.cells.server_hz[~built].any():
            raise ValueError('"built" is false for a server that the problem has')
        budget = checked_budget(decode_numbers("budget", members["budget"]))
        costs = checked_build_cost(problem, decode_numbers("build_cost", members["build_cost"]))
        shares = checked_shares(decode_numbers("shares", members["shares"]), len(batch))
        cost_j, bound_j = joules(members, "cost_j"), joules(members, "lower_bound_j")
        is_found = status in ("optimal", "feasible")
        if bound_j > cost_j or (cost_j < inf) != is_found:
            raise ValueError(f"status {status!r}, cost_j and lower_bound_j contradict each other")
        if not isclose(cost_j, mean_cost_j(batch, shares)):
            raise ValueError("cost_j is not the mean of the solutions' costs")
        return Plan(status, cost_j, bound_j, message, built, problem, batch, budget, costs, shares)


def _batch(members: dict[str, Any]) -> Batch:
    problem, columns = problem_from_members(members["problem"]), {}
    for name, rows in members["scenarios"].items():
        if not isinstance(rows, list):
            raise ValueError(f"scenarios: {name} must be a list with a row for each scenario")
        columns[name] = [decode_numbers(f"{name}[{row}]", own) for row, own in enumerate(rows)]
    varied = checked_scenarios(problem, columns)
    rows = [str(row) for row in range(batch_size(varied))]
    check_keys("solutions", members["solutions"], rows)
    solutions = []
    for row in rows:
        with error_context(f"solution {row}"):
            if not isinstance(members["solutions"][row], dict):
                raise ValueError("it must be an object")
            solutions.append(solution_from_members(members["solutions"][row], _SOLUTION_VERSION))
    reasons = {
        int(row): _reason(row, members["reasons"]) for row in rows if row in members["reasons"]
    }
    batch = stack(problem, varied, solutions, reasons)
    for index, solution in enumerate(solutions):
        if fingerprint_of(solution) != fingerprint(batch.problem(index)):
            raise ValueError(f"solution {index} is not that of the problem in its scenario")
    return batch


def _reason(row: str, reasons: dict[str, Any]) -> Reason:
    match reasons[row]:
        case [str(name), list(rows), needed, available] if all(type(one) is int for one in rows):
            return name, rows, *map(float, decode_numbers("reasons", [needed, available]))  # type: ignore[return-value]
    raise ValueError(f"reasons: {row} must be a name, a list of rows and two numbers")
