"""Other names and units for our columns. Only what can mean nothing else is listed."""

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._model.columns import Floats

Conversion = Callable[[Floats], Floats]


def squash(header: object) -> str:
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


_PLAIN: dict[str, Conversion] = {"": lambda values: values}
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
    ("min_offload_bits", "min_offload", _BITS),
    ("max_offload_bits", "max_offload", _BITS),
    ("rate_bps", "rate link_rate data_rate speed link_speed bandwidth bw", _BIT_RATE),
    ("capacity_bps", "capacity link_capacity", _BIT_RATE),
    ("latency_s", "latency delay link_latency propagation_delay", _SECONDS),
    ("length_m", "length distance dist", _METRES),
]
_BYTE_RATE = re.compile(r"[kKMGT(\[ _]B(ps|[/_ ]?[sS]\b)")


class Synonym(NamedTuple):
    name: str
    conversion: Conversion

    def to_si(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):  # The column's own rules judge an infinite value.
            return self.conversion(values)


@cache
def _by_spelling() -> dict[str, Synonym]:
    return {
        squash(stem) + unit: Synonym(name, conversion)
        for name, stems, units in _SYNONYMS
        for stem in stems.split()
        for unit, conversion in units.items()
    }


def synonym(header: object) -> Synonym | None:
    """The column that `header` states in other words or in another unit."""
    found = _by_spelling().get(squash(header))
    return None if found is None or _BYTE_RATE.search(str(header)) else found


def lacking_a_unit(header: object) -> list[str]:
    """The columns that `header` would stand for, if it had a unit."""
    return [name for name, stems, _ in _SYNONYMS if squash(header) in map(squash, stems.split())]
