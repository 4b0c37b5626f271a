"""The three tables of a problem. In each, a scalar stands for every row."""

from collections.abc import Iterable
from math import inf

from numpy.typing import ArrayLike

from .checks import check_link_ends, check_offload_bounds
from .columns import Floats, Indices
from .table import Table

Names = str | Iterable[str | int]

# Required columns default to None and unknown ones are collected, so that a misspelling gets a
# ValueError with the right spelling instead of Python's complaint about a missing argument.


class Cells(Table):
    """Base stations, each with an edge server.

    Args:
        server_hz: CPU cycles per second that the server can share out; may be 0.
        bandwidth_hz: The band that the cell's users take turns on.
        noise_w: Noise power over that band.
        name, x_m, y_m: Optional, for summaries and maps.
    """

    _name = "cells"
    server_hz: Floats
    bandwidth_hz: Floats
    noise_w: Floats
    name: tuple[str, ...] | None
    x_m: Floats | None
    y_m: Floats | None

    def __init__(
        self,
        *,
        server_hz: ArrayLike | None = None,
        bandwidth_hz: ArrayLike | None = None,
        noise_w: ArrayLike | None = None,
        name: Names | None = None,
        x_m: ArrayLike | None = None,
        y_m: ArrayLike | None = None,
        **unknown: object,
    ) -> None:
        self._fill_from_arguments(locals())


class Users(Table):
    """Phones, each with one task that it may split between itself and the servers.

    Args:
        cell: Index of the user's cell, from 0.
        task_bits: Size of the task; may be 0.
        cycles_per_bit: CPU cycles that one bit takes.
        deadline_s: Time by which the whole task must be done.
        max_cpu_hz: The phone's highest clock speed.
        capacitance: A cycle at clock speed f costs `capacitance * f**2` joules.
        channel_gain: Linear power gain to the base station, not dB.
        weight: Factor on the user's energy in the objective.
        max_power_w: Cap on transmit power.
        min_offload_bits, max_offload_bits: Bounds on the bits sent; they may be equal.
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
        name: Names | None = None,
        x_m: ArrayLike | None = None,
        y_m: ArrayLike | None = None,
        **unknown: object,
    ) -> None:
        self._fill_from_arguments(locals())

    def _check_across_columns(self) -> None:
        super()._check_across_columns()
        check_offload_bounds(self.task_bits, self.min_offload_bits, self.max_offload_bits)


class Links(Table):
    """Directed backhaul links: users of cell `source` may use the server of cell `target`.

    Args:
        source, target: Indices of cells. A two-way link takes two rows.
        rate_bps: The rate that each user gets on the link; may be 0 or `inf`.
    """

    _name = "links"
    source: Indices
    target: Indices
    rate_bps: Floats

    def __init__(
        self,
        *,
        source: ArrayLike | None = None,
        target: ArrayLike | None = None,
        rate_bps: ArrayLike | None = None,
        **unknown: object,
    ) -> None:
        self._fill_from_arguments(locals())

    def _check_across_columns(self) -> None:
        check_link_ends(self.source, self.target)
