"""A problem's routes as flat arrays, for the rechecks and the models of other solvers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

import coopmec_fast as cm
from draws import Floats

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Routes:
    """One row for each user and each path to a working server, ordered by user."""

    user: Indices
    server: Indices
    #: The rows of the links taken, padded with -1.
    path: Indices
    rate_bps: Floats
    latency_s: Floats
    #: The fees of the links and the server.
    joules_per_bit: Floats

    def __len__(self) -> int:
        return len(self.user)

    def __getitem__(self, rows: Indices | Mask) -> "Routes":
        return Routes(**{name: values[rows] for name, values in vars(self).items()})

    def along(self, link_values: Floats, padding: float) -> Floats:
        return _along(self.path, link_values, padding)

    def shared_links(self, problem: cm.Problem) -> tuple[Indices, Indices]:
        """Each route and each link on it that has a capacity."""
        route, hop = np.nonzero(self.along(problem.links.capacity_bps, np.inf) < np.inf)
        return route, self.path[route, hop]


def routes_of(problem: cm.Problem, senders: Mask | None = None) -> Routes:
    """The routes whose latency leaves time before the deadline."""
    cells, users, links = problem.cells, problem.users, problem.links
    home, server, path = _paths(problem)
    count = np.bincount(home, minlength=len(cells))
    each = count[users.cell] * (True if senders is None else senders)
    user = np.repeat(np.arange(len(users)), each)
    row = np.arange(len(user)) + ((count.cumsum() - count)[users.cell] - each.cumsum() + each)[user]
    server, path = server[row], path[row]
    server_fee = users.cycles_per_bit[user] * cells.joules_per_cycle[server]
    routes = Routes(
        user,
        server,
        path,
        rate_bps=_along(path, links.rate_bps, np.inf).min(axis=1),
        latency_s=_along(path, links.latency_s, 0).sum(axis=1),
        joules_per_bit=_along(path, links.joules_per_bit, 0).sum(axis=1) + server_fee,
    )
    return routes[routes.latency_s < users.deadline_s[user]]


def _along(path: Indices, link_values: Floats, padding: float) -> Floats:
    return np.append(link_values, padding)[path]


def _paths(problem: cm.Problem) -> tuple[Indices, Indices, Indices]:
    """The first cell, the last cell and the links of every path that ends at a working server."""
    links, hops = problem.links, min(problem.max_hops, len(problem.cells)) or 1
    leaving: list[list[tuple[int, int]]] = [[] for _ in range(len(problem.cells))]
    for link in np.flatnonzero((links.rate_bps > 0) & (links.capacity_bps > 0)).tolist():
        leaving[links.source[link]].append((link, int(links.target[link])))

    def walk(seen: list[int], path: list[int]) -> Iterator[list[int]]:
        yield [seen[0], seen[-1], *path] + [-1] * (hops - len(path))
        for link, target in leaving[seen[-1]] if len(path) < problem.max_hops else []:
            if target not in seen:
                yield from walk([*seen, target], [*path, link])

    rows: Any = np.array([row for home in range(len(leaving)) for row in walk([home], [])])
    rows = rows[problem.cells.server_hz[rows[:, 1]] > 0]
    return rows[:, 0], rows[:, 1], rows[:, 2:]


def summing(group: Indices, groups: int) -> scipy.sparse.csc_matrix:
    """The matrix that adds up the entries of each group."""
    size = len(group)
    return scipy.sparse.csc_matrix((np.ones(size), (group, np.arange(size))), (groups, size))


def longest_frames_s(problem: cm.Problem) -> Floats:
    """Each cell's shortest deadline of a task."""
    users, has_task = problem.users, problem.users.task_bits > 0
    longest = np.full(len(problem.cells), users.deadline_s.max(initial=0))
    np.minimum.at(longest, users.cell[has_task], users.deadline_s[has_task])
    return longest


def fastest_uploads_bps(problem: cm.Problem) -> Floats:
    """Each user's rate on a whole band at full power."""
    users, cells = problem.users, problem.cells
    with np.errstate(invalid="ignore"):
        snr = users.max_power_w * users.channel_gain / cells.noise_w[users.cell]
        rate_bps = cells.bandwidth_hz[users.cell] * np.log1p(snr) / np.log(2)
    return np.where(rate_bps > 0, rate_bps, 0)


def may_stay(problem: cm.Problem) -> Mask:
    """Whose whole task may run on the phone."""
    users = problem.users
    with np.errstate(divide="ignore", invalid="ignore"):
        needed_s = users.task_bits * users.cycles_per_bit / users.max_cpu_hz
    in_time = (needed_s <= users.deadline_s) & (needed_s < np.inf)
    allowed = (users.min_offload_bits == 0) & (users.run_at < 0)
    return np.asarray((users.task_bits == 0) | (in_time & allowed))


def whole_routes(problem: cm.Problem, senders: Mask | None = None) -> Routes:
    """The routes that a whole task may take, and could finish on if it had them to itself."""
    users, routes = problem.users, routes_of(problem, senders)
    bits, run_at = users.task_bits[routes.user], users.run_at[routes.user]
    capacity_bps = routes.along(problem.links.capacity_bps, np.inf).min(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        per_bit_s = 1 / fastest_uploads_bps(problem)[routes.user]
        per_bit_s += 1 / np.minimum(routes.rate_bps, capacity_bps)
        per_bit_s += users.cycles_per_bit[routes.user] / problem.cells.server_hz[routes.server]
        needed_s = routes.latency_s + bits * per_bit_s
    in_time = (needed_s <= users.deadline_s[routes.user]) & (needed_s < np.inf)
    allowed = (run_at == cm.ANYWHERE) | (run_at == routes.server)
    return routes[in_time & allowed & (bits > 0) & (bits <= users.max_offload_bits[routes.user])]


def decisions_of(problem: cm.Problem) -> list[list[tuple[int, int]]]:
    """For each whole task, every `run_at` and `via` that it could have. Some may be too slow."""
    users, channels, routes = problem.users, problem.channels, whole_routes(problem)
    start, server, _ = _paths(problem)
    decisions = []
    for user, stays in enumerate(may_stay(problem)):
        run_at, via, home = users.run_at[user], users.via[user], users.cell[user]
        sent = [(end, home) for end in np.unique(routes.server[routes.user == user])]
        for station in channels.station[channels.user == user]:
            sent += [(end, station) for end in np.unique(server[start == station])]
        own = [d for d in sent if run_at in (cm.ANYWHERE, d[0]) and via in (cm.ANYWHERE, d[1])]
        own += [(max(run_at, cm.LOCAL), via)] * bool(stays and run_at != cm.DROPPED)
        decisions.append(own + [(cm.DROPPED, via)] * bool(users.drop_cost_j[user] < np.inf))
    return decisions
