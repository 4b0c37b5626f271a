"""SCIP's spatial branch and bound: the one peer that also proves global optimality."""

import time
from typing import Any

import numpy as np
from pyscipopt import Model, exp, quicksum

import coopmec_fast as cm
from checks import GAP

from . import Attempt
from .scaled import Scaled

# A tighter bound than the other peers get, since SCIP's relaxations of exp depend on it.
_MAX_NATS = 20


class Scip:
    def __init__(self, problem: cm.Problem, time_limit_s: float) -> None:
        self._scaled, self._time_limit_s = Scaled(problem), time_limit_s

    def solve(self) -> Attempt:
        model = _model(self._scaled)
        model.setParams({"limits/gap": GAP, "limits/time": self._time_limit_s})
        start = time.perf_counter()
        model.optimize()
        seconds = time.perf_counter() - start
        if not model.getNSols():
            return Attempt(np.nan, seconds, model.getStatus())
        remark = ""
        if model.getStatus() not in ("optimal", "gaplimit"):
            gap = 1 - max(model.getDualbound(), 0) / model.getObjVal()
            remark = f"out of time, with a gap of {gap:.1e}"
        return Attempt(model.getObjVal() * self._scaled.unit_j, seconds, remark)


def _model(p: Scaled) -> Any:
    model = Model()
    model.hideOutput()
    # No route takes more than its whole server.
    flow = [model.addVar(ub=most) for most in 1 / (p.cpu + p.link)]
    slot = [model.addVar(ub=1) for _ in range(p.users)]
    frame = [model.addVar(ub=1) for _ in range(p.cells)]
    energies = []
    for user, cell in enumerate(p.cell):
        share = model.addVar(lb=p.least[user], ub=p.most[user])
        nats = model.addVar(ub=min(p.max_nats[user], _MAX_NATS))
        sent = quicksum(flow[route] for route in np.flatnonzero(p.routes.user == user))
        model.addCons(share == (1 - p.frame_weight[user] * frame[cell]) * sent)
        model.addCons(share <= p.airtime[user] * nats * slot[user])
        energies.append(model.addVar())
        radio = p.radio[user] * slot[user] * (exp(nats) - 1)
        model.addCons(p.local[user] * (1 - share) ** 3 + radio <= energies[-1])
    for cell in range(p.cells):
        model.addCons(
            quicksum(slot[user] for user in np.flatnonzero(p.cell == cell)) <= frame[cell]
        )
        served = np.flatnonzero(p.routes.server == cell)
        model.addCons(quicksum(_load(p, route, flow[route]) for route in served.tolist()) <= 1)
    model.setObjective(quicksum(energies))
    return model


def _load(p: Scaled, route: int, flow: Any) -> Any:
    """`cpu flow / (1 - link flow)`, written so that SCIP sees that it is convex."""
    cpu, link = p.cpu[route], p.link[route]
    return cpu / link * ((1 - link * flow) ** -1 - 1) if link else cpu * flow
