"""Which column a header means, whatever its case, spacing or usual abbreviation."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from ..._model.columns import Floats
from .synonyms import lacking_a_unit, squash, synonym

# Common in real files, and one letter away from a column of ours.
_NO_MISSPELLINGS = {"height"}


@dataclass(frozen=True)
class Schema:
    """The columns that a reader looks for.

    An alias is as good as the name. A stand-in, like a synonym, counts only where both are absent.
    """

    table: str
    numbers: Collection[str]
    texts: Collection[str]
    aliases: Mapping[str, Iterable[str]] = field(default_factory=dict)
    stand_ins: Mapping[str, Iterable[str]] = field(default_factory=dict)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        """Squashed header -> column."""
        return {
            squash(spelling): name
            for name in (*self.numbers, *self.texts)
            for spelling in (name, *self.aliases.get(name, ()))
        }

    @cached_property
    def _stand_ins(self) -> dict[str, str]:
        return {squash(other): name for name, others in self.stand_ins.items() for other in others}

    def is_own(self, header: object) -> bool:
        """Whether `header` is a column's name or alias."""
        return squash(header) in self._spellings

    def meaning(self, header: object) -> str | None:
        typed = squash(header)
        if name := self._spellings.get(typed) or self._stand_ins.get(typed):
            return name
        found = synonym(header)
        return found.name if found and found.name in self.numbers else None

    def count_known(self, headers: Iterable[object]) -> int:
        return len(set(map(self.meaning, headers)) - {None})

    def to_si(self, header: object, values: Floats) -> Floats:
        found = None if self.is_own(header) else synonym(header)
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

    def lookalikes(self, headers: Iterable[object], found: Collection[str]) -> dict[str, str]:
        """Absent column -> the unrecognised header that was probably meant for it."""
        absent = {key: name for key, name in self._spellings.items() if name not in found}
        return {
            name: str(header).strip()
            for header in headers
            if not self.is_own(header) and squash(header) not in _NO_MISSPELLINGS
            if (name := _resembled(squash(header), absent))
        }


def _resembled(typed: str, spellings: Mapping[str, str]) -> str | None:
    import difflib

    for name in lacking_a_unit(typed):
        if name in spellings.values():
            return name
    for key, name in spellings.items():
        stem = squash(name.rpartition("_")[0])
        other_unit = stem and re.fullmatch(
            f"{stem}([kmg]?(hz|bits?|bps|[swmb])|dbm?|ft|min)?", typed
        )
        if other_unit or (len(key) > 3 and sorted(key) == sorted(typed)):
            return name
    close = difflib.get_close_matches(typed, [key for key in spellings if len(key) > 4], 1, 0.82)
    return spellings[close[0]] if close else None
