"""Fills in what an allocation leaves out, and computes the times that follow from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..allocation import best_local_hz, bits_worth_running, total_by
from ..columns import DROPPED, Floats, Indices, Mask
from ..fields import RADIO_FIELDS, Arrays
from .reading import RawAllocation
from .routes import Routes, StackedProblems, Stations, routes_of, snapped_to_task, stations_of

_LN2 = float(np.log(2))

# Less than this share of a task is what rounding leaves of D - u, when everything is sent.
_NOTHING = 1e-13


class _Uploads(NamedTuple):
    """The uploads: one for each user under TDMA, and one for each flow with bands."""

    user: Indices | slice
    bits: Floats
    slot_s: Floats
    bandwidth_hz: Floats
    power_w: Floats
    rate_bps: Floats


def _uploads_of(
    stack: StackedProblems,
    given: RawAllocation,
    routes: Routes,
    offloaded: Floats,
    stations: Stations,
) -> _Uploads:
    """Slots and powers follow from each other through x = t w log2(1 + p h W / (N w))."""
    user: Indices | slice
    if stack.problem.access == "tdma":
        user, bits, known = slice(None), offloaded, _by_user(given, routes, offloaded)
    else:
        user, bits, known = routes.user, routes.bits, _by_flow(given, routes, len(offloaded))
    cell = stations.cell[user]
    whole_hz = stack.cells.bandwidth_hz[cell]
    band = known.get("bandwidth_hz")
    if band is None:
        band = whole_hz * _equal_shares(stack, routes, stations.cell)
    snr_per_w = stations.gain[user] / stack.cells.noise_w[cell] * (whole_hz / band)
    slot, power = known.get("slot_s"), known.get("power_w")
    if power is None and slot is not None:
        power = np.expm1(_LN2 * bits / (band * np.abs(slot))) / snr_per_w
        power = np.where(bits > 0, np.where(power >= 0, power, np.inf), 0.0)
    elif power is None:
        power = _fixed_power_w(stack, np.arange(len(offloaded))[user], bits)
    rate = shannon_bps(band, power, snr_per_w)
    slot = np.where(bits > 0, bits / rate, 0.0) if slot is None else slot
    return _Uploads(user, bits, slot, band, power, rate)


def shannon_bps(band_hz: Floats, power_w: Floats, snr_per_w: Floats) -> Floats:
    """0 for the infinite power that stands for "no power would do"."""
    snr = power_w * snr_per_w
    nats = np.log1p(snr)
    if np.count_nonzero(overflows := nats == np.inf):
        nats = np.where(overflows, np.log(power_w) + np.log(snr_per_w), nats)
        nats[nats == np.inf] = 0.0
    rate: Floats = np.fmax(band_hz * nats / _LN2, 0.0)
    return rate


def _by_user(given: RawAllocation, routes: Routes, offloaded: Floats) -> Arrays:
    known = {name: given.users[name] for name in RADIO_FIELDS if name in given.users}
    if "slot_s" not in known and "power_w" not in known:  # The flows only repeat their user's.
        for name in (routes.given.keys() & RADIO_FIELDS) - known.keys():
            known[name] = np.zeros(len(offloaded))
            np.maximum.at(known[name], routes.user, routes.given[name])
    return known


def _by_flow(given: RawAllocation, routes: Routes, users: int) -> Arrays:
    """A user's band and power are shared among its flows by their bits, which all take as long."""
    known = {name: routes.given[name] for name in RADIO_FIELDS if name in routes.given}
    for name in (given.users.keys() & RADIO_FIELDS) - known.keys():
        share = routes.bits > 0 if name == "slot_s" else _shares(routes.user, routes.bits, users)
        known[name] = given.users[name][routes.user] * share
    return known


def _shares(user: Indices, bits: Floats, users: int) -> Floats:
    return np.where(bits > 0, bits / total_by(user, bits, users)[user], 0.0)


def _equal_shares(stack: StackedProblems, routes: Routes, station: Indices) -> Floats | float:
    """All of the band, except that under FDMA a cell's senders get equal parts."""
    if stack.problem.access == "tdma":
        return 1.0
    shares = _shares(routes.user, routes.bits, len(station))
    if stack.problem.access == "dedicated":
        return shares
    return _shares(station[routes.user], shares, len(stack.cells))


