"""The worth of the first bit per second of a link whose rate or capacity is 0.

A new flow of rate `b` shares its window `tau` between the link and its priced stages, which cost
`a / time`. With a gain of `A` for each bit, the best share earns `b (sqrt(A tau) - sqrt a)^2`.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from .._model.columns import Floats, Indices, Mask
from .._model.problem import Problem
from .._model.solution import Solution, array_of
from .._model.tables import is_used
from .._support.pareto import join, undominated

# The range of spectral efficiencies that is searched, in nats, and the steps of the search.
_MIN_NATS, _MAX_NATS, _STEPS = 1e-9, 100.0, 45
_MAX_ROUTES_AT_ONCE = 200_000
_MAX_LISTED_PATHS = 300_000
# A phone within this factor of its lowest speed is taken to run at it.
_AT_LIMIT = 1.001


def link_pricer(problem: Problem) -> Callable[[Solution, Floats], Floats] | None:
    """What completes a solution's `link_price`, since the solver leaves out links of capacity 0."""
    links = problem.links
    if problem.tasks == "whole" or not is_used(links, "capacity_bps") or links.capacity_bps.all():
        return None
    # A copy, which does not keep the solver's memory alive.
    return partial(_with_closed_links, copy(problem))


def _with_closed_links(problem: Problem, solution: Solution, link_price: Floats) -> Floats:
    if solution.cost_j == inf:
        return link_price
    first_capacity = first_bit_per_second(problem, solution, link_price)[1]
    return np.where(problem.links.capacity_bps == 0, first_capacity, link_price)


class _Prices:
    """`nu` is what one more offloaded bit is worth to each user."""

    def __init__(self, problem: Problem, solution: Solution, link_price: Floats) -> None:
        self.problem, self.solution, self.link_price = problem, solution, link_price
        users = problem.users
        self.snr_per_w = users.channel_gain / problem.cells.noise_w[users.cell]
        # A first bit saves `beta alpha c f^2` on the phone, or three times that if `f` can fall.
        hz = np.maximum(solution.local_hz, users.min_cpu_hz)
        kept_j = users.weight * users.capacitance * users.cycles_per_bit * hz**2
        kept_j *= np.where(hz <= _AT_LIMIT * users.min_cpu_hz, 1, 3)
        drop_j = users.drop_cost_j / users.task_bits
        first_j = np.where(solution.dropped_bits > 0, drop_j, np.fmin(kept_j, drop_j))
        self.nu = np.where(solution.offloaded_bits > 0, array_of(solution, "bit_price"), first_j)


@np.errstate(all="ignore")
def first_bit_per_second(
    problem: Problem, solution: Solution, link_price: Floats
) -> tuple[Floats, Floats]:
    """Joules saved for each link, by its first rate and by its first capacity.

    Every flow would get the whole rate, while only the best would get the capacity.
    """
    links = problem.links
    by_rate, by_capacity = np.zeros(len(links)), np.zeros(len(links))
    is_closed = (links.rate_bps == 0) | (links.capacity_bps == 0)
    if is_closed.any() and problem.tasks == "split":
        prices = _Prices(problem, solution, link_price)
        for paths in _paths(prices, is_closed):
            closed = paths[is_closed[paths]]
            for path, user in _routes(prices, links.source[paths[:, 0]]):
                gains = _surplus(prices, _CandidateRoutes(user, paths[path], closed[path]))
                np.add.at(by_rate, closed[path], gains)
                np.maximum.at(by_capacity, closed[path], gains)
    return by_rate * (links.capacity_bps > 0), by_capacity * (links.rate_bps > 0)


def _paths(prices: _Prices, is_closed: Mask, prunes: bool = False) -> list[Indices]:
    """Of each length, the paths to a server that have just one closed link.

    If there are too many, a path is left out where another over the same closed link, or one over
    none, is as good in price, latency and fee.
    """
    problem, links = prices.problem, prices.problem.links
    paths = np.flatnonzero(np.isin(links.source, problem.users.cell))[:, None]
    price = np.where(is_closed, 0, prices.link_price)
    link_costs = np.column_stack([price, links.latency_s, links.joules_per_bit])
    leaving = np.bincount(links.source, minlength=len(problem.cells))
    found, earlier, count = [], np.zeros((0, 5)), 0
    while len(paths) and paths.shape[1] <= problem.max_hops:
        if prunes:
            ends = links.source[paths[:, 0]] * len(problem.cells) + links.target[paths[:, -1]]
            closed = np.where(is_closed[paths], paths + 1, 0).sum(axis=1)
            rows = np.column_stack([ends, closed, link_costs[paths].sum(axis=1)])
            is_kept = _undominated(np.vstack([earlier, rows]), len(rows))
            paths, earlier = paths[is_kept], np.vstack([earlier, rows[is_kept]])
        has_server = problem.cells.server_hz[links.target[paths[:, -1]]] > 0
        found.append(paths[is_closed[paths].any(axis=1) & has_server])
        if paths.shape[1] == problem.max_hops:
            break
        count += leaving[links.target[paths[:, -1]]].sum()
        if count > _MAX_LISTED_PATHS and not prunes:
            return _paths(prices, is_closed, prunes=True)
        path, link = join(links.target[paths[:, -1]], links.source)
        is_new = (links.source[paths[path]] != links.target[link, None]).all(axis=1)
        paths = np.column_stack([paths[path], link])[is_new]
        paths = paths[is_closed[paths].sum(axis=1) <= 1]
    return found


