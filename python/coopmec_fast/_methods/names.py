"""Users, cells and links as a message names them."""

from .._model.problem import Problem
from .._model.tables import Cells, Users

_MOST_NAMES = 8


def named(names: tuple[str, ...] | None, row: int) -> str:
    return f"{row}" if names is None else f"{row} ({names[row]})"


def name_of(table: Cells | Users, row: int) -> str:
    return f"{'cell' if isinstance(table, Cells) else 'user'} {named(table.name, row)}"


def listed(kind: str, names: tuple[str, ...] | None, rows: list[int]) -> str:
    return _joined(kind, [named(names, row) for row in rows[:_MOST_NAMES]], len(rows))


def listed_links(problem: Problem, rows: list[int]) -> str:
    links, names = problem.links, problem.cells.name or range(len(problem.cells))
    shown = [
        f"{row} ({names[links.source[row]]} -> {names[links.target[row]]})"
        for row in rows[:_MOST_NAMES]
    ]
    return _joined("link", shown, len(rows))


def _joined(kind: str, shown: list[str], count: int) -> str:
    more = f" and {count - len(shown):,} more" if count > len(shown) else ""
    return f"{kind}{'s' * (count > 1)} {', '.join(shown)}{more}"
