"""An allocation from any source as plain arrays, with whatever it leaves out filled in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .columns import Floats, Indices
from .convert import as_numbers
from .problem import Problem


@dataclass(frozen=True)
class Allocation:
    offloaded_bits: Floats
    local_hz: Floats
    slot_s: Floats
    power_w: Floats
    frame_s: Floats  # Per cell: the sum of its slots.
    flow_user: Indices
    flow_server: Indices
    flow_bits: Floats
    flow_hz: Floats
    flow_rate_bps: Floats  # inf to the home server, 0 where there is no link.


def complete(problem: Problem, given: object) -> Allocation:
    """Read `given`, an object or a mapping. A missing field gets the least that would do."""
    users, count = problem.users, len(problem.users)
    offloaded = _numbers(given, "offloaded_bits", count)
    user, server, bits, hz = _flows(problem, _field(given, "flows"), offloaded)
    if offloaded is None:
        offloaded = total_by(user, bits, count)
    slot, power = _radio(problem, given, offloaded)
    frame = total_by(users.cell, slot, len(problem.cells))
    rate = route_rates_bps(problem, users.cell[user], server)
    local_hz = _numbers(given, "local_hz", count)
    if local_hz is None:
        local_bits = np.maximum(users.task_bits - offloaded, 0)
        local_hz = users.cycles_per_bit * local_bits / users.deadline_s
    if hz is None:
        time_left = users.deadline_s[user] - frame[users.cell[user]] - transfer_s(bits, rate)
        hz = np.where(time_left > 0, users.cycles_per_bit[user] * bits / time_left, 0.0)
    return Allocation(offloaded, local_hz, slot, power, frame, user, server, bits, hz, rate)


def total_by(group: Indices, values: Floats, groups: int) -> Floats:
    return np.bincount(group, values, minlength=groups).astype(float)


def transfer_s(bits: Floats, rate_bps: Floats) -> Floats:
    """Time on the backhaul. A missing link takes none: it is a violation of its own."""
    return np.where(rate_bps > 0, bits / rate_bps, 0.0)


def radio_rate_bps(problem: Problem, power_w: Floats) -> Floats:
    """r = W log2(1 + p h / N); 0 for the infinite power that stands for "no power would do"."""
    cells, users = problem.cells, problem.users
    gain_per_noise = users.channel_gain / cells.noise_w[users.cell]
    power = np.where(np.isfinite(power_w) & (power_w > 0), power_w, 0.0)
    snr = power * gain_per_noise
    nats = np.where(np.isinf(snr), np.log(power) + np.log(gain_per_noise), np.log1p(snr))
    rate: Floats = cells.bandwidth_hz[users.cell] * nats / np.log(2)
    return rate


def _radio(problem: Problem, given: object, offloaded: Floats) -> tuple[Floats, Floats]:
    """Slots and powers; either follows from the other through u = t r."""
    cells, users, sends = problem.cells, problem.users, offloaded > 0
    slot, power = _numbers(given, "slot_s", len(users)), _numbers(given, "power_w", len(users))
    if slot is None and power is not None:
        slot = np.where(sends, offloaded / radio_rate_bps(problem, power), 0.0)
    elif slot is None:
        if sends.any():
            raise ValueError("the allocation offloads bits, so it needs slot_s or power_w")
        slot = np.zeros(len(users))
    if power is None:
        nats = np.log(2) * offloaded / (cells.bandwidth_hz[users.cell] * np.abs(slot))
        power = np.expm1(nats) * cells.noise_w[users.cell] / users.channel_gain
        power = np.where(sends, np.where(np.isnan(power), np.inf, power), 0.0)
    return slot, power


def _flows(
    problem: Problem, flows: object, offloaded: Floats | None
) -> tuple[Indices, Indices, Floats, Floats | None]:
    if flows is None:
        if offloaded is None:
            raise ValueError("the allocation has neither offloaded_bits nor flows")
        senders = np.flatnonzero(offloaded > 0)
        return senders, problem.users.cell[senders], offloaded[senders], None
    user = _indices(flows, "user", None, len(problem.users))
    server = _indices(flows, "server", len(user), len(problem.cells))
    bits = _required(flows, "bits", len(user))
    routes, uses = np.unique(user * len(problem.cells) + server, return_counts=True)
    if len(routes) < len(user):
        pair = divmod(int(routes[uses.argmax()]), len(problem.cells))
        raise ValueError(f"flows has more than one row for user {pair[0]} and server {pair[1]}")
    return user, server, bits, _numbers(flows, "hz", len(user), "flows.")


def link_between(problem: Problem, home: Indices, server: Indices) -> Indices:
    """The row of each link from `home` to `server`; one past the last row where there is none."""
    links, cells = problem.links, len(problem.cells)
    # The last entry is past every route, so that each search lands on an entry.
    pairs = np.append(links.source * cells + links.target, cells * cells)
    order = np.argsort(pairs)
    wanted = home * cells + server
    link = order[np.searchsorted(pairs[order], wanted)]
    return np.where(pairs[link] == wanted, link, len(links))


def route_rates_bps(problem: Problem, home: Indices, server: Indices) -> Floats:
    rate = np.append(problem.links.rate_bps, 0.0)[link_between(problem, home, server)]
    return np.where(home == server, np.inf, rate)


def _field(holder: Any, name: str) -> Any:
    return holder.get(name) if isinstance(holder, Mapping) else getattr(holder, name, None)


def _numbers(holder: object, name: str, rows: int | None, prefix: str = "") -> Floats | None:
    given, label = _field(holder, name), prefix + name
    if given is None:
        return None
    values = as_numbers(label, given).astype(float)
    if values.ndim == 0:
        values = np.full(1 if rows is None else rows, values)
    if values.ndim > 1 or rows not in (None, len(values)):
        each = "flow" if prefix else f"of the {rows} users"
        raise ValueError(f"{label} has shape {values.shape}; it needs one value for each {each}")
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(f"{label}[{row}] is {values[row]}; it must be a finite number")
    return values


def _required(flows: object, name: str, rows: int | None) -> Floats:
    values = _numbers(flows, name, rows, "flows.")
    if values is None:
        raise ValueError(f"flows.{name} is missing; flows needs the columns user, server and bits")
    return values


def _indices(flows: object, name: str, rows: int | None, end: int) -> Indices:
    values = _required(flows, name, rows)
    for row in np.flatnonzero((values < 0) | (values >= end) | (values % 1 != 0))[:1]:
        raise ValueError(
            f"flows.{name}[{row}] is {values[row]:g}; that {name} does not exist "
            f"(there are {end}, numbered from 0)"
        )
    return values.astype(np.int64)
