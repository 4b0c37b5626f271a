"""`sensitivities`: derivatives of the optimal cost. The symbols are those of docs/method.md."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from math import inf
from typing import NamedTuple

import numpy as np

from .._methods.matching import matched
from .._model.allocation import total_by
from .._model.columns import NUMERIC, Floats, Indices, Mask
from .._model.problem import Problem
from .._model.solution import Solution, array_of
from .usage import FULL, Usage, ratio

# --- Each user's multipliers, recovered from the shared resources' prices and the allocation.
#
# `omega` is the price of a flow's time, and `nu` what one more bit costs on any route in use. Where
# a stage is bought at a price, what it pays is `omega` times its length. That gives `omega` from a
# flow's priced stages, and then `nu x = radio + fees + omega (link time + server time)`.
#
# A quotient by zero is always in a branch that `where` drops.

# A phone's marginal energy is a less exact witness of `nu` than the prices are.
_TRUST_IN_PHONE = 1e-2


def power_elasticity(snr: Floats) -> Floats:
    """d ln(rate) / d ln(power), at a fixed band."""
    return np.where(snr > 0, snr / (1 + snr) / np.log1p(snr), 1.0)


class _Prices:
    def __init__(self, usage: Usage) -> None:
        self.usage, self.problem, self.solution = usage, usage.problem, usage.solution
        self._in_turn, self._is_whole = self.problem.access == "tdma", self.problem.tasks == "whole"
        self._price_radio()
        self._price_phones()
        #: The sum of the link prices on each flow's path.
        self.path_price = usage.along_paths(self.solution.link_price, 0.0).sum(axis=1)
        self.slowest_bps = usage.along_paths(self.problem.links.rate_bps, inf).min(
            axis=1, initial=inf
        )
        self.nu, self.omega = self._price_whole() if self._is_whole else self._price_split()
        self._settle_radio_and_phones()

    def _price_radio(self) -> None:
        """`_fixed_j` is the part of `nu x` that does not depend on `omega`."""
        problem, usage, flows = self.problem, self.usage, self.usage.flows
        users, cells, home = problem.users, problem.cells, usage.flow_home
        self.snr_per_w = users.channel_gain / cells.noise_w[users.cell]
        slice_share = ratio(flows.bandwidth_hz, cells.bandwidth_hz[home])
        self.elasticity = power_elasticity(flows.power_w * self.snr_per_w[flows.user] / slice_share)
        #: For each flow: its weighted radio energy, and with the price of its airtime.
        slot_s = flows.slot_s
        if self._in_turn:
            slot_s = slot_s * ratio(flows.bits, self.solution.offloaded_bits[flows.user])
        self.sending_j = users.weight[flows.user] * flows.power_w * slot_s
        self.radio_cost = self.sending_j + self.solution.time_price[home] * slot_s
        self._fixed_j = self.radio_cost + usage.fee_j
        self._window_s = usage.transfer_s + usage.running_s + (0 if self._in_turn else slot_s)

    def _price_phones(self) -> None:
        """A bit kept costs `e = beta alpha c f^2` at a fixed speed, and `3 e` if the speed must
        rise with it. At the ends of the range of speeds, any slope from `low` to `high` holds."""
        users, usage = self.problem.users, self.usage
        speed = np.maximum(self.solution.local_hz, users.min_cpu_hz)
        self.bit_j = users.weight * users.capacitance * users.cycles_per_bit * speed**2
        self.speed = speed
        self.is_slowest = (speed * FULL <= users.min_cpu_hz) & (users.min_cpu_hz > 0)
        needed_hz = users.cycles_per_bit * usage.local_bits / users.deadline_s
        self._phone_is_late = needed_hz >= FULL * speed
        self.low = np.where(self.is_slowest, 1, 3) * self.bit_j
        at_top = self._phone_is_late & (speed >= FULL * users.max_cpu_hz)
        self.high = np.where(at_top, inf, np.where(self._phone_is_late, 3, 1) * self.bit_j)

    def _paid(self) -> tuple[Floats, Floats]:
        """For each flow: what its priced stages pay, and how long they take."""
        usage, flows = self.usage, self.usage.flows
        is_free = flows.rate_bps < FULL * self.slowest_bps
        paid_j = self.solution.server_price[flows.server] * flows.hz
        paid_j = paid_j + np.where(is_free, self.path_price * flows.rate_bps, 0.0)
        paid_s = usage.running_s + is_free * usage.transfer_s
        if self._in_turn:
            return paid_j, paid_s
        # pi x = (beta p + omega) t, of which a share `1 - elasticity` pays for the slice. With
        # power free to move, the rest is beta p t.
        users = self.problem.users
        power_w = self.solution.power_w
        is_held = (power_w >= FULL * users.max_power_w) | (power_w * FULL <= users.min_power_w)
        band_j = array_of(self.solution, "band_price")[flows.user] * flows.bandwidth_hz
        radio_j = np.where(
            is_held[flows.user],
            ratio(band_j, 1 - self.elasticity),
            self.sending_j / self.elasticity,
        )
        return paid_j + np.maximum(radio_j - self.sending_j, 0), paid_s + flows.slot_s

    def _price_whole(self) -> tuple[Floats, Floats]:
        """Time costs `delay_weight`, and more only if the deadline binds."""
        users, flows = self.problem.users, self.usage.flows
        omega = users.delay_weight[flows.user]
        is_late = (self.solution.finish_s >= FULL * users.deadline_s)[flows.user]
        omega = np.where(is_late, np.maximum(ratio(*self._paid()), omega), omega)
        return self.usage.by_user(ratio(self._fixed_j + omega * self._window_s, flows.bits)), omega

    def _price_split(self) -> tuple[Floats, Floats]:
        """`nu` is read from the flow that has most priced time and bits. If links are the only
        limit, no flow has any, and the phone tells."""
        users, flows = self.problem.users, self.usage.flows
        paid_j, paid_s = self._paid()
        offers = ratio(self._fixed_j + ratio(paid_j, paid_s) * self._window_s, flows.bits)
        trust = flows.bits * ratio(paid_s, self._window_s)
        sent = self.solution.offloaded_bits
        room = np.minimum(sent - users.min_offload_bits, self._max_bits() - sent)
        phone_trust = np.where(self.low == self.high, _TRUST_IN_PHONE * room, 0.0)
        order = np.argsort(trust, kind="stable")
        order = order[trust[order] >= phone_trust[flows.user[order]]]
        nu = self.low.copy()
        nu[flows.user[order]] = offers[order]
        spare_j = np.maximum(nu[flows.user] * flows.bits - self._fixed_j, 0.0)
        return nu, ratio(spare_j, self._window_s)

    def _max_bits(self) -> Floats:
        return np.minimum(self.problem.users.max_offload_bits, self.problem.users.task_bits)

    def _settle_radio_and_phones(self) -> None:
        """`task_price` is the cost of a bit more to do, and `phone_omega` of the phone's time."""
        users, usage, sent = self.problem.users, self.usage, self.solution.offloaded_bits
        if not self._in_turn:
            self.radio_cost = self.sending_j + self.omega * usage.flows.slot_s
        per_bit_s = ratio(users.cycles_per_bit, self.speed)
        if self._is_whole:
            hurry = self._phone_is_late & ~self.is_slowest
            hurry_j = np.where(hurry, ratio(2 * self.bit_j, per_bit_s), 0.0)
            self.phone_omega = np.where(sent > 0, 0.0, np.maximum(users.delay_weight, hurry_j))
            self.task_price = np.where(sent > 0, self.nu, self.bit_j + self.phone_omega * per_bit_s)
            return
        # Where an offload bound holds the bits, the routes' price says nothing of the phone's.
        floor = users.task_bits - users.deadline_s * users.max_cpu_hz / users.cycles_per_bit
        is_held = (sent * FULL <= users.min_offload_bits) & (floor < users.min_offload_bits)
        is_capped = (sent == 0) | (sent >= FULL * users.max_offload_bits)
        kept_j = np.where(is_held | is_capped, self.low, np.clip(self.nu, self.low, self.high))
        self.phone_omega = ratio(kept_j - self.bit_j, per_bit_s) * self._phone_is_late
        is_empty = ~is_capped & (usage.local_bits <= (1 - FULL) * users.task_bits)
        self.task_price = np.where(is_empty, np.minimum(self.nu, kept_j), kept_j)

    def frame_price(self) -> Floats:
        """For each user, `eta = lambda - sum of omega` if its deadline alone ends the frame."""
        users, cells = self.problem.users, len(self.problem.cells)
        if self._is_whole or not self._in_turn:
            return np.zeros(len(users))
        shortest_s = np.full(cells, inf)
        np.minimum.at(shortest_s, users.cell, users.deadline_s)
        is_shortest = users.deadline_s == shortest_s[users.cell]
        is_alone = np.bincount(users.cell[is_shortest], minlength=cells) == 1
        eta = self.solution.time_price - total_by(self.usage.flow_home, self.omega, cells)
        return np.where(is_shortest & is_alone[users.cell], np.maximum(eta, 0)[users.cell], 0.0)