def _undominated(rows: Floats, count: int) -> Mask:
    """Of the last `count`. A row has its ends, its closed link counted from 1, and its costs."""
    ends, closed, costs = rows[:, 0].astype(np.int64), rows[:, 1], rows[:, 2:]
    alike = np.unique(rows[:, :2], axis=0, return_inverse=True)[1].ravel()
    is_kept = undominated(alike, costs, count)
    new, open_path = join(ends[-count:], np.where(closed == 0, ends, -1))
    is_matched = (costs[open_path] <= costs[-count:][new]).all(axis=1) & (closed[-count:][new] > 0)
    is_kept[new[is_matched]] = False
    return is_kept


def _routes(prices: _Prices, homes: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Each path with each user who could take it, in parts."""
    users = prices.problem.users
    able = np.flatnonzero((users.max_offload_bits > 0) & (users.task_bits > 0))
    path, user = join(homes, users.cell[able])
    for start in range(0, len(path), _MAX_ROUTES_AT_ONCE):
        part = slice(start, start + _MAX_ROUTES_AT_ONCE)
        yield path[part], able[user[part]]


class _CandidateRoutes(NamedTuple):
    user: Indices
    path: Indices
    closed: Indices


def _surplus(prices: _Prices, routes: _CandidateRoutes) -> Floats:
    """What each route would earn for each bit/s, after the prices of its other links."""
    problem, solution, (user, path, closed) = prices.problem, prices.solution, routes
    users, links, server = problem.users, problem.links, problem.links.target[path[:, -1]]
    cycles, home = users.cycles_per_bit[user], users.cell[user]
    fee_j = cycles * problem.cells.joules_per_cycle[server] + links.joules_per_bit[path].sum(axis=1)
    window_s = users.deadline_s[user] - solution.frame_s[home] - links.latency_s[path].sum(axis=1)
    radio = _radio(prices, user)

    def margin(nats: Floats) -> Floats:
        cost_j, root = radio(nats)
        gain = (prices.nu[user] - fee_j - cost_j) * np.maximum(window_s, 1e-30)
        signed: Floats = np.sign(gain) * np.sqrt(np.abs(gain)) - root
        return signed

    best = _peak(margin, _max_nats(prices, user)) - np.sqrt(cycles * solution.server_price[server])
    path_price = np.where(path == closed[:, None], 0.0, prices.link_price[path]).sum(axis=1)
    return np.where((best > 0) & (window_s > 0), np.maximum(best**2 - path_price, 0.0), 0.0)


def _radio(prices: _Prices, user: Indices) -> Callable[[Floats], tuple[Floats, Floats]]:
    """At an efficiency `y`: what a bit costs to send, and `sqrt a` of the upload."""
    problem, solution = prices.problem, prices.solution
    home, weight = problem.users.cell[user], problem.users.weight[user]
    band_price, power_price = (array_of(solution, f"{n}_price")[user] for n in ("band", "power"))

    def at(nats: Floats) -> tuple[Floats, Floats]:
        bit_s = np.log(2) / (problem.cells.bandwidth_hz[home] * nats)
        bit_j = bit_s * np.expm1(nats) / prices.snr_per_w[user]
        root = np.sqrt(band_price * np.log(2) / nats + power_price * bit_j)
        return weight * bit_j + solution.time_price[home] * bit_s, root

    return at


def _max_nats(prices: _Prices, user: Indices) -> Floats:
    """Under TDMA the cap limits the efficiency. With bands it has a price instead."""
    cap_w = prices.problem.users.max_power_w[user]
    if prices.problem.access != "tdma":
        return np.where(cap_w > 0, _MAX_NATS, 0.0)
    return np.minimum(np.log1p(cap_w * prices.snr_per_w[user]), _MAX_NATS)


def _peak(function: Callable[[Floats], Floats], most: Floats) -> Floats:
    """The maximum of a function with one peak, by a search in thirds on a logarithmic scale."""
    low, high = np.log(np.minimum(most, _MIN_NATS)), np.log(most)
    for _ in range(_STEPS):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        rises = function(np.exp(left)) < function(np.exp(right))
        low, high = np.where(rises, left, low), np.where(rises, high, right)
    return function(np.exp(high))
