"""Who is left without service in an infeasible problem."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from math import ceil, inf, log10

import numpy as np

from .._model.columns import LARGEST, Floats
from .._model.fields import Source
from .._model.problem import Problem, raw_problem
from .settings import checked_settings

# Each solve for one user alone still reads every user. This bounds the rows read in all.
_MAX_ROWS_READ = 20_000_000
_COARSE_GAP = 1e-3


def lazy_unservable(problem: Problem, result: Source) -> Callable[[], list[int]] | Sequence[int]:
    """`unservable_users`, for when it is asked for. It keeps none of the solver's memory alive."""
    return partial(unservable_users, copy(problem)) if result.status == "infeasible" else ()


def unservable_users(problem: Problem) -> list[int]:
    """The users who are proved not to be served even with the network to themselves."""
    raw, task_bits = raw_problem(problem), problem.users.task_bits
    found, undecided = raw.unservable_users()
    for user in undecided[: _MAX_ROWS_READ // max(len(task_bits), 1)]:
        alone = raw.replace(
            {"task_bits": np.where(np.arange(len(task_bits)) == user, task_bits, 0)}
        )
        if alone.solve(checked_settings(_COARSE_GAP, None, 1, 1), None).status == "infeasible":
            found.append(user)
    return sorted(found)


def dropped_at_high_cost(problem: Problem, time_limit_s: float) -> tuple[float, Floats | None]:
    """A drop cost far above the cost of any task, and the bits that a short solve then drops."""
    users = problem.users
    # A watt until the deadline is more than a phone spends.
    task_j = (users.weight + users.delay_weight) * np.where(
        users.deadline_s < inf, users.deadline_s, 1.0
    )
    cost_j = min(10.0 ** ceil(log10(max(100 * task_j.max(initial=0), 1))), LARGEST)
    lenient = raw_problem(problem).replace({"drop_cost_j": np.full(len(users), cost_j)})
    result = lenient.solve(checked_settings(_COARSE_GAP, time_limit_s, None, 100), None)
    return cost_j, result.column("dropped_bits") if result.cost_j < inf else None
