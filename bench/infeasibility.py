"""Decides whether a problem is infeasible, with neither the solver's code nor its multipliers.

This is for what `verify` cannot show: that a search rightly found no allocation, and that a problem
is feasible at some absurd power. It knows nothing of further channels, or of limits on tasks and
senders.

The least load comes from the fewest bits and, under TDMA, the shortest frames. What is left is to
route it. Whole tasks try one route after another, wherever even split ones would fit.
"""

import numpy as np

import coopmec_fast as cm
from draws import Floats, forced_bits
from overload import Demand, fitting_shares
from routes import fastest_uploads_bps, longest_frames_s, may_stay, routes_of, whole_routes


def is_infeasible(problem: cm.Problem) -> bool:
    users, whole = problem.users, problem.tasks == "whole"
    unsent = may_stay(problem) | (users.drop_cost_j < np.inf)
    bits = np.where(unsent, 0, users.task_bits) if whole else forced_bits(problem)
    senders, fastest_bps = bits > 0, fastest_uploads_bps(problem)
    if np.any(bits > users.max_offload_bits) or np.any(fastest_bps[senders] == 0):
        return True
    frame_s = np.zeros(len(problem.cells))
    if problem.access == "tdma":
        np.add.at(frame_s, users.cell[senders], bits[senders] / fastest_bps[senders])
        if not whole and np.any(frame_s > longest_frames_s(problem)):
            return True
    routes = whole_routes(problem, senders) if whole else routes_of(problem, senders)
    window_s = (users.deadline_s - frame_s[users.cell])[routes.user] - routes.latency_s
    if len(np.unique(routes.user[window_s > 0])) < np.count_nonzero(senders):
        return True
    # Without a deadline, any sliver of each resource will do.
    timed = (window_s > 0) & (window_s < np.inf)
    demand = Demand(routes[timed], bits[routes.user[timed]] / window_s[timed])
    return not _fits_whole(problem, demand) if whole else fitting_shares(problem, demand) is None


def _fits_whole(problem: cm.Problem, demand: Demand) -> bool:
    shares, user = fitting_shares(problem, demand), demand.routes.user
    if shares is None:
        return False
    undecided = np.bincount(user)[user] > 1
    if not undecided.any():
        return True
    divided = user[np.argmax(np.where(undecided, _division(shares), -1))]
    choices = sorted(np.flatnonzero(user == divided), key=lambda route: -shares[route])
    kept = ((user != divided) | (np.arange(len(user)) == choice) for choice in choices)
    return any(_fits_whole(problem, Demand(demand.routes[k], demand.bps[k])) for k in kept)


def _division(shares: Floats) -> Floats:
    return shares * (1 - shares)
