"""A report's charts and map, as inline SVG whose words stay text."""

from collections.abc import Iterator
from math import ceil, floor, log10

import numpy as np

from ..._model.columns import Floats, Mask
from ..pictures.basemap import Basemap
from ..usage import Usage
from ..wording import full_names, label
from .markup import figure, text

_CHART_WIDTH, _CHART_HEIGHT = 400, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 380, 34, 204
# Values that span more than this ratio get a logarithmic axis.
_LOGARITHMIC = 30
_TICK_SPACING = 34

_MAP_WIDTH, _MAX_MAP_HEIGHT, _MARGIN = 800, 600, 36
_MAX_NUMBERED, _MAX_LINKS_DRAWN = 60, 5000
_PIN_RADIUS, _LETTER_WIDTH, _LINE_HEIGHT = 12, 7.5, 16


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** floor(log10(value))
    return max(step * power for step in (0.5, 1, 2, 5) if step * power <= value)


def _ticks(low: float, high: float) -> Floats:
    step = _round_down((high - low) / 2.5)
    return np.arange(floor(low / step), ceil(high / step - 1e-9) + 1, dtype=np.float64) * step


def _points(x: Floats, y: Floats) -> str:
    return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))


def budget_chart(
    title: str, budgets: Floats, values: Floats, *, bounds: Floats | None = None, caption: str
) -> str:
    """Costs if they come with `bounds`, and else percentages. The budgets differ, and ascend."""
    least, most = float((values if bounds is None else bounds).min()), float(values.max())
    is_log = bounds is not None and most > _LOGARITHMIC * least > 0
    if is_log:
        first, last = floor(log10(least)), ceil(log10(most))
        step = ceil((last - first) / 6)
        ticks: Floats = np.array([10.0**power for power in range(first, last + step, step)])
    else:
        ticks = _ticks(min(least, 99.0), 100.0) if bounds is None else _ticks(0.0, most or 1.0)

    def height(of: Floats) -> Floats:
        ends = ticks[[0, -1]]
        scaled, ends = (np.log(of), np.log(ends)) if is_log else (of, ends)
        return np.interp(scaled, ends, [_BOTTOM, _TOP])

    x, y = np.interp(budgets, budgets[[0, -1]], [_LEFT + 14, _RIGHT - 6]), height(values)
    parts = [f'<text y="14" font-weight="600">{text(title)}</text>']
    for tick, at in zip(ticks, height(ticks), strict=True):
        parts.append(
            f'<path class="grid" d="M{_LEFT},{at:.1f}H{_RIGHT}"/><text x="{_LEFT - 6}" '
            f'y="{at + 4:.1f}" text-anchor="end">{tick:.4g}{"%" * (bounds is None)}</text>'
        )
    parts.append(f'<polyline class="series" points="{_points(x, y)}"/>')
    if bounds is not None:
        parts.append(f'<polyline class="bound" points="{_points(x, height(bounds))}"/>')
    free_from = 0.0
    for budget, a, b in zip(budgets, x, y, strict=True):
        parts.append(f'<circle class="point" cx="{a:.1f}" cy="{b:.1f}" r="4"/>')
        if a >= free_from:
            parts.append(f'<text x="{a:.1f}" y="{_BOTTOM + 19}" text-anchor="middle">')
            parts.append(f"{budget:g}</text>")
            free_from = a + max(_TICK_SPACING, _LETTER_WIDTH * (len(f"{budget:g}") + 1))
    parts.append(f'<text x="{(_LEFT + _RIGHT) / 2}" y="243" text-anchor="middle">Budget</text>')
    caption += " The scale is logarithmic." * is_log
    return figure(_svg("chart", title, _CHART_WIDTH, _CHART_HEIGHT, parts), caption)


def _svg(kind: str, title: str, width: float, height: float, parts: list[str]) -> str:
    size = f'viewBox="0 0 {width:.0f} {height:.0f}"'
    return f'<svg class="{kind}" {size} aria-label="{text(title)}">{"".join(parts)}</svg>'


