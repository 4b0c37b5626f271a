"""The baselines: every cell on its own, every phone on its own, and no phone at all."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np

from .._model.allocation import best_local_hz, bits_worth_running
from .._model.columns import DROPPED, LOCAL, Floats, Mask
from .._model.fields import ARRAYS, Arrays, Status, Stored, empty_arrays, relative_gap
from .._model.problem import NO_LINKS, Problem, fingerprint, raw_problem, variant
from .._model.solution import Solution
from .._model.tables import Users, is_used
from .._native import RawSolution
from .infeasibility import explain_infeasibility, name_of
from .messages import INVALID_BOUND
from .settings import Settings

_WITHOUT_ALLOCATION = {
    "infeasible": 'No method can find an allocation; method "optimal" proves it, and says why.',
    "unsolved": 'Try method "optimal".',
}

# A phone that is exactly fast enough must not fail on the rounding of c D / T.
_ROUNDING = 1e-12


def solve_no_cooperation(problem: Problem, settings: Settings) -> Solution:
    return solve_restricted(problem, settings, "no_cooperation", partial(without_links, problem))


def solve_local(problem: Problem, settings: Settings) -> Solution:
    return solve_restricted(problem, settings, "local", lambda _: _on_phones(problem))


def solve_offload_all(problem: Problem, settings: Settings) -> Solution:
    return solve_restricted(problem, settings, "offload_all", partial(_on_servers, problem))


class Clock:
    """One time limit, shared by several solves."""

    def __init__(self, settings: Settings) -> None:
        limit = settings.time_limit_s
        self._settings = settings
        self._stop_at = inf if limit is None else time.monotonic() + limit

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self._stop_at

    def settings(self, share: float = 1.0) -> Settings:
        """Settings that allow this share of the time left."""
        if self._stop_at == inf:
            return self._settings
        left = max(self._stop_at - time.monotonic(), 0.0)
        return self._settings._replace(time_limit_s=share * left)


@dataclass(frozen=True)
class Attempt:
    """What a baseline found. `summary` is the first sentence of the message."""

    summary: str
    arrays: Arrays
    cost_j: float = inf
    energy_j: float = inf
    iterations: int = 0


def no_allocation(problem: Problem) -> Arrays:
    cells, users, links = map(len, (problem.cells, problem.users, problem.links))
    return empty_arrays(cells=cells, users=users, links=links) | {"via": problem.users.cell}


def solve_restricted(
    problem: Problem, settings: Settings, method: str, search: Callable[[Clock], Attempt]
) -> Solution:
    """Run a baseline's `search`, and judge it by the bound that the default method proves."""
    clock = Clock(settings)
    best = raw_problem(problem).solve(clock.settings(share=0.5), None)
    found = search(clock)
    proof = _best_bound(problem, best, found.cost_j, clock)
    is_invalid = proof.reason[0] == "invalid_bound" or proof.contradicts(found.cost_j)
    bound = 0.0 if is_invalid else min(proof.lower_bound_j, found.cost_j)
    gap = relative_gap(found.cost_j, bound)
    is_proved = gap <= settings.gap and not is_invalid
    status: Status = "unsolved" if gap == inf else "optimal" if is_proved else "feasible"
    stored = Stored(status, found.cost_j, found.energy_j, bound, found.iterations, found.arrays)
    text = INVALID_BOUND if is_invalid else _status_text(status, gap, found, best)
    return Solution(stored, method, f"{found.summary} {text}", None, fingerprint(problem), proof)


def _best_bound(problem: Problem, best: RawSolution, cost_j: float, clock: Clock) -> RawSolution:
    """`best`, or a tighter solve if only its own gap could hide that `cost_j` is optimal."""
    settings, bound = clock.settings(), best.lower_bound_j
    if best.status == "optimal" and settings.gap < relative_gap(cost_j, bound) < 2 * settings.gap:
        closer = raw_problem(problem).solve(settings._replace(gap=settings.gap / 100), None)
        return closer if closer.lower_bound_j > bound else best
    return best


def _status_text(status: Status, gap: float, found: Attempt, best: RawSolution) -> str:
    if status == "unsolved":
        return _WITHOUT_ALLOCATION.get(best.status, 'Method "optimal" finds an allocation.')
    if status == "feasible" and best.cost_j < found.cost_j:
        saving = 100 * relative_gap(found.cost_j, best.cost_j)
        if (best.cost_j, found.cost_j) != (best.energy_j, found.energy_j):
            return f'Method "optimal" costs {saving:.3g}% less.'
        return f'Method "optimal" needs {saving:.3g}% less energy.'
    return f"That is proved within {gap:.1e} of the optimum."


def without_links(problem: Problem, clock: Clock) -> Attempt:
    alone = variant(problem, {}, links=NO_LINKS)
    found = _best_of(alone, clock, "Each cell uses only its own server.", "without cooperation")
    found.arrays["link_price"] = np.zeros(len(problem.links))
    return found


