"""The default method: the interior-point solver with branching, all in Rust."""

from functools import partial

from .. import _native
from .._model.problem import Problem
from .._model.solution import Solution
from .messages import explain
from .prepared import prepared
from .settings import Settings


def solve_optimal(
    problem: Problem, settings: Settings, warm_start: Solution | None = None
) -> Solution:
    hint = None if warm_start is None else _hint(warm_start)
    answer = prepared(problem).solve(settings, hint)
    return Solution(answer, "optimal", partial(explain, problem, answer))


def _hint(earlier: Solution) -> _native.Answer:
    if isinstance(earlier._source, _native.Answer):
        return earlier._source
    cells, flows = [earlier.frame_s, earlier.server_price, earlier.time_price], earlier.flows
    routes = (flows.user.tolist(), flows.server.tolist(), flows.bits)
    return _native.Answer.hint(len(earlier.slot_s), cells, routes)
