"""`plot_network`: whose work each server does and at what price, and what is forwarded."""

from typing import Any

import numpy as np

from ..._model.columns import Floats, Indices
from ..._model.problem import Problem
from ..._model.solution import Solution
from ..._support.atomic import PathLike
from ..._support.formatting import counted, with_prefix
from ..usage import Usage, with_allocation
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
    new_figure,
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
_LARGEST_AREA = 900
_MARK = {"weight": "bold", "bbox": None, "fontsize": 9}
# Values that span more than this are coloured on a logarithmic scale.
_WIDE = 30


def plot_network(
    problem: Problem, solution: Solution, path: PathLike | None = None, *, axes: Any = None
) -> Any:
    """Draw the map, on `axes` if given, and save it if `path` is. Returns the matplotlib figure.

    Cells without positions are placed by their links.
    """
    usage = Usage(problem, with_allocation(problem, solution, "a map"))
    axes = new_figure(8.5, 7).subplots() if axes is None else axes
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
    # In a city, every cell's line to the cloud would hide all else.
    faint = {"alpha": scale**2, "zorder": 1.5}
    for name, chosen, style in (
        ("forwarded", ~to_cloud & ~usage.is_full, {"color": ORANGE, "zorder": 2}),
        ("over a full link", ~to_cloud & usage.is_full, {"color": RED, "zorder": 2}),
        ("to the cloud", to_cloud & ~usage.is_full, {"color": SKY, **faint}),
        ("to the cloud, link full", to_cloud & usage.is_full, {"color": BLUE, **faint}),
    ):
        used: Indices = np.flatnonzero(chosen & (usage.link_bits > 0))
        if len(used):
            lines = plotting("collections").LineCollection(
                ends[used], linewidths=widths[used], **style
            )
            most = with_prefix(usage.link_bits[used].max(), "bit")
            axes.add_collection(lines).set_label(f"{name}, up to {most}")
            _draw_heads(axes, ends[used], 2 * scale + 1.2 * widths[used], style)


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


def _draw_servers(axes: Any, usage: Usage, basemap: Basemap, fonts: LabelFonts) -> None:
    """The map's servers: a disc's area is the speed, and an arc around it is the guests' share."""
    speed_hz = usage.problem.cells.server_hz
    largest = min(_LARGEST_AREA, 12_000 / len(speed_hz))
    areas = np.clip(largest * speed_hz / (speed_hz[~basemap.is_cloud].max() or 1.0), 2, largest)
    areas[basemap.is_cloud] = _LARGEST_AREA
    _draw_guests(axes, usage.guest_share * ~basemap.is_cloud, basemap.places, areas)
    key = "server: area = speed, white = idle"
    axes.scatter([], [], s=40, facecolors="white", label=key, **_EDGE)
    meaning, colours = _colours(usage, basemap)
    discs = axes.scatter(*basemap.places.T, s=areas, zorder=4, **colours, **_EDGE)
    axes.figure.colorbar(discs, ax=axes, shrink=0.7, label=meaning)
    _name_servers(axes, usage, basemap, fonts, np.sqrt(areas) / 2 + 7)


def _colours(usage: Usage, basemap: Basemap) -> tuple[str, dict[str, Any]]:
    """What they mean, and the keywords that give them to the discs."""
    is_used = usage.cycles > 0
    if usage.problem.tasks == "whole":
        meaning, values = "Mean delay of its tasks (ms)", 1e3 * usage.mean_finish_s
        scale = _scale(values[is_used])
    else:
        meaning, values = "Server price (J saved per extra GHz)", 1e9 * usage.solution.server_price
        scale = _scale(values[is_used & ~basemap.is_cloud])  # A cloud's price is nearly 0.
    # Without its darkest part, which would hide the arcs.
    shades = plotting().colormaps["viridis"](np.linspace(0.3, 1, 128))
    palette = plotting("colors").ListedColormap(shades).with_extremes(bad="white")
    values = np.where(is_used, np.maximum(values, scale.vmin), np.nan)
    return meaning, {"c": values, "cmap": palette, "norm": scale, "plotnonfinite": True}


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
        label="arc: guests' share of its work",
    )
    wedges.set_transform(plotting("transforms").Affine2D())
    axes.add_collection(wedges, autolim=False)


