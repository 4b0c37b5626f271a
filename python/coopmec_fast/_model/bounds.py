"""The rules for a user's lower and upper bounds, on one problem or on a batch alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support.notices import warn
from .checks import describe, first, refuse
from .columns import NUMERIC, Floats, Mask
from .stored_column import Facts

#: Each lower bound, and a column that it must not exceed.
_CEILINGS = (
    ("min_offload_bits", "task_bits"),
    ("min_offload_bits", "max_offload_bits"),
    ("min_cpu_hz", "max_cpu_hz"),
    ("min_power_w", "max_power_w"),
)
BOUNDED = frozenset(name for pair in _CEILINGS for name in pair)


def settled_bounds(columns: Mapping[str, Any], facts: Mapping[str, Facts]) -> dict[str, Floats]:
    """Refuse bounds that contradict each other. Return those that only float32 had moved, met."""
    met: dict[str, Floats] = {}
    if facts["min_offload_bits"][1] > 0 or facts["max_offload_bits"][0] < facts["task_bits"][1]:
        met = _offload_bounds(columns)
    for name, ceiling in _CEILINGS:
        if facts[name][1] > facts[ceiling][0]:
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
