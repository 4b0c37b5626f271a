"""Derivatives of the optimal energy, by the envelope theorem: each is that of the Lagrangian, at
the solution's own multipliers. The symbols are those of docs/method.md."""

from dataclasses import dataclass
from math import inf

import numpy as np

from .. import _native
from .._model.allocation import total_by
from .._model.columns import Floats, Indices
from .._model.problem import Problem
from .._model.solution import Solution
from .usage import Usage, check_pair

_METHODS_WITH_PRICES = ("optimal", "subgradient")


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Weighted joules per unit rise of each value of a column. Negative means that more helps."""

    server_hz: Floats
    bandwidth_hz: Floats
    rate_bps: Floats
    channel_gain: Floats
    task_bits: Floats
    deadline_s: Floats


def has_sensitivities(solution: Solution) -> bool:
    return solution.status == "optimal" and solution.method in _METHODS_WITH_PRICES


def sensitivities(problem: Problem, solution: Solution) -> Sensitivities:
    """The derivatives of the optimal energy, with no further solve.

    A smaller `gap` in `solve` makes them more exact. A bandwidth of 0 reports 0.
    """
    check_pair(problem, solution)
    if not has_sensitivities(solution):
        raise ValueError(
            'sensitivities need the prices of an optimal solution by method "optimal" or '
            f'"subgradient"; this one is {solution.status}, by method "{solution.method}"'
        )
    # Each quotient by zero is in a branch that `where` drops.
    with np.errstate(all="ignore"):
        prices = _Prices(problem, solution)
        columns = (
            -solution.server_price,
            prices.by_bandwidth(),
            prices.by_rate(),
            prices.by_gain(),
            prices.by_task(),
            prices.by_deadline(),
        )
    return Sensitivities(*(column + 0.0 for column in columns))


class _Prices:
    """Each user's multipliers, recovered from the cells' prices and the allocation."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self._problem, self._solution, self._usage = problem, solution, Usage(problem, solution)
        users, sent = problem.users, solution.offloaded_bits
        self._sends = sent > 0
        self._window_s = users.deadline_s - solution.frame_s[users.cell]
        self._snr_per_w = users.channel_gain / problem.cells.noise_w[users.cell]
        # pi u = (beta p + lambda) t
        self._radio_cost = solution.time_price[users.cell] * solution.slot_s
        self._radio_cost += users.weight * self._usage.radio_j
        # 3 A (D - u)^2
        self._saving = 3 * users.weight * users.capacitance * users.cycles_per_bit
        self._saving *= solution.local_hz**2
        radio_price = np.where(self._sends, self._radio_cost / sent, 0.0)
        self._level = self._route_level(radio_price)
        self._nu = np.where(self._sends, users.cycles_per_bit * self._level / self._window_s, 0.0)
        # zl, where it is the phone's top speed that sets umin.
        floor = users.task_bits - users.deadline_s * users.max_cpu_hz / users.cycles_per_bit
        at_limit = self._sends & (floor >= users.min_offload_bits)
        self._pressure = np.where(at_limit, np.maximum(radio_price + self._nu - self._saving, 0), 0)

    def _route_level(self, radio_price: Floats) -> Floats:
        """w = mu f' / c, the same on every route in use. It is read from the fullest priced one."""
        users, flows, usage = self._problem.users, self._solution.flows, self._usage
        stretch = 1 + flows.hz / users.cycles_per_bit[flows.user] / usage.flow_rate_bps
        levels = self._solution.server_price[flows.server] * stretch**2
        # With links as the only limit, no server has a price, and the phone's saving tells.
        level = self._worth(self._saving - radio_price, self._window_s, users.cycles_per_bit)
        known = np.flatnonzero((levels > 0) | (usage.flow_rate_bps == inf))
        known = known[np.argsort(flows.bits[known], kind="stable")]
        level[flows.user[known]] = levels[known]
        return level

    @staticmethod
    def _worth(gain_per_bit: Floats, window_s: Floats, cycles_per_bit: Floats) -> Floats:
        return np.where(gain_per_bit > 0, gain_per_bit * window_s / cycles_per_bit, 0.0)

    def by_bandwidth(self) -> Floats:
        """pi is proportional to 1 / W."""
        cells = self._problem.cells
        cost = total_by(self._problem.users.cell, self._radio_cost, len(cells))
        return np.where(cost > 0, -cost / cells.bandwidth_hz, 0.0)

    def by_gain(self) -> Floats:
        """pi = (beta p + lambda) / r, at a fixed power p, so that a cap changes nothing."""
        snr = self._solution.power_w * self._snr_per_w
        elasticity = np.where(snr > 0, snr / (1 + snr) / np.log1p(snr), 1.0)
        gain = self._problem.users.channel_gain
        return np.where(self._sends, -self._radio_cost * elasticity / gain, 0.0)

    def by_task(self) -> Floats:
        return self._saving + self._pressure

    def by_deadline(self) -> Floats:
        """A slower phone, a longer window, a lower umin, and for the shortest a longer frame."""
        users, cells = self._problem.users, len(self._problem.cells)
        delay_cost = self._nu * self._solution.offloaded_bits / self._window_s
        delay_cost = np.where(self._sends, delay_cost, 0.0)
        relief = np.where(self._pressure > 0, self._pressure * users.max_cpu_hz, 0.0)
        shortest_s = np.full(cells, inf)
        np.minimum.at(shortest_s, users.cell, users.deadline_s)
        is_shortest = users.deadline_s == shortest_s[users.cell]
        alone = np.bincount(users.cell[is_shortest], minlength=cells) == 1
        # eta = lambda - sum nu u / tau
        eta = np.maximum(self._solution.time_price - total_by(users.cell, delay_cost, cells), 0)
        slower = 2 * users.weight * self._usage.local_j / users.deadline_s
        by_frame = np.where(is_shortest & alone[users.cell], eta[users.cell], 0.0)
        total: Floats = slower + delay_cost + relief / users.cycles_per_bit + by_frame
        return -total

    def by_rate(self) -> Floats:
        """-c w (v / d)^2 for each flow, which is -c (sqrt w - sqrt mu)^2 on a link of rate 0."""
        links, flows, usage = self._problem.links, self._solution.flows, self._usage
        cycles = self._problem.users.cycles_per_bit[flows.user]
        use = flows.hz / (cycles * usage.flow_rate_bps + flows.hz)
        gains = total_by(usage.flow_link, cycles * self._level[flows.user] * use**2, len(links) + 1)
        unbuilt = (links.rate_bps == 0) & (self._problem.cells.server_hz[links.target] > 0)
        for source in np.unique(links.source[unbuilt]):
            rows = np.flatnonzero(unbuilt & (links.source == source))
            gains[rows] = self._first_bit_per_second(source, links.target[rows])
        return -gains[:-1]

    def _first_bit_per_second(self, cell: int, servers: Indices) -> Floats:
        """A user who sends nothing would pay what its first bit saves."""
        problem, users = self._problem, self._problem.users
        own = np.flatnonzero((users.cell == cell) & (users.max_offload_bits > 0))
        noise = users.weight[own] / self._snr_per_w[own]
        time_price = self._solution.time_price[cell]
        nats = np.array([_native.best_nats(q) for q in np.nan_to_num(time_price / noise)])
        nats = np.minimum(
            np.maximum(nats, 1e-9), np.log1p((users.max_power_w * self._snr_per_w)[own])
        )
        rate = problem.cells.bandwidth_hz[cell] * nats / np.log(2)
        first_bit = self._saving[own] - (noise * np.expm1(nats) + time_price) / rate
        cycles = users.cycles_per_bit[own]
        newcomer = self._worth(first_bit, self._window_s[own], cycles)
        root = np.sqrt(np.where(self._sends[own], self._level[own], newcomer))
        excess = np.maximum(root - np.sqrt(self._solution.server_price[servers])[:, None], 0)
        gains: Floats = excess**2 @ cycles
        return gains
