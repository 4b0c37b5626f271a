"""A problem's routes as flat arrays, for the models that other solvers are given."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

import coopmec_fast as cm
from draws import Floats

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Routes:
    """One row for each user and each working server that it can reach, ordered by user."""

    user: Indices
    server: Indices
    rate_bps: Floats

    def __len__(self) -> int:
        return len(self.user)


def routes_of(problem: cm.Problem, senders: NDArray[np.bool_] | None = None) -> Routes:
    links, server_hz = problem.links, problem.cells.server_hz
    reach = [[(home, np.inf)] if hz > 0 else [] for home, hz in enumerate(server_hz)]
    for source, target, rate_bps in zip(links.source, links.target, links.rate_bps, strict=True):
        if rate_bps > 0 and server_hz[target] > 0:
            reach[source].append((target, rate_bps))
    rows = [
        (user, *route)
        for user, cell in enumerate(problem.users.cell)
        if senders is None or senders[user]
        for route in reach[cell]
    ]
    users, servers, rates = np.array(rows, float).reshape(-1, 3).T
    return Routes(users.astype(np.int64), servers.astype(np.int64), rates)


def summing(group: Indices, groups: int) -> scipy.sparse.csc_matrix:
    """The matrix that adds up the entries of each group."""
    size = len(group)
    return scipy.sparse.csc_matrix((np.ones(size), (group, np.arange(size))), (groups, size))


def longest_frames_s(problem: cm.Problem) -> Floats:
    """Each cell's shortest deadline."""
    users = problem.users
    longest = np.full(len(problem.cells), users.deadline_s.max(initial=0))
    np.minimum.at(longest, users.cell, users.deadline_s)
    return longest
