"""Hands a problem to the extension."""

from .. import _native
from .._model.problem import Problem


def prepared(problem: Problem) -> _native.Prepared:
    """The solver's form of `problem`, made once, and from that of its origin if it has one."""
    known: _native.Prepared | None = problem._prepared
    if known is None:
        if problem._origin is None:
            known = _native.Prepared(
                problem._structure.network(),
                problem.access,
                problem.tasks,
                problem.cells.__dict__,
                problem.users.__dict__,
                problem.links.__dict__,
            )
        else:
            origin, changed = problem._origin
            known = prepared(origin).replace(changed)
        problem.__dict__["_prepared"] = known
    return known
