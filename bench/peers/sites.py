"""Peers for `plan`, with a budget that counts servers: HiGHS, and a greedy plan."""

import time
from math import inf

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import coopmec_fast as cm
from checks import GAP
from draws import Floats
from routes import summing

from .assignment import Assignment, Result


class Scenario(Assignment):
    """An assignment problem whose servers may be unbuilt."""

    def __init__(self, problem: cm.Problem) -> None:
        super().__init__(problem)
        users, cells = len(problem.users), len(problem.cells)
        user = self._matrix[:users].T @ np.arange(users)
        server = self._matrix[users : users + cells].T @ np.arange(cells)
        # A row for each user and server makes the relaxation much tighter than capacities alone.
        pairs, pair = np.unique((user * cells + server).astype(int), return_inverse=True)
        counts = len(self._most) - cells
        self.on_options = sparse.vstack([self._matrix, summing(pair, len(pairs))])
        limits = [sparse.csr_array((counts, cells)), sparse.eye(cells)]
        self.on_sites = -sparse.vstack([*limits, summing(pairs % cells, cells).T])
        self.least = np.r_[self._least[:counts], np.full(cells + len(pairs), -inf)]
        self.most = np.r_[self._most[:counts], np.zeros(cells + len(pairs))]
        self.costs_j, self.constant_j, self.scale = self._extra_j, self._constant_j, self._scale


def by_highs(problem: cm.Problem, task_bits: Floats, budget: int, time_limit_s: float) -> Result:
    parts = [Scenario(_without_idle_users(problem.replace(task_bits=bits))) for bits in task_bits]
    cells = len(problem.cells)
    on_options = sparse.block_diag([part.on_options for part in parts])
    on_sites = sparse.vstack([part.on_sites for part in parts])
    # A last variable, fixed at 1, carries the constant, so that the gap is relative to it too.
    matrix = sparse.bmat([[on_options, on_sites, None], [None, np.ones((1, cells)), [[0]]]])
    least = np.concatenate([*(part.least for part in parts), [0]])
    most = np.concatenate([*(part.most for part in parts), [budget]])
    constant_j = sum(part.constant_j for part in parts)
    costs = np.concatenate([*(part.costs_j for part in parts), np.zeros(cells), [constant_j]])
    costs, scale = costs / len(parts), parts[0].scale
    start = time.perf_counter()
    found = milp(
        scale * costs,
        constraints=LinearConstraint(matrix, least, most),
        integrality=1,
        bounds=Bounds(np.r_[np.zeros(len(costs) - 1), 1], 1),
        options={"mip_rel_gap": GAP, "time_limit": time_limit_s},
    )
    seconds = time.perf_counter() - start
    if found.x is None:
        return Result(inf, 0.0, seconds)
    return Result(float(costs @ found.x.round()), found.mip_dual_bound / scale, seconds)


def _without_idle_users(problem: cm.Problem) -> cm.Problem:
    active = problem.users.task_bits > 0
    columns = {name: values[active] for name, values in problem.users.to_dict().items()}
    return problem.replace(users=cm.Users(**columns))


def greedy_cost_j(problem: cm.Problem, task_bits: Floats, budget: int) -> float:
    """Adds the server that saves most, one at a time, by `solve_batch` without branching."""

    def cost_j(sites: list[int], max_nodes: int | None) -> float:
        hz = np.where(np.isin(np.arange(len(problem.cells)), sites), problem.cells.server_hz, 0)
        batch = cm.solve_batch(
            problem.replace(server_hz=hz), task_bits=task_bits, max_nodes=max_nodes
        )
        return float(batch.cost_j.mean())

    built: list[int] = []
    for _ in range(budget):
        others = (site for site in range(len(problem.cells)) if site not in built)
        built.append(min(others, key=lambda site: cost_j([*built, site], 1)))
    return cost_j(built, None)
