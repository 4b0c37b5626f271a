"""The plain baselines: every cell on its own, every phone on its own, and no phone at all."""

from functools import partial
from math import inf

import numpy as np

from .._model.columns import LOCAL, Floats, Mask
from .._model.fields import ARRAYS
from .._model.phones import best_local_hz
from .._model.problem import Problem
from .._model.solution import Solution
from .._model.tables import Links, Users
from .names import name_of
from .prepared import prepared
from .restricted import Attempt, Clock, no_allocation, solve_restricted
from .settings import Settings
from .shortage import explain_shortage

# A phone that is exactly fast enough must not fail on the rounding of c D / T.
_ROUNDING = 1e-12


def solve_no_cooperation(problem: Problem, settings: Settings) -> Solution:
    return solve_restricted(problem, settings, "no_cooperation", partial(without_links, problem))


def solve_local(problem: Problem, settings: Settings) -> Solution:
    return solve_restricted(problem, settings, "local", lambda _: _on_phones(problem))


def solve_offload_all(problem: Problem, settings: Settings) -> Solution:
    return solve_restricted(problem, settings, "offload_all", partial(_on_servers, problem))


def without_links(problem: Problem, clock: Clock) -> Attempt:
    alone = problem._variant({}, links=Links(source=[], target=[], rate_bps=[]))
    found = _best_of(alone, clock, "Each cell uses only its own server.", "without cooperation")
    found.arrays["link_price"] = np.zeros(len(problem.links))
    return found


def _on_servers(problem: Problem, clock: Clock) -> Attempt:
    users = problem.users
    capped = users.max_offload_bits < users.task_bits
    stuck = np.flatnonzero(capped | ((users.run_at == LOCAL) & (users.task_bits > 0)))
    if len(stuck):
        user, why = int(stuck[0]), "has a run_at of LOCAL"
        if capped[user]:
            why = f"has a max_offload_bits of {users.max_offload_bits[user]:,.6g}"
        return _stuck(problem, len(stuck), "offload everything", f"{name_of(users, user)} {why}")
    sending = problem._variant({"min_offload_bits": users.task_bits})
    return _best_of(sending, clock, "Every task runs on servers alone.", "with every bit offloaded")


def _best_of(restricted: Problem, clock: Clock, summary: str, condition: str) -> Attempt:
    answer = prepared(restricted).solve(clock.settings(), None)
    if answer.status == "infeasible":
        summary = f"{condition.capitalize()}, {explain_shortage(restricted, answer.reason)}."
    elif answer.status == "unsolved":
        summary = f"No allocation {condition} was found."
    if answer.reason[0] in ("time_limit", "node_limit"):
        summary += f" The search stopped at its {answer.reason[0].replace('_', ' ')}."
    arrays = {name: answer.column(name) for name in ARRAYS}
    return Attempt(summary, arrays, answer.cost_j, answer.energy_j, answer.iterations)


def all_local(users: Users) -> tuple[Floats, Floats, Mask]:
    """The best speed f for the whole task, E = alpha c D f^2, and which phones are too slow."""
    hz = best_local_hz(users, users.task_bits)
    too_slow = (hz * (1 - _ROUNDING) > users.max_cpu_hz) | ((hz == 0) & (users.task_bits > 0))
    if users._facts["deadline_s"][1] < inf:  # Then a speed of 0 is only a tiny task's rounding.
        too_slow &= hz > 0
    return hz, users.capacitance * users.cycles_per_bit * users.task_bits * hz**2, too_slow


def _on_phones(problem: Problem) -> Attempt:
    users, arrays = problem.users, no_allocation(problem)
    hz, user_energy_j, too_slow = all_local(users)
    sent_away = (users.run_at > LOCAL) & (users.task_bits > 0)
    stuck = np.flatnonzero(too_slow | (users.min_offload_bits > 0) | sent_away)
    if len(stuck):
        why = _why_not_local(users, int(stuck[0]), hz, too_slow)
        return _stuck(problem, len(stuck), "stay local", why)
    hz = arrays["local_hz"] = np.minimum(hz, users.max_cpu_hz)
    np.divide(users.cycles_per_bit * users.task_bits, hz, out=arrays["finish_s"], where=hz > 0)
    arrays["user_energy_j"] = user_energy_j
    if problem.tasks == "whole":
        arrays["run_at"] = np.maximum(users.run_at, LOCAL)
    energy_j = float(np.sum(users.weight * user_energy_j))
    cost_j = energy_j + float(np.sum(users.delay_weight * arrays["finish_s"]))
    return Attempt("Every phone computes its whole task.", arrays, cost_j, energy_j)


def _why_not_local(users: Users, user: int, hz: Floats, too_slow: Mask) -> str:
    if too_slow[user] and hz[user] == 0:
        why = "has a max_cpu_hz of 0"
    elif too_slow[user]:
        why = f"needs {hz[user] / 1e9:.4g} GHz and has {users.max_cpu_hz[user] / 1e9:.4g} GHz"
    elif users.min_offload_bits[user] > 0:
        why = f"has a min_offload_bits of {users.min_offload_bits[user]:,.6g}"
    else:
        why = f"has a run_at of {users.run_at[user]}"
    return f"{name_of(users, user)} {why}"


def _stuck(problem: Problem, count: int, rule: str, example: str) -> Attempt:
    summary = f"{count:,} of {len(problem.users):,} users cannot {rule}: {example}."
    return Attempt(summary, no_allocation(problem))