# --- The worth of the first bit per second of a link whose rate or capacity is 0.
#
# A new flow of rate `b` shares its window `tau` between the link and its priced stages, which cost
# `a / time`. With a gain of `A` for each bit, the best share earns `b (sqrt(A tau) - sqrt a)^2`.

# The range of spectral efficiencies that is searched, in nats, and the steps of the search.
_MIN_NATS, _MAX_NATS, _STEPS = 1e-9, 100.0, 45
_MAX_ROUTES_AT_ONCE = 200_000


def _first_bit_per_second(prices: _Prices) -> tuple[Floats, Floats]:
    """Joules saved for each link, by its first rate and by its first capacity.

    Every flow would get the whole rate, while only the best would get the capacity.
    """
    links = prices.problem.links
    by_rate, by_capacity = np.zeros(len(links)), np.zeros(len(links))
    is_closed = (links.rate_bps == 0) | (links.capacity_bps == 0)
    if is_closed.any() and prices.problem.tasks == "split":
        for paths in _paths(prices, is_closed):
            closed = paths[is_closed[paths]]
            for path, user in _routes(prices, links.source[paths[:, 0]]):
                gains = _surplus(prices, _CandidateRoutes(user, paths[path], closed[path]))
                np.add.at(by_rate, closed[path], gains)
                np.maximum.at(by_capacity, closed[path], gains)
    return by_rate * (links.capacity_bps > 0), by_capacity * (links.rate_bps > 0)


