"""The lower bound: what the users pay at best, less what the resources are worth."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._model.columns import Floats, Indices
from .._model.fields import CERTIFICATE_ARRAYS, Certificate
from .._model.problem import Problem
from . import frames, split, whole
from .local import LocalFrameDual, local_multipliers
from .routes import PricedUsers, Senders, paths_of, senders_among, take, users_of
from .scalar import HUGE, ROUNDING

#: Users are taken in groups of about so many routes, which bounds the memory.
_GROUP_ROUTES = 2000
#: What a joule counts as where a bound is huge.
_UNIT = 2.0**-200


class Hints(NamedTuple):
    """What guides the scan of the frames. No value of them makes the bound invalid."""

    #: What each user may add to the error.
    tolerance_j: float
    #: Each cell's frame, and what its users cost and pay in a feasible allocation, or else inf.
    frame_s: Floats
    cell_j: Floats


def usable(problem: Problem, given: Certificate) -> tuple[Certificate, float]:
    """The multipliers, with 0 for each that is not valid or not used, and the resources' worth."""
    cells, users, has_bands = problem.cells, problem.users, problem.access != "tdma"
    is_split = problem.tasks == "split"
    # A whole task takes at most its band and its power in any case.
    has_own_bands = is_split and problem.access == "dedicated"
    capacities = {
        "server_price": cells.server_hz,
        "link_price": problem.links.capacity_bps,
        "radio_price": cells.bandwidth_hz if problem.access == "fdma" else None,
        "band_price": cells.bandwidth_hz[users.cell] if has_own_bands else inf,
        "power_price": users.max_power_w if has_bands and is_split else inf,
        "task_price": cells.max_tasks,
        "sender_price": cells.max_senders,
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
    if problem.access != "tdma":
        return _as_bound(_with_bands(problem, prices, 1.0).sum() - worth_j)
    dual = whole.WholeFrameDual if problem.tasks == "whole" else split.SplitFrameDual
    return _as_bound(_under_tdma(problem, prices, hints, dual) - worth_j)


def huge_bound_j(problem: Problem, given: Certificate) -> float:
    """With bands, where the prices may be beyond the range of `usable`.

    Scaling all costs and prices by one factor scales the dual function by it, here exactly.
    """
    scaled = replace(given, **{name: _UNIT * getattr(given, name) for name in CERTIFICATE_ARRAYS})
    prices, worth_j = usable(problem, scaled)
    return _as_bound(_with_bands(problem, prices, _UNIT).sum() - worth_j) / _UNIT


def with_local_multipliers_j(
    problem: Problem, prices: Certificate, hints: Hints, thorough: bool
) -> float:
    """A stronger and slower bound for split tasks under TDMA."""
    cells, tolerance_j, shares = len(problem.cells), hints.tolerance_j, []
    for senders, _ in _groups(problem, prices, 1.0):
        if len(cell := senders.users.cell):
            dual = split.SplitFrameDual(senders, cell, hints.frame_s[cell], tolerance_j / 1e3)
            shares.append((senders, dual.shares_paid(prices.radio_price[cell])))
    if not shares:
        return 0.0
    given = np.r_[prices.server_price, prices.link_price, 0]
    capacity = np.r_[problem.cells.server_hz, problem.links.capacity_bps, inf]
    price, local = local_multipliers(
        shares, given, capacity, tolerance_j * len(problem.users), thorough
    )
    network = replace(prices, server_price=price[:cells], link_price=price[cells:-1])
    # A cell that fills a resource now pays only the network's price for it.
    saved_j = np.bincount(local.cell + 1, (given - price) * capacity, cells + 1)[1:]
    hints = hints._replace(cell_j=hints.cell_j + (inf if thorough else -saved_j))
    network, worth_j = usable(problem, network)
    return _as_bound(_under_tdma(problem, network, hints, partial(LocalFrameDual, local)) - worth_j)


def infeasibility(problem: Problem, prices: Certificate, worth_j: float) -> str | None:
    """Why no allocation exists, if a closed form shows it or `prices` are a Farkas certificate."""
    if problem.tasks == "whole" and problem.access != "tdma":
        paid_j = _with_bands(problem, prices, 0.0).sum()
        no_prices = replace(prices, **{n: 0 * getattr(prices, n) for n in CERTIFICATE_ARRAYS})
        if paid_j > HUGE / 2 and (stuck := _with_bands(problem, no_prices, 0.0) > 0).any():
            return f"user {stuck.argmax()} has no option that ends in time, even by itself"
    else:
        tasks, paid_j = whole if problem.tasks == "whole" else split, 0.0
        for senders, others in _groups(problem, prices, 0.0):
            upload_s, frame_s = (
                _shortest_uploads_s(senders.users),
                np.zeros(len(senders.users.cell)),
            )
            if problem.access == "tdma":
                frame_s = _cell_totals(senders.users, upload_s)
            if cause := _shortage(problem, senders, others, frame_s):
                return cause
            paid_j += tasks.payments(senders, frame_s).sum() if len(senders.owner) else 0.0
    if worth_j < paid_j < inf:
        return "at the solution's prices, the forced load costs more than all resources are worth"
    return None


def _shortage(problem: Problem, senders: Senders, others: PricedUsers, frame_s: Floats) -> str:
    """What a closed form shows, with each frame at its shortest."""
    users = senders.users
    stuck = np.r_[others.index[others.min_sent > 0], users.index[users.min_sent > users.max_sent]]
    if len(stuck):
        return f"user {stuck[0]} must offload more than it can"
    if not len(senders.owner):
        return ""
    if (late := frame_s > _frame_limits_s(problem)[users.cell]).any():
        return f"the frame of cell {users.cell[late][0]} passes a deadline, even at full power"
    if problem.access != "tdma":
        share = _min_band_shares(senders)
        share = _cell_totals(users, share) if problem.access == "fdma" else share
        if (over := share > 1 + ROUNDING).any():
            return f"the band of user {users.index[over][0]} is too narrow, even at full power"
    carried = (whole if problem.tasks == "whole" else split).can_carry(senders, frame_s)
    if (slow := users.min_sent > carried * (1 + ROUNDING)).any():
        return f"user {users.index[slow][0]} is late, even with the servers and links to itself"
    return ""


def _as_bound(value_j: float) -> float:
    """No cost is negative, and a sum that overflowed proves nothing."""
    return min(float(value_j), HUGE / 1e10) if 0 < value_j < inf else 0.0


def _with_bands(problem: Problem, prices: Certificate, cost_factor: float) -> Floats:
    """Each user's dual value, through the best of its stations."""
    tasks, user_j = whole if problem.tasks == "whole" else split, np.full(len(problem.users), inf)
    for senders, others in _groups(problem, prices, cost_factor):
        np.minimum.at(user_j, others.index, tasks.unsent_cost(others))
        if len(senders.owner):
            np.minimum.at(user_j, senders.users.index, tasks.with_bands(senders))
    return user_j


def _under_tdma(
    problem: Problem, prices: Certificate, hints: Hints, dual: Callable[..., frames.FrameDual]
) -> float:
    """The sum of the cells' dual values."""
    tasks, total_j = whole if problem.tasks == "whole" else split, 0.0
    for senders, others in _groups(problem, prices, 1.0):
        unsent_j = tasks.unsent_cost(others)
        total_j += unsent_j.sum()
        if len(senders.owner):
            sent_j = hints.cell_j - np.bincount(others.cell, unsent_j, len(problem.cells))
            cells = _cell_ranges(problem, senders, prices, hints._replace(cell_j=sent_j))
            total_j += frames.minimum(dual, senders, cells, hints.tolerance_j).sum()
    return total_j


def _shortest_uploads_s(users: PricedUsers) -> Floats:
    return users.min_sent * users.bit_s / users.max_nats * (1 - ROUNDING)


def _groups(
    problem: Problem, prices: Certificate, cost_factor: float
) -> Iterator[tuple[Senders, PricedUsers]]:
    """Whole cells at a time: the users who may send, and the others."""
    paths, users = paths_of(problem, prices.link_price), users_of(problem, prices, cost_factor)
    cell, cells = users.cell, len(problem.cells)
    routes = np.bincount(cell, minlength=cells) * np.bincount(paths.start, minlength=cells)
    order = np.argsort(cell, kind="stable")
    group = (routes.cumsum() // _GROUP_ROUTES)[cell[order]]
    for rows in np.split(order, np.flatnonzero(np.diff(group)) + 1):
        yield senders_among(take(users, rows), problem, paths, prices, cost_factor)


def _cell_totals(users: PricedUsers, values: Floats) -> Floats:
    """For each user, the sum over its cell."""
    return np.asarray(np.bincount(users.cell, values)[users.cell], float)


def _frame_limits_s(problem: Problem) -> Floats:
    """With split tasks, a frame ends by the shortest deadline of a task in its cell."""
    limit_s = np.full(len(problem.cells), inf)
    if problem.tasks == "split":
        users, has_task = problem.users, problem.users.task_bits > 0
        np.minimum.at(limit_s, users.cell[has_task], users.deadline_s[has_task])
    return limit_s


def _cell_ranges(
    problem: Problem, senders: Senders, prices: Certificate, hints: Hints
) -> frames.CellRanges:
    users = senders.users
    first: Indices = np.flatnonzero(np.diff(users.cell, prepend=-1))
    cell, is_whole = users.cell[first], problem.tasks == "whole"
    shortest_s = np.add.reduceat(_shortest_uploads_s(users), first)
    longest_s = (
        whole.longest_frames_s(senders, first) if is_whole else _frame_limits_s(problem)[cell]
    )
    return frames.CellRanges(
        first=first,
        count=np.diff(first, append=len(users.cell)),
        shortest_s=shortest_s,
        longest_s=np.maximum(longest_s, shortest_s),
        frame_s=hints.frame_s[cell],
        time_price=prices.radio_price[cell],
        upper_j=hints.cell_j[cell],
    )


def _min_band_shares(senders: Senders) -> Floats:
    """At its cap and with its longest window, a user needs the share `w` of a band at which
    `w ln(1 + snr / w)` reaches `nats`. The bisection ends just below that, and at most near 2.
    """
    users, window_s = senders.users, -senders.least(-senders.routes.window_s)
    snr, nats = users.max_power_w / users.noise_over_gain_w, users.min_sent * users.bit_s / window_s
    share = np.zeros_like(nats)
    for step in 0.5 ** np.arange(50):
        more = share + step
        share += step * (more * np.log1p(snr / more) < nats * (1 - ROUNDING))
    return share
