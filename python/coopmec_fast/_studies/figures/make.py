"""Makes a figure: the CSV file of its numbers, and its picture."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._files.csv_writer import write_csv
from ..._model.columns import Floats
from ..sweeps.journal import checked_path
from .averages import Averages, average
from .catalogue import FIGURES, Figure, Study
from .drawing import draw

VERSION = 1


def check_files(name: str, paths: list[Path]) -> None:
    """A figure replaces its earlier self, but never another table, like a problem's users.csv."""
    for path in paths:
        checked_path("output", path, path.suffix)
    table, figure = paths[0], FIGURES[name]
    start = f"{figure.curves},{figure.x.column},{figure.y.column},{figure.y.column}_low,".encode()
    if table.exists():
        with table.open("rb") as stream:
            if stream.read(len(start)) != start:
                raise ValueError(f"{table} exists, and is not this figure's; choose another folder")


def make_figure(name: str, study: Study, table: Path, picture: Path | None = None) -> Averages:
    figure = FIGURES[name]
    averages = average(figure.sample(figure, study), figure.reference)
    write_csv(table, _columns(figure, averages))
    if picture:
        size = "" if figure.curves == "task_bits" else f"Tasks of {study.task_bits / 1e3:g} kbit. "
        draw(figure, averages, f"{size}Seed {study.seed}.", picture)
    return averages


def _columns(figure: Figure, averages: Averages) -> dict[str, Any]:
    """One row for each point of each curve."""
    samples = averages.samples
    columns: dict[str, Any] = {
        figure.curves: np.repeat(samples.curves, len(samples.x)),
        figure.x.column: np.tile(samples.x, len(samples.curves)),
    }
    for name, band in ((figure.y.column, averages.mean), ("change_percent", averages.change)):
        for suffix, values in zip(("", "_low", "_high"), band, strict=True):
            columns[name + suffix] = _with_blanks(values.ravel())
    counts = {status: averages.count(status) for status in ("infeasible", "unsolved")}
    counts = {"averaged": averages.shown * averages.shared.sum(), **counts}
    columns |= {f"drops_{name}": values.ravel() for name, values in counts.items()}
    return columns | {"version": np.full(averages.shown.size, VERSION)}


def _with_blanks(values: Floats) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]
