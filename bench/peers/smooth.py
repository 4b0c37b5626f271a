"""The local solvers, IPOPT and SciPy's SLSQP, on one CasADi model with exact derivatives."""

import time
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import Bounds, minimize

import coopmec_fast as cm
from draws import Floats
from routes import summing

from . import Attempt
from .program import TimedIpopt
from .scaled import Scaled


def _model(p: Scaled) -> dict[str, Any]:
    flow, nats = ca.SX.sym("flow", len(p.routes)), ca.SX.sym("nats", p.users)
    slot, frame = ca.SX.sym("slot", p.users), ca.SX.sym("frame", p.cells)
    by_cell, by_user = ca.DM(summing(p.cell, p.cells)), ca.DM(summing(p.routes.user, p.users))
    share = (1 - (by_cell.T @ frame) * p.frame_weight) * (by_user @ flow)
    load = ca.DM(summing(p.routes.server, p.cells)) @ (flow * p.cpu / (1 - flow * p.link))
    return {
        "x": ca.vertcat(flow, nats, slot, frame),
        "f": ca.dot(p.local, (1 - share) ** 3) + ca.dot(p.radio, slot * ca.expm1(nats)),
        "g": ca.densify(
            ca.vertcat(nats * slot * p.airtime - share, share, by_cell @ slot - frame, load)
        ),
    }


def _start_and_bounds(p: Scaled) -> dict[str, Floats]:
    start = np.r_[
        np.minimum(0.1, p.flow_limit / 4),
        np.minimum(1, p.max_nats / 2),
        0.2 / np.bincount(p.cell)[p.cell],
        np.full(p.cells, 0.2),
    ]
    return {
        "x0": start,
        "lbx": np.zeros(len(start)),
        "ubx": np.r_[p.flow_limit * (1 - 1e-9), p.max_nats, np.ones(p.users + p.cells)],
        "lbg": np.r_[np.zeros(p.users), p.least, np.full(2 * p.cells, -np.inf)],
        "ubg": np.r_[np.full(p.users, np.inf), p.most, np.zeros(p.cells), np.ones(p.cells)],
    }


class Ipopt:
    """The baseline of the speed ratios for the paper's model."""

    def __init__(self, problem: cm.Problem, tolerance: float = 1e-8, max_steps: int = 1000) -> None:
        self._scaled = Scaled(problem)
        self._given = _start_and_bounds(self._scaled)
        self._solver = TimedIpopt(_model(self._scaled), tolerance, max_steps)

    def solve(self, frame_s: Floats | None = None) -> Attempt:
        """With `frame_s` the frames are fixed, which makes the problem convex."""
        given, p = dict(self._given), self._scaled
        if frame_s is not None:
            for name in ("x0", "lbx", "ubx"):
                given[name] = np.r_[given[name][: -p.cells], frame_s / p.longest_s]
        return self._solver.solve(given, p.unit_j)


class Slsqp:
    def __init__(self, problem: cm.Problem) -> None:
        scaled = Scaled(problem)
        model, self._given = _model(scaled), _start_and_bounds(scaled)
        # SLSQP starts from a unit Hessian, which suits an objective of order one.
        self._unit_j = scaled.unit_j * scaled.local.mean()
        x, energy = model["x"], model["f"] / scaled.local.mean()
        low, high = self._given["lbg"], self._given["ubg"]
        slack = ca.vertcat(model["g"] - low, high - model["g"])
        slack = slack[np.flatnonzero(np.isfinite(np.r_[low, high])).tolist()]
        self._energy, self._gradient, self._slack, self._jacobian = (
            _compiled(x, value)
            for value in (energy, ca.gradient(energy, x), slack, ca.jacobian(slack, x))
        )

    def solve(self) -> Attempt:
        start = time.perf_counter()
        result = minimize(
            self._energy,
            self._given["x0"],
            method="SLSQP",
            jac=self._gradient,
            bounds=Bounds(self._given["lbx"], self._given["ubx"]),
            constraints={"type": "ineq", "fun": self._slack, "jac": self._jacobian},
            options={"ftol": 1e-9, "maxiter": 1000},
        )
        seconds = time.perf_counter() - start
        if not result.success:
            return Attempt(np.nan, seconds, result.message)
        return Attempt(float(result.fun) * self._unit_j, seconds)


def _compiled(x: Any, value: Any) -> Any:
    function = ca.Function("value", [x], [value])
    return lambda point: function(point).full().squeeze()
