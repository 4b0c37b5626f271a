"""IPOPT on any problem with split tasks.

Times are shares of the user's deadline, and bits are shares of its task. A route's `flow` is its
rate over `task_bits / deadline_s`, so it carries `flow` times the window that is left to it.
"""

from math import inf, log
from typing import Any

import casadi as ca
import numpy as np

import coopmec_fast as cm
from draws import Floats, forced_bits
from routes import longest_frames_s, routes_of

from . import MAX_NATS, Attempt
from .program import Program, Terms, pick, totals


class Split:
    """The baseline of the speed ratios for what the paper's model lacks."""

    def __init__(
        self,
        problem: cm.Problem,
        tolerance: float = 1e-8,
        max_steps: int = 1000,
        first_frame: Floats | float = 0.2,
    ) -> None:
        self._problem, self._routes, self._program = problem, routes_of(problem), Program()
        self._shown: dict[str, Terms] = {}
        users, routes = problem.users, self._routes
        flow, window = self._flows(), 1 - routes.latency_s / users.deadline_s[routes.user]
        if problem.access == "tdma":
            carried, radio_j = self._frames(flow, window, first_frame)
        else:
            carried, radio_j = self._bands(flow, window)
        self._program.limit(pick(carried, np.flatnonzero(routes.latency_s)), 0, inf)
        self._shown["bits"] = bits = carried * users.task_bits[routes.user]
        cycles = users.cycles_per_bit * users.task_bits
        local_j = users.weight * users.capacitance * cycles**3 / users.deadline_s**2
        cost = ca.dot(local_j, self._phones(totals(carried, routes.user, len(users))))
        cost += radio_j + ca.dot(routes.joules_per_bit, bits)
        self._unit_j = float(local_j.mean()) / 100
        self._solver = self._program.minimising(cost / self._unit_j, tolerance, max_steps)

    def solve(self) -> Attempt:
        return self._solver.solve(self._program.given(), self._unit_j)

    def allocation(self) -> dict[str, Any]:
        """Where the last solve ended, for `evaluate`."""
        found, routes = self._solver.values(self._shown), self._routes
        own = ["local_hz", *["slot_s", "power_w"] * (self._problem.access == "tdma")]
        users = {name: found.pop(name) for name in own}
        flows = found | {"user": routes.user, "server": routes.server, "path": routes.path}
        return users | {"flows": {name: each[found["bits"] > 0] for name, each in flows.items()}}

    def _flows(self) -> Terms:
        """A route over a shared link gets the rate `flow (1 + spare)`, any other its full rate."""
        program, routes, users = self._program, self._routes, self._problem.users
        unit_bps = (users.task_bits / users.deadline_s)[routes.user]
        cycles, most = users.cycles_per_bit[routes.user], routes.rate_bps / unit_bps
        flow = program.unknown(np.minimum(0.1, most / 4), 0, most * (1 - 1e-9))
        hz, rate_bps = flow * (cycles * unit_bps) / (1 - flow * (1 / most)), ca.SX(routes.rate_bps)
        crossing, link = routes.shared_links(self._problem)
        if len(shared := np.unique(crossing)):
            spare = ca.exp(program.unknown(np.zeros(len(shared)), -14, 14))
            speed_bps = pick(flow, shared) * unit_bps[shared]
            rate_bps[shared.tolist()] = speed_bps * (1 + spare)
            hz[shared.tolist()] = speed_bps * cycles[shared] * (1 + 1 / spare)
            program.at_most(pick(rate_bps, shared), routes.rate_bps[shared])
            used, row = np.unique(link, return_inverse=True)
            load_bps = totals(pick(rate_bps, crossing), row, len(used))
            program.at_most(load_bps, self._problem.links.capacity_bps[used])
        server_hz = self._problem.cells.server_hz
        program.limit(totals(hz / server_hz[routes.server], routes.server, len(server_hz)), -inf, 1)
        self._shown |= {"hz": hz, "rate_bps": rate_bps}
        return flow

    def _frames(self, flow: Terms, window: Floats, first: Floats | float) -> tuple[Terms, Terms]:
        """The share that each route carries under TDMA, and the radios' weighted energy."""
        program, cells, users = self._program, self._problem.cells, self._problem.users
        cell, user = users.cell, self._routes.user
        noise_w = cells.noise_w[cell] / users.channel_gain
        longest_s = longest_frames_s(self._problem)[cell]
        max_nats = np.minimum(MAX_NATS, np.log1p(users.max_power_w / noise_w))
        first = np.broadcast_to(first, len(cells))
        nats = program.unknown(np.minimum(1, max_nats / 2), 0, max_nats)
        slot = program.unknown(first[cell] / np.bincount(cell)[cell], 0, 1)
        frame = program.unknown(first, 0, 1)
        carried = flow * (window - pick(pick(frame, cell) * (longest_s / users.deadline_s), user))
        airtime = cells.bandwidth_hz[cell] * longest_s / users.task_bits / log(2)
        program.limit(nats * slot * airtime - totals(carried, user, len(users)), 0, inf)
        program.limit(totals(slot, cell, len(cells)) - frame, -inf, 0)
        slot_s, power_w = slot * longest_s, ca.expm1(nats) * noise_w
        self._shown |= {"slot_s": slot_s, "power_w": power_w}
        return carried, ca.dot(users.weight, slot_s * power_w)

    def _bands(self, flow: Terms, window: Floats) -> tuple[Terms, Terms]:
        """The same under FDMA or with dedicated bands."""
        program, cells, users = self._program, self._problem.cells, self._problem.users
        user, cell = self._routes.user, users.cell[self._routes.user]
        upload, nats = self._uploads(window)
        carried, slot_s = flow * (window - upload), upload * users.deadline_s[user]
        width_hz = cells.bandwidth_hz[cell]
        band = carried * (users.task_bits[user] * log(2) / width_hz) / (slot_s * nats)
        power_w = band * ca.expm1(nats) * (cells.noise_w[cell] / users.channel_gain[user])
        owners = (cell, len(cells)) if self._problem.access == "fdma" else (user, len(users))
        program.limit(totals(band, *owners), -inf, 1)
        program.at_most(totals(power_w, user, len(users)), users.max_power_w)
        self._shown |= {"slot_s": slot_s, "power_w": power_w, "bandwidth_hz": band * width_hz}
        return carried, ca.dot(users.weight[user], slot_s * power_w)

    def _uploads(self, window: Floats) -> tuple[Terms, Terms]:
        """Each route's upload time and spectral efficiency."""
        unknown, routes = self._program.unknown, self._routes
        if routes.latency_s.any() or routes.joules_per_bit.any():
            upload = unknown(0.3 * window, 1e-7, window)
            return upload, unknown(np.ones(len(routes)), 1e-7, MAX_NATS)
        # All parts of a task then share both, which makes a smaller and faster model.
        ones = np.ones(len(self._problem.users))
        upload, nats = unknown(0.3 * ones, 1e-7, 1), unknown(ones, 1e-7, MAX_NATS)
        return pick(upload, routes.user), pick(nats, routes.user)

    def _phones(self, sent: Terms) -> Terms:
        """Each phone's energy, as a share of that of running the whole task just in time."""
        users, program = self._problem.users, self._program
        whole_hz = users.cycles_per_bit * users.task_bits / users.deadline_s
        most = np.minimum(1, users.max_offload_bits / users.task_bits)
        program.limit(sent, forced_bits(self._problem) / users.task_bits, most)
        slowest = users.min_cpu_hz / whole_hz
        fastest = np.maximum(slowest, np.minimum(users.max_cpu_hz / whole_hz, 1))
        pace = 1 - sent
        if len(held := np.flatnonzero(slowest)):
            pace[held.tolist()] = program.unknown(slowest[held], slowest[held], fastest[held])
            program.limit(pick(pace + sent, held[slowest[held] < fastest[held]]), 1, inf)
        self._shown["local_hz"] = pace * whole_hz
        return (1 - sent) * pace**2
