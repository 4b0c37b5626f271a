"""The dual function of a user with a split task. docs/verify.md derives it."""

from dataclasses import replace

import numpy as np

from .._model.columns import Floats, Indices
from .routes import PricedRoutes, PricedUsers, Senders, take
from .scalar import HUGE, MAX_NATS, ROUNDING, best_nats, minimum_over_nats

_MAX_BISECTIONS = 64
#: The cost of a bit is smooth in `y`, so its relative error is about `y` times the square of this.
_NATS_PRECISION = 1e-8


class Phones:
    """What users do when each offloaded bit costs them a given price."""

    def __init__(self, users: PricedUsers) -> None:
        self._users, hz_per_bit = users, users.cycles_per_bit / users.deadline_s
        #: `A` and `l0`: keeping `l` bits costs `A l max(l, l0)^2`.
        self._cubic = users.weighted_capacitance * users.cycles_per_bit * hz_per_bit**2
        self._slow_bits = users.min_cpu_hz / hz_per_bit
        self._slow_price = self._cubic * self._slow_bits**2
        #: The price of a dropped bit, and the most bits that are run rather than dropped.
        may_drop, drop_price = users.drop_cost_j < np.inf, users.drop_cost_j / users.bits
        self._drop_price = np.where(may_drop, np.fmin(drop_price, HUGE), 0)
        most = np.minimum(self._run(self._drop_price), users.max_cpu_hz / hz_per_bit)
        self._max_run = np.where(may_drop, most, np.inf)
        #: Above this price a user sends only what it must.
        last = np.where(
            users.bits <= self._slow_bits, self._slow_price, 3 * self._cubic * users.bits**2
        )
        self.max_price = np.where(users.bits > self._max_run, self._drop_price, last)

    def _run(self, price: Floats) -> Floats:
        """The bits that the phone runs for less than `price` each."""
        bits = np.fmax(np.sqrt(price / (3 * self._cubic)), self._slow_bits)
        return np.asarray(bits * (price >= self._slow_price))

    def sent(self, price: Floats) -> Floats:
        users = self._users
        wanted = np.where(
            price < self.max_price, users.bits - np.minimum(self._run(price), self._max_run), 0
        )
        return np.asarray(np.minimum(np.maximum(wanted, users.min_sent), users.max_sent))

    def cost(self, price: Floats) -> Floats:
        """`L(p)`"""
        sent = self.sent(price)
        kept = self._users.bits - sent
        run = np.minimum(kept, self._max_run)
        energy_j = self._cubic * run * np.maximum(run, self._slow_bits) ** 2
        return np.asarray(
            (1 - ROUNDING) * (energy_j + self._drop_price * (kept - run) + price * sent)
        )


def unsent_cost(users: PricedUsers) -> Floats:
    users = replace(users, max_sent=np.zeros_like(users.bits))
    return Phones(users).cost(users.max_sent)


