"""The links of `from_positions`: nearest neighbours, a named topology, or a table."""

import os
from typing import Any

import numpy as np

from .._files.sheets.sheet import Sheet, locating
from .._model.columns import Floats, Indices
from .._model.limits import check_size
from .._model.tables import Links
from .._support.arguments import whole_number
from .._support.notices import unknown_name, warn
from . import draws
from .geometry import Points
from .sources import LINKS, open_sheet, overlay, site_rows
from .topologies import TOPOLOGIES, both_ways, link_ends

NEIGHBOURS = 3


def named_backhaul(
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


def listed_backhaul(
    table: Any, sites: Sheet, given: dict[str, Any], two_way: bool | None, encoding: str | None
) -> Links:
    links = table if isinstance(table, Links) else _read_links(table, sites, given, encoding)
    if table is links and given:
        links = links.replace(**given)
    pairs = links.source * sites.rows + links.target
    one_way = ~np.isin(links.target * sites.rows + links.source, pairs)
    if two_way is None and isinstance(table, str | os.PathLike) and len(links) and one_way.all():
        warn(
            f"{os.fspath(table)}: each link was read as one-way, from source to target; "
            "set two_way (--two-way or --no-two-way) to say which is meant"
        )
    if not two_way:
        return links
    return Links(
        source=np.append(links.source, links.target[one_way]),
        target=np.append(links.target, links.source[one_way]),
        rate_bps=np.append(links.rate_bps, links.rate_bps[one_way]),
    )


def _read_links(table: Any, sites: Sheet, given: dict[str, Any], encoding: str | None) -> Links:
    sheet = open_sheet(table, "links", LINKS, encoding)
    sheet.require("source", "target")
    sheet.warn_of_ignored()
    draws.check_lengths(given, sheet.rows)
    source, target = site_rows(sheet, ("source", "target"), sites)
    with locating({"links": sheet}):
        rates = overlay(sheet, {"rate_bps": draws.RATE_BPS}, given)
        return Links(source=source, target=target, **rates)