def _name_servers(
    axes: Any, usage: Usage, basemap: Basemap, fonts: LabelFonts, lift: Floats
) -> None:
    """In a city only the leading ones are marked, by letters that a key explains."""
    cells, is_whole = usage.problem.cells, usage.problem.tasks == "whole"
    named = np.flatnonzero(basemap.is_cloud | (len(cells) <= _MAX_LABELS))
    for cell in {*named.tolist(), *np.flatnonzero(basemap.far_m)[:_MAX_FAR_LABELS].tolist()}:
        text = _caption(usage, basemap, fonts, cell, 24)
        axes.annotate(text, basemap.places[cell], (0, lift[cell]), **_ABOVE, **fonts.style)
    if len(cells) <= _MAX_LABELS:
        return
    rank = (usage.tasks if is_whole else usage.solution.server_price) * ~basemap.is_cloud
    key = ["Busiest servers" if is_whole else "Dearest servers"]
    for letter, cell in zip(_MARKS, np.argsort(-rank, kind="stable").tolist(), strict=False):
        axes.annotate(letter, basemap.places[cell], (0, lift[cell] - 4), **_ABOVE | _MARK)
        key.append(f"{letter}  {_caption(usage, basemap, fonts, cell, 50)}")
    height, side = (0.02, "bottom") if basemap.is_cloud.any() else (0.98, "top")
    style = {"transform": axes.transAxes, "va": side, **_TEXT, **fonts.style}
    axes.text(0.02, height, "\n".join(key), **style)


def _caption(usage: Usage, basemap: Basemap, fonts: LabelFonts, cell: int, width: int) -> str:
    cells = usage.problem.cells
    name = fonts.name(cells, cell, width)
    if basemap.is_cloud[cell]:
        name = name if cells.name else f"{name} (cloud)"
        name += f", {with_prefix(cells.server_hz[cell], 'Hz')}"
    elif not cells.name:
        name = f"Server {name}"
    if basemap.far_m[cell]:
        name += f" ({basemap.far_m[cell] / 1e3:,.{int(basemap.far_m[cell] < 1e4)}f} km away)"
    if not usage.cycles[cell]:
        return f"{name}: idle"
    if usage.problem.tasks == "whole":
        return f"{name}: {counted(usage.tasks[cell], 'task')}"
    if basemap.is_cloud[cell]:
        return f"{name}: {usage.cycles[cell] / usage.cycles.sum():.0%} of the servers' work"
    return f"{name}: {usage.guest_share[cell]:.0%} guests"


def draw_map(axes: Any, usage: Usage, fonts: LabelFonts) -> None:
    basemap = Basemap(usage.problem)
    _draw_links(axes, usage, basemap)
    _draw_users(axes, usage, basemap)
    _draw_servers(axes, usage, basemap, fonts)
    axes.set_title(_title(usage, basemap))
    axes.set_aspect("equal", adjustable="datalim")
    # A margin in the data's own limits, since an equal aspect may use up `margins`.
    low, high = basemap.places.min(axis=0), basemap.places.max(axis=0)
    margin = 0.1 * (high - low).max()
    axes.update_datalim([low - margin, high + margin])
    axes.autoscale_view()
    axes.legend(ncols=3, **LEGEND)
    if usage.problem.cells.x_m is None:
        axes.set_axis_off()
    else:
        axes.set(xlabel="x (m)", ylabel="y (m)")


def _title(usage: Usage, basemap: Basemap) -> str:
    solution, far = usage.solution, int(np.count_nonzero(basemap.far_m))
    notes = [f"Network: {solution.cost_j:.6g} J, {solution.status}"]
    if usage.problem.tasks == "whole":
        local = len(usage.problem.users) - len(usage.flows)
        notes.append(f"{local:,} of {counted(len(usage.problem.users), 'task')} on phones")
    return "; ".join(notes) + f"\n{counted(far, 'far-off site')} moved to the edge" * (far > 0)


def _draw_users(axes: Any, usage: Usage, basemap: Basemap) -> None:
    """With whole tasks, each in the colour of where its task runs."""
    run_at, home = (v[basemap.users] for v in (usage.solution.run_at, usage.problem.users.cell))
    kinds = [("user", np.ones(len(home), dtype=bool), "0.6")]
    if usage.problem.tasks == "whole":
        kinds = [
            ("task on its phone", run_at < 0, "0.5"),
            ("task at its own server", run_at == home, GREEN),
            ("task at another server", (run_at >= 0) & (run_at != home), PINK),
        ]
    size = 4 if len(kinds) == 1 else float(np.clip(2000 / max(len(home), 1), 6, 20))
    for name, chosen, colour in kinds:
        if chosen.any():
            axes.scatter(
                *basemap.user_places[chosen].T,
                s=size,
                color=colour,
                linewidths=0,
                label=name,
                zorder=2.5,
            )
