"""The dual function of a user with a whole task: the cost of its cheapest option at given prices.

No option takes more than all of a resource. docs/verify.md has the derivation.
"""

import numpy as np

from .._model.columns import Floats, Indices
from .routes import PricedUsers, Senders, take
from .scalar import HUGE, ROUNDING, best_nats, minimum_over_nats

#: A deadline is met to this share, as in the solver's allocations.
_LATE = 1 + 2e-12
#: The least cost may lie at a kink, where its error is proportional to that of `y`.
_NATS_PRECISION = 1e-13
_MAX_NEWTON_STEPS = 100


def unsent_cost(users: PricedUsers) -> Floats:
    """Dropped, or run at the speed where going faster costs as much energy as it saves delay."""
    cycles = users.bits * users.cycles_per_bit
    best_hz = np.cbrt(users.delay_weight / (2 * users.weighted_capacitance))
    hz = np.maximum(np.fmax(best_hz, cycles / users.deadline_s), users.min_cpu_hz)
    hz = np.minimum(hz, np.minimum(users.max_cpu_hz, 1e100))
    cost_j = cycles * (users.weighted_capacitance * hz**2 + users.delay_weight / hz)
    cost_j = np.minimum(np.where(users.may_stay, cost_j, HUGE), users.drop_cost_j)
    return np.where(cycles > 0, (1 - ROUNDING) * cost_j, 0)


class LaterStages:
    """The links and the server of each route. At a price `Om` on time, a stage that pays
    `root^2 / t` takes `t = root * scale` with `scale = 1 / sqrt(Om)`, or else its least time.
    """

    def __init__(self, senders: Senders) -> None:
        routes, bits = senders.routes, senders.spread(senders.users.bits)
        self._idle_weight = senders.spread(senders.users.idle_weight)
        #: On each second after the upload.
        self.weight = senders.spread(senders.users.delay_weight) + self._idle_weight
        self.window_s = routes.window_s + (_LATE - 1) * senders.spread(senders.users.deadline_s)
        self._fixed_j = (
            bits * routes.fee_per_bit + routes.count_price + self.weight * routes.latency_s
        )
        self._link_s = np.maximum(bits * routes.link_s, 1e-300)
        self._server_s = np.maximum(bits * routes.server_s, 1e-300)
        self._link = np.sqrt(bits * routes.link_price)
        self._server = np.sqrt(bits * routes.server_price)
        self.least_s = self._link_s + self._server_s
        self._max_scale = np.minimum(self.weight**-0.5, 1e150)

    def scale(self, window_s: Floats) -> Floats:
        """The largest at which they fit the window."""
        both = np.fmin(window_s / (self._link + self._server), self._max_scale)
        link, server = (
            (window_s - self._server_s) / self._link,
            (window_s - self._link_s) / self._server,
        )
        return np.asarray(np.fmin(both, np.fmin(link, server)))

    def upload_s(self, root: Floats) -> Floats:
        """The time of an upload with that root, if it and these stages fill the window.

        Its own price of time is `Om` less the idle weight. It must fit beside the link, the server,
        and both, taking longer than their least times.
        """
        roots = np.stack([self._link, self._server, self._link + self._server])[:, None]
        left_s = self.window_s - np.stack([self._server_s, self._link_s, 0 * self._link_s])[:, None]
        time_s = left_s * root / (root + roots)
        # That is exact without idle power. With it, Newton's method rises to the time from there.
        for _ in range(_MAX_NEWTON_STEPS * self._idle_weight.any()):
            square = root**2 + self._idle_weight * time_s**2
            each = roots / np.sqrt(square)
            step = (left_s - time_s * (1 + each)) / (1 + each * root**2 / square)
            time_s += step
            if not (step > 1e-9 * np.abs(time_s)).any():
                break
        return np.asarray(np.minimum(time_s.min(axis=0), self.window_s - self.least_s))

    def cost(self, scale: Floats) -> Floats:
        link_s = np.fmax(self._link * scale, self._link_s)
        server_s = np.fmax(self._server * scale, self._server_s)
        paid_j = self._link**2 / link_s + self._server**2 / server_s
        return np.asarray(self._fixed_j + paid_j + self.weight * (link_s + server_s))


def _cheapest(senders: Senders, unsent_j: Floats, route_j: Floats) -> Floats:
    return np.minimum(unsent_j, (1 - ROUNDING) * senders.least(route_j))


def with_bands(senders: Senders) -> Floats:
    users, later = take(senders.users, senders.owner), LaterStages(senders)
    # Power that is free and unlimited needs neither time nor band.
    unit_s = users.bits * users.bit_s * ((users.weight > 0) | (users.max_power_w < np.inf))
    room_s = later.window_s - later.least_s

    def cost(nats: Floats) -> Floats:
        # On a share `w` of the band the upload takes `full_s / w`, at the power `w full_w`.
        full_s, full_w = unit_s / nats, np.minimum(users.noise_over_gain_w * np.expm1(nats), 1e300)
        least_s = np.maximum(full_s * np.maximum(full_w / users.max_power_w, 1), 1e-300)
        energy_j, root = full_s * full_w, np.sqrt(users.band_price * full_s)
        upload_s = np.minimum(later.upload_s(root), root / np.sqrt(users.delay_weight))
        upload_s = np.fmax(
            np.minimum(upload_s, np.fmin(energy_j / users.min_power_w, HUGE)), least_s
        )
        cost_j = users.weight * energy_j + root**2 / upload_s + users.delay_weight * upload_s
        cost_j += later.cost(later.scale(later.window_s - upload_s * (1 - ROUNDING)))
        # Where the upload is too slow, the values lead the search to the quickest one.
        return np.where(least_s < room_s, np.fmin(cost_j, 1e300), 1e300 * (1e3 + np.log(least_s)))

    route_j = minimum_over_nats(
        cost, np.log1p(users.min_power_w / users.noise_over_gain_w), _NATS_PRECISION
    )
    return _cheapest(senders, unsent_cost(senders.users), route_j)


