"""Split tasks under TDMA: local multipliers, for resources that only one cell would use.

Such a resource keeps a network price that holds the other cells off. Its cell must also stay within
the capacity by itself, and the multiplier of that constraint is chosen anew at each frame. Any
choice is valid. Where routes differ in latency or fee, fixed prices can be several percent weaker.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle

import numpy as np

from .._model.columns import Floats, Indices
from .routes import Senders
from .scalar import golden_section
from .split import SplitFrameDual

#: A cell would use a resource if it would pay this share of a route's price.
_USING_SHARE = 0.999
#: For each cell; the resources of most worth get them.
_MAX_MULTIPLIERS = 4
#: The best factors change little with the price of time.
_CALLS_PER_SEARCH = 4


@dataclass
class LocalMultipliers:
    """By resource: the servers, the links, and a last row that stands for none."""

    price: Floats
    worth_j: Floats
    cell: Indices
    #: Its place among its cell's resources.
    rank: Indices
    calls_per_search: int


def local_multipliers(
    shares: Iterable[tuple[Senders, Floats]],
    price: Floats,
    capacity: Floats,
    least_j: float,
    thorough: bool,
) -> tuple[Floats, LocalMultipliers]:
    """The network's prices, and the rest. `shares` is what users would pay of their routes' prices.

    A multiplier that is worth under `least_j` is left out, or if `thorough` starts from that.
    """
    highest, cell = np.zeros(len(price)), np.full(len(price), -1)
    uses = [
        np.broadcast_arrays(s.routes.resources, s.users.cell[s.owner, None], share[:, None])
        for s, share in shares
    ]
    row, by_cell, share = (np.concatenate([use[i].ravel() for use in uses]) for i in range(3))
    np.fmax.at(highest, row, share)
    cell[row[share == highest[row]]] = by_cell[share == highest[row]]
    second, is_other = np.zeros(len(price)), by_cell != cell[row]
    np.fmax.at(second, row[is_other], np.fmax(share[is_other], 1e-9))
    rest = price * np.where(second > 0, (1 - second) / 2, 1) * (second < _USING_SHARE)
    has_one = (cell >= 0) & (capacity < np.inf) & (thorough | (rest * capacity > least_j))
    order, rank = np.lexsort((-rest * capacity, ~has_one, cell)), np.zeros_like(cell)
    rank[order] = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
    has_one &= rank < _MAX_MULTIPLIERS
    worth_j = np.where(has_one, np.maximum(rest * capacity, least_j), 0)
    own = np.where(has_one, worth_j / capacity, 0)
    calls = 1 if thorough else _CALLS_PER_SEARCH
    return price - rest * has_one, LocalMultipliers(
        own, worth_j, np.where(has_one, cell, -1), rank, calls
    )


class LocalFrameDual:
    """A `frames.FrameDual`. Each local multiplier gets a factor, by a search of one at a time."""

    def __init__(
        self,
        local: LocalMultipliers,
        senders: Senders,
        column: Indices,
        frame_s: Floats,
        tolerance_j: float,
    ) -> None:
        self._senders, self._column, self._frame_s = senders, column, frame_s
        self._first, self._tolerance_j = np.flatnonzero(np.diff(column, prepend=-1)), tolerance_j
        users, rows = senders.users, senders.routes.resources
        is_own = local.cell[rows] == users.cell[senders.owner, None]
        ranks = np.arange(local.rank[rows][is_own].max(initial=-1) + 1)
        price = local.price[rows] * (is_own & (local.rank[rows] == ranks[:, None, None]))
        #: By rank and route. The first of a route's resources is its server.
        self._server = price[..., 0] * senders.spread(users.cycles_per_bit)
        self._link = price[..., 1:].sum(axis=-1)
        #: By rank and user: a cell's users bear the worth in equal parts.
        worth_j = np.zeros((_MAX_MULTIPLIERS, users.cell.max() + 1))
        own = (local.cell >= 0) & (local.cell < worth_j.shape[1])
        worth_j[local.rank[own], local.cell[own]] = local.worth_j[own]
        self._worth_j = worth_j[ranks][:, users.cell] / np.bincount(column)[column]
        self._factors = [np.ones((len(frame_s), len(self._first))) for _ in ranks]
        self._is_searching = cycle([True] + [False] * (local.calls_per_search - 1))

    def __call__(self, time_price: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        if next(self._is_searching):
            for rank, factor in enumerate(self._factors):
                best = golden_section(partial(self._value, time_price, rank), np.zeros_like(factor))
                self._factors[rank] = best / (1 - best)
        dual, worth_j = self._priced()
        value, slot_s, near, far = dual(time_price)
        return value - worth_j, slot_s, near - worth_j[:-1], far - worth_j[1:]

    def _value(self, time_price: Floats, rank: int, share: Floats) -> Floats:
        """It is concave in a factor, and so unimodal in `share = factor / (1 + factor)`."""
        self._factors[rank] = share / (1 - share)
        dual, worth_j = self._priced()
        return np.asarray(np.add.reduceat(dual.value(time_price) - worth_j, self._first, -1))

    def _priced(self) -> tuple[SplitFrameDual, Floats]:
        senders, routes, worth_j = self._senders, self._senders.routes, np.zeros_like(self._frame_s)
        link, server = routes.link_price, routes.server_price
        for rank, of_columns in enumerate(self._factors):
            factor = of_columns[:, self._column]
            worth_j, factor = worth_j + factor * self._worth_j[rank], senders.spread(factor)
            link, server = link + factor * self._link[rank], server + factor * self._server[rank]
        priced = senders.with_routes(replace(routes, link_price=link, server_price=server))
        return SplitFrameDual(priced, self._column, self._frame_s, self._tolerance_j), worth_j
