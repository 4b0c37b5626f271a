"""Where a map puts each cell."""

import numpy as np

from ..._model.columns import Floats, Indices
from ..._model.problem import Problem
from ..._networks.topologies import grid_width

_MOST_ON_A_CIRCLE = 12
# The layout takes time and memory in the square of the cells.
_MOST_LAID_OUT = 1000
_ROUNDS = 100


def places_of(problem: Problem, sites: Indices) -> Floats:
    """These cells' own positions. Without any: a circle for few, by their links for more, and
    rows for very many."""
    cells = problem.cells
    if cells.x_m is not None and cells.y_m is not None:
        return np.column_stack([cells.x_m[sites], cells.y_m[sites]])
    index = np.arange(len(sites))
    if len(sites) > _MOST_LAID_OUT:
        row, column = np.divmod(index, grid_width(len(sites)))
        return np.column_stack([column, row]).astype(float)
    angle = 2 * np.pi * index / len(sites)
    circle = np.column_stack([np.sin(angle), np.cos(angle)])
    return circle if len(sites) <= _MOST_ON_A_CIRCLE else _spread(_hops(problem, sites), circle)


def _hops(problem: Problem, sites: Indices) -> Floats:
    """Links between each pair of sites, capped so that long chains and separate parts stay near."""
    from scipy.sparse.csgraph import shortest_path

    linked = np.zeros((len(problem.cells),) * 2)
    linked[problem.links.source, problem.links.target] = 1
    linked = linked[np.ix_(sites, sites)]
    hops: Floats = shortest_path(linked, directed=False, unweighted=True)
    return np.minimum(hops, np.sqrt(len(linked)))


def _spread(hops: Floats, jitter: Floats) -> Floats:
    """Places whose distances resemble `hops`: classical scaling, then stress majorisation with
    weights of 1 / hops^2. The jitter parts cells that have the same neighbours."""
    centred = hops**2 - np.mean(hops**2, axis=0)
    values, vectors = np.linalg.eigh(-0.5 * (centred - centred.mean(axis=1, keepdims=True)))
    places: Floats = vectors[:, -2:] * np.sqrt(np.abs(values[-2:])) + 0.01 * jitter
    weights = (hops > 0) / np.maximum(hops, 1) ** 2
    for _ in range(_ROUNDS):
        apart = np.hypot(*(along[:, None] - along for along in places.T))
        push = weights * hops / np.maximum(apart, 1e-9)
        wanted = (weights - push) @ places + push.sum(axis=1, keepdims=True) * places
        places = wanted / weights.sum(axis=1, keepdims=True)
    return places
