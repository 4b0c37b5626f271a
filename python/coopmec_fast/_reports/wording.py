"""Cells, users and figures as the text that every report shows."""

from collections import Counter
from collections.abc import Sequence
from math import inf

from .._model.tables import Cells, Users
from .._support.arguments import whole_number
from .._support.formatting import with_prefix
from .._support.notices import unknown_name
from .usage import NEGLIGIBLE_SHARE

# How many names are searched for a beginning that they share.
_NAMES_COMPARED = 2000


def label(table: Cells | Users, row: int, width: int = 24) -> str:
    """The row's name on one short line, or its number. A name that is cut or shared gets both."""
    if table.name is None:
        return str(row)
    name, number = table.name[row], f" #{row}"
    text = one_line(name)
    if not text or (len(text) <= width and table.name.count(name) == 1):
        return text or str(row)
    room = width - len(number)
    if len(text) <= room:
        return text + number
    if own := _own_part(text, table.name[:_NAMES_COMPARED]):
        return f"...{own[: room - 3].rstrip()}{number}"
    return f"{text[: room - 3].rstrip()}...{number}"


def full_names(cells: Cells) -> list[str]:
    """Each cell's whole name, or its number. A shared name gets both."""
    names = cells.name or [""] * len(cells)
    uses = Counter(names)
    return [
        str(row) if not name.strip() else name if uses[name] == 1 else f"{name} #{row}"
        for row, name in enumerate(names)
    ]


def cell_named(cells: Cells, cell: int | str, advice: str = "") -> int:
    """The row of a cell that is given by its name or its number. A name comes first."""
    if isinstance(cell, str):
        names = cells.name or ()
        if names.count(cell) > 1:
            raise ValueError(f"several cells are named {cell!r}; give the cell's number")
        if cell in names:
            return names.index(cell)
        if not cell.isdecimal():
            raise ValueError(unknown_name("cell", cell, names[:20] or ("0", "1", "...")) + advice)
        cell = int(cell)
    if (row := whole_number("cell", cell, 0)) >= len(cells):
        raise ValueError(f"cell {cell} does not exist; there are {len(cells):,}, numbered from 0")
    return row


def one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _own_part(text: str, names: Sequence[str]) -> str:
    """`text` after the words that three or more names begin with; "" if that saves little."""
    words, shared = text.split(), 0
    while shared < len(words):
        beginning = " ".join(words[: shared + 1]) + " "
        names = [name for name in names if name.startswith(beginning)]
        if len(names) < 3:
            break
        shared += 1
    return " ".join(words[shared:]) if len(" ".join(words[:shared])) > 2 * len("...") else ""


def speed_text(hz: float) -> str:
    return with_prefix(hz, "Hz") if hz < inf else "unlimited"


def duration_text(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def share_text(share: float) -> str:
    """A percentage that reads 0% or 100% only if it is that."""
    if 0 < share < 0.0095:
        return f"{100 * share:.1g}%" if share >= 1e-5 else "<0.001%"
    return ">99%" if 0.995 <= share < 1 - NEGLIGIBLE_SHARE else f"{share:.0%}"


def percent(share: float) -> str:
    """As `share_text`, with one decimal."""
    if 0 < share < 0.0005 or 0.9995 <= share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.0%}" if share in (0, 1) else f"{share:.1%}"
