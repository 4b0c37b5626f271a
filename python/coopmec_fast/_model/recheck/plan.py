"""A whole allocation, with whatever was left out filled in, and the times that follow from it."""

from typing import NamedTuple

import numpy as np

from ..allocation import total_by
from ..columns import Floats, Mask
from ..phones import best_local_hz
from .given import Given
from .radio import Uploads, uploads_of
from .routes import Routes, met_bits, routes_of
from .stack import Stack

# Less than this share of a task is what rounding leaves of D - u, when everything is sent.
_NOTHING = 1e-13


class Backhaul(NamedTuple):
    """For each flow."""

    linked: Mask  # Its path is whole, and can carry something.
    most_bps: Floats  # The least rate_bps on it.
    rate_bps: Floats
    time_s: Floats


class Plan(NamedTuple):
    given: Given
    routes: Routes
    uploads: Uploads
    backhaul: Backhaul
    offloaded_bits: Floats
    kept_bits: Floats
    computes: Mask  # For each user: whether its phone has work.
    local_hz: Floats
    frame_s: Floats | None  # For each user, its cell's; None without TDMA.
    flow_hz: Floats
    flow_end_s: Floats
    finish_s: Floats

    def by_user(self, of_uploads: Floats) -> Floats:
        if self.frame_s is not None:
            return of_uploads
        return total_by(self.uploads.user, of_uploads, len(self.kept_bits))


def complete(stack: Stack, given: Given) -> Plan:
    users, offloaded = stack.users, given.users.get("offloaded_bits")
    if offloaded is not None and not given.from_solver:
        offloaded = met_bits(offloaded, users.task_bits)
    routes = routes_of(stack, given, offloaded)
    if offloaded is None:
        offloaded = total_by(routes.user, routes.bits, len(users))
    uploads, backhaul = uploads_of(stack, given, routes, offloaded), _backhaul(stack, routes)
    frame, sent_s = None, uploads.slot_s
    if stack.problem.access == "tdma":
        frame = total_by(users.cell, uploads.slot_s, len(stack.cells))[users.cell]
        sent_s = frame[routes.user]
    arrival_s, cycles = sent_s + backhaul.time_s, users.cycles_per_bit[routes.user] * routes.bits
    hz = routes.given.get("hz")
    hz = _server_hz(stack, routes, arrival_s, cycles) if hz is None else hz
    end_s = np.where(routes.bits > 0, arrival_s + cycles / np.abs(hz), 0.0)
    kept = np.maximum(users.task_bits - offloaded, 0)
    computes, local_hz = kept > _NOTHING * users.task_bits, given.users.get("local_hz")
    local_hz = best_local_hz(users, kept) if local_hz is None else local_hz
    finish_s = np.where(computes, users.cycles_per_bit * kept / np.abs(local_hz), 0.0)
    np.maximum.at(finish_s, routes.user, np.fmin(end_s, np.inf))
    parts = offloaded, kept, computes, local_hz, frame, hz, end_s, finish_s
    return Plan(given, routes, uploads, backhaul, *parts)


def _backhaul(stack: Stack, routes: Routes) -> Backhaul:
    """A missing link takes no time: it is a violation of its own."""
    most = routes.along(stack.links.rate_bps, np.minimum, np.inf)
    linked, rate = routes.joined & (most > 0), routes.given.get("rate_bps")
    if stack.uses("capacity_bps"):
        linked &= routes.along(stack.links.capacity_bps, np.minimum, np.inf) > 0
        if rate is None:
            rate = np.minimum(most, _capacity_shares(stack, routes))
    rate = most if rate is None else rate
    crosses = linked & (routes.server != stack.users.cell[routes.user])
    time_s = np.where(crosses, routes.bits / np.abs(rate), 0.0)
    if stack.uses("latency_s"):
        time_s += routes.along(stack.links.latency_s, np.add, 0.0)
    return Backhaul(linked, most, rate, time_s)


def link_totals(stack: Stack, routes: Routes, values: Floats) -> Floats:
    """For each link, the sum of `values` over the flows on it that have bits."""
    flow, hop = np.nonzero((routes.path >= 0) & (routes.bits > 0)[:, None])
    return total_by(routes.path[flow, hop], values[flow], len(stack.links))


def _capacity_shares(stack: Stack, routes: Routes) -> Floats:
    """Each link is shared out in proportion to the bits on it."""
    per_bit = stack.links.capacity_bps / link_totals(stack, routes, routes.bits)
    least = routes.along(per_bit, np.minimum, np.inf)
    return np.where(routes.bits > 0, least * routes.bits, 0.0)


def _server_hz(stack: Stack, routes: Routes, arrival_s: Floats, cycles: Floats) -> Floats:
    """Just enough for the deadline. Flows whose delay costs something also share out the rest.

    The sum of delay_weight * cycles / hz is least with hz in proportion to that product's root.
    """
    time_left = stack.users.deadline_s[routes.user] - arrival_s
    hz = least = np.where(time_left > 0, cycles / time_left, 0.0)
    if not stack.uses("delay_weight"):
        return least
    claim = np.sqrt(stack.users.delay_weight[routes.user] * np.maximum(cycles, 0))
    server, supply, free = routes.server, stack.cells.server_hz, claim > 0
    while free.any():
        spare = supply - total_by(server, np.where(free, 0.0, least), len(supply))
        level = spare / total_by(server, claim * free, len(supply))
        hz = np.where(free, level[server] * claim, least)
        if not (short := hz < least).any():
            return hz
        hz, free = least, free & ~short
    return hz
