"""The three tables of a problem. In each, a scalar stands for every row."""

from collections.abc import Collection, Iterable
from math import inf

from numpy.typing import ArrayLike

from .bounds import BOUNDED, settled_bounds
from .checks import check_link_ends
from .columns import ANYWHERE, Floats, Indices
from .table import Table

Names = str | Iterable[str | int]

# Required columns default to None and unknown ones are collected, so that a misspelling gets a
# ValueError with the right spelling instead of Python's complaint about a missing argument.


class Cells(Table):
    """Base stations, each with an edge server.

    Args:
        server_hz: CPU cycles per second that the server can share out; may be 0.
        bandwidth_hz: The band that the cell's users share; with dedicated bands, each user's own.
        noise_w: Noise power over that band.
        joules_per_cycle: What a cycle of the server adds to the cost.
        name, x_m, y_m: Optional, for summaries and maps.
    """

    _name = "cells"
    server_hz: Floats
    bandwidth_hz: Floats
    noise_w: Floats
    joules_per_cycle: Floats
    name: tuple[str, ...] | None
    x_m: Floats | None
    y_m: Floats | None

    def __init__(
        self,
        *,
        server_hz: ArrayLike | None = None,
        bandwidth_hz: ArrayLike | None = None,
        noise_w: ArrayLike | None = None,
        joules_per_cycle: ArrayLike = 0.0,
        name: Names | None = None,
        x_m: ArrayLike | None = None,
        y_m: ArrayLike | None = None,
        **unknown: object,
    ) -> None:
        self._fill_from_arguments(locals())


class Users(Table):
    """Phones, each with one task to run on itself, on the servers, or on both.

    Args:
        cell: Index of the user's cell, from 0.
        task_bits: Size of the task; may be 0.
        cycles_per_bit: CPU cycles that one bit takes.
        deadline_s: Time by which the whole task must be done; see `delay_weight` for `inf`.
        max_cpu_hz: The phone's highest clock speed.
        capacitance: A cycle at clock speed f costs `capacitance * f**2` joules.
        channel_gain: Linear power gain to the base station, not dB.
        weight: Factor on the user's energy in the objective.
        max_power_w: Cap on transmit power.
        min_offload_bits, max_offload_bits: Bounds on the bits sent; they may be equal.
        min_cpu_hz: The phone's lowest clock speed; equal to `max_cpu_hz` for a fixed speed.
        min_power_w: A sender's lowest power; equal to `max_power_w` for a fixed one. Whole tasks.
        delay_weight: Joules of cost for each second until the task is done. Above 0, it allows a
            `deadline_s` of `inf` or a `weight` of 0. Whole tasks.
        run_at: `ANYWHERE`, `LOCAL`, or the cell whose server must run the task. Whole tasks.
        name, x_m, y_m: Optional, for exports and maps.
    """

    _name = "users"
    cell: Indices
    task_bits: Floats
    cycles_per_bit: Floats
    deadline_s: Floats
    max_cpu_hz: Floats
    capacitance: Floats
    channel_gain: Floats
    weight: Floats
    max_power_w: Floats
    min_offload_bits: Floats
    max_offload_bits: Floats
    min_cpu_hz: Floats
    min_power_w: Floats
    delay_weight: Floats
    run_at: Indices
    name: tuple[str, ...] | None
    x_m: Floats | None
    y_m: Floats | None

    def __init__(
        self,
        *,
        cell: ArrayLike | None = None,
        task_bits: ArrayLike | None = None,
        cycles_per_bit: ArrayLike | None = None,
        deadline_s: ArrayLike | None = None,
        max_cpu_hz: ArrayLike | None = None,
        capacitance: ArrayLike | None = None,
        channel_gain: ArrayLike | None = None,
        weight: ArrayLike = 1.0,
        max_power_w: ArrayLike = inf,
        min_offload_bits: ArrayLike = 0.0,
        max_offload_bits: ArrayLike = inf,
        min_cpu_hz: ArrayLike = 0.0,
        min_power_w: ArrayLike = 0.0,
        delay_weight: ArrayLike = 0.0,
        run_at: ArrayLike = ANYWHERE,
        name: Names | None = None,
        x_m: ArrayLike | None = None,
        y_m: ArrayLike | None = None,
        **unknown: object,
    ) -> None:
        self._fill_from_arguments(locals())

    def _check_across_columns(self, changed: Collection[str]) -> None:
        if "x_m" in changed or "y_m" in changed:
            super()._check_across_columns(changed)
        if not BOUNDED.isdisjoint(changed):
            for name, values in settled_bounds(self.__dict__, self._facts).items():
                self._store(name, values)


class Links(Table):
    """Directed backhaul links: users of cell `source` may use the server of cell `target`.

    Args:
        source, target: Indices of cells. A two-way link takes two rows.
        rate_bps: The most that one flow gets; may be 0 or `inf`. It is `inf` if it is left out
            and `capacity_bps` is given.
        capacity_bps: The most that all flows get together; by default `inf`.
        latency_s: The delay of crossing the link, whatever the bits.
        joules_per_bit: What a bit on the link adds to the cost.
    """

    _name = "links"
    source: Indices
    target: Indices
    rate_bps: Floats
    capacity_bps: Floats
    latency_s: Floats
    joules_per_bit: Floats

    def __init__(
        self,
        *,
        source: ArrayLike | None = None,
        target: ArrayLike | None = None,
        rate_bps: ArrayLike | None = None,
        capacity_bps: ArrayLike | None = None,
        latency_s: ArrayLike = 0.0,
        joules_per_bit: ArrayLike = 0.0,
        **unknown: object,
    ) -> None:
        if rate_bps is None and capacity_bps is not None:
            rate_bps = inf
        self._fill_from_arguments(locals())

    def _check_across_columns(self, changed: Collection[str]) -> None:
        if "source" in changed or "target" in changed:
            check_link_ends(self.source, self.target)
