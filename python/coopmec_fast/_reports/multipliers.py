"""The multipliers of each user's own constraints, which follow from those that the solver exports.

`nu` is what one more offloaded bit costs, and `omega` the price of a flow's time. On every route in
use, `nu x = radio + fees + omega window`. The solver gives `nu` for split tasks and `omega` for
whole ones. A quotient by zero is always in a branch that `where` drops.
"""

from math import inf

import numpy as np

from .._model.allocation import best_local_hz, total_by
from .._model.columns import Floats, Mask
from .._model.solution import array_of
from .usage import FULL, Usage, ratio

_FIRST_BITS = 1e-30


def power_elasticity(snr: Floats) -> Floats:
    """d ln(rate) / d ln(power), at a fixed band."""
    return np.where(snr > 0, snr / (1 + snr) / np.log1p(snr), 1.0)


class Multipliers:
    def __init__(self, usage: Usage) -> None:
        self.usage, self.problem, self.solution = usage, usage.problem, usage.solution
        self._is_tdma, self._is_whole = self.problem.access == "tdma", self.problem.tasks == "whole"
        self._price_radio()
        self._price_phones()
        self.nu, self.omega = self._price_whole() if self._is_whole else self._price_split()
        self._price_bits()

    def _price_radio(self) -> None:
        """`_proportional_j` is the part of `nu x` without `omega`: the radio and the fees."""
        problem, usage, flows = self.problem, self.usage, self.usage.flows
        users, cells, home = problem.users, problem.cells, usage.flow_home
        snr_per_w = usage.gain / cells.noise_w[usage.via]
        #: What a second of waiting costs each sender's phone. A second of upload saves it that.
        self.waiting_w = users.weight * users.idle_power_w * (self.solution.offloaded_bits > 0)
        slice_share = ratio(flows.bandwidth_hz, cells.bandwidth_hz[home])
        self.elasticity = power_elasticity(flows.power_w * snr_per_w[flows.user] / slice_share)
        #: For each flow: its weighted radio energy, and with the price of its airtime.
        slot_s = flows.slot_s
        if self._is_tdma:
            slot_s = slot_s * ratio(flows.bits, self.solution.offloaded_bits[flows.user])
        self.sending_j = users.weight[flows.user] * flows.power_w * slot_s
        airtime_price = self.solution.time_price[home] - self.waiting_w[flows.user]
        self.radio_cost = self.sending_j + airtime_price * slot_s
        self._proportional_j = self.radio_cost + usage.fee_j
        self._window_s = usage.transfer_s + usage.running_s + (0 if self._is_tdma else slot_s)
        # Such a flow takes no time after its latency, so its deadline only limits the frame.
        self._is_instant = self._window_s == 0

    def _price_phones(self) -> None:
        """A bit kept costs `e = beta alpha c f^2` at a fixed speed, and `3 e` if the speed must
        rise with it. At the ends of the range of speeds, any slope from `low` to `high` holds."""
        users, usage = self.problem.users, self.usage
        first_hz = np.minimum(best_local_hz(users, np.array(_FIRST_BITS)), users.max_cpu_hz)
        speed = np.maximum(self.solution.local_hz, users.min_cpu_hz)
        speed = np.where(usage.has_task, speed, first_hz)
        self.bit_j = users.weight * users.capacitance * users.cycles_per_bit * speed**2
        self.speed = speed
        self.is_slowest = (speed * FULL <= users.min_cpu_hz) & (users.min_cpu_hz > 0)
        needed_hz = users.cycles_per_bit * usage.local_bits / users.deadline_s
        self._phone_deadline_binds = needed_hz >= FULL * speed
        self.low = np.where(self.is_slowest, 1, 3) * self.bit_j
        at_top = self._phone_deadline_binds & (speed >= FULL * users.max_cpu_hz)
        self.high = np.where(at_top, inf, np.where(self._phone_deadline_binds, 3, 1) * self.bit_j)

    def _price_whole(self) -> tuple[Floats, Floats]:
        flows = self.usage.flows
        least = (self.problem.users.delay_weight + self.waiting_w)[flows.user]
        omega = np.where(
            self._is_instant, least, array_of(self.solution, "delay_price")[flows.user]
        )
        return self.usage.by_user(
            ratio(self._proportional_j + omega * self._window_s, flows.bits)
        ), omega

    def _price_split(self) -> tuple[Floats, Floats]:
        flows, nu = self.usage.flows, array_of(self.solution, "bit_price")
        spare_j = np.maximum(nu[flows.user] * flows.bits - self._proportional_j, 0.0)
        return nu, ratio(spare_j, self._window_s)

    def _unless_dropped(self, bit_j: Floats) -> Floats:
        """No bit of a split task costs more than to drop it, and one that is dropped costs that."""
        users = self.problem.users
        drop_j = np.where(self.usage.has_task, users.drop_cost_j / users.task_bits, inf)
        return np.where(self.usage.is_dropped, drop_j, np.minimum(bit_j, drop_j))

    def _price_bits(self) -> None:
        """`marginal_bit_j` is the cost of one more bit, and `phone_omega` of the phone's time."""
        users, usage, sent = self.problem.users, self.usage, self.solution.offloaded_bits
        if not self._is_tdma:
            upload_price = self.omega - self.waiting_w[usage.flows.user]
            self.radio_cost = self.sending_j + upload_price * usage.flows.slot_s
        per_bit_s = ratio(users.cycles_per_bit, self.speed)
        if self._is_whole:
            deadline_sets_speed = self._phone_deadline_binds & ~self.is_slowest
            speed_price = np.where(deadline_sets_speed, ratio(2 * self.bit_j, per_bit_s), 0.0)
            self.phone_omega = np.where(sent > 0, 0.0, np.maximum(users.delay_weight, speed_price))
            kept_j = (self.bit_j + self.phone_omega * per_bit_s) * ~usage.is_dropped
            self.marginal_bit_j = np.where(sent > 0, self.nu, kept_j)
            return
        # Where an offload bound holds the bits, the routes' price says nothing of the phone's.
        floor = users.task_bits - users.deadline_s * users.max_cpu_hz / users.cycles_per_bit
        is_held = (sent * FULL <= users.min_offload_bits) & (floor < users.min_offload_bits)
        is_capped = (sent == 0) | (sent >= FULL * users.max_offload_bits)
        kept_j = np.where(is_held | is_capped, self.low, np.clip(self.nu, self.low, self.high))
        kept_j = self._unless_dropped(kept_j)
        is_bound = self._phone_deadline_binds & usage.has_task
        self.phone_omega = ratio(np.maximum(kept_j - self.bit_j, 0.0), per_bit_s) * is_bound
        is_empty = ~is_capped & (usage.local_bits <= (1 - FULL) * users.task_bits)
        bit_j = np.where(is_empty & ~usage.is_dropped, np.minimum(self.nu, kept_j), kept_j)
        # The drop cost is for the whole task, so a larger task is cheaper to drop by the bit.
        self.marginal_bit_j = bit_j - ratio(usage.drop_j, users.task_bits)

    def frame_prices(self) -> tuple[Floats, Floats]:
        """What a second of each deadline, and of each link's latency, is worth as a frame's limit.

        A limit that is reached has the price `eta = lambda - sum of omega`. A longer deadline saves
        that only if no other user's sets the same limit.
        """
        users, usage, flows = self.problem.users, self.usage, self.usage.flows
        cells, links = len(self.problem.cells), len(self.problem.links)
        if not self._is_tdma:
            return np.zeros(len(users)), np.zeros(links)
        eta = np.maximum(self.solution.time_price - total_by(usage.flow_home, self.omega, cells), 0)
        of_flow_s = np.where(self._is_instant, users.deadline_s[flows.user] - usage.latency_s, inf)
        limit_s = np.where(usage.has_task & (not self._is_whole), users.deadline_s, inf)
        np.minimum.at(limit_s, flows.user, of_flow_s)
        shortest_s = np.full(cells, inf)
        np.minimum.at(shortest_s, users.cell, limit_s)
        eta = np.where(shortest_s < inf, eta, 0.0)
        is_shortest: Mask = limit_s == shortest_s[users.cell]
        is_alone = np.bincount(users.cell[is_shortest], minlength=cells) == 1
        by_user = np.where(is_shortest & is_alone[users.cell], eta[users.cell], 0.0)
        flow, hop = np.nonzero(
            (flows.path >= 0) & (of_flow_s == shortest_s[usage.flow_home])[:, None]
        )
        cell, link = np.unique([usage.flow_home[flow], flows.path[flow, hop]], axis=1)
        return by_user, total_by(link, eta[cell], links)