def _fixed_power_w(stack: StackedProblems, user: Indices, bits: Floats) -> Floats:
    least, most = stack.users.min_power_w[user], stack.users.max_power_w[user]
    if ((bits > 0) & (least < most)).any():
        alone = "; or give run_at alone, for the best resources" * (stack.problem.tasks == "whole")
        raise ValueError(f"the allocation offloads bits, so it needs slot_s or power_w{alone}")
    power: Floats = np.where(bits > 0, most, 0.0) * _shares(user, bits, len(stack.users))
    return power


class Transfers(NamedTuple):
    """For each flow."""

    linked: Mask  # Its path is whole, and can carry something.
    max_bps: Floats  # The least rate_bps on it.
    rate_bps: Floats
    time_s: Floats


class CompletedAllocation(NamedTuple):
    """An allocation with whatever was left out filled in, and the times that follow from it."""

    given: RawAllocation
    stations: Stations
    routes: Routes
    uploads: _Uploads
    backhaul: Transfers
    offloaded_bits: Floats
    dropped_bits: Floats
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
        return total_by(self.routes.user, of_uploads, len(self.kept_bits))


def complete(stack: StackedProblems, given: RawAllocation) -> CompletedAllocation:
    given = given if given.from_solver else _normalised(stack, given)
    users, offloaded = stack.users, given.users.get("offloaded_bits")
    stations = stations_of(stack, given)
    routes = routes_of(stack, given, offloaded, stations.cell)
    if offloaded is None:
        offloaded = total_by(routes.user, routes.bits, len(users))
    uploads = _uploads_of(stack, given, routes, offloaded, stations)
    backhaul = _backhaul(stack, routes, stations.cell)
    frame, sent_s = frames_and_upload_ends(stack, routes, uploads.slot_s)
    arrival_s, hz = sent_s + backhaul.time_s, routes.given.get("hz")
    hz = server_shares_hz(stack, routes, arrival_s) if hz is None else hz
    end_s = flow_ends_s(stack, routes, arrival_s, hz)
    dropped = given.users.get("dropped_bits")
    dropped = _dropped_bits(stack, given, offloaded) if dropped is None else dropped
    kept = np.maximum(users.task_bits - offloaded - dropped, 0)
    computes, local_hz = kept > _NOTHING * users.task_bits, given.users.get("local_hz")
    local_hz = best_local_hz(users, kept) if local_hz is None else local_hz
    finish_s = np.where(computes, users.cycles_per_bit * kept / np.abs(local_hz), 0.0)
    np.maximum.at(finish_s, routes.user, np.fmin(end_s, np.inf))
    parts = offloaded, dropped, kept, computes, local_hz, frame, hz, end_s, finish_s
    return CompletedAllocation(given, stations, routes, uploads, backhaul, *parts)


def _normalised(stack: StackedProblems, given: RawAllocation) -> RawAllocation:
    """Undoes float32's rounding of whole tasks, and takes back what idle users were given."""
    stated, task = given.users.copy(), stack.users.task_bits
    for name in stated.keys() & ("offloaded_bits", "dropped_bits"):
        stated[name] = snapped_to_task(stated[name], task)
    if np.count_nonzero(task) < len(task):
        for name in stated.keys() & ("local_hz", *RADIO_FIELDS):
            stated[name] = np.where(task > 0, stated[name], 0.0)
    return replace(given, users=stated)


def _dropped_bits(stack: StackedProblems, given: RawAllocation, offloaded: Floats) -> Floats:
    """What `run_at` drops, and the rest of a split task that its phone does not run in time."""
    users, dropped = stack.users, np.zeros(len(offloaded))
    if stack.problem.tasks == "split" and stack.uses("drop_cost_j"):
        hz = given.users.get("local_hz")
        run = (
            bits_worth_running(users)
            if hz is None
            else hz * users.deadline_s / users.cycles_per_bit
        )
        left = np.maximum(users.task_bits - offloaded - np.maximum(run, 0), 0)
        dropped = np.where(users.drop_cost_j < np.inf, left, 0.0)
    run_at = given.users.get("run_at", users.run_at if stack.uses("run_at") else None)
    if run_at is not None:
        dropped = np.where(run_at == DROPPED, np.maximum(users.task_bits - offloaded, 0), dropped)
    return dropped


