"""`plot_network`: whose work each server does and at what price, and what is forwarded."""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np

from ..._model.columns import LOCAL, Floats, Indices, Mask
from ..._model.problem import Problem
from ..._model.solution import Solution
from ..._support.atomic import PathLike
from ..._support.formatting import counted, with_prefix
from ..usage import Usage, with_allocation
from ..wording import share_text, speed_text
from .basemap import Basemap
from .canvas import (
    BLUE,
    GREEN,
    GREY,
    LEGEND,
    ORANGE,
    PINK,
    RED,
    SKY,
    LabelFonts,
    axes_or_new,
    plotting,
    save_figure,
)

_MAX_LABELS = 12
_MAX_FAR_LABELS = 5
_MARKS = "ABC"
_TEXT = {
    "fontsize": 8,
    "zorder": 5,
    "bbox": {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
}
_ABOVE = {"textcoords": "offset points", "ha": "center", **_TEXT}
_EDGE = {"edgecolors": GREY, "linewidths": 0.5}
_LARGEST_AREA, _LARGEST_IN_KEY = 900, 200
_MARK = {"weight": "bold", "bbox": None, "fontsize": 9}
# Values that span more than this are coloured on a logarithmic scale.
_WIDE = 30
# A map that spans more than this has its axes in kilometres.
_MAX_SPAN_M = 10e3


def plot_network(
    problem: Problem, solution: Solution, path: PathLike | None = None, *, axes: Any = None
) -> Any:
    """Draw a solution as a map: each server's work and price, the forwarded bits, and the users.

    Cells without positions are placed by their links.

    Args:
        problem: The problem that was solved; for a row of a batch, `batch.problem(i)`.
        solution: Its `Solution`.
        path: A file to save it in, ending in .png, .pdf, .svg, .jpg or .eps; by default none.
        axes: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The matplotlib figure. A notebook shows it, and no window is opened.

    Raises:
        ValueError: If the solution is that of another problem, or has no allocation.
        ImportError: If matplotlib is not installed.
    """
    usage = Usage(problem, with_allocation(problem, solution, "a map"))
    axes = axes_or_new(axes, 9, 7.2)
    draw_map(axes, usage, LabelFonts())
    save_figure(axes.figure, path)
    return axes.figure


def _draw_links(axes: Any, usage: Usage, basemap: Basemap) -> None:
    """The map's links, and the work that crosses them."""
    links = usage.problem.links
    ends = np.stack([basemap.places[links.source], basemap.places[links.target]], axis=1)
    to_cloud = basemap.is_cloud[links.target] | basemap.is_cloud[links.source]
    is_built = (links.rate_bps > 0) & (links.capacity_bps > 0) & ~to_cloud
    lines = plotting("collections").LineCollection(
        ends[is_built], colors="0.85", linewidths=0.6, zorder=1
    )
    axes.add_collection(lines).set_label("link" if is_built.any() else None)
    scale = min(1.0, 4 / len(usage.problem.cells) ** 0.4)
    widths = scale * (0.5 + 4.5 * usage.link_bits / (usage.link_bits.max(initial=0) or 1.0))
    is_scarce = usage.is_scarce_link
    kinds = [
        ("forwarded", ~to_cloud & ~is_scarce, {"color": ORANGE, "zorder": 2}),
        ("over a scarce link", ~to_cloud & is_scarce, {"color": RED, "zorder": 2}),
    ]
    for name, chosen, colour in (
        ("to the cloud", to_cloud & ~is_scarce, SKY),
        ("to the cloud (scarce)", to_cloud & is_scarce, BLUE),
    ):
        if len(usage.problem.cells) <= _MAX_LABELS:
            kinds.append((name, chosen, {"color": colour, "zorder": 1.5}))
        else:
            _draw_cloud_senders(axes, usage, basemap, chosen, color=colour, label=name)
    for name, chosen, style in kinds:
        used: Indices = np.flatnonzero(chosen & (usage.link_bits > 0))
        if len(used):
            lines = plotting("collections").LineCollection(
                ends[used], linewidths=widths[used], **style
            )
            most = with_prefix(usage.link_bits[used].max(), "bit")
            axes.add_collection(lines).set_label(f"{name}, up to {most}")
            _draw_heads(axes, ends[used], 2 * scale + 1.2 * widths[used], style)


def _draw_cloud_senders(
    axes: Any, usage: Usage, basemap: Basemap, chosen: Mask, color: str, label: str
) -> None:
    """In a city, a line from every site would hide all else, so each gets a short arrow."""
    used = np.flatnonzero(chosen & (usage.link_bits > 0))
    if len(used):
        bits, places = usage.link_bits[used], basemap.places[usage.problem.links.source[used]]
        arrow = [(-0.1, 0), (-0.1, 0.6), (-0.3, 0.6), (0, 1), (0.3, 0.6), (0.1, 0.6), (0.1, 0)]
        largest = min(2000, 100_000 / len(usage.problem.cells))
        sizes = largest * (0.2 + 0.8 * bits / usage.link_bits.max())
        label = f"{label}, up to {with_prefix(bits.max(), 'bit')}"
        axes.scatter(
            *places.T, s=sizes, marker=arrow, color=color, linewidths=0, label=label, zorder=4.2
        )


def _draw_heads(axes: Any, ends: Floats, sizes: Floats, style: dict[str, Any]) -> None:
    """They stand part of the way along, where no server hides them."""
    start, span = ends[:, 0], ends[:, 1] - ends[:, 0]
    turn = plotting("transforms").Affine2D
    head = np.array([[1.0, 0.0], [-1.0, 0.7], [-1.0, -0.7]])
    heads = plotting("collections").PolyCollection(
        [turn().rotate(angle).transform(head) for angle in np.arctan2(span[:, 1], span[:, 0])],
        sizes=sizes**2,
        offsets=start + 0.62 * span,
        offset_transform=axes.transData,
        linewidths=0,
        **style,
    )
    heads.set_transform(turn())
    axes.add_collection(heads, autolim=False)


def _draw_servers(axes: Any, usage: Usage, basemap: Basemap) -> Floats:
    """A disc's area is the speed, and an arc around it is the share of other cells' work.

    Returns the area at each cell.
    """
    speed_hz, places = usage.problem.cells.server_hz, basemap.places
    exists = speed_hz > 0
    largest = min(_LARGEST_AREA, 10_000 / max(exists.sum(), len(exists) / 2))
    fastest_hz = speed_hz[~basemap.is_cloud & (speed_hz < inf)].max(initial=0) or 1.0
    areas = np.clip(largest * (speed_hz / fastest_hz), 2, largest)
    areas[basemap.is_cloud] = _LARGEST_AREA
    if not exists.all():
        style = {"marker": "s", "color": GREY, "linewidths": 0, "label": "site without a server"}
        axes.scatter(*places[~exists].T, s=min(20, largest / 12), zorder=3, **style)
    if exists.any():
        _draw_guests(axes, usage.guest_share * ~basemap.is_cloud, places, areas)
        key = "server, by speed; white if unused"
        axes.scatter([], [], s=40, facecolors="white", label=key, **_EDGE)
        colours = _colours(axes, usage, basemap)[exists]
        axes.scatter(*places[exists].T, s=areas[exists], zorder=4, facecolors=colours, **_EDGE)
    return areas


def _colours(axes: Any, usage: Usage, basemap: Basemap) -> Floats:
    """A colour for each cell. Draws the scale too, if any server is used."""
    is_used = usage.cycles > 0
    if not usage.is_priced:
        meaning = f"Share of its cycles used in {1e3 * usage.period_s:,.4g} ms (%)"
        values = 100 * usage.server_use
    else:
        meaning, values = "Server price (J saved per extra GHz)", 1e9 * usage.solution.server_price
    scale = _scale(values[is_used & ~basemap.is_cloud])  # A cloud's value is nearly 0.
    # Without its darkest part, which would hide the arcs.
    shades = plotting().colormaps["viridis"](np.linspace(0.3, 1, 128))
    palette = plotting("cm").ScalarMappable(scale, plotting("colors").ListedColormap(shades))
    if is_used.any():
        axes.figure.colorbar(palette, ax=axes, shrink=0.7, label=meaning)
    return np.where(is_used[:, None], palette.to_rgba(np.maximum(values, scale.vmin)), 1.0)


def _scale(values: Floats) -> Any:
    colors, known = plotting("colors"), values[values > 0]
    if len(known) and known.max() > _WIDE * np.quantile(known, 0.25):
        return colors.LogNorm(np.quantile(known, 0.05), known.max())
    return colors.Normalize(0, known.max(initial=0) or 1.0)


def _draw_guests(axes: Any, shares: Floats, places: Floats, areas: Floats) -> None:
    """Wedges behind the discs, clockwise from the top."""
    hosts = np.flatnonzero(shares)
    if not len(hosts):
        return
    angles = 2 * np.pi * shares[hosts, None] * np.linspace(0, 1, 40)
    rims = np.stack([np.sin(angles), np.cos(angles)], axis=2)
    radii = 0.6 * np.sqrt(areas[hosts]) + 1
    wedges = plotting("collections").PolyCollection(
        np.concatenate([np.zeros((len(hosts), 1, 2)), rims], axis=1),
        sizes=radii**2,
        offsets=places[hosts],
        offset_transform=axes.transData,
        facecolors="black",
        linewidths=0,
        zorder=3,
        label="arc: share forwarded to it",
    )
    wedges.set_transform(plotting("transforms").Affine2D())
    axes.add_collection(wedges, autolim=False)


def _name_servers(
    axes: Any, usage: Usage, basemap: Basemap, fonts: LabelFonts, lift: Floats
) -> str:
    """In a city only the leading ones are marked, by letters. Returns the key to those."""
    cells = usage.problem.cells
    named = np.flatnonzero(basemap.is_cloud | (len(cells) <= _MAX_LABELS))
    for cell in {*named.tolist(), *np.flatnonzero(basemap.far_m)[:_MAX_FAR_LABELS].tolist()}:
        text = _caption(usage, basemap, fonts, cell, 24)
        axes.annotate(text, basemap.places[cell], (0, lift[cell]), **_ABOVE, **fonts.style)
    used = np.flatnonzero((usage.cycles > 0) & ~basemap.is_cloud)
    if len(cells) <= _MAX_LABELS or not len(used):
        return ""
    rank = usage.server_rank[used]
    key = ["Servers with the highest price" if usage.is_priced else "Busiest servers"]
    for letter, cell in zip(_MARKS, used[np.argsort(-rank, kind="stable")].tolist(), strict=False):
        axes.annotate(letter, basemap.places[cell], (0, lift[cell] - 4), **_ABOVE | _MARK)
        key.append(f"{letter}  {_caption(usage, basemap, fonts, cell, 70)}")
    return "\n".join(key)


def _caption(usage: Usage, basemap: Basemap, fonts: LabelFonts, cell: int, width: int) -> str:
    cells = usage.problem.cells
    name, speed_hz = fonts.name(cells, cell, width), cells.server_hz[cell]
    if basemap.is_cloud[cell]:
        name = name if cells.name else f"{name} (cloud)"
    elif not cells.name:
        name = f"{'Server' if speed_hz else 'Cell'} {name}"
    if basemap.is_cloud[cell] or speed_hz == inf:
        name += f", {speed_text(speed_hz)}"
    if basemap.far_m[cell]:
        name += f" ({basemap.far_m[cell] / 1e3:,.{int(basemap.far_m[cell] < 1e4)}f} km away)"
    if not usage.cycles[cell]:
        return f"{name}: unused" if speed_hz else name
    if usage.problem.tasks == "whole":
        return f"{name}: {counted(usage.tasks[cell], 'task')}"
    return f"{name}: {share_text(usage.cycles[cell] / usage.cycles.sum())} of the work"


def draw_map(axes: Any, usage: Usage, fonts: LabelFonts) -> None:
    basemap = Basemap(usage.problem)
    _draw_links(axes, usage, basemap)
    _draw_users(axes, usage, basemap)
    areas = _draw_servers(axes, usage, basemap)
    key = _name_servers(axes, usage, basemap, fonts, 0.6 * np.sqrt(areas) + 7)
    axes.set_title(_title(usage, basemap), fontsize=10)
    span_m = _set_limits(axes, np.vstack([basemap.places, basemap.user_places]))
    font = {"family": fonts.style["fontfamily"], "size": LEGEND["fontsize"]}
    legend = axes.legend(ncols=3, title=key, title_fontproperties=font, alignment="left", **LEGEND)
    for handle in legend.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes(np.minimum(handle.get_sizes(), _LARGEST_IN_KEY))
    if usage.problem.cells.x_m is None:
        axes.set_axis_off()
    elif span_m <= _MAX_SPAN_M:
        axes.set(xlabel="x (m)", ylabel="y (m)")
    else:
        axes.set(xlabel="x (km)", ylabel="y (km)")
        axes.xaxis.set_major_formatter(_in_kilometres)
        axes.yaxis.set_major_formatter(_in_kilometres)


def _set_limits(axes: Any, places: Floats) -> float:
    """Around all places, with room for labels, and never a narrow strip. Returns their span."""
    low, high = places.min(axis=0), places.max(axis=0)
    span = float((high - low).max()) or 1.0
    half = np.maximum((high - low) / 2 + 0.09 * span, span * np.array([0.65, 0.55]))
    xlim, ylim = np.transpose([(low + high) / 2 - half, (low + high) / 2 + half])
    axes.set(xlim=xlim, ylim=ylim, aspect="equal")
    return span


def _in_kilometres(metres: float, _: object) -> str:
    return f"{metres / 1e3 + 0.0:,.7g}"


def _title(usage: Usage, basemap: Basemap) -> str:
    solution, far = usage.solution, int(np.count_nonzero(basemap.far_m))
    tasks, notes = counted(usage.has_task.sum(), "task"), []
    if usage.problem.tasks == "whole":
        notes.append(f"{usage.is_served.sum() - len(usage.flows):,} on phones")
    if usage.uses_channel.any():
        notes.append(f"{usage.uses_channel.sum():,} sent through another cell")
    if usage.is_dropped.any():
        notes.append(f"{usage.is_dropped.sum():,} {_dropped_text(usage)}")
    lines = [
        f"Cost {solution.cost_j:.6g} J ({solution.status})",
        f"{tasks}: {', '.join(notes)}" if notes else "",
        f"{counted(far, 'far-off site')} moved to the edge" if far else "",
    ]
    return "\n".join(filter(None, lines))


def _dropped_text(usage: Usage) -> str:
    return "dropped" + " in part or whole" * bool((usage.is_dropped & usage.is_served).any())


def _draw_users(axes: Any, usage: Usage, basemap: Basemap) -> None:
    """With whole tasks, each in the colour of where its task runs."""
    rows, places = basemap.users, basemap.user_places
    run_at, via, is_dropped = (
        v[rows] for v in (usage.solution.run_at, usage.via, usage.is_dropped)
    )
    kinds = [("user", ~is_dropped, "0.6")]
    if usage.problem.tasks == "whole":
        kinds = [
            ("task on its phone", run_at == LOCAL, "0.5"),
            ("task at its base station", run_at == via, GREEN),
            ("task forwarded", (run_at >= 0) & (run_at != via), PINK),
        ]
    size = 4 if len(kinds) == 1 else float(np.clip(2000 / max(len(rows), 1), 6, 20))
    for name, chosen, colour in kinds:
        if chosen.any():
            axes.scatter(
                *places[chosen].T, s=size, color=colour, linewidths=0, label=name, zorder=2.5
            )
    # A user who has no place on the map stands at its cell.
    every = basemap.places[usage.problem.users.cell]
    every[rows] = places
    if (moved := usage.uses_channel).any():
        ends = np.stack([every[moved], basemap.places[usage.via[moved]]], axis=1)
        style = {"colors": "black", "linewidths": 0.5, "linestyles": ":", "zorder": 2.4}
        lines = plotting("collections").LineCollection(ends, **style)
        axes.add_collection(lines).set_label("sent through another cell")
    if usage.is_dropped.any():
        style = {"marker": "x", "color": "red", "linewidths": 1, "zorder": 4.5}
        axes.scatter(
            *every[usage.is_dropped].T, s=18, label=f"task {_dropped_text(usage)}", **style
        )
