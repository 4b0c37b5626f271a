"""The paths of flows that name only their server."""

import numpy as np

from ..allocation import link_between
from ..columns import Indices, Mask
from ..problem import Problem
from .stack import Stack

_BEAR_ON_PATHS = frozenset(("rate_bps", "capacity_bps", "latency_s"))


def default_paths(stack: Stack, user: Indices, home: Indices, server: Indices) -> Indices:
    """`user` counts through the stack; cells, and the links found, count within one problem."""
    problem, varied = stack.problem, stack.varied
    if problem.max_hops < 2 or not len(user) or _BEAR_ON_PATHS.isdisjoint(varied):
        return _shortest_paths(problem, home, server)
    starts = np.searchsorted(user // len(problem.users), np.arange(stack.size + 1))
    paths = []
    for row, flows in enumerate(map(slice, starts[:-1], starts[1:])):
        own = problem._variant({name: varied[name][row] for name in _BEAR_ON_PATHS & varied.keys()})
        paths.append(_shortest_paths(own, home[flows], server[flows]))
    longest = max(path.shape[1] for path in paths)
    return np.concatenate([_padded(path, longest) for path in paths])


def _padded(path: Indices, longest: int) -> Indices:
    return np.pad(path, ((0, 0), (0, longest - path.shape[1])), constant_values=-1)


def _shortest_paths(problem: Problem, home: Indices, server: Indices) -> Indices:
    """The direct link; without one, the fewest links and among those the least latency."""
    links, cells = problem.links, len(problem.cells)
    if not np.count_nonzero(home != server):
        return np.zeros((len(home), 0), dtype=np.int64)
    direct = link_between(problem, home, server)
    path = np.where(direct < len(links), direct, -1)[:, None]
    if problem.max_hops < 2:
        return path
    usable = (links.rate_bps > 0) & (links.capacity_bps > 0)
    far = (home != server) & ~np.append(usable, False)[direct]
    pairs, pair_of = np.unique(home[far] * cells + server[far], return_inverse=True)
    trees = {start: _tree(problem, usable, start) for start in set((pairs // cells).tolist())}
    found = [trees[pair // cells].get(pair % cells, ()) for pair in pairs.tolist()]
    longest = max(1, max(map(len, found), default=0))
    path = _padded(path, longest)
    padded = [(*way, *[-1] * (longest - len(way))) for way in found]
    path[far] = np.array(padded, dtype=np.int64).reshape(-1, longest)[pair_of]
    return path


def _tree(problem: Problem, usable: Mask, start: int) -> dict[int, tuple[int, ...]]:
    """The path from `start` to each cell within reach, by a search in breadth."""
    links = problem.links
    paths: dict[int, tuple[int, ...]] = {start: ()}
    edge = {start: 0.0}
    while edge and len(paths[next(iter(edge))]) < problem.max_hops:
        leaving = np.flatnonzero(usable & np.isin(links.source, list(edge))).tolist()
        steps = sorted((edge[links.source[row]] + links.latency_s[row], row) for row in leaving)
        edge = {}
        for latency_s, row in steps:
            if (cell := int(links.target[row])) not in paths:
                paths[cell], edge[cell] = (*paths[links.source[row]], row), latency_s
    return paths
