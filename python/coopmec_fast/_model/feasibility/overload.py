"""When tasks really end, if an allocation asks more of a resource than there is."""

import numpy as np

from ..allocation import total_by
from ..columns import Floats
from .completion import (
    CompletedAllocation,
    flow_ends_s,
    frames_and_upload_ends,
    link_totals,
    server_shares_hz,
    shannon_bps,
    shares_within,
    transfer_s,
)
from .routes import StackedProblems


def true_finish_s(stack: StackedProblems, completed: CompletedAllocation) -> Floats:
    """Every speed is held to its limit, and an overloaded resource slows all its users alike."""
    users, routes = stack.users, completed.routes
    _, sent_s = frames_and_upload_ends(stack, routes, _slots_s(stack, completed))
    arrival_s = sent_s + _transfers_s(stack, completed)
    end_s = flow_ends_s(stack, routes, arrival_s, _server_hz(stack, completed, arrival_s))
    local_hz = np.minimum(np.abs(completed.local_hz), users.max_cpu_hz)
    cycles = users.cycles_per_bit * completed.kept_bits
    finish_s = np.where(completed.computes, cycles / local_hz, 0.0)
    np.maximum.at(finish_s, routes.user, np.fmin(end_s, np.inf))
    return finish_s


def _served_share(supply: Floats, demand: Floats) -> Floats:
    return np.where(demand > supply, supply / demand, 1.0)


def _slots_s(stack: StackedProblems, completed: CompletedAllocation) -> Floats:
    up, (station, gain, _) = completed.uploads, completed.stations
    cap_w, whole_hz = stack.users.max_power_w, stack.cells.bandwidth_hz
    power_w, band_hz = np.minimum(up.power_w, cap_w[up.user]), up.bandwidth_hz
    power_w = power_w * _served_share(cap_w, completed.by_user(power_w))[up.user]
    cell = station[up.user]
    if stack.problem.access == "fdma":
        band_hz = band_hz * _served_share(whole_hz, total_by(cell, band_hz, len(whole_hz)))[cell]
    else:
        band_hz = band_hz * _served_share(whole_hz[station], completed.by_user(band_hz))[up.user]
    snr_per_w = gain[up.user] / stack.cells.noise_w[cell] * (whole_hz[cell] / band_hz)
    needed_s = np.where(up.bits > 0, up.bits / shannon_bps(band_hz, power_w, snr_per_w), 0.0)
    return np.maximum(up.slot_s, needed_s)


def _transfers_s(stack: StackedProblems, completed: CompletedAllocation) -> Floats:
    routes, backhaul = completed.routes, completed.backhaul
    rate_bps = np.minimum(backhaul.rate_bps, backhaul.max_bps)
    if stack.uses("capacity_bps"):
        capacity = stack.links.capacity_bps
        rate_bps = np.minimum(rate_bps, routes.along(capacity, np.minimum, np.inf))
        served = _served_share(capacity, link_totals(stack, routes, rate_bps * backhaul.linked))
        rate_bps = rate_bps * routes.along(served, np.minimum, 1.0)
    crosses = routes.server != completed.stations.cell[routes.user]
    return np.where(backhaul.linked, transfer_s(stack, routes, crosses, rate_bps), np.inf)


def _server_hz(stack: StackedProblems, completed: CompletedAllocation, arrival_s: Floats) -> Floats:
    routes, supply = completed.routes, stack.cells.server_hz
    server, hz = routes.server, routes.given.get("hz")
    most = np.minimum(stack.cells.max_task_hz, supply)[server]
    if hz is None:
        hz = np.minimum(server_shares_hz(stack, routes, arrival_s), most)
        # Flows that arrive after their deadlines share what the others leave.
        claim = np.where((hz == 0) & (arrival_s < np.inf), routes.bits, 0.0)
        hz = shares_within(server, supply, claim, hz, most)
    hz = np.minimum(hz, most)
    served: Floats = hz * _served_share(supply, total_by(server, hz, len(supply)))[server]
    return served
