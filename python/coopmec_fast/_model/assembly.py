"""The checks that make three tables and the settings one problem."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from .._support.arguments import whole_number
from .._support.notices import unknown_name
from .checks import check_indices
from .columns import ACCESSES, SETTINGS, TABLES, TASKS
from .limits import check_size, surely_fits
from .tables import Cells, Links, Users

_TABLE_OF = {
    name: table
    for table, columns in TABLES.items()
    for name, column in columns.items()
    if not column.is_label
}


def checked_model(access: object, tasks: object, max_hops: object) -> tuple[str, str, int]:
    if not isinstance(access, str) or access not in ACCESSES:
        raise ValueError(unknown_name("access", access, ACCESSES))
    if not isinstance(tasks, str) or tasks not in TASKS:
        raise ValueError(unknown_name("tasks", tasks, TASKS))
    if type(max_hops) is not int or max_hops < 0:
        max_hops = whole_number("max_hops", max_hops, 0)
    return str(access), str(tasks), max_hops


def by_table(columns: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    for name, values in columns.items():
        tables.setdefault(_TABLE_OF.get(name) or _refuse_column(name), {})[name] = values
    return tables


def _refuse_column(name: str) -> NoReturn:
    if name in TABLES["cells"]:
        raise ValueError(
            f"both cells and users have a column {name!r}; say which, as in "
            f"replace(cells=problem.cells.replace({name}=...))"
        )
    raise ValueError(unknown_name("column", name, [*_TABLE_OF, *SETTINGS]))


def check_types(cells: object, users: object, links: object) -> None:
    for table, kind in ((cells, Cells), (users, Users), (links, Links)):
        if not isinstance(table, kind):
            raise ValueError(
                f"{kind._name} must be a {kind.__name__}, not {type(table).__name__}; "
                f"build one from a dict or DataFrame with {kind.__name__}(**columns)"
            )


def one_row_per_cell_in_use(cells: Cells, users: Users, links: Links) -> Cells:
    """Repeat an all-scalar cell for each index in use. A gap in those is more likely a slip."""
    in_use = np.unique(np.concatenate([users.cell, links.source, links.target]))
    count = max(len(in_use), 1)
    if len(in_use) and in_use[-1] != count - 1:
        return cells
    return Cells(**{name: [values[0]] * count for name, values in cells.to_dict().items()})


def check_references(cells: int, users: Users, links: Links) -> None:
    if cells == 0:
        raise ValueError("cells has no rows; a problem needs at least one cell")
    for table, name in ((users, "cell"), (links, "source"), (links, "target")):
        if table._facts[name][1] >= cells:
            check_indices(TABLES[table._name][name], getattr(table, name), cells)
    if not surely_fits(cells, users._rows):
        users_in_cell = np.bincount(users.cell, minlength=cells)
        check_size(users_in_cell, np.bincount(links.source, minlength=cells))
