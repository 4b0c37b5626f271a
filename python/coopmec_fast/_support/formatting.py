"""Numbers and small tables, for a terminal or a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

_PREFIXES = (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3))


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """`sides` has `<` or `>` for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{c:{side}{width}}" for c, side, width in zip(row, sides, widths, strict=True))
        for row in rows
    ]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_prefix(value: float, unit: str) -> str:
    """Three digits, as in "1.7 GHz"."""
    rounded = float(f"{value:.3g}")
    prefix, size = next(((p, size) for p, size in _PREFIXES if rounded >= size), ("", 1.0))
    return f"{rounded / size:.3g} {prefix}{unit}"


def html_text(text: str, bold: bool = False) -> str:
    return f"<p><b>{escape(text)}</b></p>" if bold else f"<p>{escape(text)}</p>"


def html_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = "".join(_row("td", row) for row in rows)
    return f"<table><thead>{_row('th', header)}</thead><tbody>{lines}</tbody></table>"


def _row(tag: str, values: Iterable[object]) -> str:
    texts = (f"{value:.6g}" if isinstance(value, float) else str(value) for value in values)
    return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"