def payments(senders: Senders, frame_s: Floats) -> Floats:
    """Each user's dual value after a given frame, where energy, delay and fees are free."""
    later = LaterStages(senders)
    window_s = later.window_s - senders.spread(frame_s)
    route_j = np.where(window_s > later.least_s, later.cost(later.scale(window_s)), HUGE)
    return _cheapest(senders, unsent_cost(senders.users), route_j)


def can_carry(senders: Senders, frame_s: Floats) -> Floats:
    """Each task's bits if one of its routes ends in time after the frame, and else 0."""
    later = LaterStages(senders)
    late_s = senders.least(later.least_s - later.window_s) + frame_s
    return np.asarray(senders.users.bits * (late_s <= 0))


def longest_frames_s(senders: Senders, first: Indices) -> Floats:
    """At some optimum under TDMA, for the cells whose senders begin at `first`.

    A longer slot than `slot_s` would cost its own user more delay than it saves. And a user need
    not send if, even with the network to itself, that costs more than its phone or dropping.
    """
    users, routes, later = take(senders.users, senders.owner), senders.routes, LaterStages(senders)
    room_s = np.maximum(later.window_s - later.least_s, 0)
    _, alone_j = _best_slot(users, users.delay_weight, room_s)
    alone_j += users.bits * routes.fee_per_bit + later.weight * (routes.latency_s + later.least_s)
    users = senders.users
    may_send = senders.least(alone_j) <= (1 + 1e-9) * unsent_cost(users)
    # Not quite 0, so that no range of frames is empty.
    deadline_s = np.where(may_send, users.deadline_s, 1e-9 * np.minimum(users.deadline_s, 1))
    slot_s = np.minimum(
        users.bits * users.bit_s / _slot_nats(users, users.delay_weight), deadline_s
    )
    total_s = np.add.reduceat(slot_s, first) * (1 + 1e-6)
    return np.minimum(total_s, np.maximum.reduceat(deadline_s, first))


def _best_slot(users: PricedUsers, price: Floats, most_s: Floats) -> tuple[Floats, Floats]:
    """The length and the cost of the best slot of at most `most_s`."""
    nats = np.maximum(_slot_nats(users, price), users.bits * users.bit_s / (most_s * _LATE))
    slot_s = users.bits * users.bit_s / nats
    cost_j = (users.weight * users.noise_over_gain_w * np.expm1(nats) + price) * slot_s
    cost_j -= ROUNDING * np.abs(cost_j)
    return slot_s, np.where(nats > users.max_nats, HUGE, np.fmin(cost_j, HUGE))


def _slot_nats(users: PricedUsers, time_price: Floats) -> Floats:
    nats = best_nats(time_price / (users.weight * users.noise_over_gain_w))
    return np.minimum(
        np.maximum(nats, np.log1p(users.min_power_w / users.noise_over_gain_w)), users.max_nats
    )


class WholeFrameDual:
    """A `frames.FrameDual`."""

    def __init__(
        self, senders: Senders, column: Indices, frame_s: Floats, tolerance_j: float
    ) -> None:
        self._senders, self._frame_s = senders, frame_s
        self._unsent_j, later = unsent_cost(senders.users), LaterStages(senders)
        waited_s = senders.spread(frame_s)
        scale = later.scale(later.window_s - waited_s)
        in_time = later.window_s - waited_s > later.least_s
        route_j = np.where(in_time, later.cost(scale) + later.weight * waited_s, HUGE)
        # A route's cost is convex in the frame, with the slope `Om`. So it is above its tangent.
        tangent_j = route_j[:-1] + np.where(in_time, scale**-2.0, 0)[:-1] * np.diff(
            waited_s, axis=0
        )
        self._later_j = (1 - ROUNDING) * senders.least(route_j)
        self._tangent_j = (1 - ROUNDING) * senders.least(tangent_j)

    def __call__(self, time_price: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        users, frame_s, unsent_j = self._senders.users, self._frame_s, self._unsent_j
        # A phone does not idle during its own slot.
        price = time_price - users.idle_weight
        slot_s, slot_j = _best_slot(users, price, frame_s)
        sent_j = slot_j + self._later_j
        # On an interval, `slot <= frame` has the multiplier that is best at the far end.
        nats = users.bits * users.bit_s / frame_s[1:]
        extra = (
            users.weight * users.noise_over_gain_w * (nats * np.exp(nats) - np.expm1(nats))
            - price[1:]
        )
        extra = np.where((extra > 0) & (extra < 1e150) & (slot_s[1:] >= frame_s[1:]), extra, 0)
        _, ends_j = _best_slot(users, np.stack([price[:-1], price[1:]]) + extra, frame_s[1:])
        near_j, far_j = ends_j - (1 + ROUNDING) * extra * np.stack([frame_s[:-1], frame_s[1:]])
        return (
            np.minimum(unsent_j, sent_j),
            np.where(sent_j < unsent_j, slot_s, 0),
            np.minimum(unsent_j, near_j + self._later_j[:-1]),
            np.minimum(unsent_j, far_j + self._tangent_j),
        )
