"""Figures and tables for a terminal."""

from collections.abc import Sequence

_PREFIXES = (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3))


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """`sides` has `<` or `>` for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{c:{side}{width}}" for c, side, width in zip(row, sides, widths, strict=True))
        for row in rows
    ]


def with_prefix(value: float, unit: str) -> str:
    """Three digits, as in "1.7 GHz"."""
    rounded = float(f"{value:.3g}")
    prefix, size = next(((p, size) for p, size in _PREFIXES if rounded >= size), ("", 1.0))
    return f"{rounded / size:.3g} {prefix}{unit}"
