"""A problem at given prices, as flat tables of users and routes. A route is a user with a path."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._model.columns import ANYWHERE, DROPPED, LOCAL, Floats, Indices, Mask
from .._model.fields import Certificate
from .._model.problem import Problem
from .._support.pareto import undominated
from .scalar import ROUNDING

_Table = TypeVar("_Table")

#: All paths are listed if they make at most so many routes, and so many more for each user.
_MAX_ROUTES, _ROUTES_PER_USER = 200_000, 64
#: Dominance drops the caps on the rates of split tasks, so those are listed for longer.
_MAX_CAPPED_PATHS = 3_000_000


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
    #: Its rows of the links, padded with -1.
    links: Indices


def paths_of(problem: Problem, link_price: Floats, prunes: bool = False) -> Paths:
    """Every path that can carry bits from a user's station to a server that can run them.

    Of too many, only the undominated ones are kept, and each stands for those that it dominates.
    """
    links, start = problem.links, np.union1d(problem.users.cell, problem.channels.station)
    working = np.flatnonzero((links.rate_bps > 0) & (links.capacity_bps > 0))
    working = working[np.argsort(links.source[working], kind="stable")]
    leaving = np.bincount(links.source[working], minlength=len(problem.cells))
    unlimited, zero = np.full(len(start), np.inf), np.zeros(len(start))
    no_links = np.zeros((len(start), 0), np.int64)
    by_hops = [Paths(start, start, unlimited, unlimited, zero, zero, zero, no_links)]
    while len(by_hops) <= problem.max_hops and len(last := by_hops[-1].server):
        if not prunes and len(by_hops) > 1 and _are_too_many(problem, by_hops, leaving):
            return paths_of(problem, link_price, prunes=True)
        row, parent = ranges((leaving.cumsum() - leaving)[last], leaving[last])
        before, link = take(by_hops[-1], parent), working[row]
        longer = Paths(
            before.start,
            links.target[link],
            np.minimum(before.rate_bps, links.rate_bps[link]),
            np.minimum(before.capacity_bps, links.capacity_bps[link]),
            before.latency_s + links.latency_s[link],
            before.joules_per_bit + links.joules_per_bit[link],
            before.link_price + link_price[link],
            np.column_stack([before.links, link]),
        )
        is_new = (links.source[before.links] != longer.server[:, None]).all(axis=1)
        by_hops.append(take(longer, is_new))
        if prunes:
            by_hops[-1] = take(by_hops[-1], _is_undominated(problem, by_hops))
    for hops, each in enumerate(by_hops):
        padded = np.hstack([each.links, np.full((len(each.start), len(by_hops) - 1 - hops), -1)])
        each.links = padded[:, : 0 if prunes else None]
    columns = zip(*(vars(each).values() for each in by_hops), strict=True)
    paths = Paths(*map(np.concatenate, columns))
    cells = problem.cells
    runs_tasks = (cells.server_hz > 0) & (cells.max_task_hz > 0) & (cells.max_tasks > 0)
    useful = np.flatnonzero(runs_tasks[paths.server])
    paths = take(paths, useful[np.argsort(paths.start[useful], kind="stable")])
    if prunes:
        paths = take(paths, _is_undominated(problem, [paths]))
    if prunes and problem.tasks == "split":
        # A path carries the bits of those that it stands for too, so its own links set no limit.
        paths.rate_bps = paths.capacity_bps = np.full(len(paths.start), np.inf)
    return paths


def _are_too_many(problem: Problem, by_hops: list[Paths], leaving: Indices) -> bool:
    """Counts the paths so far, and those that one more hop is sure to add."""
    starts, links = [each.start for each in by_hops], problem.links
    more = np.maximum(leaving[by_hops[-1].server] - (len(by_hops) - 1), 0)
    if problem.tasks == "split" and (links.rate_bps < links.capacity_bps)[links.rate_bps > 0].any():
        return bool(sum(map(len, starts)) + more.sum() > _MAX_CAPPED_PATHS)
    users = np.bincount(np.r_[problem.users.cell, problem.channels.station])
    routes = sum(users[start].sum() for start in starts) + users[starts[-1]] @ more
    return bool(routes > _MAX_ROUTES + _ROUTES_PER_USER * users.sum())


def _is_undominated(problem: Problem, parts: list[Paths]) -> Mask:
    """For the paths of the last part: whether no path with the same ends is as good in all ways."""
    ends = np.concatenate([each.start * len(problem.cells) + each.server for each in parts])
    is_whole = problem.tasks == "whole"
    costs = [
        [
            p.link_price,
            p.latency_s,
            p.joules_per_bit,
            is_whole / np.minimum(p.rate_bps, p.capacity_bps),
        ]
        for p in parts
    ]
    return undominated(ends, np.hstack(costs).T, len(parts[-1].start))


@dataclass
class PricedUsers:
    """One row for each user, and one more for each further channel. `cell` is the station."""

    index: Indices
    cell: Indices
    bits: Floats
    cycles_per_bit: Floats
    deadline_s: Floats
    weight: Floats
    delay_weight: Floats
    #: `beta idle_power_w`
    idle_weight: Floats
    drop_cost_j: Floats
    #: Whether the phone may run the whole task.
    may_stay: Mask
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
    noise_over_gain_w: Floats
    min_power_w: Floats
    max_power_w: Floats
    #: `lambda W`: joules for the whole band.
    band_price: Floats
    power_price: Floats
    user_price: Floats

    @property
    def max_nats(self) -> Floats:
        """On the whole band, at the power cap."""
        return np.log1p(self.max_power_w / self.noise_over_gain_w)


def _beyond_phone(bits: Floats, max_run: Floats, max_sent: Floats) -> Floats:
    """The bits that a phone cannot run, rounded down. Near 0 or `max_sent` they count as that.

    A wider allowance elsewhere would show in the bound, where forced bits are worth many times the
    cost.
    """
    close, loose = bits * (1 - 1e-15) - max_run, bits * (1 - 2 * ROUNDING) - max_run
    return np.where(loose > 0, np.minimum(close, np.maximum(loose, max_sent)), loose)


def users_of(problem: Problem, prices: Certificate, cost_factor: float) -> PricedUsers:
    """`cost_factor` scales energy, delay, fees and dropping. In a Farkas certificate it is 0."""
    users, cells, bits = problem.users, problem.cells, problem.users.task_bits
    # Without a deadline a very late one keeps the times finite.
    deadline_s, may_drop = np.minimum(users.deadline_s, 1e100), users.drop_cost_j < np.inf
    max_sent = np.minimum(users.max_offload_bits, bits)
    beyond_phone = _beyond_phone(
        bits, users.max_cpu_hz * deadline_s / users.cycles_per_bit, max_sent
    )
    may_stay = (beyond_phone <= 0) & (users.min_offload_bits == 0)
    min_sent = np.maximum(users.min_offload_bits, np.where(may_drop, 0, beyond_phone))
    if problem.tasks == "whole":
        may_stay &= (users.run_at == ANYWHERE) | (users.run_at == LOCAL)
        may_send = (users.run_at != LOCAL) & (users.run_at != DROPPED)
        min_sent = bits * ~(may_stay | may_drop)
        max_sent = bits * (may_send & (max_sent >= bits * (1 - 10 * ROUNDING)))

    user = np.concatenate([np.arange(len(users)), problem.channels.user])
    cell = np.concatenate([users.cell, problem.channels.station])
    gain = np.concatenate([users.channel_gain, problem.channels.gain])
    band_hz, via, weight = cells.bandwidth_hz[cell], users.via[user], cost_factor * users.weight
    works = (band_hz > 0) & (gain > 0) & (users.max_power_w[user] > 0)
    works &= (cells.max_senders[cell] > 0) & ((via == ANYWHERE) | (via == cell))
    band_price = prices.radio_price[cell] if problem.access == "fdma" else prices.band_price[user]
    return PricedUsers(
        index=user,
        cell=cell,
        bits=bits[user],
        cycles_per_bit=users.cycles_per_bit[user],
        deadline_s=deadline_s[user],
        weight=weight[user],
        delay_weight=cost_factor * users.delay_weight[user],
        idle_weight=(weight * users.idle_power_w)[user],
        drop_cost_j=np.where(may_drop, cost_factor * users.drop_cost_j, np.inf)[user],
        may_stay=may_stay[user],
        weighted_capacitance=(weight * users.capacitance)[user],
        min_cpu_hz=users.min_cpu_hz[user],
        max_cpu_hz=users.max_cpu_hz[user],
        min_sent=min_sent[user],
        max_sent=max_sent[user] * works,
        bit_s=np.log(2) / band_hz,
        # Less noise only lowers the bound, and keeps the faintest channels finite.
        noise_over_gain_w=np.minimum(cells.noise_w[cell] / gain, 1e150),
        min_power_w=users.min_power_w[user],
        max_power_w=users.max_power_w[user],
        band_price=band_price * band_hz,
        power_price=prices.power_price[user],
        user_price=prices.user_price[user],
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
    fee_per_bit: Floats
    #: `K` and `c mu`: the price of one bit/s through the links, and through the server.
    link_price: Floats
    server_price: Floats
    #: For a whole task's place among the server's tasks and the station's senders.
    count_price: Floats
    #: Its server's cell, and then its links' rows counted on from the cells; padded with -1.
    resources: Indices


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

    def with_routes(self, routes: PricedRoutes) -> "Senders":
        return Senders(self.users, routes, self._count)

    def take(self, rows: Indices) -> "Senders":
        routes, _ = ranges(self._first[rows], self._count[rows])
        return Senders(take(self.users, rows), take(self.routes, routes), self._count[rows])


def senders_among(
    users: PricedUsers, problem: Problem, paths: Paths, prices: Certificate, cost_factor: float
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
        server_s=cycles / np.minimum(cells.server_hz, cells.max_task_hz)[path.server],
        fee_per_bit=cost_factor
        * (path.joules_per_bit + cycles * cells.joules_per_cycle[path.server]),
        link_price=path.link_price,
        server_price=cycles * prices.server_price[path.server],
        count_price=prices.task_price[path.server] + prices.sender_price[path.start],
        resources=np.column_stack([path.server, path.links + len(cells) * (path.links >= 0)]),
    )
    wanted = run_at[users.index[user]]
    allowed = (routes.window_s > 0) & ((wanted == ANYWHERE) | (wanted == path.server))
    count = np.bincount(user[allowed], minlength=len(count))
    senders = Senders(take(users, count > 0), take(routes, allowed), count[count > 0])
    return senders, take(users, count == 0)
