"""Whether sites and users are placed in degrees or in metres."""

from collections.abc import Sequence

import numpy as np

from .._files.sheets.sheet import Sheet
from .._model.columns import LARGEST, Floats
from .._support.notices import unknown_name, warn
from .geometry import DEGREE_RANGES, Points

_METRES, _DEGREES, _UNSTATED = ("x_m", "y_m"), ("latitude", "longitude"), ("x", "y")
_UNITS = {"metres": _METRES, "degrees": _DEGREES}

# No radio network fits in 2 m, and few do in 20 m; in degrees, that is a city and a country.
_SURELY_DEGREES = 2.0
_PERHAPS_DEGREES = 20.0

_Pair = tuple[str, str]


def unit_of(coordinates: str | None) -> str | None:
    if coordinates not in (None, "meters", *_UNITS):
        raise ValueError(unknown_name("coordinates", coordinates, ("degrees", "metres")))
    return "metres" if coordinates == "meters" else coordinates


def read_points(sheets: Sequence[Sheet], arrays: Sequence[bool], unit: str | None) -> list[Points]:
    """The positions in each sheet, all in one unit.

    In degrees, the rows of an array are (latitude, longitude), but x is longitude, as in a GIS.
    """
    unit = unit_of(unit)
    offered = [_pairs(sheet) for sheet in sheets]
    in_degrees = [_UNSTATED if is_array else _UNSTATED[::-1] for is_array in arrays]
    system = _UNITS[unit] if unit else _stated(offered) or _guess(sheets, in_degrees)
    points = []
    for sheet, pairs, unstated in zip(sheets, offered, in_degrees, strict=True):
        if system not in pairs and _UNSTATED not in pairs:
            raise ValueError(
                f"{sheet.place}: positions are {' and '.join(pairs[0])}, but {' and '.join(system)}"
                " are needed; sites and users must both be in degrees or both in metres"
            )
        if system == _DEGREES:
            points.append(_on_globe(sheet, system if system in pairs else unstated))
        else:
            points.append(_on_plane(sheet, system if system in pairs else _UNSTATED))
    return points


def _pairs(sheet: Sheet) -> list[_Pair]:
    pairs = [pair for pair in (_METRES, _DEGREES, _UNSTATED) if all(c in sheet for c in pair)]
    if not pairs:
        for pair in (_DEGREES, _METRES, _UNSTATED):
            if any(column in sheet for column in pair):
                sheet.require(*pair)
        raise sheet.missing("latitude and longitude, or x_m and y_m", *_DEGREES, *_METRES)
    return pairs


def _stated(offered: Sequence[Sequence[_Pair]]) -> _Pair | None:
    """The system that most sheets name in their headers."""
    votes = {system: sum(system in pairs for pairs in offered) for system in (_METRES, _DEGREES)}
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _guess(sheets: Sequence[Sheet], in_degrees: Sequence[_Pair]) -> _Pair:
    """Metres, unless that would put the whole network on a table top."""
    rows = np.vstack([points.metres for points in map(_on_plane, sheets, in_degrees)])
    span, reach = np.ptp(rows, axis=0).max(), np.abs(rows).max()
    if not 0 < span < min(_PERHAPS_DEGREES, reach) or reach > 360:
        return _METRES
    system, unit = (_DEGREES, "degrees") if span < _SURELY_DEGREES else (_METRES, "metres")
    order = " (latitude, longitude)" if in_degrees[0] == _UNSTATED else " (x is longitude)"
    warn(
        f"the positions have no stated unit and span only {span:.3g}, so they were read as {unit}"
        f"{order if system == _DEGREES else ''}; set coordinates to 'degrees' or 'metres'"
    )
    return system


def _on_plane(sheet: Sheet, pair: _Pair) -> Points:
    return Points.on_plane(*(_within(sheet, column) for column in pair))


def _on_globe(sheet: Sheet, pair: _Pair) -> Points:
    latitude, longitude = (
        _within(sheet, column, *DEGREE_RANGES[meaning], f"a {meaning} in degrees")
        for column, meaning in zip(pair, _DEGREES, strict=True)
    )
    return Points.on_globe(latitude, longitude)


def _within(
    sheet: Sheet,
    column: str,
    low: float = -LARGEST,
    high: float = LARGEST,
    what: str = "a position",
) -> Floats:
    values = sheet.numbers(column)
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        swapped = "; are latitude and longitude swapped?" if high < abs(values[row]) <= 180 else ""
        raise ValueError(
            f"{sheet.where(column, row)}: {values[row]} is not {what}, "
            f"which lies from {low:g} to {high:g}{swapped}"
        )
    return values
