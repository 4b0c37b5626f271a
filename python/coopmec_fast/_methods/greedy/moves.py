"""The greedy loop: the server with most to spare helps the costliest cell that can reach it."""

import heapq
from collections.abc import Iterator
from functools import partial
from math import inf
from numbers import Real

import numpy as np

from ..._model.paper_arrays import paper_arrays
from ..._model.problem import Problem
from ..._model.solution import Solution
from ..baselines import without_links
from ..names import name_of
from ..restricted import Attempt, Clock, no_allocation, solve_restricted
from ..settings import Settings
from .cell import Plan
from .network import Groups, Network
from .sharing import Grant


def solve_greedy(problem: Problem, settings: Settings, *, spare_share: float = 0.03) -> Solution:
    is_number = isinstance(spare_share, Real) and not isinstance(spare_share, bool)
    if not (is_number and 0 <= spare_share < inf):
        raise ValueError(
            f"spare_share is {spare_share!r}; it must be a finite number, 0 or more (0.03 lets a "
            "helper's own cell spend 3% more energy)"
        )
    search = partial(_search, problem, float(spare_share))
    return solve_restricted(problem, settings, "greedy", search)


def _search(problem: Problem, spare_share: float, clock: Clock) -> Attempt:
    start = without_links(problem, clock)
    network = Network(problem, start, clock)
    links_into = Groups(problem.links.target, len(problem.cells))
    offers = _Offers(network, spare_share, clock)
    moves = 0
    for helper, spare_hz in offers:
        link = _link_from_costliest(network, helper, links_into[helper].tolist())
        if link is not None and _move(network, link, spare_hz):
            offers.renew(int(problem.links.source[link]))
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


class _Offers:
    """Yields each server once, with its spare capacity, the largest first."""

    def __init__(self, network: Network, spare_share: float, clock: Clock) -> None:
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


def _link_from_costliest(network: Network, helper: int, links: list[int]) -> int | None:
    """Only a cell that values a cycle more than the helper does can gain from the move."""
    source, rate_bps = network.problem.links.source, network.problem.links.rate_bps
    plans = {link: network.plan(int(source[link])) for link in links if rate_bps[link] > 0}
    price = network.plan(helper).price
    asking = [link for link, plan in plans.items() if plan.price > price or _is_stranded(plan)]
    return max(asking, key=lambda link: (plans[link].energy_j, -source[link]), default=None)


def _is_stranded(plan: Plan) -> bool:
    """A cell without any server has no price to show."""
    return plan.own_hz == 0 and not plan.grants and len(plan.speed_hz) > 0


def _move(network: Network, link: int, spare_hz: float) -> bool:
    """Grant the spare capacity, solve both cells again, and keep that if their energy falls.

    A cell that has no allocation keeps every grant, since several together may give it one.
    """
    links = network.problem.links
    asker, helper = int(links.source[link]), int(links.target[link])
    asking, helping = network.plan(asker), network.plan(helper)
    grants = (*asking.grants, Grant(helper, spare_hz, float(links.rate_bps[link])))
    helped = network.cell(asker).plan(asking.own_hz, grants, asking.speed_hz)
    left = network.cell(helper).plan(helping.own_hz - spare_hz, helping.grants, helping.speed_hz)
    falls = helped.energy_j + left.energy_j < asking.energy_j + helping.energy_j
    if falls or left.energy_j < asking.energy_j == inf:
        network.plans.update({asker: helped, helper: left})
        return True
    return False


def _failure(network: Network) -> str:
    stuck = [index for index, plan in network.plans.items() if plan.energy_j == inf]
    if not stuck:
        return "Algorithm 2 found no allocation."
    more = f" and {len(stuck) - 1:,} more" if len(stuck) > 1 else ""
    cell = name_of(network.problem.cells, min(stuck))
    return f"Algorithm 2 found no allocation for {cell}{more}."
