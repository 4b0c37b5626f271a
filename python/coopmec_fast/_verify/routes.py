"""A problem at given prices, as flat tables of users and routes. A route is a user with a path."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._model.columns import ANYWHERE, LOCAL, Floats, Indices
from .._model.fields import Certificate
from .._model.problem import Problem
from .scalar import ROUNDING

_Table = TypeVar("_Table")


def take(table: _Table, rows: Any) -> _Table:
    return type(table)(*[values[rows] for values in vars(table).values()])


def ranges(first: Indices, count: Indices) -> tuple[Indices, Indices]:
    """All of `first[i] + arange(count[i])` in a row, and the `i` of each."""
    owner = np.repeat(np.arange(len(count)), count)
    return np.arange(len(owner)) + (first + count - count.cumsum())[owner], owner


@dataclass
class Paths:
    """Ordered by the cell that they start from. `link_price` is their sum `K`."""

    start: Indices
    server: Indices
    rate_bps: Floats
    capacity_bps: Floats
    latency_s: Floats
    joules_per_bit: Floats
    link_price: Floats


def paths_of(problem: Problem, link_price: Floats) -> Paths:
    """Every path that can carry bits from a cell with users to a server that can run them."""
    links, start = problem.links, np.flatnonzero(np.bincount(problem.users.cell))
    working = np.flatnonzero((links.rate_bps > 0) & (links.capacity_bps > 0))
    working = working[np.argsort(links.source[working], kind="stable")]
    leaving = np.bincount(links.source[working], minlength=len(problem.cells))
    unlimited, zero = np.full(len(start), np.inf), np.zeros(len(start))
    by_hops, visited = [Paths(start, start, unlimited, unlimited, zero, zero, zero)], start[None]
    while len(by_hops) <= problem.max_hops and visited.size:
        last = visited[-1]
        row, parent = ranges((leaving.cumsum() - leaving)[last], leaving[last])
        is_new = (visited[:, parent] != links.target[working[row]]).all(axis=0)
        link, parent = working[row[is_new]], parent[is_new]
        before, visited = (
            take(by_hops[-1], parent),
            np.vstack([visited[:, parent], links.target[link]]),
        )
        longer = Paths(
            before.start,
            visited[-1],
            np.minimum(before.rate_bps, links.rate_bps[link]),
            np.minimum(before.capacity_bps, links.capacity_bps[link]),
            before.latency_s + links.latency_s[link],
            before.joules_per_bit + links.joules_per_bit[link],
            before.link_price + link_price[link],
        )
        by_hops.append(longer)
    paths = Paths(
        *map(np.concatenate, zip(*(vars(each).values() for each in by_hops), strict=True))
    )
    useful = np.flatnonzero(problem.cells.server_hz[paths.server] > 0)
    return take(paths, useful[np.argsort(paths.start[useful], kind="stable")])


@dataclass
class PricedUsers:
    index: Indices
    cell: Indices
    bits: Floats
    cycles_per_bit: Floats
    deadline_s: Floats
    weight: Floats
    delay_weight: Floats
    #: `beta alpha`
    weighted_capacitance: Floats
    min_cpu_hz: Floats
    max_cpu_hz: Floats
    #: The bounds on the offloaded bits, with all that the phone, the radio and `run_at` imply.
    min_sent: Floats
    max_sent: Floats
    #: `ln 2 / W`: the time for a bit on the whole band, at one nat.
    bit_s: Floats
    #: `N / h`: the power for a signal as strong as the noise of the whole band.
    noise_w: Floats
    min_power_w: Floats
    max_power_w: Floats
    #: `lambda W`: joules for the whole band.
    band_price: Floats
    power_price: Floats
    user_price: Floats

    @property
    def max_nats(self) -> Floats:
        """On the whole band, at the power cap."""
        return np.log1p(self.max_power_w / self.noise_w)


def users_of(problem: Problem, prices: Certificate, cost_factor: float) -> PricedUsers:
    """`cost_factor` is 1, or 0 where energy, delay and fees are free."""
    users, cell = problem.users, problem.users.cell
    bits, band_hz = users.task_bits, problem.cells.bandwidth_hz[cell]
    # Without a deadline a very late one keeps the times finite.
    deadline_s = np.minimum(users.deadline_s, 1e100)
    beyond_phone = bits - users.max_cpu_hz * deadline_s / users.cycles_per_bit
    min_sent = np.maximum(users.min_offload_bits, beyond_phone - 10 * ROUNDING * bits)
    has_radio = (band_hz > 0) & (users.channel_gain > 0) & (users.max_power_w > 0)
    max_sent = np.minimum(users.max_offload_bits, bits) * has_radio
    if problem.tasks == "whole":
        min_sent = bits * ((min_sent > 0) | (users.run_at >= 0))
        max_sent = bits * ((max_sent >= bits * (1 - 10 * ROUNDING)) & (users.run_at != LOCAL))
    band_price = prices.radio_price[cell] if problem.access == "fdma" else prices.band_price
    return PricedUsers(
        index=np.arange(len(users)),
        cell=cell,
        bits=bits,
        cycles_per_bit=users.cycles_per_bit,
        deadline_s=deadline_s,
        weight=cost_factor * users.weight,
        delay_weight=cost_factor * users.delay_weight,
        weighted_capacitance=cost_factor * users.weight * users.capacitance,
        min_cpu_hz=users.min_cpu_hz,
        max_cpu_hz=users.max_cpu_hz,
        min_sent=min_sent,
        max_sent=max_sent,
        bit_s=np.log(2) / band_hz,
        noise_w=problem.cells.noise_w[cell] / users.channel_gain,
        min_power_w=users.min_power_w,
        max_power_w=users.max_power_w,
        band_price=band_price * band_hz,
        power_price=prices.power_price,
        user_price=prices.user_price,
    )


@dataclass
class PricedRoutes:
    #: The deadline less the latency.
    window_s: Floats
    latency_s: Floats
    #: `d`, the cap on one flow's rate.
    rate_bps: Floats
    #: A bit's time on the links and on the server, if it has them to itself.
    link_s: Floats
    server_s: Floats
    #: For each bit.
    fee_j: Floats
    #: `K` and `c mu`: the price of one bit/s through the links, and through the server.
    link_price: Floats
    server_price: Floats


class Senders:
    """Users who have routes, with those routes in the users' order.

    Values for users or routes lie along the last axis of an array.
    """

    def __init__(self, users: PricedUsers, routes: PricedRoutes, count: Indices) -> None:
        self.users, self.routes, self._count = users, routes, count
        self._first = count.cumsum() - count
        #: The user of each route.
        self.owner = np.repeat(np.arange(len(count)), count)

    def spread(self, of_users: Floats) -> Floats:
        return of_users.take(self.owner, axis=-1)

    def least(self, of_routes: Floats) -> Floats:
        return np.asarray(np.minimum.reduceat(of_routes, self._first, axis=-1))

    def total(self, of_routes: Floats) -> Floats:
        return np.asarray(np.add.reduceat(of_routes, self._first, axis=-1))

    def take(self, rows: Indices) -> "Senders":
        routes, _ = ranges(self._first[rows], self._count[rows])
        return Senders(take(self.users, rows), take(self.routes, routes), self._count[rows])


def senders_among(
    users: PricedUsers, problem: Problem, paths: Paths, server_price: Floats, cost_factor: float
) -> tuple[Senders, PricedUsers]:
    """Those who may send on some route, and the others."""
    cells, first = problem.cells, np.searchsorted(paths.start, users.cell)
    count = np.searchsorted(paths.start, users.cell, side="right") - first
    row, user = ranges(first, count * (users.max_sent > 0))
    path, cycles, run_at = take(paths, row), users.cycles_per_bit[user], problem.users.run_at
    routes = PricedRoutes(
        window_s=users.deadline_s[user] - path.latency_s,
        latency_s=path.latency_s,
        rate_bps=path.rate_bps,
        link_s=1 / np.minimum(path.rate_bps, path.capacity_bps),
        server_s=cycles / cells.server_hz[path.server],
        fee_j=cost_factor * (path.joules_per_bit + cycles * cells.joules_per_cycle[path.server]),
        link_price=path.link_price,
        server_price=cycles * server_price[path.server],
    )
    wanted = run_at[users.index[user]]
    allowed = (routes.window_s > 0) & ((wanted == ANYWHERE) | (wanted == path.server))
    count = np.bincount(user[allowed], minlength=len(count))
    senders = Senders(take(users, count > 0), take(routes, allowed), count[count > 0])
    return senders, take(users, count == 0)
