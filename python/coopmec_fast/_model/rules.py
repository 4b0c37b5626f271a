"""The rules that involve several columns or tables, for one problem or a batch alike."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from .._support.notices import warn
from .checks import FROM_YES_OR_NO, ColumnStats, check_decisions, describe, first, refuse
from .columns import ANYWHERE, NUMERIC, VARIABLE, Floats, Mask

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

#: The columns that `check_tasks` reads.
OF_TASKS = frozenset(
    (
        *("min_power_w", "delay_weight", "run_at", "deadline_s", "weight"),
        *("max_power_w", "max_cpu_hz", "capacitance"),
    )
)

_NEEDS_WHOLE = 'that needs tasks="whole"'
_NO_MINIMUM = "so the cost has no minimum"


def settled_bounds(
    columns: Mapping[str, Any], stats: Mapping[str, ColumnStats]
) -> dict[str, Floats]:
    """Refuse bounds that contradict each other. Return those that only float32 had moved, met."""
    met: dict[str, Floats] = {}
    if stats["min_offload_bits"][1] > 0 or stats["max_offload_bits"][0] < stats["task_bits"][1]:
        met = _offload_bounds(columns)
    for name, ceiling in _CEILINGS:
        if stats[name][1] > stats[ceiling][0]:
            values, limit = met.get(name, columns[name]), met.get(ceiling, columns[ceiling])
            if (above := values > limit).any():
                _refuse_above(name, values, ceiling, limit, above)
                met[name] = np.minimum(values, limit)
    return met


def in_float32(values: Floats) -> Floats:
    """What a trip through float32 makes of `values`. Beyond its range they stay as they are."""
    with np.errstate(all="ignore"):
        rounded = values.astype(np.float32)
        return np.where(np.abs(rounded - values) < 1e-7 * values, rounded, values)


def _offload_bounds(columns: Mapping[str, Any]) -> dict[str, Floats]:
    """A bound of all the task's bits must be exactly that, or it forbids a whole task to go."""
    task, met = columns["task_bits"], {}
    rounded = in_float32(task)
    for name in ("min_offload_bits", "max_offload_bits"):
        values = columns[name]
        warn_of_shares(NUMERIC[name], values, task)
        if (moved := (values == rounded) & (values != task)).any():
            met[name] = np.where(moved, task, values)
    return met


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


def check_tasks(tasks: str, users: Columns, stats: AllStats, cells: int) -> None:
    """`stats` are those of the users' columns."""
    if tasks == "split":
        _check_split(users, stats)
    else:
        _check_minimum(users, stats)
        _check_run_at(users, stats, cells)


def _check_split(users: Columns, stats: AllStats) -> None:
    for name in ("min_power_w", "delay_weight", "run_at"):
        if stats[name][2]:
            column = VARIABLE[name]
            refuse(column, users[name], users[name] != column.default, _NEEDS_WHOLE)
    unless = 'unless tasks="whole" and the user has a delay_weight'
    if stats["deadline_s"][1] == inf:
        _refuse(users, "deadline_s", users["deadline_s"] == inf, f"it must be finite, {unless}")
    if stats["weight"][0] == 0:
        _refuse(users, "weight", users["weight"] == 0, f"it must be greater than 0, {unless}")


def _check_minimum(users: Columns, stats: AllStats) -> None:
    """Something must keep a user from going ever slower, and something from going ever faster."""
    if stats["delay_weight"][0] == 0 and stats["deadline_s"][1] == inf:
        idle = (users["delay_weight"] == 0) & (users["deadline_s"] == inf)
        _refuse(users, "deadline_s", idle, f"its delay_weight is 0, {_NO_MINIMUM}: give it either")
    if stats["weight"][0] == 0:
        free = users["weight"] == 0
        reason = "it must be greater than 0, unless the user has a delay_weight"
        _refuse(users, "weight", free & (users["delay_weight"] == 0), reason)
        for cap in ("max_power_w", "max_cpu_hz"):
            reason = f"its {cap} is inf, {_NO_MINIMUM}: give it a weight or a limit"
            _refuse(users, "weight", free & (users[cap] == inf), reason)
    if stats["capacitance"][0] == 0 and stats["max_cpu_hz"][1] == inf:
        free = (users["capacitance"] == 0) & (users["max_cpu_hz"] == inf)
        reason = f"its max_cpu_hz is inf and it has a delay_weight, {_NO_MINIMUM}: give it a limit"
        _refuse(users, "capacitance", free & (users["delay_weight"] > 0), reason)


def _check_run_at(users: Columns, stats: AllStats, cells: int) -> None:
    (least, most, _), run_at = stats["run_at"], users["run_at"]
    if most >= cells or least < ANYWHERE:
        check_decisions(VARIABLE["run_at"], run_at, cells)
    if (least, most) == (0, 1):
        warn_of_yes_or_no(run_at, stats["cell"][1])


def warn_of_yes_or_no(run_at: Any, last_cell: float) -> None:
    """`last_cell` is the highest that has users. With just two, 0 and 1 may well be meant."""
    if last_cell > 1 and run_at.size >= 8 and (run_at.min(), run_at.max()) == (0, 1):
        warn(f"run_at holds only 0 and 1, which mean the first two servers; {FROM_YES_OR_NO}")


def _refuse(users: Columns, name: str, bad: Any, reason: str) -> None:
    refuse(VARIABLE[name], users[name], bad, reason)


def check_radio(cells: Columns, users: Columns, cell_stats: AllStats, stats: AllStats) -> None:
    if stats["channel_gain"][1] > 1:
        _check_gain_scale(cells, users)
    if cell_stats["noise_w"][0] < _DENSITIES[1]:
        _warn_of_density(cells, users)
    elif cell_stats["noise_w"][0] >= 1 > 1e6 * stats["channel_gain"][1] > 0:
        warn(
            f"{describe(VARIABLE['noise_w'], cells['noise_w'], cells['noise_w'] >= 1)}, which "
            "drowns every channel_gain: the unit is W (for -100 dBm write 1e-13)"
        )


def _check_gain_scale(cells: Columns, users: Columns) -> None:
    """Spot gains in dB. Only gain / noise matters, so a gain above 1 alone is no fault."""
    column, gain = VARIABLE["channel_gain"], users["channel_gain"]
    amplified, snr = gain > 1, gain / cells["noise_w"][..., users["cell"]]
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
