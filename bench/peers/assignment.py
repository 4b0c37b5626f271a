"""HiGHS on whole tasks that are a generalised assignment problem.

Bands are dedicated, powers are fixed, no link is shared and time has no cost. A task then costs the
same on any share of a server that meets its deadline. Each way to send it is a binary variable.
"""

import time
from math import inf, nan
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import coopmec_fast as cm
from checks import GAP
from draws import Floats
from routes import Indices, fastest_uploads_bps, may_stay, summing, whole_routes

_INFEASIBLE = 2


class Result(NamedTuple):
    #: Infinite without an assignment. NaN if it fits only within HiGHS's own tolerance.
    cost_j: float
    bound_j: float
    seconds: float

    @property
    def gap(self) -> float:
        return 1 - self.bound_j / self.cost_j if 0 < self.cost_j < inf else nan


class Assignment:
    def __init__(self, problem: cm.Problem) -> None:
        cells, users = problem.cells, problem.users
        owner, radios = _with_a_user_for_each_channel(problem)
        routes = whole_routes(radios)
        user, station, server = owner[routes.user], radios.users.cell[routes.user], routes.server
        bits = users.task_bits[user]
        upload_s = bits / fastest_uploads_bps(radios)[routes.user]
        left_s = users.deadline_s[user] - upload_s - bits / routes.rate_bps - routes.latency_s
        needed_hz = bits * users.cycles_per_bit[user] / left_s
        cost_j = (users.weight * users.max_power_w)[user] * upload_s + routes.joules_per_bit * bits
        unsent_j = _unsent_j(problem)
        must_send = unsent_j == inf
        self._constant_j = unsent_j[~must_send].sum()

        keep = (needed_hz <= cells.max_task_hz[server]) & (cost_j < unsent_j[user])
        self._extra_j = (cost_j - np.where(must_send, 0, unsent_j)[user])[keep]
        self._user, self._sent_j, self._unsent_j = user[keep], cost_j[keep], unsent_j
        self._scale = 1e4 / cost_j.sum() if len(cost_j) else 1.0  # For HiGHS's absolute tolerances.
        on_server, count = summing(server[keep], len(cells)), len(cells)
        rows = [summing(user[keep], len(users)), on_server, summing(station[keep], count)]
        rows.append(on_server.multiply((needed_hz / cells.server_hz[server])[keep]))
        self._matrix = scipy.sparse.vstack(rows).tocsr()
        self._least = np.r_[must_send, np.zeros(3 * count)]
        self._most = np.r_[np.ones(len(users)), cells.max_tasks, cells.max_senders, np.ones(count)]

    def solve(self, time_limit_s: float) -> Result:
        # A last variable, fixed at 1, carries the constant, so that the gap is relative to it too.
        costs = np.r_[self._extra_j, self._constant_j]
        matrix = scipy.sparse.hstack([self._matrix, np.zeros((len(self._most), 1))])
        bounds = Bounds(np.r_[np.zeros(len(self._extra_j)), 1], 1)
        limits = LinearConstraint(matrix, self._least, self._most)
        options = {"mip_rel_gap": GAP, "time_limit": time_limit_s}
        start = time.perf_counter()
        found = milp(
            self._scale * costs, constraints=limits, integrality=1, bounds=bounds, options=options
        )
        seconds = time.perf_counter() - start
        if found.x is None:
            return Result(inf, inf if found.status == _INFEASIBLE else 0.0, seconds)
        taken = found.x.round()
        fits = np.all(matrix @ taken <= self._most + 1e-11)
        # Added up anew, since `costs @ taken` cancels drop costs that can be 1e8 times the result.
        chosen = taken[:-1] > 0
        cost_j = self._sent_j[chosen].sum() + np.delete(self._unsent_j, self._user[chosen]).sum()
        return Result(float(cost_j) if fits else nan, found.mip_dual_bound / self._scale, seconds)


def highs_cost_j(problem: cm.Problem) -> float:
    """The best that HiGHS finds in a second."""
    return Assignment(problem).solve(1).cost_j


def _with_a_user_for_each_channel(problem: cm.Problem) -> tuple[Indices, cm.Problem]:
    """Also returns the user whom each one stands for."""
    users, channels = problem.users, problem.channels
    owner = np.r_[np.arange(len(users)), channels.user]
    names = (
        "task_bits",
        "cycles_per_bit",
        "deadline_s",
        "max_cpu_hz",
        "max_power_w",
        "capacitance",
    )
    radios = cm.Users(
        cell=np.r_[users.cell, channels.station],
        channel_gain=np.r_[users.channel_gain, channels.gain],
        **{name: getattr(users, name)[owner] for name in names},
    )
    return owner, cm.Problem(
        problem.cells,
        radios,
        problem.links,
        max_hops=problem.max_hops,
        access="dedicated",
        tasks="whole",
    )


def _unsent_j(problem: cm.Problem) -> Floats:
    """The cheaper of a user's phone, if that is fast enough, and of dropping its task."""
    users = problem.users
    cycles = users.task_bits * users.cycles_per_bit
    hz = np.maximum(cycles / users.deadline_s, users.min_cpu_hz)
    local_j = np.where(may_stay(problem), users.weight * users.capacitance * cycles * hz**2, inf)
    return np.asarray(np.minimum(local_j, users.drop_cost_j))
