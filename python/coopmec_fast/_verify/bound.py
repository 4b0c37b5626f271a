"""The lower bound: what the users pay at best, less what the resources are worth."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._model.columns import Floats, Indices
from .._model.fields import Certificate
from .._model.problem import Problem
from . import frames, split, whole
from .routes import PricedUsers, Senders, paths_of, senders_among, take, users_of
from .scalar import HUGE, ROUNDING

#: The share of the cost that the scan of the frames may leave unproved.
_SCAN_TOLERANCE = 5e-6
#: Users are taken in groups of about so many routes, which bounds the memory.
_GROUP_ROUTES = 2000


class Hints(NamedTuple):
    """What guides the scan of the frames. No value of them makes the bound invalid."""

    #: About the size of the bound.
    scale_j: float
    #: For each cell.
    frame_s: Floats
    #: What each user costs and pays in a feasible allocation; inf without one.
    user_j: Floats


def usable(problem: Problem, given: Certificate) -> tuple[Certificate, float]:
    """The multipliers, with 0 for each that is not valid or not used, and the resources' worth."""
    cells, users, has_bands = problem.cells, problem.users, problem.access != "tdma"
    is_split = problem.tasks == "split"
    capacities = {
        "server_price": cells.server_hz,
        "link_price": problem.links.capacity_bps,
        "radio_price": cells.bandwidth_hz if problem.access == "fdma" else None,
        "band_price": cells.bandwidth_hz[users.cell] if problem.access == "dedicated" else inf,
        "power_price": users.max_power_w if has_bands and is_split else inf,
        "user_price": None,
    }
    prices: dict[str, Any] = {}
    worth_j = 0.0
    for name, capacity in capacities.items():
        price = getattr(given, name)
        value_j = price if capacity is None else price * capacity
        # Beyond this range, products of a price would overflow or lose their digits.
        is_valid = (price > 1 / HUGE) & (price < HUGE) & (value_j < HUGE)
        prices[name] = np.where(is_valid, price, 0.0)
        worth_j += 0.0 if capacity is None else float(value_j[is_valid].sum())
    return replace(given, **prices), (1 + ROUNDING) * worth_j


def lower_bound_j(problem: Problem, prices: Certificate, worth_j: float, hints: Hints) -> float:
    """By weak duality. `prices` and `worth_j` come from `usable`."""
    tasks, total_j = whole if problem.tasks == "whole" else split, -worth_j
    for senders, others in _groups(problem, prices, 1.0):
        total_j += tasks.local_cost(others).sum()
        if len(senders.owner) and problem.access == "tdma":
            total_j += _over_frames(problem, senders, prices, hints).sum()
        elif len(senders.owner):
            total_j += tasks.with_bands(senders).sum()
    # No cost is negative, and a sum that overflowed proves nothing.
    return min(float(total_j), HUGE / 1e10) if 0 < total_j < inf else 0.0


def infeasibility(problem: Problem, prices: Certificate, worth_j: float) -> str | None:
    """Why no allocation exists, if a closed form shows it or `prices` are a Farkas certificate."""
    is_whole, paid_j = problem.tasks == "whole", 0.0
    tasks = whole if is_whole else split
    for senders, others in _groups(problem, prices, 0.0):
        users = senders.users
        for stuck in (
            others.index[others.min_sent > 0],
            users.index[users.min_sent > users.max_sent],
        ):
            if len(stuck):
                return f"user {stuck[0]} must offload more than it can"
        if not len(senders.owner):
            continue
        upload_s = users.min_sent * users.bit_s / users.max_nats * (1 - ROUNDING)
        frame_s = np.zeros_like(upload_s)
        if problem.access == "tdma":
            frame_s = _cell_totals(users, upload_s)
            if (late := frame_s > _frame_limits_s(problem)[users.cell]).any():
                return (
                    f"the frame of cell {users.cell[late][0]} passes a deadline, even at full power"
                )
        else:
            share = _min_band_shares(senders)
            share = _cell_totals(users, share) if problem.access == "fdma" else share
            if (over := share > 1 + ROUNDING).any():
                return f"the band of user {users.index[over][0]} is too narrow, even at full power"
        carried = tasks.can_carry(senders, np.maximum(frame_s, upload_s * is_whole))
        if (slow := users.min_sent > carried * (1 + ROUNDING)).any():
            return f"user {users.index[slow][0]} is late, even with the servers and links to itself"
        if is_whole and problem.access != "tdma":
            paid_j += whole.with_bands(senders).sum()
        else:
            paid_j += tasks.payments(senders, frame_s).sum()
    if worth_j < paid_j < inf:
        return "at the solution's prices, the forced load costs more than all resources are worth"
    return None


