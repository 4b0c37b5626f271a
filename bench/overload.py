"""Whether bits that must be sent fit the servers, links and radios, by column generation.

A route's bits pass up to three stages in series: radio, links and server. A column is one way to
share out the route's window among them, and uses each resource in proportion to its bits. A linear
program mixes the columns so that the highest relative load is least, and its prices suggest new
ones. The conclusion does not rest on that program: if at some prices the cheapest columns cost more
than all resources are worth, nothing fits.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import linprog
from scipy.special import wrightomega

import coopmec_fast as cm
from draws import Floats
from routes import Indices, Routes

_MAX_ROUNDS = 200
_MAX_NATS = 600
_MIN_PRICE = 1e-12
#: A linear program cannot resolve loads beyond this. Capping them only misleads the prices.
_MAX_LOAD = 1e7
_RADIO, _LINKS, _SERVER = range(3)


class Demand(NamedTuple):
    routes: Routes
    #: All of the user's bits over the route's window.
    bps: Floats


class _Uses:
    """One entry for each route and each resource that it draws on, with its load if that stage had
    the whole window. A band's load is still to be multiplied by `1 / y`, and a power's by
    `(exp(y) - 1) / y`, at a spectral efficiency of `y` nats.
    """

    def __init__(self, problem: cm.Problem, demand: Demand) -> None:
        cells, users, routes = problem.cells, problem.users, demand.routes
        user, every = routes.user, np.arange(len(routes))
        crossing, link = routes.shared_links(problem)
        server_load = users.cycles_per_bit[user] / cells.server_hz[routes.server]
        kinds = [
            (_SERVER, every, routes.server, server_load),
            (_LINKS, crossing, link, 1 / problem.links.capacity_bps[link]),
            (_LINKS, every, every, 1 / routes.rate_bps),
        ]
        if problem.access != "tdma":
            cell = users.cell[user]
            band_load = np.log(2) / cells.bandwidth_hz[cell]
            snr = users.max_power_w[user] * users.channel_gain[user] / cells.noise_w[cell]
            # Without a cap on power, any sliver of the band will do.
            band = cell if problem.access == "fdma" else user
            kinds += [(_RADIO, every, band, band_load * (snr < np.inf))]
            kinds += [(_RADIO, every, user, band_load / snr)]
        stage, route, index, load = zip(*kinds, strict=True)
        kind = np.repeat(np.arange(len(kinds)), [len(each) for each in route])
        used = np.concatenate(load) > 0
        self.routes, self.route, kind = len(routes), np.concatenate(route)[used], kind[used]
        self.stage, self.is_band, self.is_power = np.array(stage)[kind], kind == 3, kind == 4
        self.load = np.concatenate(load)[used] * demand.bps[self.route]
        key = np.concatenate(index)[used] * len(kinds) + kind
        self.resource = np.unique(key, return_inverse=True)[1]

    def cheapest(self, prices: Floats) -> tuple[Floats, Floats]:
        """Each route's least cost, and each entry's load in the column that has it.

        Stages that cost `a / time` share a window in proportion to `sqrt(a)`.
        """
        load, price = self.load.copy(), prices[self.resource]
        if self.is_band.any():
            nats = _best_nats((price * load)[self.is_band] / (price * load)[self.is_power])
            load[self.is_band] /= nats
            load[self.is_power] *= np.expm1(nats) / nats
        place = 3 * self.route + self.stage
        root = np.sqrt(np.bincount(place, price * load, 3 * self.routes))
        total = root.reshape(-1, 3).sum(axis=1)
        return total**2, load * total[self.route] / root[place]


def _best_nats(q: Floats) -> Floats:
    """The `y` that minimises `(q + exp(y) - 1) / y`, where `(y - 1) exp(y) + 1 = q`.

    Newton's method descends to it from any start above.
    """
    y = np.minimum(np.sqrt(2 * q), 1 + wrightomega(np.log(q) - 1).real)
    for _ in range(6):
        y = np.where(y > 1e-4, y - (y + np.expm1(-y) - q * np.exp(-y)) / y, y)
    return np.asarray(np.minimum(y, _MAX_NATS))


def fitting_shares(problem: cm.Problem, demand: Demand) -> Floats | None:
    """None if it is proved that nothing fits. Else each route's share in the best mix found."""
    if not len(demand.routes):
        return np.zeros(0)
    uses = _Uses(problem, demand)
    _, first, owner = np.unique(demand.routes.user, return_index=True, return_inverse=True)
    prices = best_prices = np.ones(uses.resource.max() + 1)
    best_bound, columns = 0.0, []
    for turn in range(_MAX_ROUNDS):
        cost, load = uses.cheapest(prices)
        bound = np.minimum.reduceat(cost, first).sum() / prices.sum()
        if bound > 1:
            return None
        if bound > best_bound:
            best_bound, best_prices = bound, prices / prices.sum()
        columns.append(np.minimum(load, _MAX_LOAD))
        highest, shares, duals = _best_mix(uses, owner, columns)
        if highest <= 1:
            break
        # A program's prices jump about, so they are drawn towards the best so far.
        prices = duals + best_prices * (1.0, 0.1, 1e-3)[turn % 3] + _MIN_PRICE
    return shares


def _best_mix(uses: _Uses, owner: Indices, columns: list[Floats]) -> tuple[float, Floats, Floats]:
    """The least highest load, each route's share, and the resources' prices."""
    turns, resources = len(columns), uses.resource.max() + 1
    size = turns * uses.routes
    column = (uses.route + uses.routes * np.arange(turns)[:, None]).ravel()
    rows = np.r_[np.tile(uses.resource, turns), :resources]
    values = np.concatenate([*columns, -np.ones(resources)])
    loads = scipy.sparse.coo_matrix((values, (rows, np.r_[column, [size] * resources])))
    all_sent = scipy.sparse.coo_matrix(
        (np.ones(size), (np.tile(owner, turns), np.arange(size))), (owner[-1] + 1, size + 1)
    )
    objective = np.r_[np.zeros(size), 1]
    result = linprog(objective, loads, np.zeros(resources), all_sent, np.ones(owner[-1] + 1))
    if not result.success:
        return np.inf, np.zeros(uses.routes), np.full(resources, 1 / resources)
    shares = result.x[:size].reshape(turns, -1).sum(axis=0)
    return result.fun, shares, np.maximum(-result.ineqlin.marginals, 0)
