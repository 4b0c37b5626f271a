"""The two plain baselines: every cell on its own, and every phone on its own."""

from functools import partial
from math import inf

import numpy as np
from numpy.typing import NDArray

from .._model.columns import Floats
from .._model.problem import Problem
from .._model.solution import ARRAYS, Solution
from .._model.tables import Users
from .prepared import prepared
from .restricted import Attempt, Clock, empty_arrays, solve_restricted
from .settings import Settings
from .shortage import explain_shortage, name_of

# A phone that is exactly fast enough must not fail on the rounding of c D / T.
_ROUNDING = 1e-12


def solve_no_cooperation(problem: Problem, settings: Settings) -> Solution:
    return solve_restricted(problem, settings, "no_cooperation", partial(without_links, problem))


def solve_local(problem: Problem, settings: Settings) -> Solution:
    return solve_restricted(problem, settings, "local", lambda _: _on_phones(problem))


def without_links(problem: Problem, clock: Clock) -> Attempt:
    alone = problem.replace(links=None) if len(problem.links) else problem
    answer = prepared(alone).solve(clock.settings(), None)
    reason, summary = answer.reason[0], "Each cell uses only its own server."
    if answer.status == "infeasible":
        shortage = explain_shortage(alone, *answer.reason).removeprefix("Infeasible: ")
        summary = f"Without cooperation, {shortage}"
    elif answer.status == "unsolved":
        summary = "No allocation without cooperation was found."
    if reason in ("time_limit", "node_limit"):
        summary += f" The search stopped at its {reason.replace('_', ' ')}."
    arrays = {name: answer.column(name) for name in ARRAYS}
    return Attempt(summary, arrays, answer.energy_j, answer.iterations)


def all_local(users: Users) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """f = c D / T, E = alpha c D f^2, and which phones cannot reach that speed."""
    cycles = users.cycles_per_bit * users.task_bits
    needed_hz = cycles / users.deadline_s
    too_slow = needed_hz * (1 - _ROUNDING) > users.max_cpu_hz
    return needed_hz, users.capacitance * cycles * needed_hz**2, too_slow


def _on_phones(problem: Problem) -> Attempt:
    users, arrays = problem.users, empty_arrays(problem)
    needed_hz, user_energy_j, too_slow = all_local(users)
    stuck = np.flatnonzero(too_slow | (users.min_offload_bits > 0))
    if len(stuck):
        user = int(stuck[0])
        why = f"has a min_offload_bits of {users.min_offload_bits[user]:,.6g}"
        if too_slow[user]:
            needs, has = needed_hz[user] / 1e9, users.max_cpu_hz[user] / 1e9
            why = f"needs {needs:.4g} GHz and has {has:.4g} GHz"
        count = f"{len(stuck):,} of {len(users):,} users"
        return Attempt(f"{count} cannot stay local: {name_of(users, user)} {why}.", arrays, inf)
    arrays["local_hz"] = np.minimum(needed_hz, users.max_cpu_hz)
    arrays["user_energy_j"] = user_energy_j
    energy_j = float(np.sum(users.weight * arrays["user_energy_j"]))
    return Attempt("Every phone computes its whole task.", arrays, energy_j)
