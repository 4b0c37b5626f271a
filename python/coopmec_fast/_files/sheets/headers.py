"""Matches a table's headers to our columns, and reports those that were not used."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._model.columns import VARIABLE, Floats

Conversion = Callable[[Floats], Floats]


_PLAIN: dict[str, Conversion] = {"": lambda values: values}
_BYTE_RATE = re.compile(r"[kKMGT(\[ _]B(ps|[/_ ]?[sS]\b)")

# Common in real files, and one letter away from a column of ours.
_NO_MISSPELLINGS = {"height"}

# What real files hold beside the model, and no default could stand in for.
_DESCRIPTIVE = re.compile(
    r"|index|level\d|unnamed\d*|fid|objectid|osmid|uuid|id|key|name|label|ref"
    r"|notes?|comments?|remarks?|description|url|source|owner|operator|type|status|created|updated"
    r"|height|elevation|altitude|z|geometry|crs|graphics|labelgraphics|shapetype|colou?r"
    r"|address|street|postcode|zip|zipcode|city|town|suburb|district|region|state|country"
    r"|header|version|globals|geocode\w*|link(label|note|type)"
)
_MAX_LISTED = 20


def normalise(header: object) -> str:
    """`Server (Hz)`, `serverHz` and ` SERVER_HZ ` all become `serverhz`."""
    return re.sub(r"[\W_]+", "", str(header).casefold())


def _scaled(spellings: str, times: float = 1.0, over: float = 1.0) -> dict[str, Conversion]:
    """Dividing by 1000 gives the nearest float, which multiplying by 0.001 does not."""
    return dict.fromkeys(spellings.split(), lambda values: values * times / over)


def _decibels(spelling: str, sign: int = 1, over: float = 1.0) -> dict[str, Conversion]:
    return {spelling: lambda values: 10 ** (sign * values / 10) / over}


def _prefixed(spellings: str) -> dict[str, Conversion]:
    prefixes = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
    return {
        prefix + unit: conversion
        for prefix, factor in prefixes.items()
        for unit, conversion in _scaled(spellings, factor).items()
    }


_HERTZ = _prefixed("hz")
_BIT_RATE = _prefixed("bps bs bits bitss bitps")
# A kB or MB has two sizes, and headers seldom tell it from a kb or Mb.
_BITS = _prefixed("bit bits") | _scaled("byte bytes", 8)
_SECONDS = (
    _scaled("s sec seconds")
    | _scaled("ms msec milliseconds", over=1e3)
    | _scaled("us \u03bcs microseconds", over=1e6)
)
_WATTS = (
    _scaled("w watt watts")
    | _scaled("mw", over=1e3)
    | _decibels("dbw")
    | _decibels("dbm", over=1e3)
)
_METRES = _scaled("m metres meters") | _scaled("km", 1e3)

#: Column, the names that go before a unit, and the units.
_SYNONYMS = [
    ("x_m", "x easting", _METRES),
    ("y_m", "y northing", _METRES),
    ("server_hz", "server server_cpu server_speed server_freq server_frequency", _HERTZ),
    ("server_hz", "cpu cpu_speed cpu_freq cpu_frequency cpu_capacity server_capacity", _HERTZ),
    ("max_task_hz", "max_task core_speed core_freq core_frequency", _HERTZ),
    ("bandwidth_hz", "bandwidth bw channel_bandwidth", _HERTZ),
    ("noise_w", "noise noise_power", _WATTS),
    ("task_bits", "task task_size data_size input_size data input", _BITS),
    ("cycles_per_bit", "cycles_bit cpu_cycles_per_bit", _PLAIN),
    ("deadline_s", "deadline max_delay max_latency", _SECONDS),
    ("max_cpu_hz", "max_cpu cpu_max max_cpu_freq f_max", _HERTZ),
    ("min_cpu_hz", "min_cpu cpu_min min_cpu_freq f_min", _HERTZ),
    ("capacitance", "switched_capacitance effective_capacitance", _PLAIN),
    ("channel_gain", "channel_gain path_gain", _scaled("linear") | _decibels("db")),
    ("channel_gain", "path_loss", _decibels("db", sign=-1)),
    ("weight", "energy_weight", _PLAIN),
    ("delay_weight", "latency_weight time_weight", _PLAIN),
    ("max_power_w", "max_power power_max max_tx_power p_max", _WATTS),
    ("min_power_w", "min_power power_min min_tx_power p_min", _WATTS),
    ("idle_power_w", "idle_power power_idle p_idle", _WATTS),
    ("min_offload_bits", "min_offload", _BITS),
    ("max_offload_bits", "max_offload", _BITS),
    ("rate_bps", "rate link_rate data_rate speed link_speed bandwidth bw", _BIT_RATE),
    ("capacity_bps", "capacity link_capacity", _BIT_RATE),
    ("latency_s", "latency delay link_latency propagation_delay", _SECONDS),
    ("length_m", "length distance dist", _METRES),
]


class Synonym(NamedTuple):
    name: str
    conversion: Conversion

    def to_si(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):  # The column's own rules judge an infinite value.
            return self.conversion(values)


@cache
def _by_spelling() -> dict[str, Synonym]:
    return {
        normalise(stem) + unit: Synonym(name, conversion)
        for name, stems, units in _SYNONYMS
        for stem in stems.split()
        for unit, conversion in units.items()
    }


def _synonym(header: object) -> Synonym | None:
    """The column that `header` states in other words or in another unit."""
    found = _by_spelling().get(normalise(header))
    return None if found is None or _BYTE_RATE.search(str(header)) else found


def _lacking_a_unit(header: object) -> list[str]:
    """The columns that `header` would stand for, if it had a unit."""
    return [
        name for name, stems, _ in _SYNONYMS if normalise(header) in map(normalise, stems.split())
    ]


@dataclass(frozen=True)
class Schema:
    """The columns that a reader looks for.

    An alias is as good as the name. A weak alias or a synonym counts only if both are absent.
    """

    table: str
    numbers: Collection[str]
    texts: Collection[str]
    aliases: Mapping[str, Iterable[str]] = field(default_factory=dict)
    weak_aliases: Mapping[str, Iterable[str]] = field(default_factory=dict)
    title: str = ""  # Of its sheet in a workbook, if that is not the table's.

    def for_headers(self, headers: Sequence[object]) -> "Schema":
        """A schema whose columns are not known in advance takes them from `headers`."""
        return self

    @cached_property
    def _spellings(self) -> dict[str, str]:
        """Normalised header -> column."""
        return {
            normalise(spelling): name
            for name in (*self.numbers, *self.texts)
            for spelling in (name, *self.aliases.get(name, ()))
        }

    @cached_property
    def _weak_aliases(self) -> dict[str, str]:
        return {
            normalise(other): name for name, others in self.weak_aliases.items() for other in others
        }

    def is_own(self, header: object) -> bool:
        """Whether `header` is a column's name or alias."""
        return normalise(header) in self._spellings

    def meaning(self, header: object) -> str | None:
        typed = normalise(header)
        if name := self._spellings.get(typed) or self._weak_aliases.get(typed):
            return name
        found = _synonym(header)
        return found.name if found and found.name in self.numbers else None

    def count_known(self, headers: Iterable[object]) -> int:
        return len(set(map(self.meaning, headers)) - {None})

    def to_si(self, header: object, values: Floats) -> Floats:
        found = None if self.is_own(header) else _synonym(header)
        return found.to_si(values) if found else values

    def match(self, headers: Sequence[object], place: str) -> dict[str, int]:
        """Column -> position among `headers`. Of two synonyms for one number, neither counts."""
        candidates: dict[str, list[int]] = {}
        for position, header in enumerate(headers):
            if name := self.meaning(header):
                candidates.setdefault(name, []).append(position)
        found = {}
        for name, positions in candidates.items():
            own = [position for position in positions if self.is_own(headers[position])]
            if len(own) > 1:
                first, second = (f"{position + 1} ({headers[position]!r})" for position in own[:2])
                raise ValueError(
                    f"{place}: columns {first} and {second} both mean {name}; remove or rename one"
                )
            if own or len(positions) == 1 or name in self.texts:
                found[name] = (own or positions)[0]
        return found

    def near_matches(self, headers: Iterable[object], found: Collection[str]) -> dict[str, str]:
        """Absent column -> the unrecognised header that was probably meant for it."""
        absent = {key: name for key, name in self._spellings.items() if name not in found}
        return {
            name: str(header).strip()
            for header in headers
            if not self.is_own(header) and normalise(header) not in _NO_MISSPELLINGS
            if (name := _resembled(normalise(header), absent))
        }


