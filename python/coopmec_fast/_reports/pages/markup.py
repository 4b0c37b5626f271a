"""The parts of an HTML page. Every function takes plain text, and escapes it."""

from collections.abc import Iterable, Sequence
from html import escape

from ..._files.text import checked_path
from ..._support.atomic import PathLike, atomic_write

# Invisible, but some scripts need them within words.
_JOINERS = "\u200c\u200d"

_STYLE = """
body { margin: 0 auto; padding: 2rem 1rem 3rem; max-width: 56rem; color: #1c2530; background: #fff;
  font: 16px/1.5 system-ui, -apple-system, "Segoe UI", Roboto, sans-serif; overflow-wrap: anywhere }
h1 { font-size: 1.9rem; line-height: 1.2; margin: .2rem 0 .8rem }
h2 { font-size: 1.2rem; margin: 2.4rem 0 .6rem; padding-top: 1rem; border-top: 1px solid #dde2e8 }
p { margin: .5rem 0 }
.note, figcaption, dt, th { color: #566270; font-size: .875rem }
dl, .charts { display: grid; gap: .75rem; margin: 1.2rem 0 }
dl { grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)) }
dl div { background: #f1f4f8; border-radius: 6px; padding: .7rem .9rem }
dd { margin: 0; font-size: 1.45rem; font-weight: 600 }
.charts { grid-template-columns: repeat(auto-fit, minmax(min(20rem, 100%), 1fr)); gap: 1.5rem }
figure { margin: 0; break-inside: avoid }
.scroll { overflow-x: auto; margin: .8rem 0 }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .5rem; text-align: right; border-bottom: 1px solid #e6eaef;
  overflow-wrap: normal }
th { font-weight: 600; vertical-align: bottom }
td { white-space: nowrap }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
td:first-child { white-space: normal; overflow-wrap: anywhere; min-width: 4.5rem }
summary { cursor: pointer; color: #17599c }
svg { display: block; width: 100%; height: auto; font-size: 13px }
svg text { fill: #566270 }
.grid { stroke: #e6eaef }
.series { fill: none; stroke: #17599c; stroke-width: 2.2 }
.bound { fill: none; stroke: #c26a00; stroke-width: 1.8; stroke-dasharray: 5 4 }
.point, .server { fill: #17599c }
.map { background: #f7f9fb; border-radius: 6px; margin-bottom: .4rem }
.link { stroke: #d3dae2; fill: none }
.traffic { stroke: #6ea3d8; stroke-linecap: round }
.user, .lost { fill: none; stroke-linecap: round }
.user { stroke: #7f9c88; stroke-width: 4.5 }
.lost { stroke: #d1242f; stroke-width: 1.8 }
.site { fill: #fff; stroke: #8793a1 }
.server { stroke: #fff; stroke-width: 1.5 }
.standing { fill: #4a5562 }
.pin text { fill: #fff; font-size: 10px; font-weight: 600; text-anchor: middle }
svg .name { fill: #1c2530; stroke: #f7f9fb; stroke-width: 3; paint-order: stroke }
@media (max-width: 34rem) {
  h1 { font-size: 1.45rem } table { font-size: .78rem } th { font-size: .7rem }
  td:first-child { min-width: 3rem }
  th, td { padding: .3rem .2rem } .pin { transform: scale(1.7) } .name { display: none }
  .map { font-size: 24px } .user { stroke-width: 6 } .lost { stroke-width: 3 }
}
"""


def text(plain: str) -> str:
    """Without control characters, which could reorder the text around them."""
    return escape("".join(c if c.isprintable() or c in _JOINERS else " " for c in plain))


def heading(plain: str, level: int = 2) -> str:
    return f"<h{level}>{text(plain)}</h{level}>"


def paragraph(*sentences: str) -> str:
    return f"<p>{text(' '.join(filter(None, sentences)))}</p>"


def note(*sentences: str) -> str:
    return f'<p class="note">{text(" ".join(filter(None, sentences)))}</p>'


def key_figures(figures: dict[str, str]) -> str:
    items = (f"<div><dt>{text(k)}</dt><dd>{text(v)}</dd></div>" for k, v in figures.items())
    return f"<dl>{''.join(items)}</dl>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{text(cell)}</{tag}>' for cell in cells)}</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return (
        f'<div class="scroll"><table><thead>{line("th", header)}</thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def folded(title: str, markup: str) -> str:
    return f"<details><summary>{text(title)}</summary>{markup}</details>"


def figure(markup: str, caption: str) -> str:
    return f"<figure>{markup}<figcaption>{text(caption)}</figcaption></figure>"


def write_page(path: PathLike, title: str, parts: Iterable[str]) -> None:
    """`parts` are markup. The page loads nothing and runs nothing, and its policy forbids both."""
    body = "\n".join(parts)
    with atomic_write(checked_path(path)) as stream:
        stream.write(
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
            f"<title>{text(title)}</title>\n<style>{_STYLE}</style></head>\n"
            f"<body>\n{note(title)}\n{body}\n</body></html>\n"
        )
