"""`from_positions`: a problem from the positions of real sites and users."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from math import nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._files.sheets.headers import optional_defaults
from .._files.sheets.sheet import Sheet, row_error_context
from .._model.checks import check_indices
from .._model.columns import DECISION_WORDS, LARGEST, TABLES, Floats, Indices
from .._model.convert import check_alignment, check_names
from .._model.limits import check_size
from .._model.problem import Problem
from .._model.tables import Cells, Links, Users, is_used
from .._support.arguments import switch, whole_number
from .._support.notices import unknown_name, warn
from . import draws
from .draws import Radio
from .geometry import Points, read_points, warn_of_far_sites, warn_of_far_users
from .links import TOPOLOGIES, LinkRules, both_ways, link_ends, with_returns, without_return
from .options import Seed, assemble, by_part, check_lengths, generator
from .plausibility import implausibilities
from .sources import (
    LINKS,
    SITES,
    USERS,
    aligned,
    is_array,
    numeric_columns,
    open_sheet,
    overlay,
    own_column,
    site_rows,
    stated_cells,
    stated_decisions,
)
from .stations import NearestStations

NEIGHBOURS = 3


def from_positions(
    sites: Any,
    users: Any,
    *,
    seed: Seed = 0,
    access: str = "tdma",
    tasks: str = "split",
    max_hops: int = 1,
    stations: int = 1,
    coordinates: str | None = None,
    topology: str | None = None,
    neighbours: int | None = None,
    links: Any = None,
    two_way: bool | None = None,
    shared_links: bool = False,
    latency_s_per_m: float | None = None,
    min_distance_m: float = 10.0,
    carrier_hz: float = draws.CARRIER_HZ,
    fading: bool | None = None,
    encoding: str | None = None,
    **columns: ArrayLike | Callable[[Floats], ArrayLike] | None,
) -> Problem:
    """Make a problem from the positions of real sites and users.

    Each user joins its nearest site, unless its table names one. What neither the tables nor the
    keywords state gets the values and random draws of `paper_scenario`.

    Args:
        sites, users: Each a file (CSV, .xlsx or GeoJSON), a DataFrame, a dict of columns, or an
            array of two columns. Positions are latitude and longitude in degrees, or x_m and y_m in
            metres. Columns of `Cells` and `Users` (server_hz, task_bits, ...) are used, also in
            other units, as in "Deadline (ms)"; so are names and ids.
        seed: Of the random draws: a whole number, a list of them, or None for fresh ones.
        access: How a cell's users share its band: in turn ("tdma"), in slices ("fdma"), or not at
            all, each having a band of its own ("dedicated").
        tasks: Whether a task may be "split" at any bit, or runs "whole" in one place.
        max_hops: The most links that a task's bits may cross; with 0, no cell helps another.
        stations: How many base stations a user can reach: its own cell's, and the nearest others.
            More than 1 needs whole tasks, and FDMA or dedicated bands.
        coordinates: "metres" or "degrees", for positions whose headers do not tell; by default
            guessed from their span.
        topology: The two-way links: "nearest" (the default), "mesh", "ring", "star_max" or
            "star_min" (around the fastest or the slowest server), "grid" or "none".
        neighbours: For "nearest": how many sites each is linked to; by default 3.
        links: Instead of a topology: a `Links`, or a table of source, target and any columns of
            links. It names sites by id, name or row.
        two_way: Whether each row of `links` also runs from target to source; by default not.
        shared_links: Whether a link's speed is its capacity_bps, which all flows share, and not the
            rate_bps that each of them gets.
        latency_s_per_m: Adds this many seconds for each metre to the latency of a link that states
            none; in fibre, 5e-9. By default length adds nothing.
        min_distance_m: Nearer users count as this many metres from their site.
        carrier_hz: The carrier frequency in the paper's path loss, in Hz.
        fading: Rayleigh fading; by default on for the paper's path loss, and off for a function of
            your own.
        encoding: The code page of text files, such as "cp1251". By default it is told by the
            byte-order mark, or else is UTF-8 or Windows-1252.
        columns: Values for columns that the tables lack, such as `task_bits=30e3`. `channel_gain`
            may be a function from an array of distances in metres to gains. `cloud_` before an
            argument of `Problem.with_cloud`, as in `cloud_server_hz`, adds a cloud.

    Returns:
        The `Problem`. An `InputWarning` says what had to be assumed, or was ignored.

    Raises:
        ValueError: If a table or a keyword is not valid. The message names the file, line and
            column.
        OSError: If a file cannot be read.
        ImportError: For a workbook, if openpyxl is not installed.
    """
    if links is not None and (topology is not None or neighbours is not None):
        raise ValueError("give links, or a topology and its neighbours, but not both")
    given, rng = by_part(columns, from_positions), generator(seed)
    rules = LinkRules(given["links"], shared_links, latency_s_per_m)
    radio = Radio(min_distance_m, LARGEST, carrier_hz, fading)
    reach = NearestStations(stations, radio, given)
    places = _Places(sites, users, coordinates, encoding)
    with row_error_context({"cells": places.sites, "users": places.users}):
        cells = places.cells_table(rng, given["cells"])
        uniform = rng.random((places.users.rows, draws.PER_USER))
        phones = places.users_table(uniform, radio, given["users"], bool(given["cloud"]))
        ends = places.site_points, places.user_points, phones.cell
        channels = reach.between(*ends, uniform[:, draws.FADING], "channel_gain" in places.users)
        check_names(given["cells"], cells.name, "sites")
        check_names(given["users"], phones.name, "users")
        backhaul = _LinkBuilder(places.sites, places.site_points, rules)
        if links is not None:
            network = backhaul.listed(links, switch("two_way", two_way), encoding)
        else:
            counts = np.bincount(phones.cell, minlength=len(cells))
            pairs = _named_ends(topology, neighbours, places.site_points, cells.server_hz, counts)
            network = backhaul.between(*pairs, {})
        warnings = [
            f"{clause[0].upper()}{clause[1:]}." for clause in implausibilities(cells, network)
        ]
        if notes := list(filter(None, [*places.notes, backhaul.note, *warnings])):
            warn(" ".join(notes))
        settings = {"access": access, "tasks": tasks, "max_hops": max_hops}
        return assemble(cells, phones, network, given["cloud"], channels=channels, **settings)


def _named_ends(
    topology: str | None,
    neighbours: int | None,
    sites: Points,
    server_hz: Floats,
    users_in_cell: Indices,
) -> tuple[Indices, Indices]:
    if topology not in (None, "nearest", *TOPOLOGIES):
        raise ValueError(unknown_name("topology", topology, ("nearest", *TOPOLOGIES)))
    if topology not in (None, "nearest"):
        if neighbours is not None:
            raise ValueError(f"neighbours has no meaning with the topology {topology!r}")
        return link_ends(str(topology), server_hz, users_in_cell)
    cells = len(server_hz)
    count = NEIGHBOURS if neighbours is None else whole_number("neighbours", neighbours, 0)
    count = min(count, cells - 1)
    check_size(users_in_cell, np.full(cells, count, dtype=np.int64))
    return both_ways(*sites.neighbours(count), cells)


class _LinkBuilder:
    """Makes links between `sites`. `note` then names the columns that it had no use for."""

    def __init__(self, sites: Sheet, points: Points, rules: LinkRules) -> None:
        self._sites, self._points, self._rules = sites, points, rules
        self.note = ""

    def between(self, source: Indices, target: Indices, own: dict[str, Floats]) -> Links:
        check_lengths(self._rules.given, len(source))
        check_alignment(self._rules.given, ordered=True)
        return self._links(source, target, own)

    def _links(self, source: Indices, target: Indices, own: dict[str, Floats]) -> Links:
        columns = self._rules.columns(own, lambda: self._points.apart_m(source, target))
        return Links(source=source, target=target, **columns)

    def listed(self, table: Any, two_way: bool | None, encoding: str | None) -> Links:
        links = self._adopt(table) if isinstance(table, Links) else self._read(table, encoding)
        one_way = without_return(links.source, links.target)
        if (
            two_way is None
            and isinstance(table, str | os.PathLike)
            and len(links)
            and one_way.all()
        ):
            warn(
                f"{os.fspath(table)}: each link was read as one-way, from source to target; "
                "set two_way (--two-way or --no-two-way) to say which is meant"
            )
        return with_returns(links) if two_way else links

    def _adopt(self, links: Links) -> Links:
        """Keywords replace the columns of a `Links`, and one at its default states nothing."""
        for end in ("source", "target"):
            check_indices(TABLES["links"][end], getattr(links, end), self._sites.rows)
        names = [name for name in numeric_columns("links") if name not in self._rules.given]
        own = {name: getattr(links, name) for name in names if is_used(links, name)}
        return self.between(links.source, links.target, own)

    def _read(self, table: Any, encoding: str | None) -> Links:
        sheet, given = open_sheet(table, "links", LINKS, encoding), self._rules.given
        sheet.require("source", "target")
        if not sheet.rows and isinstance(table, str | os.PathLike):
            warn(f"{sheet.place}: there are no links")
        aligned(sheet, given)
        source, target = site_rows(sheet, ("source", "target"), self._sites)
        used = LINKS.numbers if self._rules.s_per_m else numeric_columns("links")
        own = {name: own_column(sheet, name, nan, given) for name in used if name in sheet}
        self.note = sheet.ignored_note(self._rules.defaults(own))
        with row_error_context({"links": sheet}):
            return self._links(source, target, own)


class _Places:
    """The tables of sites and users. `notes` gathers the columns that were of no use."""

    def __init__(self, sites: Any, users: Any, unit: str | None, encoding: str | None) -> None:
        self.sites = open_sheet(sites, "sites", SITES, encoding)
        self.users = open_sheet(users, "users", USERS, encoding)
        if not self.sites.rows:
            raise ValueError(f"{self.sites.place}: there are no sites")
        if not self.users.rows:
            warn(f"{self.users.place}: there are no users")
        sheets, arrays = [self.sites, self.users], [is_array(sites), is_array(users)]
        self.site_points, self.user_points = read_points(sheets, arrays, unit)
        self.notes: list[str] = []

    def cells_table(self, rng: np.random.Generator, given: Mapping[str, Any]) -> Cells:
        given = aligned(self.sites, given)
        warn_of_far_sites(self.sites, self.site_points)
        defaults = draws.cell_columns(rng.random(self.sites.rows))
        self._note(self.sites, defaults, given)
        filled = {**defaults, **given, **self.site_points.on_map(self.site_points)}
        filled |= self.site_points.degrees
        return Cells(**overlay(self.sites, filled, given))

    def users_table(
        self, uniform: Floats, radio: Radio, given: Mapping[str, Any], cloud: bool
    ) -> Users:
        given = aligned(self.users, given)
        cell, distance = self._attach()
        drawn = draws.user_columns(uniform, distance, radio, given)
        self._note(self.users, {"cell": "the nearest site", **draws.USER_CONSTANTS, **drawn}, given)
        filled = {**draws.USER_CONSTANTS, **given, **drawn}
        filled |= self.user_points.on_map(self.site_points) | self.user_points.degrees
        if "service" in self.users:
            filled["service"] = self.users.texts("service")
        for name in DECISION_WORDS:
            if name in self.users:
                filled[name] = stated_decisions(name, self.users, self.sites, given, cloud)
        return Users(cell=cell, **overlay(self.users, filled, given))

    def _attach(self) -> tuple[Indices, Floats]:
        """Each user's cell, and its distance from that cell's site."""
        cell = stated_cells(self.users, self.sites, self.notes)
        if cell is None:
            cell = self.site_points.nearest_to(self.user_points)
        distance = self.site_points.distance_m(cell, self.user_points)
        warn_of_far_users(self.users, distance)
        return cell, distance

    def _note(self, sheet: Sheet, defaults: Mapping[str, Any], given: Mapping[str, Any]) -> None:
        every = {**defaults, **optional_defaults(sheet.schema.table)}
        self.notes.append(sheet.ignored_note({n: v for n, v in every.items() if n not in given}))
