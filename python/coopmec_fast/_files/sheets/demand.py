"""A table of demand: a row for each user, and a column of factors for each scenario."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from unicodedata import normalize

import numpy as np

from ..._model.columns import Floats, Indices
from ..._model.tables import Users
from ..._support.atomic import PathLike
from ..._support.formatting import counted
from ..._support.notices import warn
from .headers import Schema, normalise
from .numerals import parses
from .read import read_sheet
from .sheet import Sheet

# The headers of a column that says whose row it is, and of others that are no scenario.
_USER = re.compile(r"(user)?(name|id)?|label|index|unnamed\d*")
_OTHER = re.compile(
    r"notes?|comments?|remarks?|description|service|cell|site|total|sum|average"
    r"|[xy]m|lat|latitude|lon|longitude"
)


@dataclass(frozen=True)
class _DemandSchema(Schema):
    """Any header names a scenario. Columns go by their positions, as text."""

    def count_known(self, headers: Iterable[object]) -> int:
        """How much a line looks like the header, which may be numbers, such as hours.

        A word (5) counts for more than two numbers (2 each), which may be the halves of "0,5". A
        phrase on its own (3) may be a title, so it counts for less than they do.
        """
        cells = ["" if header is None else str(header).strip() for header in headers]
        texts = [cell for cell in cells if cell and not re.search(r"[;\t|]", cell)]
        if len(texts) == 1 and re.search(r"[ ,]", texts[0]) and not parses(texts[0]):
            return 3
        has_index = bool(texts) and not cells[0]  # Whose header pandas leaves blank.
        return 5 * has_index + sum(2 if parses(text) else 5 for text in texts)

    def for_headers(self, headers: Sequence[object]) -> Schema:
        names = [normalise(header) for header in headers]
        last = max((n for n, header in enumerate(headers) if str(header).strip()), default=-1)
        texts = [str(n) for n in range(last + 1) if _USER.fullmatch(names[n])]
        others = {n for n in range(last + 1) if _OTHER.fullmatch(names[n])}
        numbers = [str(n) for n in range(last + 1) if str(n) not in texts and n not in others]
        return replace(self, numbers=numbers, texts=texts)

    def match(self, headers: Sequence[object], place: str) -> dict[str, int]:
        return {name: int(name) for name in (*self.numbers, *self.texts)}

    def is_own(self, header: object) -> bool:
        return True


_DEMAND = _DemandSchema("users", numbers=("morning", "evening"), texts=(), title="demand")


def read_demand(
    path: PathLike, users: Users, encoding: str | None = None
) -> tuple[list[str], Floats]:
    """The scenarios' names, and their factors in the shape (scenarios, users)."""
    sheet = read_sheet(path, _DEMAND, encoding)
    names = [str(sheet.header(column)).strip() for column in sheet.schema.numbers]
    if not names:
        raise sheet.missing("a scenario")
    if sheet.rows != len(users):
        hint = "; is the header missing?" if sheet.rows + 1 == len(users) else ""
        raise ValueError(
            f"{sheet.place}: {counted(sheet.rows, 'row')} follow this header, but the problem has "
            f"{counted(len(users), 'user')}; give a row for each user, and a column for each "
            f"scenario{hint}"
        )
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{sheet.place}: {count} scenarios are named {name!r}")
    if ignored := [str(h) for h in sheet.headers if _OTHER.fullmatch(normalise(h))]:
        warn(f"{sheet.place}: {', '.join(map(repr, ignored))}: not a scenario, and ignored")
    factors = np.array([_factors(sheet, column) for column in sheet.schema.numbers])
    return names, factors[:, _row_of_each_user(sheet, users)]


def _factors(sheet: Sheet, column: str) -> Floats:
    values = sheet.numbers(column)
    for row in np.flatnonzero((values < 0) | np.isinf(values))[:1]:
        raise ValueError(
            f"{sheet.where(column, row)}: the factor is {values[row]:g}; "
            "it must be finite, and 0 or more"
        )
    return values


def _row_of_each_user(sheet: Sheet, users: Users) -> Indices:
    """By the users' names, or else by their numbers from 0, or else in the order of the rows."""
    columns = {
        column: [normalize("NFC", text) for text in texts]
        for column in sheet.schema.texts
        if any(texts := sheet.texts(column))
    }
    names = [normalize("NFC", name) for name in users.name or ()]
    in_order = np.arange(len(users))
    for column, labels in columns.items():
        if not normalise(sheet.header(column)) and len(set(labels)) < len(labels):
            raise ValueError(f"{sheet.where(column, 0)}: this column needs a header")
    if names in columns.values():
        return in_order
    for keys in (names, [str(user) for user in in_order]):
        for labels in columns.values():
            rows = {label: row for row, label in enumerate(labels)}
            if len(rows) == len(keys) and rows.keys() == set(keys):
                return np.array([rows[key] for key in keys], dtype=np.int64)
    for column, labels in columns.items():
        if names:
            uses = Counter(labels) - Counter(names)
            row = next((row for row, label in enumerate(labels) if uses[label]), None)
            if row is None:
                raise ValueError(f"{sheet.place}: users share names, so keep the problem's order")
            fault = "has too many rows" if labels[row] in names else "is no user of the problem"
            raise ValueError(f"{sheet.where(column, row)}: {labels[row]!r} {fault}")
        if labels != [str(user + 1) for user in in_order]:
            warn(f"{sheet.place}: the problem's users have no names, so rows go by their order")
    return in_order
