"""Which cells of a problem are clouds."""

import numpy as np

from .columns import Mask
from .problem import Problem

# A cloud is more than this many times as fast as the median server of the others.
_CLOUD_SPEED = 4


def find_clouds(problem: Problem) -> Mask:
    """The cells without users that are named "cloud", or are fast and linked from every user."""
    cells, links = problem.cells, problem.links
    has_users = np.bincount(problem.users.cell, minlength=len(cells)) > 0
    has_no_radio = ~has_users & (np.bincount(problem.channels.station, minlength=len(cells)) == 0)
    callers = np.bincount(links.target[has_users[links.source]], minlength=len(cells))
    is_central = has_no_radio & (callers == has_users.sum())
    others_hz = cells.server_hz[~is_central & (cells.server_hz > 0)]
    is_fast = cells.server_hz > (_CLOUD_SPEED * np.median(others_hz) if len(others_hz) else np.inf)
    is_named = np.array([name.casefold() == "cloud" for name in cells.name or [""]])
    is_cloud: Mask = ((is_central & is_fast) | (has_no_radio & is_named)) & has_users.any()
    return is_cloud


def appended_clouds(problem: Problem) -> Mask:
    """The last cells, as far as they are linked as `with_cloud` links one, whatever their speed.

    No user sends through such a cell. It has a link from every cell before it, and none back.
    """
    count, links = len(problem.cells), problem.links
    links_in = np.bincount(links.target, minlength=count)
    fits = (links_in >= np.arange(count)) & (links_in > 0)
    for cells in (problem.users.cell, problem.channels.station):
        fits[cells] = False
    fits[links.source[links.source > links.target]] = False
    return np.logical_and.accumulate(fits[::-1])[::-1]
