"""The rules that involve several columns or tables, for one problem or a batch alike."""

from collections.abc import Mapping
from math import inf
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.notices import warn
from .checks import (
    FROM_YES_OR_NO,
    ColumnStats,
    check_decisions,
    check_indices,
    describe,
    first,
    refuse,
)
from .columns import ANYWHERE, DROPPED, NUMERIC, TABLES, VARIABLE, Floats, Indices, Mask
from .limits import MAX_ROWS

#: Each lower bound, and a column that it must not exceed.
_CEILINGS = (
    ("min_offload_bits", "task_bits"),
    ("min_offload_bits", "max_offload_bits"),
    ("min_cpu_hz", "max_cpu_hz"),
    ("min_power_w", "max_power_w"),
)
BOUNDED = frozenset(name for pair in _CEILINGS for name in pair)

Columns = Mapping[str, Any]
AllStats = Mapping[str, ColumnStats]

# Signal-to-noise ratios of one watt. A path loss of 110 (dB) taken for a gain gives about 1e15;
# a phone one metre from the mast has about 1e9.
_ABSURD_SNR = 1e12
_DOUBTFUL_SNR = 1e9
# Thermal noise is 4e-21 W/Hz at room temperature, and a receiver adds up to some 25 dB.
_DENSITIES = (1e-21, 2e-18)
_QUIETEST_W_PER_HZ = 1e-22

_FOR_WHOLE_TASKS = {name: column for name, column in VARIABLE.items() if column.whole_only}
# A loop over those would add a tenth to the time that a small problem takes to build.
_WHOLE_OF_CELLS = itemgetter(*_FOR_WHOLE_TASKS.keys() & TABLES["cells"].keys())
_WHOLE_OF_USERS = itemgetter(*_FOR_WHOLE_TASKS.keys() & TABLES["users"].keys())
_DEFAULT_STATS = {name: (c.default, c.default, 0) for name, c in _FOR_WHOLE_TASKS.items()}
_WHOLE_UNUSED = _WHOLE_OF_CELLS(_DEFAULT_STATS), _WHOLE_OF_USERS(_DEFAULT_STATS)
#: The columns that `check_tasks` reads.
OF_TASKS = frozenset(
    (
        *_FOR_WHOLE_TASKS,
        *("deadline_s", "weight", "max_power_w", "max_cpu_hz", "capacitance", "drop_cost_j"),
    )
)

_NEEDS_WHOLE = 'that needs tasks="whole"'
_NO_MINIMUM = "so the cost has no minimum"


def snapped_bounds(
    columns: Mapping[str, Any], stats: Mapping[str, ColumnStats]
) -> dict[str, Floats]:
    """Refuse bounds that contradict each other. Return those that only float32 had moved, met."""
    snapped: dict[str, Floats] = {}
    if stats["min_offload_bits"][1] > 0 or stats["max_offload_bits"][0] < stats["task_bits"][1]:
        snapped = _offload_bounds(columns)
    for name, ceiling in _CEILINGS:
        if stats[name][1] > stats[ceiling][0]:
            values, limit = snapped.get(name, columns[name]), snapped.get(ceiling, columns[ceiling])
            if (above := values > limit).any():
                _refuse_above(name, values, ceiling, limit, above)
                snapped[name] = np.minimum(values, limit)
    return snapped


def in_float32(values: Floats) -> Floats:
    """What a trip through float32 makes of `values`. Beyond its range they stay as they are."""
    with np.errstate(all="ignore"):
        rounded = values.astype(np.float32)
        return np.where(np.abs(rounded - values) < 1e-7 * values, rounded, values)


def _offload_bounds(columns: Mapping[str, Any]) -> dict[str, Floats]:
    """A bound of all the task's bits must be exactly that, or it forbids a whole task to go."""
    task, snapped = columns["task_bits"], {}
    rounded = in_float32(task)
    for name in ("min_offload_bits", "max_offload_bits"):
        values = columns[name]
        warn_of_shares(NUMERIC[name], values, task)
        if (moved := (values == rounded) & (values != task)).any():
            snapped[name] = np.where(moved, task, values)
    return snapped


