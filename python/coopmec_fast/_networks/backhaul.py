"""The links of `from_positions`: nearest neighbours, a named topology, or a table."""

import os
from math import nan
from typing import Any

import numpy as np

from .._files.sheets.sheet import Sheet, locating
from .._model.alignment import check_alignment
from .._model.checks import check_indices
from .._model.columns import TABLES, Floats, Indices
from .._model.limits import check_size
from .._model.tables import Links
from .._support.arguments import whole_number
from .._support.notices import unknown_name, warn
from .geometry import Points
from .link_rules import LinkRules
from .options import check_lengths
from .references import site_rows
from .schemas import LINKS, numeric_columns
from .sources import aligned, open_sheet, own_column
from .topologies import TOPOLOGIES, both_ways, link_ends, with_returns, without_return

NEIGHBOURS = 3


def named_ends(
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


class Backhaul:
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
        own = {name: getattr(links, name) for name in names if links._uses(name)}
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
        with locating({"links": sheet}):
            return self._links(source, target, own)