def _paths(prices: _Prices, is_closed: Mask) -> Iterator[Indices]:
    """Of each length, the paths to a server that have just one closed link."""
    problem, links = prices.problem, prices.problem.links
    paths = np.flatnonzero(prices.usage.users_in_cell[links.source])[:, None]
    for hops in range(1, min(problem.max_hops, len(problem.cells)) + 1):
        if hops > 1:
            path, link = _join(links.target[paths[:, -1]], links.source)
            is_new = (links.source[paths[path]] != links.target[link, None]).all(axis=1)
            paths = np.column_stack([paths[path], link])[is_new]
            paths = paths[is_closed[paths].sum(axis=1) <= 1]
        has_server = problem.cells.server_hz[links.target[paths[:, -1]]] > 0
        yield paths[is_closed[paths].any(axis=1) & has_server]


def _join(wanted: Indices, keys: Indices) -> tuple[Indices, Indices]:
    """Every pair of places at which `wanted` and `keys` are equal."""
    order = np.argsort(keys, kind="stable")
    first = np.searchsorted(keys[order], wanted)
    counts = np.searchsorted(keys[order], wanted, "right") - first
    left = np.repeat(np.arange(len(wanted)), counts)
    return left, order[np.arange(len(left)) + (first - counts.cumsum() + counts)[left]]