def site_map(usage: Usage, standing: Mask) -> str:
    """The servers, of which the `standing` ones are grey; the traffic; and who is dropped."""
    problem, basemap = usage.problem, Basemap(usage.problem)
    every = np.vstack([basemap.places, basemap.user_places])
    middle, span = (every.min(axis=0) + every.max(axis=0)) / 2, np.ptp(every, axis=0)
    scale = 1 / (max(span / (np.array([_MAP_WIDTH, _MAX_MAP_HEIGHT]) - 2 * _MARGIN)) or 1.0)
    height = scale * span[1] + 2 * _MARGIN + _LINE_HEIGHT
    drawn = (every - middle) * [scale, -scale] + [_MAP_WIDTH / 2, (height - _LINE_HEIGHT) / 2]
    sites, users = drawn[: len(problem.cells)], drawn[len(problem.cells) :]

    is_lost = usage.is_dropped[basemap.users]
    unplaced = np.setdiff1d(np.flatnonzero(usage.is_dropped), basemap.users)
    lost = np.vstack([users[is_lost], sites[np.unique(problem.users.cell[unplaced])]])
    has_server = problem.cells.server_hz > 0
    dots = "".join(f"M{x:.0f},{y:.0f}h.1" for x, y in users[~is_lost])
    squares = "".join(f"M{x - 3:.0f},{y - 3:.0f}h6v6h-6z" for x, y in sites[~has_server])
    crosses = "".join(f"M{x - 5:.0f},{y - 5:.0f}l10,10m0,-10l-10,10" for x, y in lost)
    parts = [
        *_links(usage, sites, basemap.is_cloud),
        f'<path class="user" d="{dots}"/><path class="site" d="{squares}"/>',
        *_servers(usage, sites, standing),
        f'<path class="lost" d="{crosses}"/>',
    ]
    is_placed = problem.cells.x_m is not None
    if is_placed and span.any():
        metres = _round_down(_MAP_WIDTH / 5 / scale)
        length = f"{metres / 1e3:g} km" if metres >= 1e3 else f"{metres:g} m"
        parts.append(
            f'<path class="site" d="M12,{height - 12:.0f}h{metres * scale:.1f}"/>'
            f'<text x="12" y="{height - 18:.0f}">{length}</text>'
        )
    is_grey = standing & has_server
    legend = {
        f"Blue discs are {'new ' * bool(is_grey.any())}servers.": (has_server & ~standing).any(),
        "Grey discs are servers that stand already.": is_grey.any(),
        "Squares are sites without a server.": squares,
        "Blue lines carry forwarded work.": usage.link_bits.any(),
        "Dots are users.": dots,
        f"Red crosses mark {'the sites of ' * bool(len(unplaced))}users who lose work.": crosses,
        "Far-off sites are moved to the edge.": basemap.far_m.any(),
        "The sites have no positions, so this is a diagram and not to scale.": not is_placed,
    }
    caption = " ".join(sentence for sentence, applies in legend.items() if applies)
    return figure(_svg("map", "Map of the sites", _MAP_WIDTH, height, parts), caption)


def _links(usage: Usage, sites: Floats, is_cloud: Mask) -> Iterator[str]:
    links, bits = usage.problem.links, usage.link_bits

    def line(link: int) -> str:
        (x, y), (to_x, to_y) = sites[links.source[link]], sites[links.target[link]]
        return f"M{x:.0f},{y:.0f}L{to_x:.0f},{to_y:.0f}"

    if len(links) <= _MAX_LINKS_DRAWN:
        rows = np.flatnonzero(~is_cloud[links.target] & (links.rate_bps > 0)).tolist()
        yield f'<path class="link" d="{"".join(map(line, rows))}"/>'
    most = bits.max(initial=0.0)
    for link in np.argsort(-bits)[: min(np.count_nonzero(bits), _MAX_LINKS_DRAWN)].tolist():
        width = 1 + 3 * np.sqrt(bits[link] / most)
        yield f'<path class="traffic" stroke-width="{width:.1f}" d="{line(link)}"/>'


def _servers(usage: Usage, sites: Floats, standing: Mask) -> Iterator[str]:
    """A disc with the cell's number, and its name where that covers nothing else."""
    cells = usage.problem.cells
    servers, names = np.flatnonzero(cells.server_hz).tolist(), full_names(cells)
    is_numbered = len(servers) <= _MAX_NUMBERED
    for cell in servers:
        (x, y), number = sites[cell], f'<text y="3.5">{cell}</text>' * is_numbered
        yield (
            f'<g transform="translate({x:.0f},{y:.0f})"><title>{text(names[cell])}</title>'
            f'<g class="pin"><circle class="server{" standing" * bool(standing[cell])}" '
            f'r="{_PIN_RADIUS if is_numbered else 4}"/>{number}</g></g>'
        )
    if cells.name is None or not is_numbered:
        return
    taken = [(x - _PIN_RADIUS, x + _PIN_RADIUS, y) for x, y in sites[servers]]
    for cell in servers:
        (x, y), name = sites[cell], label(cells, cell)
        width = _LETTER_WIDTH * sum(1 if letter < "\u1100" else 2 for letter in name)
        for anchor, side in (("start", 1), ("end", -1)):
            near = x + side * (_PIN_RADIUS + 3)
            left, right = sorted([near, near + side * width])
            covers = any(a < right and left < b and abs(y - c) < _LINE_HEIGHT for a, b, c in taken)
            if not covers and left > 0 and right < _MAP_WIDTH:
                taken.append((left, right, y))
                place = f'x="{near:.0f}" y="{y + 4:.0f}" text-anchor="{anchor}"'
                yield f'<text class="name" {place}>{text(name)}</text>'
                break