def warn_of_shares(label: object, bits: Floats, task_bits: Floats) -> None:
    """Spot shares of a task, or decisions of 0 and 1, in the place of bits."""
    if not np.count_nonzero((bits > 1) & (bits < np.inf)):
        suspect = (bits >= 0.01) & (bits <= 1) & (task_bits >= 100)
        if suspect.any():
            warn(
                f"{describe(label, bits, suspect)}, which looks like a share or a decision: the "
                "unit is bits (multiply by task_bits)"
            )


def _refuse_above(name: str, values: Floats, ceiling: str, limit: Floats, above: Mask) -> None:
    beyond = above & (in_float32(values) != in_float32(limit))
    value = float(np.broadcast_to(limit, beyond.shape)[first(beyond)])
    refuse(NUMERIC[name], values, beyond, f"it must not exceed the user's {ceiling}, {value!r}")


def check_tasks(
    tasks: str, cells: Columns, users: Columns, cell_stats: AllStats, stats: AllStats
) -> None:
    """`stats` are those of the users' columns."""
    if tasks == "whole":
        _check_minimum(users, stats)
        _check_run_at(users, stats, cells["server_hz"].shape[-1])
        return
    if (_WHOLE_OF_CELLS(cell_stats), _WHOLE_OF_USERS(stats)) != _WHOLE_UNUSED:
        for name, column in _FOR_WHOLE_TASKS.items():
            values = (cells if column.table == "cells" else users)[name]
            refuse(column, values, values != column.default, _NEEDS_WHOLE)
    if stats["deadline_s"][1] == inf:
        reason = 'it must be finite, unless tasks="whole" and the user has a delay_weight'
        _refuse(users, "deadline_s", users["deadline_s"] == inf, reason)
    if stats["weight"][0] == 0:
        _check_caps(users)


def _check_caps(users: Columns) -> None:
    """Where energy is free, only a cap keeps a user from going ever faster."""
    for cap in ("max_power_w", "max_cpu_hz"):
        reason = f"its {cap} is inf, {_NO_MINIMUM}: give it a weight or a limit"
        _refuse(users, "weight", (users["weight"] == 0) & (users[cap] == inf), reason)


def _check_minimum(users: Columns, stats: AllStats) -> None:
    """Something must keep a user from going ever slower, and something from going ever faster."""
    if stats["delay_weight"][0] == 0 and stats["deadline_s"][1] == inf:
        idle = (users["delay_weight"] == 0) & (users["deadline_s"] == inf)
        _refuse(users, "deadline_s", idle, f"its delay_weight is 0, {_NO_MINIMUM}: give it either")
    if stats["weight"][0] == 0:
        free = users["weight"] == 0
        reason = "it must be greater than 0, unless the user has a delay_weight"
        _refuse(users, "weight", free & (users["delay_weight"] == 0), reason)
        _check_caps(users)
    if stats["capacitance"][0] == 0 and stats["max_cpu_hz"][1] == inf:
        free = (users["capacitance"] == 0) & (users["max_cpu_hz"] == inf)
        reason = f"its max_cpu_hz is inf and it has a delay_weight, {_NO_MINIMUM}: give it a limit"
        _refuse(users, "capacitance", free & (users["delay_weight"] > 0), reason)


def _check_run_at(users: Columns, stats: AllStats, cells: int) -> None:
    (least, most, _), run_at = stats["run_at"], users["run_at"]
    if most >= cells or least < DROPPED:
        check_decisions(VARIABLE["run_at"], run_at, cells)
    if least == DROPPED and stats["drop_cost_j"][1] == inf:
        reason = "that is DROPPED, which needs a finite drop_cost_j"
        _refuse(users, "run_at", (run_at == DROPPED) & (users["drop_cost_j"] == inf), reason)
    if (least, most) == (0, 1):
        warn_of_yes_or_no(run_at, stats["cell"][1])


def check_channels(access: str, tasks: str, cells: int, cell: Indices, channels: Columns) -> None:
    """For a table that has rows. `cell` is each user's own."""
    if tasks != "whole":
        raise ValueError('channels need tasks="whole"; a split task is sent through its own cell')
    if access == "tdma":
        raise ValueError('channels need access="fdma" or "dedicated"; they do not work with "tdma"')
    known, user, station = TABLES["channels"], channels["user"], channels["station"]
    check_indices(known["user"], user, len(cell))
    check_indices(known["station"], station, cells)
    reason = "that is the user's own cell, whose gain is users.channel_gain"
    refuse(known["station"], station, station == cell[user], reason)


