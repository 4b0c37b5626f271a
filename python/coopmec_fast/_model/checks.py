"""The column rules, applied to one problem's rows or to a (batch, rows) array alike."""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.notices import warn
from .columns import LARGEST, NUMERIC, SMALLEST, TABLES, Column, Floats, Indices, Slip
from .convert import place
from .limits import MAX_ROWS

Mask = NDArray[np.bool_]

# Signal-to-noise ratios of one watt. A path loss of 110 (dB) taken for a gain gives about 1e15;
# a phone one metre from the mast has about 1e9.
_ABSURD_SNR = 1e12
_DOUBTFUL_SNR = 1e9


class RowError(ValueError):
    """A bad value. A file reader uses `column` and `row` to add the line that it came from."""

    column: Column
    row: int | None


def refuse(column: Column, values: NDArray[Any], bad: Mask, reason: str) -> None:
    """Raise a `RowError` for the first value that is `bad`, if there is one."""
    if np.count_nonzero(bad):
        error = RowError(f"{_describe(column, values, bad)}; {reason}")
        error.column, error.row = column, int(_first(bad)[-1]) if bad.ndim else None
        raise error


def _first(bad: Mask) -> tuple[Any, ...]:
    return np.unravel_index(bad.argmax(), bad.shape)


def _describe(column: Column, values: NDArray[Any], bad: Mask) -> str:
    index = _first(bad)
    value = np.broadcast_to(values, bad.shape)[index].item()
    return f"{place(column, index)} is {value!r}"


def _extremes(values: NDArray[Any]) -> tuple[float, float]:
    """Both are NaN if any value is. On short columns argmin takes a third of the time of min."""
    if values.size > 10_000:  # argmin would copy an array that is read-only or strided.
        return values.min().item(), values.max().item()
    return values.item(values.argmin()), values.item(values.argmax())


def is_plain(column: Column, least: float, most: float) -> bool:
    """Whether a column with these extremes needs no closer look. NaN always does."""
    if column.kind == "position":
        return least >= -LARGEST and most <= LARGEST
    floor = 0.0 if column.vanishing or (most == 0 and not column.positive) else SMALLEST
    slip = column.slip
    return (
        least >= floor
        and most <= (inf if column.unbounded else LARGEST)
        and (slip is None or most <= slip.low or least >= slip.high)
    )


def check_column(column: Column, values: Floats) -> None:
    """Refuse illegal values, and warn of a likely slip of unit. `values` has 0 to 2 axes."""
    if values.size == 0 or is_plain(column, *_extremes(values)):
        return
    refuse(column, values, np.isnan(values), "it must be a number, and NaN is not one")
    if not column.unbounded:
        refuse(column, values, np.isinf(values), "it must be finite")
        too_large = np.abs(values) > LARGEST
        refuse(column, values, too_large, f"the largest magnitude supported is {LARGEST:g}")
    _check_sign(column, values)
    if not column.vanishing:
        too_small = (values > 0) & (values < SMALLEST)
        refuse(column, values, too_small, f"the smallest non-zero value supported is {SMALLEST:g}")
    if column.slip:
        _warn_of_slip(column, column.slip, values)


def _check_sign(column: Column, values: Floats) -> None:
    hint = f" ({column.if_negative})" if column.if_negative else ""
    refuse(column, values, values < 0, f"it must not be negative{hint}")
    if column.positive:
        refuse(column, values, values == 0, "it must be greater than 0")


def _warn_of_slip(column: Column, slip: Slip, values: Floats) -> None:
    suspect = (values > slip.low) & (values < slip.high)
    if suspect.any() and not (slip.every_row and values.max() >= slip.high):
        warn(
            f"{_describe(column, values, suspect)}, which looks like a slip of unit: "
            f"the unit is {column.unit} ({slip.hint})"
        )


def check_indices(column: Column, values: NDArray[Any], cells: int | None = None) -> int:
    """Refuse what is not the index of a cell, and return the highest (-1 without any)."""
    if values.size == 0:
        return -1
    if values.dtype.kind == "f":
        fractional = ~np.isfinite(values) | (values != np.floor(values))
        refuse(column, values, fractional, "it must be a whole number, the index of a cell")
    (lowest, highest), end = _extremes(values), cells or MAX_ROWS["cells"]
    if lowest < 0 or highest >= end:
        numbering = f"0 to {cells - 1}" if cells else "from 0, in the order of their rows"
        reason = f"that cell does not exist (cells are numbered {numbering})"
        refuse(column, values, (values < 0) | (values >= end), reason)
    return int(highest)


def check_offload_bounds(task_bits: Floats, least: Floats, most: Floats) -> None:
    if not np.count_nonzero(least):
        return
    for name, ceiling in (("task_bits", task_bits), ("max_offload_bits", most)):
        above = least > ceiling
        if above.any():
            value = float(np.broadcast_to(ceiling, above.shape)[_first(above)])
            reason = f"it must not exceed the user's {name}, {value!r}"
            refuse(NUMERIC["min_offload_bits"], least, above, reason)


def check_gain_scale(channel_gain: Floats, noise_w: Floats, cell: Indices) -> None:
    """Spot gains in dB. Only gain / noise matters, so a gain above 1 alone is no fault."""
    amplified = channel_gain > 1
    if not np.count_nonzero(amplified):
        return
    column, snr = NUMERIC["channel_gain"], channel_gain / noise_w[..., cell]
    reason = (
        "beside noise_w that looks like dB, but it must be a linear power ratio that includes "
        "the path loss: convert a loss in dB with 10 ** (-db / 10)"
    )
    refuse(column, channel_gain, amplified & (snr > _ABSURD_SNR), reason)
    doubtful = amplified & (snr > _DOUBTFUL_SNR)
    if doubtful.all():
        warn(f"{_describe(column, channel_gain, doubtful)}; {reason}")


def check_link_ends(source: Indices, target: Indices) -> None:
    column = TABLES["links"]["target"]
    reason = "so is its source, but a cell reaches its own server without a link"
    refuse(column, target, source == target, reason)
    pair = source * MAX_ROWS["cells"] + target
    if not np.count_nonzero(pair[1:] <= pair[:-1]):  # Sorted, as builders leave them.
        return
    _, first_rows, group = np.unique(pair, return_index=True, return_inverse=True)
    repeated = first_rows[group] != np.arange(len(pair))
    row = repeated.argmax()
    reason = (
        f"that repeats the link {source[row]} -> {target[row]} of row {first_rows[group[row]]} "
        "(give parallel links as one, with the sum of their rates)"
    )
    refuse(column, target, repeated, reason)