class Supply:
    """What routes carry when a bit is worth `nu` to their user.

    A bit costs `fee + ((sqrt(K + rho) + root)^2 + sigma) / window`, with the multipliers `rho` on
    the route's rate cap and `sigma` on what whole resources would carry. The *level*
    `(nu - fee) window` says which of them make that cost equal to `nu`.
    """

    def __init__(
        self, senders: Senders, fee_per_bit: Floats, root: Floats, window_s: Floats
    ) -> None:
        routes, self._senders = senders.routes, senders
        self._fee_per_bit, self._root, self.window_s = fee_per_bit, root, np.maximum(window_s, 0)
        self._rate_bps = np.minimum(routes.rate_bps, HUGE)
        self._max_bps = np.minimum(1 / (routes.link_s + routes.server_s), HUGE)
        #: The levels at which a route starts to carry, and at which it carries `_max_bps`.
        self.min_level = (np.sqrt(routes.link_price) + root) ** 2
        self._max_level = self._level_to_carry(self._max_bps)
        self._min_price = np.fmin(fee_per_bit + self.min_level / self.window_s, HUGE)

    def _level_to_carry(self, bps: Floats) -> Floats:
        return np.fmax(self.min_level, (self._root / (1 - bps / self._rate_bps)) ** 2)

    def carried(self, nu: Floats) -> Floats:
        nu = self._senders.spread(nu)
        share = 1 - self._root / np.sqrt((nu - self._fee_per_bit) * self.window_s)
        bps = np.minimum(self._rate_bps * share, self._max_bps)
        return self._senders.total(np.where(nu > self._min_price, bps * self.window_s, 0))

    def surplus(self, level: Floats) -> Floats:
        """Each multiplier times its limit, summed over each user's routes."""
        sigma, level = np.maximum(level - self._max_level, 0), np.minimum(level, self._max_level)
        rho = (np.sqrt(level) - self._root) ** 2 - self._senders.routes.link_price
        surplus_j = (
            np.where(level > self.min_level, rho * self._rate_bps, 0) + sigma * self._max_bps
        )
        return (1 + ROUNDING) * self._senders.total(surplus_j)

    def balance(
        self, phones: Phones, upload_price: Floats, tolerance_j: float
    ) -> tuple[Floats, Floats]:
        """A `nu` just below that at which the routes carry what the user sends, and those bits."""
        senders = self._senders
        low = senders.least(self._min_price)
        excess = phones.sent(upload_price + low)
        # At `high`, one route alone would carry all that is sent at `low`.
        bps = senders.spread(excess) / self.window_s
        level = np.where(bps < self._max_bps, self._level_to_carry(bps), np.inf)
        high = senders.least(np.fmin(self._fee_per_bit + level / self.window_s, HUGE))
        high = np.where(senders.users.min_sent > 0, high, np.minimum(high, phones.max_price))
        high = np.maximum(high, low)
        for _ in range(_MAX_BISECTIONS):
            # The dual function is concave in `nu`, and `excess` is its slope at `low`.
            if not (excess * (high - low - ROUNDING * high) > tolerance_j).any():
                break
            nu = np.sqrt(np.maximum(low, 1e-30 * high)) * np.sqrt(high)
            over = phones.sent(upload_price + nu) - self.carried(nu)
            # An excess within rounding would drive `nu` up without raising the dual function.
            is_low = over > 1e3 * ROUNDING * senders.users.min_sent
            low, high = np.where(is_low, nu, low), np.where(is_low, high, nu)
            excess = np.where(is_low, over, excess)
        # Rounding must not lift `nu` above the price of a route whose rate is huge.
        low *= 1 - ROUNDING
        return low, np.maximum(phones.sent(upload_price + high), self.carried(low))

    def level(self, nu: Floats) -> Floats:
        return (self._senders.spread(nu) - self._fee_per_bit) * self.window_s


def _upload(users: PricedUsers, nats: Floats) -> tuple[Floats, Floats]:
    """A bit's weighted energy, and the root of what it pays for band and power in one second."""
    joules = np.minimum(users.noise_over_gain_w * users.bit_s * np.expm1(nats) / nats, HUGE)
    paid = users.band_price * users.bit_s / nats + users.power_price * joules
    return users.weight * joules, np.sqrt(paid)


def _bit_costs(users: PricedUsers, routes: PricedRoutes) -> Floats:
    """`g` of each route, without a price on its rate cap."""
    later = np.sqrt(routes.link_price) + np.sqrt(routes.server_price)

    def cost(nats: Floats) -> Floats:
        energy_j, root = _upload(users, nats)
        return np.asarray(energy_j + (root + later) ** 2 / routes.window_s)

    return routes.fee_per_bit + minimum_over_nats(cost, np.zeros_like(later), _NATS_PRECISION)


def _cap_prices(users: PricedUsers, routes: PricedRoutes, price: Floats) -> Floats:
    """The `rho` that raises each route's `g` to `price`."""

    def shortfall(nats: Floats) -> Floats:
        energy_j, root = _upload(users, nats)
        level = (price - routes.fee_per_bit - energy_j) * routes.window_s
        return np.where(level >= 0, root - np.sqrt(level), np.inf)

    root = -minimum_over_nats(shortfall, np.zeros_like(price), _NATS_PRECISION)
    return np.asarray(np.maximum(root - np.sqrt(routes.server_price), 0) ** 2 - routes.link_price)


def with_bands(senders: Senders) -> Floats:
    """Each user's dual value at its `user_price`, brought into the range where that can be best."""
    users, routes = take(senders.users, senders.owner), senders.routes
    cost = _bit_costs(users, routes)
    uncapped = senders.least(np.where(routes.rate_bps == np.inf, cost, HUGE))
    price = np.minimum(np.maximum(senders.users.user_price, senders.least(cost)), uncapped)
    price *= 1 - ROUNDING
    surplus, wanted = np.zeros_like(cost), senders.spread(price)
    if (cheaper := cost < wanted).any():
        rho = _cap_prices(take(users, cheaper), take(routes, cheaper), wanted[cheaper])
        surplus[cheaper] = np.maximum(rho, 0) * routes.rate_bps[cheaper]
    return Phones(senders.users).cost(price) - (1 + ROUNDING) * senders.total(surplus)


