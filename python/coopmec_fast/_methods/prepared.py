"""Hands a problem to the extension."""

from typing import Any

from numpy.typing import NDArray

from .. import _native
from .._model.columns import VARIABLE
from .._model.problem import Problem

_COLUMNS = [(VARIABLE[name].table, name) for name in _native.COLUMNS]


def solver_columns(problem: Problem) -> list[NDArray[Any]]:
    """The columns in the order that the extension reads them."""
    parts = problem.__dict__
    return [parts[table].__dict__[name] for table, name in _COLUMNS]


def prepared(problem: Problem) -> _native.Prepared:
    """The solver's form of `problem`, made once, and from that of its origin if it has one."""
    known: _native.Prepared | None = problem._prepared
    if known is None:
        if problem._origin is None:
            network = problem._structure.network()
            known = _native.Prepared(
                network, problem.access, problem.tasks, solver_columns(problem)
            )
        else:
            origin, changed = problem._origin
            known = prepared(origin).replace(changed)
        problem.__dict__["_prepared"] = known
    return known
