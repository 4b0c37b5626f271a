"""Which column a header means, whatever its case, spacing or usual abbreviation."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ..._model.columns import NUMERIC
from ..._support.notices import warn

# Common in real files, and one letter away from a column of ours.
_NO_MISSPELLINGS = {"height"}


def squash(header: object) -> str:
    """`Server (Hz)`, `serverHz` and ` SERVER_HZ ` all become `serverhz`."""
    return re.sub(r"[\W_]+", "", str(header).casefold())


@dataclass(frozen=True)
class Schema:
    """The columns that a reader looks for. Any others are ignored."""

    table: str
    numbers: Collection[str]
    texts: Collection[str]
    aliases: Mapping[str, Iterable[str]] = field(default_factory=dict)

    def spellings(self) -> dict[str, str]:
        """Squashed header -> column."""
        return {
            squash(spelling): name
            for name in (*self.numbers, *self.texts)
            for spelling in (name, *self.aliases.get(name, ()))
        }

    def match(self, headers: Sequence[object], place: str) -> dict[str, int]:
        """Column -> position among `headers`."""
        spellings = self.spellings()
        found: dict[str, int] = {}
        for position, header in enumerate(headers):
            name = spellings.get(squash(header))
            if name in found:
                first = found[name]
                raise ValueError(
                    f"{place}: columns {first + 1} ({headers[first]!r}) and {position + 1} "
                    f"({header!r}) both mean {name}; remove or rename one"
                )
            if name:
                found[name] = position
        return found

    def lookalikes(self, headers: Iterable[object], found: Collection[str]) -> dict[str, str]:
        """Absent column -> the unrecognised header that was probably meant for it."""
        spellings = self.spellings()
        absent = {key: name for key, name in spellings.items() if name not in found}
        return {
            name: str(header).strip()
            for header in headers
            if (typed := squash(header)) not in spellings and typed not in _NO_MISSPELLINGS
            if (name := _resembled(typed, absent))
        }

    def warn_of_misplaced(self, headers: Collection[object], place: str) -> None:
        typed = set(map(squash, headers))
        for name, column in NUMERIC.items():
            if name not in self.numbers and squash(name) in typed:
                warn(f"{place}: {name} is ignored here, because it is a column of {column.table}")


def _resembled(typed: str, spellings: Mapping[str, str]) -> str | None:
    import difflib

    for key, name in spellings.items():
        stem = squash(name.rpartition("_")[0])
        other_unit = stem and re.fullmatch(f"{stem}([kmg]?(hz|bits?|bps|[swmb])|dbm?)?", typed)
        if other_unit or (len(key) > 3 and sorted(key) == sorted(typed)):
            return name
    close = difflib.get_close_matches(typed, [key for key in spellings if len(key) > 4], 1, 0.82)
    return spellings[close[0]] if close else None
