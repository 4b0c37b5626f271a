"""One cell on its own, with what is left of its server and what others have granted it."""

from dataclasses import dataclass
from math import inf

import numpy as np

from ... import _native
from ..._model.columns import VARIABLE, Floats, Indices
from ..._model.problem import Problem
from ..._model.structure import Structure
from ..restricted import Clock
from .sharing import Grant, left_at_home, share_out

_NO_LINKS = np.zeros(0, dtype=np.int64)
# Finds a server's spare capacity to 0.4% of its speed.
_HALVINGS = 8
# The shares of a cell's borrowed speed that are held back, try after try, until its routes fit.
_MARGINS = (1e-9, 1e-3, 1e-2, 0.1, 0.3, 1.0)


@dataclass(frozen=True)
class Plan:
    """A cell's state. `answer` is None if it has no allocation, or still has the first one."""

    own_hz: float
    grants: tuple[Grant, ...]
    energy_j: float
    price: float
    #: What each user would need of the home server if that did all its work.
    speed_hz: Floats
    answer: _native.Answer | None = None


class Cell:
    def __init__(self, problem: Problem, index: int, users: Indices, clock: Clock) -> None:
        rows: dict[str, slice | Indices]
        rows = {"cells": slice(index, index + 1), "users": users, "links": slice(0)}
        own = {
            name: getattr(getattr(problem, column.table), name)[rows[column.table]]
            for name, column in VARIABLE.items()
        }
        network = Structure(1, np.zeros(len(users), np.int64), _NO_LINKS, _NO_LINKS, 1).network()
        self._alone, self._clock = _native.Prepared(network, "tdma", "split", own, own, own), clock
        self._cycles_per_bit = problem.users.cycles_per_bit[users]
        self._task_bits = problem.users.task_bits[users]
        self._deadline_s = problem.users.deadline_s[users]

    def _solve(self, server_hz: float) -> _native.Answer:
        single = self._alone.replace({"server_hz": np.array([server_hz])})
        return single.solve(self._clock.settings(), None)

    def plan(self, own_hz: float, grants: tuple[Grant, ...], before_hz: Floats) -> Plan:
        """Solve the cell as if its grants were part of its server, at what they are worth.

        That worth depends on the users' speeds. It is taken at `before_hz`, and lowered if the new
        speeds leave the home server more than it has.
        """
        if not before_hz.any():
            before_hz = self._cycles_per_bit * self._task_bits / self._deadline_s
        borrowed_hz = float(share_out(grants, before_hz, self._cycles_per_bit).worth_hz.sum())
        for margin in _MARGINS:
            borrowed_hz *= 1 - margin
            answer = self._solve(own_hz + borrowed_hz)
            if answer.energy_j == inf:
                break
            speed_hz = np.zeros(len(before_hz))
            speed_hz[answer.column("flows.user")] = answer.column("flows.hz")
            shares = share_out(grants, speed_hz, self._cycles_per_bit)
            excess_hz = float(left_at_home(shares, speed_hz).sum()) - own_hz
            if excess_hz <= 0 or borrowed_hz == 0:
                price = float(answer.column("server_price")[0])
                return Plan(own_hz, grants, answer.energy_j, price, speed_hz, answer)
            borrowed_hz = max(borrowed_hz - excess_hz, 0.0)
        return Plan(own_hz, grants, inf, inf, np.zeros(len(before_hz)))

    def spare_hz(self, now: Plan, share: float) -> float:
        """What the server can give up while the cell's energy rises by at most `share`."""
        if now.energy_j == inf or now.own_hz == 0:
            return 0.0
        shares = share_out(now.grants, now.speed_hz, self._cycles_per_bit)
        total_hz, most_j = now.own_hz + float(shares.worth_hz.sum()), now.energy_j * (1 + share)
        enough, too_much, trial = 0.0, now.own_hz, now.own_hz
        for _ in range(1 + _HALVINGS):
            if self._solve(total_hz - trial).energy_j <= most_j:
                enough = trial
            else:
                too_much = trial
            if enough == too_much or self._clock.expired:
                break
            trial = (enough + too_much) / 2
        return enough