def _on_servers(problem: Problem, clock: Clock) -> Attempt:
    users = problem.users
    capped = users.max_offload_bits < users.task_bits
    held = capped | ((users.run_at == LOCAL) & (users.task_bits > 0))
    may_drop = users.drop_cost_j < inf
    stuck = np.flatnonzero(held & ~may_drop)
    if len(stuck):
        user, why = int(stuck[0]), "has a run_at of LOCAL"
        if capped[user]:
            why = f"has a max_offload_bits of {users.max_offload_bits[user]:,.6g}"
        return _stuck(problem, len(stuck), "offload everything", f"{name_of(users, user)} {why}")
    # A phone of speed 0 leaves the choice between sending and dropping.
    columns: Arrays = {
        "min_offload_bits": np.where(may_drop, users.min_offload_bits, users.task_bits)
    }
    columns |= {n: np.where(may_drop, 0.0, getattr(users, n)) for n in ("min_cpu_hz", "max_cpu_hz")}
    summary = f"Every task runs on servers alone{_or_dropped(users)}."
    return _best_of(variant(problem, columns), clock, summary, "with every bit offloaded")


def _or_dropped(users: Users) -> str:
    return ", except for what is dropped" if is_used(users, "drop_cost_j") else ""


def _best_of(restricted: Problem, clock: Clock, summary: str, condition: str) -> Attempt:
    result = raw_problem(restricted).solve(clock.settings(), None)
    if result.status == "infeasible":
        summary = f"{condition.capitalize()}, {explain_infeasibility(restricted, result.reason)}."
    elif result.status == "unsolved":
        summary = f"No allocation {condition} was found."
    if result.reason[0] in ("time_limit", "node_limit"):
        summary += f" The search stopped at its {result.reason[0].replace('_', ' ')}."
    arrays = {name: result.column(name) for name in ARRAYS}
    return Attempt(summary, arrays, result.cost_j, result.energy_j, result.iterations)


def all_local(users: Users, bits: Floats | None = None) -> tuple[Floats, Floats, Mask]:
    """The best speed f for the whole task or `bits`, E = alpha c D f^2, and who is too slow."""
    bits = users.task_bits if bits is None else bits
    hz = best_local_hz(users, bits)
    too_slow = (hz * (1 - _ROUNDING) > users.max_cpu_hz) | ((hz == 0) & (bits > 0))
    if np.all(users.deadline_s < inf):  # Then a speed of 0 is only a tiny task's rounding.
        too_slow &= hz > 0
    return hz, users.capacitance * users.cycles_per_bit * bits * hz**2, too_slow


def _seconds(users: Users, bits: Floats, hz: Floats) -> Floats:
    seconds: Floats = np.divide(
        users.cycles_per_bit * bits, hz, out=np.zeros(len(hz)), where=hz > 0
    )
    return seconds


def _must_send(users: Users) -> Mask:
    return (users.min_offload_bits > 0) | ((users.run_at > LOCAL) & (users.task_bits > 0))


def _kept_bits(problem: Problem) -> Floats:
    """What each phone runs, if the only other choice is to drop."""
    users = problem.users
    if problem.tasks == "split":
        return np.minimum(bits_worth_running(users), users.task_bits)
    hz, energy_j, too_slow = all_local(users)
    cost_j = users.weight * energy_j + users.delay_weight * _seconds(users, users.task_bits, hz)
    drops = too_slow | _must_send(users) | (users.run_at == DROPPED) | (cost_j > users.drop_cost_j)
    return np.where(drops & (users.drop_cost_j < inf), 0.0, users.task_bits)


def _on_phones(problem: Problem) -> Attempt:
    users, arrays, kept = problem.users, no_allocation(problem), _kept_bits(problem)
    hz, user_energy_j, too_slow = all_local(users, kept)
    drops, is_whole = kept < users.task_bits, problem.tasks == "whole"
    stuck = np.flatnonzero(too_slow | (_must_send(users) & ~(drops & is_whole)))
    if len(stuck):
        why = _why_not_local(users, int(stuck[0]), hz, too_slow)
        return _stuck(problem, len(stuck), "stay local", why)
    hz = arrays["local_hz"] = np.minimum(hz, users.max_cpu_hz)
    arrays["finish_s"], arrays["user_energy_j"] = _seconds(users, kept, hz), user_energy_j
    dropped = arrays["dropped_bits"] = users.task_bits - kept
    if is_whole:
        arrays["run_at"] = np.where(drops, DROPPED, np.maximum(users.run_at, LOCAL))
    energy_j = float(np.sum(users.weight * user_energy_j))
    cost_j = energy_j + float(np.sum(users.delay_weight * arrays["finish_s"]))
    cost_j += float(users.drop_cost_j[drops] @ (dropped[drops] / users.task_bits[drops]))
    return Attempt(
        f"Every phone computes its whole task{_or_dropped(users)}.", arrays, cost_j, energy_j
    )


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
