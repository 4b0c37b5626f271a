"""Where the map puts each cell: the city, and beside it the clouds and the distant sites."""

import numpy as np

from ..._model.clouds import find_clouds
from ..._model.columns import Floats, Indices, Mask
from ..._model.problem import Problem
from ..._networks.links import grid_width

_MAX_ON_A_CIRCLE = 12
# The layout takes time and memory in the square of the cells.
_MAX_LAID_OUT = 1000
_ROUNDS = 100

# A place is far off if it is this many times as far from the middle as three quarters of them.
_FAR = 8
_MAX_USERS_DRAWN = 20_000


def _places_of(problem: Problem, sites: Indices) -> Floats:
    """These cells' own positions. Without any: a circle for few, by their links for more, and
    rows for very many."""
    cells = problem.cells
    if cells.x_m is not None and cells.y_m is not None:
        return np.column_stack([cells.x_m[sites], cells.y_m[sites]])
    index = np.arange(len(sites))
    if len(sites) > _MAX_LAID_OUT:
        row, column = np.divmod(index, grid_width(len(sites)))
        return np.column_stack([column, row]).astype(float)
    angle = 2 * np.pi * index / len(sites)
    circle = np.column_stack([np.sin(angle), np.cos(angle)])
    return circle if len(sites) <= _MAX_ON_A_CIRCLE else _spread(_hops(problem, sites), circle)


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


class Basemap:
    """The places on the map: the city, and beside it the clouds and the distant sites."""

    def __init__(self, problem: Problem) -> None:
        self.is_cloud = find_clouds(problem)
        self.places = np.zeros((len(problem.cells), 2))
        sites = np.flatnonzero(~self.is_cloud)
        self.places[sites] = _places_of(problem, sites)
        middle = np.median(self.places[sites], axis=0)
        distance = np.hypot(*(self.places - middle).T) * ~self.is_cloud
        is_far = _far_off(distance, distance[sites]) & (problem.cells.x_m is not None)
        #: How far off each site is that has been moved to the edge; 0 for the others.
        self.far_m = distance * is_far
        #: The users who are drawn, and where.
        self.users, self.user_places = _near_users(problem, middle, distance, is_far)
        edge = 1.2 * distance[~is_far].max()
        self.places[is_far] = (
            middle + (self.places - middle)[is_far] * edge / distance[is_far, None]
        )
        self._raise_clouds(np.vstack([self.places[sites], self.user_places]))

    def _raise_clouds(self, others: Floats) -> None:
        low, high, count = others.min(axis=0), others.max(axis=0), int(self.is_cloud.sum())
        span = (high - low).max() or 1.0
        # Off the middle, where its lines would run along those of a regular layout.
        across = (np.arange(count) + 0.7) / max(count, 1) - 0.5
        self.places[self.is_cloud, 0] = (low[0] + high[0]) / 2 + span * across
        self.places[self.is_cloud, 1] = high[1] + 0.2 * span


def _far_off(distance: Floats, of_all: Floats) -> Mask:
    usual = np.quantile(of_all, 0.75, method="lower")
    is_far: Mask = (distance > _FAR * usual) & (usual > 0)
    return is_far


def _near_users(
    problem: Problem, middle: Floats, site_distance: Floats, is_far: Mask
) -> tuple[Indices, Floats]:
    users = problem.users
    rows = np.flatnonzero(~is_far[users.cell] & (users.task_bits > 0))
    is_drawn = problem.cells.x_m is not None and 0 < len(rows) <= _MAX_USERS_DRAWN
    if users.x_m is None or users.y_m is None or not is_drawn:
        return rows[:0], np.zeros((0, 2))
    places = np.column_stack([users.x_m[rows], users.y_m[rows]])
    distance = np.hypot(*(places - middle).T)
    is_near = ~_far_off(distance, distance) | (distance <= 2 * site_distance[~is_far].max())
    return rows[is_near], places[is_near]
