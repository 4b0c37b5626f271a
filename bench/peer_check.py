"""The best allocation from IPOPT that `evaluate` accepts, to set a solver's bound against."""

import warnings
from collections.abc import Iterator
from itertools import islice, product
from math import inf
from typing import Any

import numpy as np

import coopmec_fast as cm
from peers.decided import Decided, phone_costs_j
from peers.split import Split
from routes import may_stay, routes_of, whole_routes

_MAX_STEPS = 1000
_MAX_DECISIONS = 30
#: Under TDMA, IPOPT finds a local optimum near its start.
_FIRST_FRAMES = (0.2, 0.02, 0.7)


def peer_cost_j(problem: cm.Problem) -> float:
    """The least cost that the peer reaches; `inf` if it finds nothing feasible."""
    if problem.tasks == "whole":
        return _best_whole_j(problem)
    if not len(routes_of(problem)):
        return _checked_j(problem, {"offloaded_bits": 0, "slot_s": 0})
    starts = _FIRST_FRAMES if problem.access == "tdma" else _FIRST_FRAMES[:1]
    return min(_split_j(problem, first_frame) for first_frame in starts)


def _checked_j(problem: cm.Problem, allocation: dict[str, Any]) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.InputWarning)  # A flow may be under one bit.
        checked = cm.evaluate(problem, allocation)
    return checked.cost_j if checked.feasible else inf


def _split_j(problem: cm.Problem, first_frame: float) -> float:
    peer = Split(problem, 1e-10, _MAX_STEPS, first_frame)
    peer.solve()
    return _checked_j(problem, peer.allocation())


def _best_whole_j(problem: cm.Problem) -> float:
    best_j, routes = inf, whole_routes(problem)
    for min_j, taken in islice(_decisions(problem), _MAX_DECISIONS):
        if min_j >= best_j:
            break
        if not taken:
            return min_j
        allocation = Decided(problem, routes[np.array(taken)]).allocation()
        best_j = min(best_j, _checked_j(problem, allocation))
    return best_j


def _decisions(problem: cm.Problem) -> Iterator[tuple[float, list[int]]]:
    """Every choice of routes, in the order of what it would cost if nothing were shared."""
    routes, phone_j = whole_routes(problem), phone_costs_j(problem)
    alone_j = Decided(problem, routes, alone=True).solve()["cost_j"] if len(routes) else np.zeros(0)
    options = [[(phone_j[user], -1)] * int(stay) for user, stay in enumerate(may_stay(problem))]
    for route, user in enumerate(routes.user):
        options[user].append((alone_j[route], route))
    for choice in sorted(product(*options), key=lambda choice: sum(cost for cost, _ in choice)):
        yield sum(cost for cost, _ in choice), [route for _, route in choice if route >= 0]
