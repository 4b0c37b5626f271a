"""How a solution uses the network: the totals that every report shows."""

from math import inf
from typing import Any

import numpy as np

from .._methods.matching import matched
from .._model.allocation import total_by
from .._model.columns import Floats, Mask
from .._model.problem import Problem
from .._model.rules import channel_to
from .._model.solution import Solution

# An interior-point method stops a little short of a limit that it has reached.
FULL = 0.999
# It can also leave this share of a task undone, where the optimum leaves nothing.
NEGLIGIBLE_SHARE = 1e-6
# A server or link is scarce if, at its price, it is worth this share of a mean cell's cost. Twice
# as much of any other would save less than that.
_SCARCE = 0.05


def with_allocation(problem: Problem, solution: Solution, report: str) -> Solution:
    """As `matched`, for a report that cannot do without an allocation."""
    solution = matched(problem, solution)
    if solution.cost_j == inf:
        raise ValueError(f"{report} needs an allocation, but the status is {solution.status}")
    return solution


def drops_bits(task_bits: Floats, dropped_bits: Floats) -> Mask:
    """The users who leave some or all of a task undone."""
    return dropped_bits > NEGLIGIBLE_SHARE * task_bits


def mean_delay_s(task_bits: Floats, dropped_bits: Floats, finish_s: Floats) -> Any:
    """Along the last axis, of the users who have any work done; 0 if there are none."""
    return finish_s.sum(axis=-1) / np.maximum((dropped_bits < task_bits).sum(axis=-1), 1)


def waiting_j(idle_power_w: Floats, slot_s: Floats, finish_s: Floats) -> Floats:
    """What each sender's phone draws between its upload and its result."""
    return idle_power_w * np.where(slot_s > 0, np.maximum(finish_s - slot_s, 0.0), 0.0)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """0 where the bottom is 0."""
    quotient: Floats = np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)
    return quotient


