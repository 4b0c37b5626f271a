"""Warnings about sites and users that lie far from the rest, as a wrong coordinate puts them."""

import numpy as np

from .._files.sheets.sheet import Sheet
from .._model.columns import Floats
from .._support.notices import warn
from .geometry import Points

_OUT_OF_RANGE_M = 50e3
# A site is far off at this many times the radius that holds three quarters of them.
_FAR_RADII = 10
_CAUSES = "are coordinates swapped, missing or in another unit?"


def warn_of_far_users(users: Sheet, distance_m: Floats) -> None:
    if found := _first_beyond(users, distance_m, _OUT_OF_RANGE_M, "user", "its site"):
        warn(f"{found}; {_CAUSES}")


def warn_of_far_sites(sites: Sheet, points: Points) -> None:
    distance_m = points.from_middle_m()
    radius_m = float(np.percentile(distance_m, 75, method="lower"))
    limit_m = max(_FAR_RADII * radius_m, _OUT_OF_RANGE_M)
    if sites.rows > 2 and (found := _first_beyond(sites, distance_m, limit_m, "site", "the rest")):
        warn(f"{found}, and is linked like any other; {_CAUSES}")


def _first_beyond(sheet: Sheet, distance_m: Floats, limit_m: float, noun: str, origin: str) -> str:
    far = distance_m > limit_m
    if not far.any():
        return ""
    row, column = int(far.argmax()), next(name for name in sheet.schema.numbers if name in sheet)
    return (
        f"{sheet.where(column, row)}: this {noun} is {distance_m[row] / 1e3:,.0f} km from {origin} "
        f"({far.sum()} of {sheet.rows} are over {limit_m / 1e3:,.0f} km)"
    )
