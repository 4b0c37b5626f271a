"""The attributes of all of a graph's nodes, or of all its edges, read as columns."""

from collections.abc import Mapping, Sequence
from math import nan
from typing import Any

import numpy as np

from .._files.graphs.graph import Attributes
from .._files.sheets.headers import Schema
from .._files.sheets.ignored import ignored_note
from .._files.sheets.memory_sheet import as_text, is_blank
from .._files.sheets.synonyms import squash
from .._model.columns import Floats


class Members:
    """Attributes are found whatever their case and spacing. Those never asked for are ignored."""

    def __init__(
        self, owners: Sequence[object], rows: Sequence[Attributes], schema: Schema
    ) -> None:
        self.owners, self._rows, self._schema = owners, rows, schema
        self._keys = list(dict.fromkeys(key for row in rows for key in row))
        self._used: set[Any] = set()

    def __len__(self) -> int:
        return len(self._rows)

    def keys_like(self, *names: str) -> list[Any]:
        """The attributes with these names, in their order. They now count as used."""
        keys = [key for name in names for key in self._keys if squash(key) == squash(name)]
        self._used.update(keys)
        return keys

    def keys_for(self, column: str) -> list[Any]:
        """The attributes that mean a column of the schema, its own name first."""
        keys = [key for key in self._keys if self._schema.meaning(key) == column]
        keys = [key for key in keys if key not in self._used]
        self._used.update(keys)
        return sorted(keys, key=self._schema.is_own, reverse=True)

    def values(self, keys: Sequence[Any]) -> list[Any]:
        """For each member, the first of `keys` that is not blank, or else None."""
        found: list[Any] = [None] * len(self)
        for key in reversed(keys):
            for row, attributes in enumerate(self._rows):
                if key in attributes and _is_stated(attributes[key]):
                    found[row] = attributes[key]
        return found

    def texts(self, *names: str) -> list[str]:
        return [as_text(value).strip() for value in self.values(self.keys_like(*names))]

    def numbers(self, keys: Sequence[Any], strict: bool = True) -> Floats:
        """In SI units, from the first of `keys` that has a number; NaN where none has."""
        found = np.full(len(self), nan)
        for key in keys:
            values = enumerate(self.values([key]))
            own = np.array([self._number(row, key, value, strict) for row, value in values])
            found = np.where(np.isnan(found), self._schema.to_si(key, own), found)
        return found

    def _number(self, row: int, key: Any, value: Any, strict: bool) -> float:
        number = as_number(value)
        if number is None and strict:
            raise ValueError(f"{self.owners[row]}: {key} is {str(value)[:40]!r}, not a number")
        return nan if number is None else number

    def refuse_negative(self, what: str, values: Floats) -> None:
        """By the member's name, which a row of the problem no longer has."""
        for row in np.flatnonzero(values < 0)[:1]:
            owner = self.owners[row]
            raise ValueError(f"{owner}: its {what} is {values[row]:g}; it must not be negative")

    def ignored_note(self, found: Sequence[str], defaults: Mapping[str, Any]) -> str:
        ignored = [key for key in self._keys if key not in self._used]
        return ignored_note(self._schema, ignored, found, defaults)


def _is_stated(value: object) -> bool:
    return bool(value.strip()) if isinstance(value, str) else not is_blank(value)


def as_number(value: object) -> float | None:
    """NaN for a gap, and None for what is no number."""
    try:
        return nan if value is None else float(str(value))
    except ValueError:
        return None
