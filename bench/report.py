"""Markdown tables, and the figures in them."""

from collections.abc import Iterable, Mapping
from math import isnan


def print_table(title: str, note: str, rows: Iterable[Mapping[str, object]]) -> None:
    """Each row is printed as soon as it is measured. The first one's keys are the header."""
    print(f"\n## {title}\n\n{note}\n", flush=True)
    for index, row in enumerate(rows):
        if index == 0:
            print(_line(row), _line("---" for _ in row), sep="\n")
        print(_line(row.values()), flush=True)


def _line(cells: Iterable[object]) -> str:
    return "| " + " | ".join(f"{c:,}" if isinstance(c, int) else str(c) for c in cells) + " |"


def duration(seconds: float) -> str:
    if isnan(seconds):
        return "-"
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{_figure(seconds / size)} {unit}"
    return f"{_figure(seconds / 1e-6)} µs"


def times(ratio: float) -> str:
    return "-" if isnan(ratio) else f"{_figure(ratio)}x"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