def _resembled(typed: str, spellings: Mapping[str, str]) -> str | None:
    import difflib

    for name in _lacking_a_unit(typed):
        if name in spellings.values():
            return name
    for key, name in spellings.items():
        stem = normalise(name.rpartition("_")[0])
        other_unit = stem and re.fullmatch(
            f"{stem}([kmg]?(hz|bits?|bps|[swmb])|dbm?|ft|min)?", typed
        )
        if other_unit or (len(key) > 3 and sorted(key) == sorted(typed)):
            return name
    close = difflib.get_close_matches(typed, [key for key in spellings if len(key) > 4], 1, 0.82)
    return spellings[close[0]] if close else None


def ignored_note(
    schema: Schema, ignored: Iterable[object], found: Collection[str], defaults: Mapping[str, Any]
) -> str:
    """Sentences on the `ignored` headers and the `defaults`, or "" if nothing may have been lost.

    `defaults` holds a number, an array that was drawn, or a word or two, for each absent column.
    """
    headers = list(dict.fromkeys(str(header).strip() for header in ignored if normalise(header)))
    suspects = [header for header in headers if not _DESCRIPTIVE.fullmatch(normalise(header))]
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
        for name, header in schema.near_matches(headers[:1000], found).items()
        if name not in ("x_m", "y_m") or "latitude" not in found
    }
    elsewhere = {normalise(name): c for name, c in VARIABLE.items() if c.table != schema.table}
    for header in headers:
        if column := elsewhere.get(normalise(header)):
            remarks[header] = f"{header} is ignored here, because it is a column of {column.table}."
    return remarks


def _listing(headers: list[str]) -> str:
    shown = ", ".join(repr(header[:40]) for header in headers[:_MAX_LISTED])
    more = f" and {len(headers) - _MAX_LISTED} more" if len(headers) > _MAX_LISTED else ""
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
