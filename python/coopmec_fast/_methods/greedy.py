"""The paper's Algorithm 2: a greedy loop in which servers grant CPU to other cells."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from .. import _native
from .._model.allocation import paper_arrays, total_by
from .._model.columns import VARIABLE, Floats, Indices
from .._model.fields import CELL_FIELDS, PAPER_FLOW_FIELDS, PAPER_USER_FIELDS, Arrays
from .._model.problem import NO_CHANNELS, NO_LINKS, Problem, Structure
from .._model.solution import Solution
from .._support.arguments import is_number
from .baselines import Attempt, Clock, no_allocation, solve_restricted, without_links
from .infeasibility import name_of
from .settings import Settings

# Finds a server's spare capacity to 0.4% of its speed.
_HALVINGS = 8
# The shares of a cell's borrowed speed that are held back, try after try, until its routes fit.
_MARGINS = (1e-9, 1e-3, 1e-2, 0.1, 0.3, 1.0)


def solve_greedy(problem: Problem, settings: Settings, *, spare_share: float = 0.03) -> Solution:
    if not (is_number(spare_share) and 0 <= spare_share < inf):
        raise ValueError(
            f"spare_share is {spare_share!r}; it must be a finite number, 0 or more (0.03 lets a "
            "helper's own cell spend 3% more energy)"
        )
    search = partial(_search, problem, float(spare_share))
    return solve_restricted(problem, settings, "greedy", search)


class _Grant(NamedTuple):
    """`hz` of another `server`, reached over a link of `rate_bps`."""

    server: int
    hz: float
    rate_bps: float


class Shares(NamedTuple):
    """One row for each grant, and one column for each user."""

    #: The CPU speed that the user gets at the helper.
    hz: Floats
    #: The speed at home that would finish the same bits in the same time.
    worth_hz: Floats


def _share_out(grants: tuple[_Grant, ...], speed_hz: Floats, cycles_per_bit: Floats) -> Shares:
    """The paper's two allocation formulas, for users that need `speed_hz` at their home server.

    The first divides a grant in proportion to those speeds: f_m = grant * f / sum f. The second
    balances the times, x / d + c x / f_m = c (u - x) / f, which says that bits divide in
    proportion to f and 1 / (1 / f_m + 1 / (c d)).
    """
    granted_hz = np.array([grant.hz for grant in grants]).reshape(-1, 1)
    rate_bps = np.array([grant.rate_bps for grant in grants]).reshape(-1, 1)
    hz = granted_hz * (speed_hz / (speed_hz.sum() or 1.0))
    return Shares(hz, hz / (1 + hz / cycles_per_bit / rate_bps))


def _left_at_home(shares: Shares, speed_hz: Floats) -> Floats:
    """What each user still needs of its home server."""
    home_hz: Floats = np.maximum(speed_hz - shares.worth_hz.sum(axis=0), 0.0)
    return home_hz


@dataclass(frozen=True)
class _CellPlan:
    """A cell's state. `result` is None if it has no allocation, or still has the first one."""

    own_hz: float
    grants: tuple[_Grant, ...]
    energy_j: float
    price: float
    #: What each user would need of the home server if that did all its work.
    speed_hz: Floats
    result: _native.RawSolution | None = None


class _Cell:
    """One cell on its own, with what is left of its server and what others have granted it."""

    def __init__(self, problem: Problem, index: int, users: Indices, clock: Clock) -> None:
        rows: dict[str, slice | Indices]
        rows = {"cells": slice(index, index + 1), "users": users, "links": slice(0)}
        rows["channels"] = slice(0)
        own = {
            name: getattr(getattr(problem, column.table), name)[rows[column.table]]
            for name, column in VARIABLE.items()
        }
        network = Structure(1, np.zeros(len(users), np.int64), NO_LINKS, NO_CHANNELS, 1).network()
        self._alone = _native.RawProblem(network, "tdma", "split", own, own, own, own)
        self._clock = clock
        self._cycles_per_bit = problem.users.cycles_per_bit[users]
        self._task_bits = problem.users.task_bits[users]
        self._deadline_s = problem.users.deadline_s[users]

    def _solve(self, server_hz: float) -> _native.RawSolution:
        single = self._alone.replace({"server_hz": np.array([server_hz])})
        return single.solve(self._clock.settings(), None)

    def plan(self, own_hz: float, grants: tuple[_Grant, ...], before_hz: Floats) -> _CellPlan:
        """Solve the cell as if its grants were part of its server, at what they are worth.

        That worth depends on the users' speeds. It is taken at `before_hz`, and lowered if the new
        speeds leave the home server more than it has.
        """
        if not before_hz.any():
            before_hz = self._cycles_per_bit * self._task_bits / self._deadline_s
        borrowed_hz = float(_share_out(grants, before_hz, self._cycles_per_bit).worth_hz.sum())
        for margin in _MARGINS:
            borrowed_hz *= 1 - margin
            result = self._solve(own_hz + borrowed_hz)
            if result.energy_j == inf:
                break
            speed_hz = np.zeros(len(before_hz))
            speed_hz[result.column("flows.user")] = result.column("flows.hz")
            shares = _share_out(grants, speed_hz, self._cycles_per_bit)
            excess_hz = float(_left_at_home(shares, speed_hz).sum()) - own_hz
            if excess_hz <= 0 or borrowed_hz == 0:
                price = float(result.column("server_price")[0])
                return _CellPlan(own_hz, grants, result.energy_j, price, speed_hz, result)
            borrowed_hz = max(borrowed_hz - excess_hz, 0.0)
        return _CellPlan(own_hz, grants, inf, inf, np.zeros(len(before_hz)))

    def spare_hz(self, now: _CellPlan, share: float) -> float:
        """What the server can give up while the cell's energy rises by at most `share`."""
        if now.energy_j == inf or now.own_hz == 0:
            return 0.0
        shares = _share_out(now.grants, now.speed_hz, self._cycles_per_bit)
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


