"""CVXPY with Clarabel. It is handed the frames, which leaves it only the convex part of the job."""

import warnings

import cvxpy as cp
import numpy as np

import coopmec_fast as cm
from draws import Floats
from routes import summing

from . import Attempt
from .scaled import Scaled


class Clarabel:
    def __init__(self, problem: cm.Problem, frame_s: Floats) -> None:
        p = Scaled(problem)
        frame = frame_s / p.longest_s
        flow, slot = cp.Variable(len(p.routes), nonneg=True), cp.Variable(p.users, nonneg=True)
        # grown >= slot exp(nats), and excess >= link flow^2 / (1 - link flow).
        grown, excess = cp.Variable(p.users), cp.Variable(len(p.routes))
        window = 1 - frame[p.cell] * p.frame_weight
        share = cp.multiply(window, summing(p.routes.user, p.users) @ flow)
        idle, root = 1 - cp.multiply(p.link, flow), cp.multiply(2 * np.sqrt(p.link), flow)
        constraints = [
            share >= p.least,
            share <= p.most,
            share <= cp.multiply(p.airtime * p.max_nats, slot),
            summing(p.cell, p.cells) @ slot <= frame,
            summing(p.routes.server, p.cells) @ cp.multiply(p.cpu, flow + excess) <= 1,
            cp.ExpCone(share / p.airtime, slot, grown),
            cp.SOC(excess + idle, cp.vstack([root, excess - idle])),
        ]
        energy = p.local @ cp.power(1 - share, 3) + p.radio @ (grown - slot)
        self._model, self._unit_j = cp.Problem(cp.Minimize(energy), constraints), p.unit_j

    def solve(self) -> Attempt:
        """The time is Clarabel's own, without CVXPY's."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                self._model.solve(solver="CLARABEL", warm_start=False)
        except cp.SolverError:
            return Attempt(np.nan, np.nan, "solver error")
        status, seconds = self._model.status, self._model.solver_stats.solve_time
        energy_j = self._model.value * self._unit_j if status.startswith("optimal") else np.nan
        return Attempt(energy_j, seconds, "" if status == "optimal" else status)