def payments(senders: Senders, frame_s: Floats) -> Floats:
    """Each user's dual value where energy and fees are free. With bands `frame_s` is 0."""
    users, routes = senders.users, senders.routes
    # Without a price on power any sliver of the band will do.
    nats = best_nats(users.band_price / (users.power_price * users.noise_over_gain_w))
    upload = np.where(users.power_price > 0, _upload(users, np.minimum(nats, MAX_NATS))[1], 0)
    root = senders.spread(upload) + np.sqrt(routes.server_price)
    supply = Supply(senders, routes.fee_per_bit, root, routes.window_s - senders.spread(frame_s))
    phones = Phones(users)
    nu, _ = supply.balance(phones, np.zeros_like(upload), 0)
    return phones.cost(nu) - supply.surplus(supply.level(nu))


def can_carry(senders: Senders, frame_s: Floats) -> Floats:
    """The most that each user's routes carry after the frame, each with the network to itself."""
    routes = senders.routes
    window_s = routes.window_s - senders.spread(frame_s)
    return senders.total(np.where(window_s < 0, 0, window_s / (routes.link_s + routes.server_s)))


class SplitFrameDual:
    """A `frames.FrameDual`."""

    def __init__(
        self, senders: Senders, column: Indices, frame_s: Floats, tolerance_j: float
    ) -> None:
        routes, self._senders, self._tolerance_j = senders.routes, senders, tolerance_j
        window_s = routes.window_s - senders.spread(frame_s)
        self._supply = Supply(senders, routes.fee_per_bit, np.sqrt(routes.server_price), window_s)
        self._phones, self._max_nats = Phones(senders.users), senders.users.max_nats

    def _respond(self, time_price: Floats) -> tuple[Floats, Floats, Floats]:
        """`pi`, `nu` and the slot."""
        users = self._senders.users
        noise_j = users.weight * users.noise_over_gain_w
        nats = np.minimum(best_nats(time_price / noise_j), self._max_nats)
        bit_s = users.bit_s / nats
        pi = (noise_j * np.expm1(nats) + time_price) * bit_s
        nu, sent = self._supply.balance(self._phones, pi, self._tolerance_j)
        return pi, nu, sent * bit_s

    def value(self, time_price: Floats) -> Floats:
        pi, nu, _ = self._respond(time_price)
        return self._phones.cost(pi + nu) - self._supply.surplus(self._supply.level(nu))

    def shares_paid(self, time_price: Floats) -> Floats:
        """The part of each route's price that its user would pay."""
        pi, nu, slot_s = self._respond(time_price)
        nu = np.where(slot_s > 0, nu, np.minimum(nu, self._phones.max_price - pi))
        return np.minimum(self._supply.level(nu) / self._supply.min_level, 1)

    def __call__(self, time_price: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        senders, supply, phones = self._senders, self._supply, self._phones
        pi, nu, slot_s = self._respond(time_price)
        level = supply.level(nu)
        value = phones.cost(pi + nu) - supply.surplus(level)

        # Along an interval `nu` rises linearly, but no more than keeps the tangent of each level
        # below that at the far end, or else it stays as it is.
        near_s, far_s = supply.window_s[:-1], supply.window_s[1:]
        held = (senders.spread(nu[:-1]) - senders.routes.fee_per_bit) * far_s
        room = np.where(near_s > 0, (np.maximum(level, supply.min_level)[1:] - held) / near_s, HUGE)
        rise = np.minimum(nu[1:] - nu[:-1], senders.least(room))
        rise -= ROUNDING * np.abs(rise)
        each = senders.spread(rise)
        risen = np.zeros((2, *level.shape))
        risen[0, 1:], risen[1, 1:] = held, held + each * np.where(each > 0, near_s, far_s)
        surplus = supply.surplus(risen)[:, 1:]
        far = phones.cost(pi[1:] + np.stack([nu[:-1], nu[:-1] + rise])) - surplus
        return value, slot_s, value[:-1], far.max(axis=0)