class _Groups:
    """The rows that have each value of an index column."""

    def __init__(self, group: Indices, groups: int) -> None:
        self._rows = np.argsort(group, kind="stable")
        self._starts = np.searchsorted(group[self._rows], np.arange(groups + 1))

    def __getitem__(self, group: int) -> Indices:
        return self._rows[self._starts[group] : self._starts[group + 1]]


class _Network:
    """Starts from the allocation without cooperation. Cells are looked at only when needed."""

    def __init__(self, problem: Problem, start: Attempt, clock: Clock) -> None:
        self.problem, self._start, self._clock = problem, start, clock
        users, cells, arrays = problem.users, len(problem.cells), start.arrays
        self._users = _Groups(users.cell, cells)
        self._first_j = total_by(users.cell, users.weight * arrays["user_energy_j"], cells)
        self._first_hz = total_by(arrays["flows.user"], arrays["flows.hz"], len(users))
        self.plans: dict[int, _CellPlan] = {}

    def cell(self, index: int) -> _Cell:
        return _Cell(self.problem, index, self._users[index], self._clock)

    def plan(self, index: int) -> _CellPlan:
        if index not in self.plans:
            self.plans[index] = self._first_plan(index)
        return self.plans[index]

    def _first_plan(self, index: int) -> _CellPlan:
        own_hz = float(self.problem.cells.server_hz[index])
        speed_hz = self._first_hz[self._users[index]]
        if self._start.energy_j == inf:  # Some cell cannot manage alone; this one may.
            return self.cell(index).plan(own_hz, (), speed_hz)
        price = float(self._start.arrays["server_price"][index])
        return _CellPlan(own_hz, (), float(self._first_j[index]), price, speed_hz)

    def is_complete(self) -> bool:
        """Whether every cell has an allocation."""
        known = self._start.energy_j < inf or len(self.plans) == len(self.problem.cells)
        return known and all(plan.energy_j < inf for plan in self.plans.values())

    def allocation(self) -> Arrays:
        arrays = {
            name: self._start.arrays[name].copy() for name in (*PAPER_USER_FIELDS, *CELL_FIELDS)
        }
        changed, flows = np.zeros(len(self.problem.cells), dtype=bool), []
        for index, plan in self.plans.items():
            if plan.result is not None:
                for name in PAPER_USER_FIELDS:
                    arrays[name][self._users[index]] = plan.result.column(name)
                for name in CELL_FIELDS:
                    arrays[name][index] = plan.result.column(name)[0]
                flows.append(self._flows(index, plan, arrays))
                changed[index] = True
        kept = ~changed[self._start.arrays["flows.server"]]
        flows.append(
            {name: self._start.arrays[f"flows.{name}"][kept] for name in PAPER_FLOW_FIELDS}
        )
        joined = {
            name: np.concatenate([part[name] for part in flows]) for name in PAPER_FLOW_FIELDS
        }
        order = np.lexsort((joined["server"], joined["user"]))
        return arrays | {f"flows.{name}": values[order] for name, values in joined.items()}

    def _flows(self, index: int, plan: _CellPlan, arrays: Arrays) -> Arrays:
        """A user's bits divide by what each server is worth to it, so all finish together."""
        users = self._users[index]
        shares = _share_out(plan.grants, plan.speed_hz, self.problem.users.cycles_per_bit[users])
        home_hz = _left_at_home(shares, plan.speed_hz)
        hz, worth_hz = np.vstack([home_hz, shares.hz]), np.vstack([home_hz, shares.worth_hz])
        route, user = np.nonzero(worth_hz)
        part = worth_hz[route, user] / worth_hz.sum(axis=0)[user]
        servers = np.array([index, *(grant.server for grant in plan.grants)], dtype=np.int64)
        bits = arrays["offloaded_bits"][users[user]] * part
        return {"user": users[user], "server": servers[route], "bits": bits, "hz": hz[route, user]}


