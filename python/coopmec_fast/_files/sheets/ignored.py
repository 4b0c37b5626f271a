"""What to say of columns and attributes that were not used, and of the defaults that were."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ..._model.columns import VARIABLE
from .headers import Schema
from .synonyms import squash

# What real files hold beside the model, and no default could stand in for.
_DESCRIPTIVE = re.compile(
    r"|index|level\d|unnamed\d*|fid|objectid|osmid|uuid|id|key|name|label|ref"
    r"|notes?|comments?|remarks?|description|url|source|owner|operator|type|status|created|updated"
    r"|height|elevation|altitude|z|geometry|crs|graphics|labelgraphics|shapetype|colou?r"
    r"|address|street|postcode|zip|zipcode|city|town|suburb|district|region|state|country"
    r"|header|version|globals|geocode\w*|link(label|note|type)"
)
_MOST_LISTED = 20


def ignored_note(
    schema: Schema, ignored: Iterable[object], found: Collection[str], defaults: Mapping[str, Any]
) -> str:
    """Sentences on the `ignored` headers and the `defaults`, or "" if nothing may have been lost.

    `defaults` holds a number, an array that was drawn, or a word or two, for each absent column.
    """
    headers = list(dict.fromkeys(str(header).strip() for header in ignored if squash(header)))
    suspects = [header for header in headers if not _DESCRIPTIVE.fullmatch(squash(header))]
    remarks = _remarks(schema, suspects, found)
    if not (remarks or (suspects and defaults)):
        return ""
    others = [header for header in headers if header not in remarks]
    others.sort(key=set(suspects).__contains__, reverse=True)
    sentences = [*remarks.values(), *([_listing(others)] if others else [])]
    return " ".join([*sentences, *([_defaults(defaults)] if defaults else [])])


def _remarks(schema: Schema, headers: list[str], found: Collection[str]) -> dict[str, str]:
    """Header -> a sentence, for those that were surely meant to have an effect."""
    remarks = {
        header: f"{header!r} is ignored; did you mean {name}?"
        for name, header in schema.lookalikes(headers[:1000], found).items()
        if name not in ("x_m", "y_m") or "latitude" not in found
    }
    elsewhere = {squash(name): c for name, c in VARIABLE.items() if c.table != schema.table}
    for header in headers:
        if column := elsewhere.get(squash(header)):
            remarks[header] = f"{header} is ignored here, because it is a column of {column.table}."
    return remarks


def _listing(headers: list[str]) -> str:
    shown = ", ".join(repr(header[:40]) for header in headers[:_MOST_LISTED])
    more = f" and {len(headers) - _MOST_LISTED} more" if len(headers) > _MOST_LISTED else ""
    return f"{shown}{more} {'is' if len(headers) == 1 else 'are'} ignored."


def _defaults(defaults: Mapping[str, Any]) -> str:
    def shown(name: str, value: Any) -> str:
        if isinstance(value, float | int):
            return f"{name} = {value:g}"
        return f"{name} ({value if isinstance(value, str) else 'drawn'})"

    return f"Defaults were used: {', '.join(shown(*default) for default in defaults.items())}."


def optional_defaults(table: str) -> dict[str, Any]:
    """The model's own defaults for a table's columns."""
    return {
        name: "anywhere" if column.kind == "decision" else column.default
        for name, column in VARIABLE.items()
        if column.table == table and column.default is not None
    }
