"""Numbers as people write them: with either decimal mark, in groups, or as angles."""

import re
from collections.abc import Iterable
from math import isfinite

_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u221e": "inf"})
_DEGREES = re.compile(r"([\d.,]+)\s*\u00b0?\s*([NSEW])|([-+]?[\d.,]+)\s*\u00b0")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)

HEMISPHERES = {"latitude": "NS", "longitude": "EW"}


def _numeral(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?P<gap>[{grouping}'\u2019\s])\d{{3}}(?:(?P=gap)\d{{3}})*|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}


def parses(text: str) -> dict[str, float]:
    """Decimal mark -> value, for each mark under which `text` is a number.

    "1,5" has one reading, "15" two equal ones, and "1,500" two that differ.
    """
    text = text.translate(_SIGNS).strip().removeprefix("'")
    if _INFINITY.fullmatch(text):
        return dict.fromkeys(_NUMERALS, float(text))
    values = {}
    for mark, numeral in _NUMERALS.items():
        if match := numeral.fullmatch(text):
            digits = text.replace(match["gap"], "") if match["gap"] else text
            if not (match["gap"] and "e" in text.lower()):  # Nobody groups a mantissa.
                values[mark] = float(digits.replace(",", "."))
    return values


def degree_parses(text: str, hemispheres: str) -> dict[str, float]:
    """As `parses`, for an angle such as "37.8 S". No angle has thousands."""
    if match := _DEGREES.fullmatch(text.translate(_SIGNS).strip()):
        if match[2] and match[2] not in hemispheres:
            return {}
        text = match[3] or ("-" if match[2] in "SW" else "") + match[1]
    values = parses(text)
    if len(set(values.values())) > 1:
        return {mark: value for mark, value in values.items() if mark in text}
    return values


def without_decimal_mark(value: float) -> str:
    """Text without a decimal mark that reads back exactly: 1.5 is 15e-1, and NaN is blank."""
    if not isfinite(value):
        return str(value).removeprefix("nan")
    mantissa, _, exponent = repr(value).partition("e")
    whole, _, fraction = mantissa.partition(".")
    return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"


def decimal_marks(all_parses: Iterable[dict[str, float]]) -> set[str]:
    """The marks that some value proves to be in use."""
    return {mark for values in all_parses if len(values) == 1 for mark in values}