def frames_and_upload_ends(
    stack: StackedProblems, routes: Routes, slot_s: Floats
) -> tuple[Floats | None, Floats]:
    """Under TDMA each user's frame, and in any case the time at which each flow has been sent."""
    if stack.problem.access != "tdma":
        return None, slot_s
    frame_s = total_by(stack.users.cell, slot_s, len(stack.cells))[stack.users.cell]
    return frame_s, frame_s[routes.user]


def flow_ends_s(stack: StackedProblems, routes: Routes, arrival_s: Floats, hz: Floats) -> Floats:
    cycles = stack.users.cycles_per_bit[routes.user] * routes.bits
    return np.where(routes.bits > 0, arrival_s + cycles / np.abs(hz), 0.0)


def _backhaul(stack: StackedProblems, routes: Routes, station: Indices) -> Transfers:
    """A missing link takes no time: it is a violation of its own."""
    most = routes.along(stack.links.rate_bps, np.minimum, np.inf)
    linked, rate = routes.joined & (most > 0), routes.given.get("rate_bps")
    if stack.uses("capacity_bps"):
        linked &= routes.along(stack.links.capacity_bps, np.minimum, np.inf) > 0
        if rate is None:
            rate = np.minimum(most, _capacity_shares(stack, routes))
    rate = most if rate is None else rate
    crosses = linked & (routes.server != station[routes.user])
    return Transfers(linked, most, rate, transfer_s(stack, routes, crosses, rate))


def transfer_s(stack: StackedProblems, routes: Routes, crosses: Mask, rate_bps: Floats) -> Floats:
    time_s = np.where(crosses, routes.bits / np.abs(rate_bps), 0.0)
    if stack.uses("latency_s"):
        time_s += routes.along(stack.links.latency_s, np.add, 0.0)
    return time_s


def link_totals(stack: StackedProblems, routes: Routes, values: Floats) -> Floats:
    """For each link, the sum of `values` over the flows on it that have bits."""
    flow, hop = np.nonzero((routes.path >= 0) & (routes.bits > 0)[:, None])
    return total_by(routes.path[flow, hop], values[flow], len(stack.links))


def _capacity_shares(stack: StackedProblems, routes: Routes) -> Floats:
    """Each link is shared out in proportion to the bits on it."""
    per_bit = stack.links.capacity_bps / link_totals(stack, routes, routes.bits)
    least = routes.along(per_bit, np.minimum, np.inf)
    return np.where(routes.bits > 0, least * routes.bits, 0.0)


def server_shares_hz(stack: StackedProblems, routes: Routes, arrival_s: Floats) -> Floats:
    """Just enough for the deadline. Flows whose delay costs something also share out the rest.

    The sum of price * cycles / hz is least with hz in proportion to that product's root, where the
    price of a second is delay_weight + weight * idle_power_w. A server without limit gives its all.
    """
    users, user = stack.users, routes.user
    cycles, time_left = users.cycles_per_bit[user] * routes.bits, users.deadline_s[user] - arrival_s
    least = np.where(time_left > 0, cycles / time_left, 0.0)
    most = np.maximum(stack.cells.max_task_hz[routes.server], least)
    is_infinite = stack.cells.server_hz[routes.server] == np.inf
    hz = np.where(is_infinite & (cycles > 0), most, least)
    if not (stack.uses("delay_weight") or stack.uses("idle_power_w")):
        return hz
    price = (users.delay_weight + users.weight * users.idle_power_w)[user]
    claim = np.where(is_infinite, 0.0, np.sqrt(price * np.maximum(cycles, 0)))
    return shares_within(routes.server, stack.cells.server_hz, claim, hz, most)


def shares_within(
    server: Indices, supply: Floats, claim: Floats, least: Floats, most: Floats
) -> Floats:
    """Each server's supply in proportion to the claims, within bounds; `least` without a claim.

    Variable fixing (Bitran and Hax): each round fixes the side that is passed by more.
    """
    hz, free = least, claim > 0
    while free.any():
        spare = supply - total_by(server, np.where(free, 0.0, hz), len(supply))
        wanted = (spare / total_by(server, claim * free, len(supply)))[server] * claim
        hz = np.where(free, np.clip(wanted, least, most), hz)
        moved = np.where(free, hz - wanted, 0.0)
        fixed = (moved != 0) & ~(moved * total_by(server, moved, len(supply))[server] < 0)
        if not fixed.any():
            break
        free &= ~fixed
    return hz