class Usage:
    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.problem, self.solution, self.flows = problem, solution, solution.flows
        self._sort_users()
        self._time_flows()
        self._add_up_costs()
        self._add_up_links()
        self._add_up_servers()

    def along_paths(self, of_link: Floats, elsewhere: float) -> Floats:
        """A column of the links, in the shape of `flows.path`."""
        return np.append(of_link, elsewhere)[self.flows.path]

    def by_link(self, of_flow: Floats) -> Floats:
        flow, hop = np.nonzero(self.flows.path >= 0)
        return total_by(self.flows.path[flow, hop], of_flow[flow], len(self.problem.links))

    def by_user(self, of_flow: Floats) -> Floats:
        return total_by(self.flows.user, of_flow, len(self.problem.users))

    def by_server(self, of_flow: Floats) -> Floats:
        return total_by(self.flows.server, of_flow, len(self.problem.cells))

    def stops(self, flow: int) -> list[int]:
        """The cells that a flow passes through, between its station and its server."""
        path = self.flows.path[flow]
        stops: list[int] = self.problem.links.source[path[path >= 0][1:]].tolist()
        return stops

    def _sort_users(self) -> None:
        users, channels, solution = self.problem.users, self.problem.channels, self.solution
        self.has_task = users.task_bits > 0
        self.is_dropped = drops_bits(users.task_bits, solution.dropped_bits)
        self.is_served = self.has_task & (solution.dropped_bits < users.task_bits)
        cells = len(self.problem.cells)
        self.users_in_cell = np.bincount(users.cell[self.has_task], minlength=cells)
        self.dropped_in_cell = np.bincount(users.cell[self.is_dropped], minlength=cells)
        self.via = solution.via
        self.uses_channel = self.via != users.cell
        user = np.flatnonzero(self.uses_channel)
        #: The channel of each user who uses one.
        self.channel = channel_to(vars(channels), user, self.via[user])
        self.gain = users.channel_gain.copy()
        self.gain[user] = channels.gain[self.channel]
        #: The time until the last task ends, over which the use of servers and links is measured.
        self.period_s = float(solution.finish_s.max(initial=0.0))

    def _time_flows(self) -> None:
        """A flow's stages, in their order."""
        problem, flows = self.problem, self.flows
        self.flow_home = self.via[flows.user]
        self.is_guest = flows.server != self.flow_home
        self.flow_cycles = problem.users.cycles_per_bit[flows.user] * flows.bits
        in_turn = problem.access == "tdma"
        self.upload_s = self.solution.frame_s[self.flow_home] if in_turn else flows.slot_s
        self.latency_s = self.along_paths(problem.links.latency_s, 0.0).sum(axis=1)
        self.transfer_s = ratio(flows.bits, flows.rate_bps)
        self.running_s = ratio(self.flow_cycles, flows.hz)

    def _add_up_links(self) -> None:
        capacity_bps = self.problem.links.capacity_bps
        self.link_bits = self.by_link(self.flows.bits)
        self.link_flows = self.by_link(np.ones(len(self.flows))).astype(np.int64)
        self.load_bps = self.by_link(self.flows.rate_bps)
        #: The share of what each link could carry in the period; 0 without a capacity.
        self.link_use = self._share_of_period(self.link_bits, capacity_bps)
        self.is_scarce_link = self._is_scarce(
            self.solution.link_price, capacity_bps, self.link_bits
        )

    def _is_scarce(self, price: Floats, size: Floats, work: Floats) -> Mask:
        cell_j = self.solution.cost_j / max(int(np.count_nonzero(self.users_in_cell)), 1)
        is_costly: Mask = price * np.where(size < inf, size, 0.0) > _SCARCE * cell_j
        return is_costly & (work > 0) & (cell_j > 0)

    def _share_of_period(self, work: Floats, per_second: Floats) -> Floats:
        return ratio(work, per_second) / (self.period_s or 1.0)

    def _add_up_servers(self) -> None:
        cells, price = self.problem.cells, self.solution.server_price
        self.load_hz = self.by_server(self.flows.hz)
        self.cycles = self.by_server(self.flow_cycles)
        self.guest_cycles = self.by_server(self.flow_cycles * self.is_guest)
        self.guest_share = ratio(self.guest_cycles, self.cycles)
        self.tasks = np.bincount(self.flows.server, minlength=len(cells))
        self.server_use = self._share_of_period(self.cycles, cells.server_hz)
        self.is_scarce_server = self._is_scarce(price, cells.server_hz, self.cycles)
        #: Whether reports go by the servers' prices, and not by their use. A baseline may have no
        #: prices, and those of whole tasks hold only until a task moves.
        self.is_priced = self.problem.tasks == "split" and bool(price[self.cycles > 0].any())
        self.server_rank = price if self.is_priced else self.server_use

    def _add_up_costs(self) -> None:
        problem, solution, flows = self.problem, self.solution, self.flows
        users = problem.users
        if problem.access == "tdma":
            self.radio_j = solution.slot_s * solution.power_w
        else:
            self.radio_j = self.by_user(flows.slot_s * flows.power_w)
        self.waiting_j = waiting_j(users.idle_power_w, solution.slot_s, solution.finish_s)
        rest_j = np.maximum(solution.user_energy_j - self.radio_j - self.waiting_j, 0.0)
        self.local_j = np.where(solution.local_hz > 0, rest_j, 0.0)
        elsewhere = solution.offloaded_bits + solution.dropped_bits
        self.local_bits = np.maximum(users.task_bits - elsewhere, 0.0)
        self.local_s = ratio(users.cycles_per_bit * self.local_bits, solution.local_hz)
        self.fee_j = self.flow_cycles * problem.cells.joules_per_cycle[flows.server]
        self.fee_j += flows.bits * self.along_paths(problem.links.joules_per_bit, 0.0).sum(axis=1)
        self.dropped_share = ratio(solution.dropped_bits, users.task_bits)
        self.drop_j = np.where(self.dropped_share > 0, users.drop_cost_j, 0.0) * self.dropped_share
        self.user_cost_j = users.weight * solution.user_energy_j + self.drop_j
        self.user_cost_j += users.delay_weight * solution.finish_s + self.by_user(self.fee_j)