def channel_to(channels: Columns, user: Indices, station: Indices) -> Indices:
    """The row of each channel from `user` to `station`; one past the last where there is none."""
    return row_of_pair(channels["user"], channels["station"], user, station)


def row_of_pair(starts: Indices, cells: Indices, start: Indices, cell: Indices) -> Indices:
    """The row of the first two columns that holds each `start` and `cell`, or one past the last."""
    # The last entry is past every pair, so that each search lands on an entry.
    pairs = np.append(starts * MAX_ROWS["cells"] + cells, np.iinfo(np.int64).max)
    order, wanted = np.argsort(pairs), start * MAX_ROWS["cells"] + cell
    row = order[np.searchsorted(pairs[order], wanted)]
    return np.where(pairs[row] == wanted, row, len(starts))


def check_via(via: NDArray[Any], cell: Indices, channels: Columns) -> None:
    """Refuse a `via` that is no station of its user. `cell` is each user's own."""
    station = via.astype(np.int64, copy=False)
    further = (station != ANYWHERE) & (station != cell)
    if np.count_nonzero(further):
        unknown = channel_to(channels, np.arange(len(cell)), station) == len(channels["user"])
        reason = "that is neither the user's own cell nor the station of one of its channels"
        refuse(VARIABLE["via"], station, further & unknown, reason)


def warn_of_yes_or_no(run_at: Any, last_cell: float) -> None:
    """`last_cell` is the highest that has users. With just two, 0 and 1 may well be meant."""
    if last_cell > 1 and run_at.size >= 8 and (run_at.min(), run_at.max()) == (0, 1):
        warn(f"run_at holds only 0 and 1, which mean the first two servers; {FROM_YES_OR_NO}")


def _refuse(users: Columns, name: str, bad: Any, reason: str) -> None:
    refuse(VARIABLE[name], users[name], bad, reason)


def check_radio(cells: Columns, users: Columns, cell_stats: AllStats, stats: AllStats) -> None:
    if stats["channel_gain"][1] > 1:
        _check_gain_scale(
            "channel_gain", users["channel_gain"], cells["noise_w"][..., users["cell"]]
        )
    if cell_stats["noise_w"][0] < _DENSITIES[1]:
        _warn_of_density(cells, users)
    elif cell_stats["noise_w"][0] >= 1 > 1e6 * stats["channel_gain"][1] > 0:
        warn(
            f"{describe(VARIABLE['noise_w'], cells['noise_w'], cells['noise_w'] >= 1)}, which "
            "drowns every channel_gain: the unit is W (for -100 dBm write 1e-13)"
        )


def check_gains(cells: Columns, channels: Columns) -> None:
    """As `check_radio`, for the further channels."""
    if np.count_nonzero(channels["gain"] > 1):
        _check_gain_scale("gain", channels["gain"], cells["noise_w"][..., channels["station"]])


def _check_gain_scale(name: str, gain: Floats, noise_w: Floats) -> None:
    """Spot gains in dB. Only gain / noise matters, so a gain above 1 alone is no fault."""
    column, amplified, snr = VARIABLE[name], gain > 1, gain / noise_w
    reason = (
        "beside noise_w that looks like dB, but it must be a linear power ratio that includes "
        "the path loss: convert a loss in dB with 10 ** (-db / 10)"
    )
    refuse(column, gain, amplified & (snr > _ABSURD_SNR), reason)
    doubtful = amplified & (snr > _DOUBTFUL_SNR)
    if doubtful.all():
        warn(f"{describe(column, gain, doubtful)}; {reason}")


def _warn_of_density(cells: Columns, users: Columns) -> None:
    """Spot noise far below thermal noise, unless the gains were scaled down with it."""
    noise, band = cells["noise_w"], cells["bandwidth_hz"]
    suspect = (noise > _DENSITIES[0]) & (noise < _DENSITIES[1])
    suspect = suspect & (noise < _QUIETEST_W_PER_HZ * band)
    if suspect.any() and users["cell"].size and np.median(users["channel_gain"]) > 1e-15:
        warn(
            f"{describe(VARIABLE['noise_w'], noise, suspect)}, which looks like a density in W/Hz: "
            "the unit is W, over the whole band (multiply by bandwidth_hz)"
        )
