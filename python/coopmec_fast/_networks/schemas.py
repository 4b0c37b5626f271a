"""The columns that the builders look for among sites, users and links."""

from .._files.sheets.geojson import FEATURE_ID
from .._files.sheets.headers import Schema
from .._model.columns import NUMERIC

_DEGREES = ("", " deg", " degrees", " dd")
_POSITION_ALIASES = {
    "latitude": [name + unit for name in ("latitude", "lat") for unit in _DEGREES],
    "longitude": [name + unit for name in ("longitude", "lon", "lng", "long") for unit in _DEGREES],
    "x_m": ["easting", "easting m", "x metres", "x meters"],
    "y_m": ["northing", "northing m", "y metres", "y meters"],
}
# Plain x and y, and the two columns of an array, do not tell their unit.
_POSITIONS = [*_POSITION_ALIASES, "x", "y"]
_A_SITE = [
    name + suffix
    for name in ("site", "cell", "bs", "base_station", "station", "tower", "enb")
    for suffix in ("", "_id", "_name")
]


def numeric_columns(table: str) -> list[str]:
    return [name for name, column in NUMERIC.items() if column.table == table]


#: The columns that name a table's rows: names first, then ids.
LABELS = {
    "cells": ["name", "site_name", "label", "id", "site_id", "site", "cell", FEATURE_ID],
    "users": ["name", "user_name", "label", "id", "user_id", "user", FEATURE_ID],
}

SITES = Schema(
    "cells",
    numbers=[*_POSITIONS, *numeric_columns("cells")],
    texts=LABELS["cells"],
    aliases=_POSITION_ALIASES,
    stand_ins={"cell": _A_SITE},
)
USERS = Schema(
    "users",
    numbers=[*_POSITIONS, *numeric_columns("users")],
    texts=[*LABELS["users"], "cell", "run_at"],
    aliases=_POSITION_ALIASES,
    stand_ins={"cell": [*_A_SITE, "serving_cell", "serving_site"]},
)
LINKS = Schema(
    "links",
    numbers=[*numeric_columns("links"), "length_m"],
    texts=["source", "target"],
    aliases={"source": ["from", "src"], "target": ["to", "dst", "destination"]},
)
