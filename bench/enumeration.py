"""Checks the search over whole tasks against scoring every decision."""

from itertools import product
from math import inf

import numpy as np

import coopmec_fast as cm
from checks import allocation_fault, bound_fault
from routes import decisions_of


def enumeration_fault(problem: cm.Problem, solution: cm.Solution) -> str | None:
    """Each decision gets its resources from the solver, and the best one is rechecked."""
    decisions = np.array(list(product(*decisions_of(problem))), np.int64)
    batch = None
    if len(decisions):
        batch = cm.solve_batch(problem, run_at=decisions[..., 0], via=decisions[..., 1], threads=1)
    if batch is None or batch.cost_j.min() == inf:
        return "no decision is feasible, yet it has a cost" if solution.cost_j < inf else None
    best = int(batch.cost_j.argmin())
    if wrong := allocation_fault(problem, batch[best]):
        return f"(run_at, via) = {decisions[best].tolist()} {wrong}"
    if batch.lower_bound_j[batch.status != "infeasible"].min() > solution.cost_j * (1 + 1e-7):
        return f"costs {solution.cost_j!r} J, which is below the bound of every decision"
    return bound_fault(
        solution, float(batch.cost_j[best]), f"(run_at, via) = {decisions[best].tolist()}"
    )