def _routes(prices: _Prices, homes: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Each path with each user who could take it, in parts."""
    users = prices.problem.users
    able = np.flatnonzero((users.max_offload_bits > 0) & (users.task_bits > 0))
    path, user = _join(homes, users.cell[able])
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
    path_price = solution.link_price[path].sum(axis=1) - solution.link_price[closed]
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


# --- Derivatives of the optimal cost, by the envelope theorem: each is that of the Lagrangian, at
# the solution's own multipliers.

_METHODS_WITH_PRICES = ("optimal", "subgradient")


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Joules of cost per unit rise of each value of a column. Negative means that more helps."""

    server_hz: Floats
    bandwidth_hz: Floats
    rate_bps: Floats
    channel_gain: Floats
    task_bits: Floats
    deadline_s: Floats
    capacity_bps: Floats
    latency_s: Floats
    joules_per_bit: Floats
    joules_per_cycle: Floats
    min_cpu_hz: Floats
    min_power_w: Floats
    delay_weight: Floats

    def __setstate__(self, state: dict[str, Floats]) -> None:
        """What an older pickle lacks is NaN."""
        rows = {NUMERIC[name].table: len(values) for name, values in state.items()}
        unknown = {f.name: np.full(rows[NUMERIC[f.name].table], np.nan) for f in fields(self)}
        self.__dict__.update(unknown | state)


def has_sensitivities(solution: Solution) -> bool:
    return solution.status == "optimal" and solution.method in _METHODS_WITH_PRICES


def sensitivities(problem: Problem, solution: Solution) -> Sensitivities:
    """The derivatives of the optimal cost, with no further solve.

    A smaller `gap` in `solve` makes them more exact. A bandwidth of 0 reports 0. With whole tasks
    they hold only until a change is large enough to move a task.
    """
    solution = matched(problem, solution)
    if not has_sensitivities(solution):
        raise ValueError(
            'sensitivities need the prices of an optimal solution by method "optimal" or '
            f'"subgradient"; this one is {solution.status}, by method "{solution.method}"'
        )
    return sensitivities_of(Usage(problem, solution))


def sensitivities_of(usage: Usage) -> Sensitivities:
    with np.errstate(all="ignore"):
        prices = _Prices(usage)
        columns = _of_cells(prices) | _of_users(prices) | _of_links(prices)
    return Sensitivities(**{name: column + 0.0 for name, column in columns.items()})


def _of_cells(prices: _Prices) -> dict[str, Floats]:
    """At a fixed noise power, every rate in a cell is proportional to its bandwidth."""
    cells, usage = prices.problem.cells, prices.usage
    radio_cost = total_by(usage.flow_home, prices.radio_cost, len(cells))
    # A whole task gains nothing from the first hertz of a server that runs none.
    is_priced = (usage.tasks > 0) | (prices.problem.tasks == "split")
    return {
        "server_hz": -prices.solution.server_price * is_priced,
        "bandwidth_hz": -ratio(radio_cost, cells.bandwidth_hz),
        "joules_per_cycle": usage.cycles,
    }


def _of_users(prices: _Prices) -> dict[str, Floats]:
    users, usage, solution = prices.problem.users, prices.usage, prices.solution
    # What the radio would pay for its power, p d(pi x)/dp. More gain acts like more power.
    power_j = usage.by_user(prices.radio_cost * prices.elasticity)
    waste_j = np.maximum(usage.by_user(prices.sending_j) - power_j, 0.0)
    is_lowest = (solution.power_w * FULL <= users.min_power_w) & (users.min_power_w > 0)
    time_price = prices.phone_omega + usage.by_user(prices.omega) + prices.frame_price()
    hurry_j = 2 * prices.bit_j * usage.local_bits - prices.phone_omega * usage.local_s
    return {
        "channel_gain": -ratio(power_j, users.channel_gain),
        "task_bits": prices.task_price,
        "deadline_s": -np.maximum(time_price - users.delay_weight, 0.0),
        "min_cpu_hz": ratio(np.maximum(hurry_j, 0.0), prices.speed) * prices.is_slowest,
        "min_power_w": ratio(waste_j, solution.power_w) * is_lowest,
        "delay_weight": solution.finish_s * (prices.problem.tasks == "whole"),
    }


def _of_links(prices: _Prices) -> dict[str, Floats]:
    usage = prices.usage
    first_rate, first_capacity = _first_bit_per_second(prices)
    is_used = usage.link_flows > 0
    return {
        "rate_bps": -_worth_of_rate(prices) - first_rate,
        "capacity_bps": -np.where(is_used, prices.solution.link_price, first_capacity),
        "latency_s": usage.by_link(prices.omega),
        "joules_per_bit": usage.link_bits,
    }


def _worth_of_rate(prices: _Prices) -> Floats:
    """`omega x / b^2` less the path price, of each flow that this link alone holds back."""
    links, usage, flows = prices.problem.links, prices.usage, prices.usage.flows
    is_held = (flows.rate_bps >= FULL * prices.slowest_bps) & (prices.slowest_bps < inf)
    worth = np.maximum(
        ratio(prices.omega * usage.transfer_s, flows.rate_bps) - prices.path_price, 0.0
    )
    is_slowest = usage.along_paths(links.rate_bps, inf) == prices.slowest_bps[:, None]
    flow, hop = np.nonzero(is_slowest & (is_held & (is_slowest.sum(axis=1) == 1))[:, None])
    return total_by(flows.path[flow, hop], worth[flow], len(links))
