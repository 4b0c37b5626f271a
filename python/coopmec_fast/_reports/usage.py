"""How a solution uses the network: the totals that every report shows."""

from math import inf

import numpy as np

from .._methods.matching import matched
from .._model.allocation import total_by
from .._model.columns import Floats
from .._model.problem import Problem
from .._model.solution import Solution
from .._model.tables import Cells, Users

# An interior-point method stops a little short of a limit that it has reached.
FULL = 0.999


def with_allocation(problem: Problem, solution: Solution, report: str) -> Solution:
    """As `matched`, for a report that cannot do without an allocation."""
    solution = matched(problem, solution)
    if solution.cost_j == inf:
        raise ValueError(f"{report} needs an allocation, but the status is {solution.status}")
    return solution


def label(table: Cells | Users, row: int, width: int = 24) -> str:
    """The row's name on one short line, or its number."""
    name = "" if table.name is None else table.name[row]
    text = " ".join("".join(c if c.isprintable() else " " for c in name).split()) or str(row)
    return text if len(text) <= width else f"{text[: width - 3]}..."


def ratio(top: Floats, bottom: Floats) -> Floats:
    """0 where the bottom is 0."""
    quotient: Floats = np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)
    return quotient


class Usage:
    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.problem, self.solution, self.flows = problem, solution, solution.flows
        self._time_flows()
        self._add_up_links()
        self._add_up_servers()
        self._add_up_energy()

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
        """The cells that a flow passes through, between its home and its server."""
        path = self.flows.path[flow]
        stops: list[int] = self.problem.links.source[path[path >= 0][1:]].tolist()
        return stops

    def _time_flows(self) -> None:
        """A flow's stages, in their order."""
        problem, flows = self.problem, self.flows
        self.flow_home = problem.users.cell[flows.user]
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
        is_shared = (capacity_bps < inf) & (self.link_flows > 0)
        self.is_full = is_shared & (self.load_bps >= FULL * capacity_bps)

    def _add_up_servers(self) -> None:
        self.users_in_cell = np.bincount(self.problem.users.cell, minlength=len(self.problem.cells))
        self.load_hz = self.by_server(self.flows.hz)
        self.cycles = self.by_server(self.flow_cycles)
        self.guest_cycles = self.by_server(self.flow_cycles * self.is_guest)
        self.guest_share = ratio(self.guest_cycles, self.cycles)
        self.tasks = np.bincount(self.flows.server, minlength=len(self.problem.cells))
        finish_s = self.by_server(self.solution.finish_s[self.flows.user])
        #: With whole tasks, of those that each server runs.
        self.mean_finish_s = ratio(finish_s, self.tasks.astype(float))

    def _add_up_energy(self) -> None:
        problem, solution, flows = self.problem, self.solution, self.flows
        if problem.access == "tdma":
            self.radio_j = solution.slot_s * solution.power_w
        else:
            self.radio_j = self.by_user(flows.slot_s * flows.power_w)
        self.local_j = np.maximum(solution.user_energy_j - self.radio_j, 0.0)
        self.local_bits = np.maximum(problem.users.task_bits - solution.offloaded_bits, 0.0)
        self.local_s = ratio(problem.users.cycles_per_bit * self.local_bits, solution.local_hz)
        self.fee_j = self.flow_cycles * problem.cells.joules_per_cycle[flows.server]
        self.fee_j += flows.bits * self.along_paths(problem.links.joules_per_bit, 0.0).sum(axis=1)
