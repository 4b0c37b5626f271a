"""A problem from the positions of real sites and users."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._files.sheets.sheet import Sheet, locating
from .._model.columns import Floats, Indices
from .._model.problem import Problem
from .._model.tables import Cells, Links, Users
from .._support.notices import warn
from . import draws
from .backhaul import listed_backhaul, named_backhaul
from .coordinates import read_points
from .geometry import Points
from .options import Seed, generator
from .radio import Radio
from .sources import SITES, USERS, open_sheet, overlay, row_names, site_rows

_OUT_OF_RANGE_M = 50e3


def from_positions(
    sites: Any,
    users: Any,
    *,
    seed: Seed = 0,
    coordinates: str | None = None,
    topology: str | None = None,
    neighbours: int | None = None,
    links: Any = None,
    two_way: bool | None = None,
    min_distance_m: float = 10.0,
    carrier_hz: float = draws.CARRIER_HZ,
    fading: bool | None = None,
    encoding: str | None = None,
    **columns: ArrayLike | Callable[[Floats], ArrayLike] | None,
) -> Problem:
    """Join each user to its nearest site, and fill in the rest with the paper's values.

    Args:
        sites, users: Each a CSV file, a DataFrame, a dict of columns, or an array of two columns.
            Positions are latitude and longitude, or x_m and y_m. Columns with our names
            (server_hz, task_bits, ...) are used, as are names and ids.
        coordinates: "metres" or "degrees", for positions whose headers do not tell.
        topology: "nearest" (the default) or one of `paper_scenario`'s.
        neighbours: For "nearest": how many sites each is linked to, both ways. By default 3.
        links: Instead of a topology: a table of source, target and optionally rate_bps.
        two_way: Whether each row of `links` also runs from target to source.
        min_distance_m: Nearer users count as this far away.
        fading: Rayleigh fading; by default on for the paper's path loss, and off for your own.
        encoding: Of files in a legacy code page other than Windows-1252.
        **columns: Values for columns that the tables lack, such as `task_bits=30e3`.
            `channel_gain` may be a function from an array of distances in metres to gains.
    """
    if links is not None and (topology is not None or neighbours is not None):
        raise ValueError("give links, or a topology and its neighbours, but not both")
    given, rng = draws.by_table(columns, from_positions), generator(seed)
    site_sheet = open_sheet(sites, "sites", SITES, encoding)
    user_sheet = open_sheet(users, "users", USERS, encoding)
    if not site_sheet.rows:
        raise ValueError(f"{site_sheet.place}: there are no sites")
    if not user_sheet.rows:
        warn(f"{user_sheet.place}: there are no users")
    arrays = [_is_array(sites), _is_array(users)]
    site_points, user_points = read_points([site_sheet, user_sheet], arrays, coordinates)

    with locating({"cells": site_sheet, "users": user_sheet}):
        draws.check_lengths(given["cells"], site_sheet.rows)
        defaults = draws.cell_columns(rng, site_sheet.rows) | site_points.on_map(site_points)
        cells = Cells(**_table(site_sheet, defaults, given["cells"]))

        cell, distance = _attach(user_sheet, user_points, site_sheet, site_points)
        drawn = draws.UserDraws.for_rows(rng, user_sheet.rows)
        radio = Radio(min_distance_m, carrier_hz, fading)
        defaults, constants = drawn.columns(distance, radio, given["users"])
        defaults |= user_points.on_map(site_points)
        phones = Users(cell=cell, **_table(user_sheet, defaults, constants))

        if links is not None:
            backhaul = listed_backhaul(links, site_sheet, given["links"], two_way, encoding)
        else:
            counts = np.bincount(cell, minlength=len(cells))
            ends = named_backhaul(topology, neighbours, site_points, cells.server_hz, counts)
            rate_bps = given["links"].get("rate_bps", draws.RATE_BPS)
            backhaul = Links(source=ends[0], target=ends[1], rate_bps=rate_bps)
        return Problem(cells, phones, backhaul)


def _is_array(table: Any) -> bool:
    named = hasattr(table, "columns") or getattr(getattr(table, "dtype", None), "names", None)
    return not (named or isinstance(table, str | os.PathLike | Mapping))


def _table(sheet: Sheet, defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    sheet.warn_of_ignored()
    return overlay(sheet, defaults, given) | {"name": row_names(sheet)}


def _attach(
    users: Sheet, user_points: Points, sites: Sheet, site_points: Points
) -> tuple[Indices, Floats]:
    """Each user's cell, and its distance from that cell's site."""
    if "cell" in users:
        (cell,) = site_rows(users, ("cell",), sites)
    else:
        cell = site_points.nearest_to(user_points)
    distance = site_points.distance_m(cell, user_points)
    far = distance > _OUT_OF_RANGE_M
    if far.any():
        row = int(far.argmax())
        column = next(name for name in users.schema.numbers if name in users)
        warn(
            f"{users.where(column, row)}: this user is {distance[row] / 1e3:,.0f} km from its site "
            f"({far.sum()} of {users.rows} are over {_OUT_OF_RANGE_M / 1e3:g} km); "
            "are coordinates swapped, missing or in another unit?"
        )
    return cell, distance