def _search(problem: Problem, spare_share: float, clock: Clock) -> Attempt:
    """The server with most to spare helps the costliest cell that can reach it."""
    start = without_links(problem, clock)
    network = _Network(problem, start, clock)
    links_into = _Groups(problem.links.target, len(problem.cells))
    spare = _SpareCapacities(network, spare_share, clock)
    moves = 0
    for helper, spare_hz in spare:
        link = _link_from_costliest(network, helper, links_into[helper].tolist())
        if link is not None and _move(network, link, spare_hz):
            spare.renew(int(problem.links.source[link]))
            moves += 1
    stopped = " The time limit ended the search." if clock.expired else ""
    if not network.is_complete():
        return Attempt(_failure(network) + stopped, no_allocation(problem), iterations=moves)
    arrays = paper_arrays(problem, network.allocation())
    energy_j = float(np.sum(problem.users.weight * arrays["user_energy_j"]))
    helpers = f"{moves:,} servers help" if moves > 1 else f"{'One' if moves else 'No'} server helps"
    summary = f"{helpers} another cell.{stopped}"
    # Summed in another order, an unchanged allocation could seem to cost more than it did.
    energy_j = min(energy_j, start.energy_j)
    return Attempt(summary, arrays, energy_j, energy_j, moves)


class _SpareCapacities:
    """Yields each server once, with its spare capacity, the largest first."""

    def __init__(self, network: _Network, spare_share: float, clock: Clock) -> None:
        self._network, self._share, self._clock = network, spare_share, clock
        links = network.problem.links
        self._spare_hz = dict.fromkeys(links.target[links.rate_bps > 0].tolist(), 0.0)
        self._queue: list[tuple[float, int]] = []

    def renew(self, server: int) -> None:
        """Find out again what `server` can spare, unless it has had its turn."""
        plan = self._network.plan(server)
        if server in self._spare_hz:
            self._spare_hz[server] = self._network.cell(server).spare_hz(plan, self._share)
            heapq.heappush(self._queue, (-self._spare_hz[server], server))

    def __iter__(self) -> Iterator[tuple[int, float]]:
        for server in range(len(self._network.problem.cells)):
            if self._clock.expired:
                return
            self.renew(server)
        while self._queue and not self._clock.expired:
            negated_hz, server = heapq.heappop(self._queue)
            if self._spare_hz.get(server) == -negated_hz > 0:
                yield server, self._spare_hz.pop(server)


def _link_from_costliest(network: _Network, helper: int, links: list[int]) -> int | None:
    """Only a cell that values a cycle more than the helper does can gain from the move."""
    source, rate_bps = network.problem.links.source, network.problem.links.rate_bps
    plans = {link: network.plan(int(source[link])) for link in links if rate_bps[link] > 0}
    price = network.plan(helper).price
    asking = [link for link, plan in plans.items() if plan.price > price or _lacks_a_server(plan)]
    return max(asking, key=lambda link: (plans[link].energy_j, -source[link]), default=None)


def _lacks_a_server(plan: _CellPlan) -> bool:
    """A cell without any server has no price to show."""
    return plan.own_hz == 0 and not plan.grants and len(plan.speed_hz) > 0


def _move(network: _Network, link: int, spare_hz: float) -> bool:
    """Grant the spare capacity, solve both cells again, and keep that if their energy falls.

    A cell that has no allocation keeps every grant, since several together may give it one.
    """
    links = network.problem.links
    asker, helper = int(links.source[link]), int(links.target[link])
    asking, helping = network.plan(asker), network.plan(helper)
    grants = (*asking.grants, _Grant(helper, spare_hz, float(links.rate_bps[link])))
    helped = network.cell(asker).plan(asking.own_hz, grants, asking.speed_hz)
    left = network.cell(helper).plan(helping.own_hz - spare_hz, helping.grants, helping.speed_hz)
    falls = helped.energy_j + left.energy_j < asking.energy_j + helping.energy_j
    if falls or left.energy_j < asking.energy_j == inf:
        network.plans.update({asker: helped, helper: left})
        return True
    return False


def _failure(network: _Network) -> str:
    stuck = [index for index, plan in network.plans.items() if plan.energy_j == inf]
    if not stuck:
        return "Algorithm 2 found no allocation."
    more = f" and {len(stuck) - 1:,} more" if len(stuck) > 1 else ""
    cell = name_of(network.problem.cells, min(stuck))
    return f"Algorithm 2 found no allocation for {cell}{more}."
