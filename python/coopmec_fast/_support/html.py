"""Small tables for a notebook."""

from collections.abc import Iterable, Sequence
from html import escape


def html_text(text: str, bold: bool = False) -> str:
    return f"<p><b>{escape(text)}</b></p>" if bold else f"<p>{escape(text)}</p>"


def html_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = "".join(_row("td", row) for row in rows)
    return f"<table><thead>{_row('th', header)}</thead><tbody>{lines}</tbody></table>"


def _row(tag: str, values: Iterable[object]) -> str:
    texts = (f"{value:.6g}" if isinstance(value, float) else str(value) for value in values)
    return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"
