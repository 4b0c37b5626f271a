"""Hands a problem to the extension."""

from .. import _native
from .._model.columns import NUMERIC, Floats
from .._model.problem import Problem

_COLUMNS = [(NUMERIC[name].table, name) for name in _native.COLUMNS]


def prepare(problem: Problem, **changed: Floats) -> _native.Prepared:
    """The solver's form of `problem`, with some columns swapped for others that are not checked."""
    columns = [
        changed[name] if name in changed else getattr(getattr(problem, table), name)
        for table, name in _COLUMNS
    ]
    return _native.Prepared(problem.users.cell, problem.links.source, problem.links.target, columns)


def prepared(problem: Problem) -> _native.Prepared:
    """The same, made once for each problem."""
    known: _native.Prepared | None = problem._prepared
    if known is None:
        known = problem._prepared = prepare(problem)
    return known