def _groups(
    problem: Problem, prices: Certificate, cost_factor: float
) -> Iterator[tuple[Senders, PricedUsers]]:
    """Whole cells at a time: the users who may send, and the others."""
    paths, cell = paths_of(problem, prices.link_price), problem.users.cell
    users, cells = users_of(problem, prices, cost_factor), len(problem.cells)
    routes = np.bincount(cell, minlength=cells) * np.bincount(paths.start, minlength=cells)
    order = np.argsort(cell, kind="stable")
    group = (routes.cumsum() // _GROUP_ROUTES)[cell[order]]
    for rows in np.split(order, np.flatnonzero(np.diff(group)) + 1):
        yield senders_among(take(users, rows), problem, paths, prices.server_price, cost_factor)


def _cell_totals(users: PricedUsers, values: Floats) -> Floats:
    """For each user, the sum over its cell."""
    return np.asarray(np.bincount(users.cell, values)[users.cell], float)


def _frame_limits_s(problem: Problem) -> Floats:
    """With split tasks, a frame ends by the shortest deadline in its cell."""
    limit_s = np.full(len(problem.cells), inf)
    if problem.tasks == "split":
        np.minimum.at(limit_s, problem.users.cell, problem.users.deadline_s)
    return limit_s


def _over_frames(problem: Problem, senders: Senders, prices: Certificate, hints: Hints) -> Floats:
    users = senders.users
    first: Indices = np.flatnonzero(np.diff(users.cell, prepend=-1))
    cell, is_whole = users.cell[first], problem.tasks == "whole"
    shortest_s = np.add.reduceat(users.min_sent * users.bit_s / users.max_nats, first) * (
        1 - ROUNDING
    )
    longest_s = _frame_limits_s(problem)[cell]
    if is_whole:
        longest_s = np.add.reduceat(whole.longest_slots_s(users), first) * (1 + 1e-6)
        longest_s = np.minimum(longest_s, np.maximum.reduceat(users.deadline_s, first))
    cells = frames.CellRanges(
        first=first,
        count=np.diff(first, append=len(users.cell)),
        shortest_s=shortest_s,
        longest_s=np.maximum(longest_s, shortest_s),
        frame_s=hints.frame_s[cell],
        time_price=prices.radio_price[cell],
        upper_j=np.add.reduceat(hints.user_j[users.index], first),
    )
    tolerance_j = _SCAN_TOLERANCE * hints.scale_j / len(problem.users)
    dual = whole.WholeFrameDual if is_whole else split.SplitFrameDual
    return frames.minimum(dual, senders, cells, tolerance_j)


def _min_band_shares(senders: Senders) -> Floats:
    """At its cap and with its longest window, a user needs the share `w` of a band at which
    `w ln(1 + snr / w)` reaches `nats`. The bisection ends just below that, and at most near 2.
    """
    users, window_s = senders.users, -senders.least(-senders.routes.window_s)
    snr, nats = users.max_power_w / users.noise_w, users.min_sent * users.bit_s / window_s
    share = np.zeros_like(nats)
    for step in 0.5 ** np.arange(50):
        more = share + step
        share += step * (more * np.log1p(snr / more) < nats * (1 - ROUNDING))
    return share
