"""Small sums and look-ups on the flows of an allocation."""

import numpy as np

from .columns import Floats, Indices
from .problem import Problem


def total_by(group: Indices, values: Floats, groups: int) -> Floats:
    return np.bincount(group, values, minlength=groups).astype(float, copy=False)


def transfer_s(bits: Floats, rate_bps: Floats) -> Floats:
    """Time on the backhaul. A missing link takes none: it is a violation of its own."""
    return np.where(rate_bps > 0, bits / rate_bps, 0.0)


def link_between(problem: Problem, home: Indices, server: Indices) -> Indices:
    """The row of each link from `home` to `server`; one past the last row where there is none."""
    links, cells = problem.links, len(problem.cells)
    # The last entry is past every route, so that each search lands on an entry.
    pairs = np.append(links.source * cells + links.target, cells * cells)
    order = np.argsort(pairs)
    wanted = home * cells + server
    link = order[np.searchsorted(pairs[order], wanted)]
    return np.where(pairs[link] == wanted, link, len(links))
