"""The uploads: one for each user under TDMA, and one for each flow with bands."""

from typing import NamedTuple

import numpy as np

from ..allocation import total_by
from ..columns import Floats, Indices
from ..fields import RADIO_FIELDS, Arrays
from .given import Given
from .routes import Routes
from .stack import Stack

_LN2 = float(np.log(2))


class Uploads(NamedTuple):
    user: Indices
    bits: Floats
    slot_s: Floats
    bandwidth_hz: Floats
    power_w: Floats
    rate_bps: Floats


def uploads_of(stack: Stack, given: Given, routes: Routes, offloaded: Floats) -> Uploads:
    """Slots and powers follow from each other through x = t w log2(1 + p h W / (N w))."""
    if stack.problem.access == "tdma":
        user, bits, known = np.arange(len(offloaded)), offloaded, _by_user(given, routes, offloaded)
    else:
        user, bits, known = routes.user, routes.bits, _by_flow(given, routes, len(offloaded))
    cell, sends = stack.users.cell[user], bits > 0
    whole_hz = stack.cells.bandwidth_hz[cell]
    band = known.get("bandwidth_hz")
    if band is None:
        band = whole_hz * _equal_shares(stack, routes, offloaded)
    snr_per_w = stack.users.channel_gain[user] / stack.cells.noise_w[cell] * (whole_hz / band)
    slot, power = known.get("slot_s"), known.get("power_w")
    if power is None and slot is not None:
        power = np.expm1(_LN2 * bits / (band * np.abs(slot))) / snr_per_w
        power = np.where(sends, np.where(power >= 0, power, np.inf), 0.0)
    elif power is None:
        power = _fixed_power_w(stack, user, bits)
    rate = _rate_bps(band, power, snr_per_w)
    slot = np.where(sends, bits / rate, 0.0) if slot is None else slot
    return Uploads(user, bits, slot, band, power, rate)


def _rate_bps(band_hz: Floats, power_w: Floats, snr_per_w: Floats) -> Floats:
    """0 for the infinite power that stands for "no power would do"."""
    snr = power_w * snr_per_w
    nats = np.log1p(snr)
    if np.count_nonzero(overflows := nats == np.inf):
        nats = np.where(overflows, np.log(power_w) + np.log(snr_per_w), nats)
        nats[nats == np.inf] = 0.0
    rate: Floats = np.fmax(band_hz * nats / _LN2, 0.0)
    return rate


def _by_user(given: Given, routes: Routes, offloaded: Floats) -> Arrays:
    known = {name: given.users[name] for name in RADIO_FIELDS if name in given.users}
    if "slot_s" not in known and "power_w" not in known:  # The flows only repeat their user's.
        for name in (routes.given.keys() & RADIO_FIELDS) - known.keys():
            known[name] = np.zeros(len(offloaded))
            np.maximum.at(known[name], routes.user, routes.given[name])
    return known


def _by_flow(given: Given, routes: Routes, users: int) -> Arrays:
    """A user's band and power are shared among its flows by their bits, which all take as long."""
    known = {name: routes.given[name] for name in RADIO_FIELDS if name in routes.given}
    for name in (given.users.keys() & RADIO_FIELDS) - known.keys():
        share = routes.bits > 0 if name == "slot_s" else _shares(routes.user, routes.bits, users)
        known[name] = given.users[name][routes.user] * share
    return known


def _shares(user: Indices, bits: Floats, users: int) -> Floats:
    return np.where(bits > 0, bits / total_by(user, bits, users)[user], 0.0)


def _equal_shares(stack: Stack, routes: Routes, offloaded: Floats) -> Floats | float:
    """All of the band, except that under FDMA a cell's senders get equal parts."""
    if stack.problem.access == "tdma":
        return 1.0
    shares = _shares(routes.user, routes.bits, len(offloaded))
    if stack.problem.access == "dedicated":
        return shares
    cell = stack.users.cell[routes.user]
    return _shares(cell, shares, len(stack.cells))


def _fixed_power_w(stack: Stack, user: Indices, bits: Floats) -> Floats:
    least, most = stack.users.min_power_w[user], stack.users.max_power_w[user]
    if ((bits > 0) & (least < most)).any():
        alone = "; or give run_at alone, for the best resources" * (stack.problem.tasks == "whole")
        raise ValueError(f"the allocation offloads bits, so it needs slot_s or power_w{alone}")
    power: Floats = np.where(bits > 0, most, 0.0) * _shares(user, bits, len(stack.users))
    return power
