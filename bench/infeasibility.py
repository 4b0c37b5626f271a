"""Confirms that a problem is infeasible, by linear programs and with none of the solver's code.

The least load comes from the fewest bits and the shortest frames. What is left is to route it.
A route's CPU share `c v / (1 - v / d)` is convex in its rate `v`, so tangents underestimate it:
if the servers are overloaded even by tangents, no allocation exists.
"""

import numpy as np
import scipy.sparse
from scipy.optimize import linprog

import coopmec_fast as cm
from draws import Floats, forced_bits
from routes import Routes, longest_frames_s, routes_of, summing

_MOST_ROUNDS = 60
_LP_INFEASIBLE = 2


def is_infeasible(problem: cm.Problem) -> bool:
    users, forced = problem.users, forced_bits(problem)
    senders = forced > 0
    frame_s = np.bincount(users.cell, _shortest_slots_s(problem), len(problem.cells))
    busy = np.unique(users.cell[senders])
    if np.any(forced > users.max_offload_bits) or np.any(
        (frame_s > longest_frames_s(problem))[busy]
    ):
        return True
    routes = routes_of(problem, senders)
    if len(np.unique(routes.user)) < np.count_nonzero(senders):
        return True
    needed_bps = forced[routes.user] / (users.deadline_s - frame_s[users.cell])[routes.user]
    return len(routes) > 0 and _overloads_servers(problem, routes, needed_bps)


def _shortest_slots_s(problem: cm.Problem) -> Floats:
    users, cells, forced = problem.users, problem.cells, forced_bits(problem)
    with np.errstate(divide="ignore", invalid="ignore"):
        snr = users.max_power_w * users.channel_gain / cells.noise_w[users.cell]
        fastest_bps = cells.bandwidth_hz[users.cell] * np.log1p(snr) / np.log(2)
        return np.where(forced > 0, forced / np.where(fastest_bps > 0, fastest_bps, 0), 0)


def _overloads_servers(problem: cm.Problem, routes: Routes, needed_bps: Floats) -> bool:
    """Kelley's cutting planes on: minimise the highest relative load of a server.

    The variables are each route's share `x` of its user's bits, its part `z` of its server, and
    that highest load. With `k` the link's use at `x = 1`, `z >= cost x / (1 - k x)`.
    """
    count, cells = len(routes), len(problem.cells)
    cost = problem.users.cycles_per_bit[routes.user] * needed_bps
    cost /= problem.cells.server_hz[routes.server]
    k = needed_bps / routes.rate_bps
    # A route that takes more than this fills a whole server by itself, twice over.
    most = np.minimum(1, 2 / (cost + 2 * k))
    by_user = summing(np.unique(routes.user, return_inverse=True)[1], len(np.unique(routes.user)))
    by_server, eye = summing(routes.server, cells), scipy.sparse.identity(count)
    all_sent = scipy.sparse.hstack(
        [by_user, scipy.sparse.csc_matrix((by_user.shape[0], count + 1))]
    )
    rows, limits, x = [[None, by_server, -np.ones((cells, 1))]], [np.zeros(cells)], np.zeros(count)
    for _ in range(_MOST_ROUNDS):
        slope = cost / (1 - k * x) ** 2
        rows.append([scipy.sparse.diags(slope), -eye, None])
        limits.append(slope * k * x**2)
        result = linprog(
            np.r_[np.zeros(2 * count), 1],
            scipy.sparse.bmat(rows),
            np.concatenate(limits),
            all_sent,
            np.ones(by_user.shape[0]),
            np.c_[np.zeros(2 * count + 1), np.r_[most, np.full(count + 1, np.inf)]],
        )
        if not result.success or result.fun > 1:
            return bool(result.success or result.status == _LP_INFEASIBLE)
        x = result.x[:count]
        if np.max(by_server @ (cost * x / (1 - k * x))) <= 1:
            break
    return False
