"""IPOPT on the resources for whole tasks whose routes are decided.

Every unknown is a logarithm, which makes the problem convex, even under TDMA.
"""

from math import inf, log
from typing import Any

import casadi as ca
import numpy as np

import coopmec_fast as cm
from draws import Floats
from routes import Indices, Routes

from .program import Program, Terms, pick, totals

#: How far inside its limits IPOPT is kept, so that its tolerance breaks none.
_INSIDE = 1 - 1e-8
_DECADES = 12


def phone_speeds_hz(problem: cm.Problem) -> Floats:
    """The best speed for a whole task, where a faster phone costs as much as it saves."""
    users = problem.users
    with np.errstate(divide="ignore", invalid="ignore"):
        free_hz = np.cbrt(users.delay_weight / (2 * users.capacitance * users.weight))
    timely_hz = users.cycles_per_bit * users.task_bits / users.deadline_s
    return np.clip(np.fmax(free_hz, timely_hz), users.min_cpu_hz, users.max_cpu_hz)


def phone_costs_j(problem: cm.Problem) -> Floats:
    users, hz = problem.users, phone_speeds_hz(problem)
    cycles = users.cycles_per_bit * users.task_bits
    with np.errstate(divide="ignore", invalid="ignore"):
        cost_j = cycles * (users.weight * users.capacitance * hz**2 + users.delay_weight / hz)
    return np.where(cycles > 0, cost_j, 0)


class Decided:
    """One flow on each of `routes`. If `alone`, each has the network to itself."""

    def __init__(self, problem: cm.Problem, routes: Routes, *, alone: bool = False) -> None:
        self._problem, self._routes, self._alone = problem, routes, alone
        self._program = Program()
        users, user = problem.users, routes.user
        bits, radio, wired = users.task_bits[user], self._radios(), self._links_and_servers()
        upload_s = radio["slot_s"]
        if problem.access == "tdma" and not alone:
            frame_s = totals(upload_s, users.cell[user], len(problem.cells))
            upload_s = pick(frame_s, users.cell[user])
        finish_s = upload_s + routes.latency_s + bits / wired["rate_bps"]
        finish_s += bits * users.cycles_per_bit[user] / wired["hz"]
        self._program.at_most(finish_s, users.deadline_s[user] * _INSIDE)
        cost_j = radio["slot_s"] * radio["power_w"] * users.weight[user]
        cost_j += finish_s * users.delay_weight[user] + routes.joules_per_bit * bits
        self._shown = radio | wired | {"cost_j": cost_j}
        objective = ca.sum1(ca.log(cost_j)) if alone else ca.log(ca.sum1(cost_j))
        self._solver = self._program.minimising(objective, 1e-9, 100)

    def solve(self) -> dict[str, Floats]:
        """The flows' resources and costs, wherever IPOPT ends."""
        self._solver.solve(self._program.given(), 1)
        return self._solver.values(self._shown)

    def allocation(self) -> dict[str, Any]:
        routes, users, flows = self._routes, self._problem.users, self.solve()
        del flows["cost_j"]
        flows["bits"] = users.task_bits[routes.user]
        stays = users.task_bits > 0
        stays[routes.user] = False
        return {
            "local_hz": np.where(stays, phone_speeds_hz(self._problem), 0),
            **{n: np.bincount(routes.user, flows[n], len(users)) for n in ("slot_s", "power_w")},
            "flows": flows | {"user": routes.user, "server": routes.server, "path": routes.path},
        }

    def _radios(self) -> dict[str, Terms]:
        cells, users, user = self._problem.cells, self._problem.users, self._routes.user
        cell, min_w, max_w = users.cell[user], users.min_power_w[user], users.max_power_w[user]
        width_hz, noise_w = cells.bandwidth_hz[cell], cells.noise_w[cell] / users.channel_gain[user]
        power_w = self._positive(np.clip(noise_w, min_w, max_w), min_w, max_w)
        band = ca.DM.ones(len(user))
        if self._problem.access == "fdma":
            band = self._shares(np.ones(len(cells)), cell)
        nats = users.task_bits[user] * log(2) / width_hz
        slot_s = self._positive(nats, 0, inf)
        carried = slot_s * band * ca.log1p(power_w / (band * noise_w)) / nats
        self._program.limit(ca.log(carried), -log(_INSIDE), inf)
        return {"slot_s": slot_s, "power_w": power_w, "bandwidth_hz": band * width_hz}

    def _links_and_servers(self) -> dict[str, Terms]:
        routes, capacity_bps = self._routes, self._problem.links.capacity_bps
        rate_bps, (crossing, link) = ca.SX(routes.rate_bps), routes.shared_links(self._problem)
        if len(shared := np.unique(crossing)):
            max_bps = np.minimum(routes.rate_bps, routes.along(capacity_bps, inf).min(axis=1))
            rate_bps[shared.tolist()] = self._positive(max_bps[shared] / 2, 0, max_bps[shared])
            self._share_out(pick(rate_bps, crossing), capacity_bps, link)
        hz = self._shares(self._problem.cells.server_hz, routes.server)
        return {"rate_bps": rate_bps, "hz": hz}

    def _positive(self, start: Floats, least: Floats | float, most: Floats | float) -> Terms:
        low, high = np.maximum(least, start / 10**_DECADES), np.minimum(most, start * 10**_DECADES)
        return ca.exp(self._program.unknown(np.log(start), np.log(low), np.log(high)))

    def _shares(self, capacity: Floats, resource: Indices) -> Terms:
        shares = self._positive(capacity[resource] / (1 + len(resource)), 0, capacity[resource])
        self._share_out(shares, capacity, resource)
        return shares

    def _share_out(self, uses: Terms, capacity: Floats, resource: Indices) -> None:
        if not self._alone:
            used, row = np.unique(resource, return_inverse=True)
            self._program.at_most(totals(uses, row, len(used)), capacity[used] * _INSIDE)
