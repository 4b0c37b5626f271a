"""The default method: the proving solvers, all in Rust."""

from .. import _native
from .._model.fields import ARRAYS
from .._model.paper_arrays import paper_arrays
from .._model.problem import Problem
from .._model.solution import Solution
from .messages import later_message
from .prepared import prepared
from .settings import Settings


def solve_optimal(
    problem: Problem, settings: Settings, warm_start: Solution | None = None
) -> Solution:
    hint = None if warm_start is None else _hint(problem, warm_start)
    answer = prepared(problem).solve(settings, hint)
    message = later_message(problem, answer)
    return Solution(answer, "optimal", message, None, problem._fingerprint())


def _hint(problem: Problem, earlier: Solution) -> _native.Answer | None:
    if isinstance(earlier._source, _native.Answer):
        return earlier._source
    arrays = {name: earlier._array(name) for name in ARRAYS}
    if (len(earlier.slot_s), len(earlier.frame_s)) != (len(problem.users), len(problem.cells)):
        return None
    if earlier._fingerprint is None:
        arrays = paper_arrays(problem, arrays)
    return _native.Answer.hint({name: a.astype(float).reshape(-1) for name, a in arrays.items()})
