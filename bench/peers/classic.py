"""SCIP on the one kind of problem with whole tasks that is a convex quadratic integer program.

It has dedicated bands, fixed powers and phone speeds, no deadlines and no shared links. The best
shares of a server then cost `(sum of sqrt(delay_weight * cycles))^2 / server_hz`.
"""

import time

import numpy as np
from pyscipopt import Model, quicksum

import coopmec_fast as cm
from checks import GAP
from routes import fastest_uploads_bps, routes_of

from . import Attempt


class Classic:
    def __init__(self, problem: cm.Problem, time_limit_s: float = 60) -> None:
        users, routes = problem.users, routes_of(problem)
        user, bits, delay, hz = routes.user, users.task_bits, users.delay_weight, users.max_cpu_hz
        cycles = bits * users.cycles_per_bit
        self._local_j = users.weight * users.capacitance * cycles * hz**2 + delay * cycles / hz
        upload_j = (users.weight * users.max_power_w + delay) * bits / fastest_uploads_bps(problem)
        path_j = delay[user] * (bits[user] / routes.rate_bps + routes.latency_s)
        self._extra_j = (upload_j - self._local_j)[user] + path_j
        self._extra_j += routes.joules_per_bit * bits[user]
        self._size = np.sqrt((delay * cycles)[user] / problem.cells.server_hz[routes.server])
        self._routes, self._time_limit_s = routes, time_limit_s

    def solve(self) -> Attempt:
        model = self._model()
        start = time.perf_counter()
        model.optimize()
        seconds = time.perf_counter() - start
        proved = model.getStatus() in ("optimal", "gaplimit")
        remark = "" if proved else f"gap of {model.getGap():.0e}"
        return Attempt(model.getObjVal() if model.getNSols() else np.nan, seconds, remark)

    def _model(self) -> Model:
        model, user, server = Model(), self._routes.user, self._routes.server
        model.hideOutput()
        model.setParams({"limits/gap": GAP, "limits/time": self._time_limit_s})
        takes = np.array([model.addVar(vtype="B", obj=extra) for extra in self._extra_j])
        model.addObjoffset(self._local_j.sum())
        for each in np.unique(user):
            model.addCons(quicksum(takes[user == each]) <= 1)
        for each in np.unique(server):
            load, here = model.addVar(), server == each
            model.addCons(load == quicksum(self._size[here] * takes[here]))
            model.addCons(load * load <= model.addVar(obj=1))
        return model
