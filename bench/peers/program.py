"""Building a CasADi model piece by piece, and handing it to IPOPT."""

import time
from collections.abc import Mapping
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from draws import Floats
from routes import Indices, summing

from . import Attempt

#: A CasADi column of expressions.
Terms: TypeAlias = Any


class TimedIpopt:
    def __init__(self, model: Mapping[str, Terms], tolerance: float, max_steps: int) -> None:
        settings = {
            "print_level": 0,
            "sb": "yes",
            "tol": tolerance,
            "bound_relax_factor": 0,
            "max_iter": max_steps,
        }
        options = {"print_time": False, "show_eval_warnings": False, "ipopt": settings}
        self._x, self._solver = model["x"], ca.nlpsol("model", "ipopt", model, options)

    def solve(self, given: Mapping[str, Floats], unit_j: float) -> Attempt:
        # Converted here, since CasADi would otherwise do it on the clock.
        arguments = {name: ca.DM(values) for name, values in given.items()}
        start = time.perf_counter()
        self._result = self._solver(**arguments)
        seconds = time.perf_counter() - start
        status = self._solver.stats()["return_status"]
        if status != "Solve_Succeeded":
            return Attempt(np.nan, seconds, status)
        return Attempt(float(self._result["f"]) * unit_j, seconds)

    def values(self, terms: Mapping[str, Terms]) -> dict[str, Floats]:
        """What the terms come to where the last solve ended."""
        function = ca.Function("values", [self._x], [ca.SX(each) for each in terms.values()])
        found = function.call([self._result["x"]])
        return {name: each.full().ravel() for name, each in zip(terms, found, strict=True)}


class Program:
    """Unknowns with their starts and bounds, and limits on terms made of them."""

    def __init__(self) -> None:
        self._unknowns: list[Terms] = []
        self._limited: list[Terms] = []
        self._given: dict[str, list[Floats]] = {n: [] for n in ("x0", "lbx", "ubx", "lbg", "ubg")}

    def unknown(self, start: Floats, low: Floats | float, high: Floats | float) -> Terms:
        self._unknowns.append(ca.SX.sym("x", len(start)))
        self._record(len(start), x0=start, lbx=low, ubx=high)
        return self._unknowns[-1]

    def limit(self, terms: Terms, low: Floats | float, high: Floats | float) -> None:
        if terms.numel():
            self._limited.append(terms)
            self._record(terms.numel(), lbg=low, ubg=high)

    def at_most(self, terms: Terms, most: Floats) -> None:
        """Scaled to 1, and left out where there is no limit."""
        rows = np.flatnonzero(most < np.inf)
        self.limit(pick(terms, rows) / ca.DM(most[rows]), -np.inf, 1)

    def given(self) -> dict[str, Floats]:
        return {name: np.concatenate(parts) for name, parts in self._given.items()}

    def minimising(self, cost: Terms, tolerance: float, max_steps: int) -> TimedIpopt:
        limited = ca.densify(ca.vertcat(*self._limited))
        model = {"x": ca.vertcat(*self._unknowns), "f": cost, "g": limited}
        return TimedIpopt(model, tolerance, max_steps)

    def _record(self, size: int, **given: Floats | float) -> None:
        for name, values in given.items():
            self._given[name].append(np.broadcast_to(values, size))


def pick(terms: Terms, rows: Indices) -> Terms:
    """Always a column, which CasADi's own indexing does not give for one term."""
    return terms[rows.tolist(), 0]


def totals(terms: Terms, group: Indices, groups: int) -> Terms:
    return ca.DM(summing(group, groups)) @ terms
