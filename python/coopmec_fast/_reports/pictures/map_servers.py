"""The map's servers: a disc's area is the speed, and an arc around it is the guests' share."""

from typing import Any

import numpy as np

from ..._model.columns import Floats
from ..._support.text_table import with_prefix
from ..usage import Usage, counted
from .canvas import GREY, plotting
from .ground import Ground
from .lettering import Lettering

_MOST_LABELS = 12
_MOST_FAR_LABELS = 5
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


def draw_servers(axes: Any, usage: Usage, ground: Ground, lettering: Lettering) -> None:
    speed_hz = usage.problem.cells.server_hz
    largest = min(_LARGEST_AREA, 12_000 / len(speed_hz))
    areas = np.clip(largest * speed_hz / (speed_hz[~ground.is_cloud].max() or 1.0), 2, largest)
    areas[ground.is_cloud] = _LARGEST_AREA
    _draw_guests(axes, usage.guest_share * ~ground.is_cloud, ground.places, areas)
    key = "server: area = speed, white = idle"
    axes.scatter([], [], s=40, facecolors="white", label=key, **_EDGE)
    meaning, colours = _colours(usage, ground)
    discs = axes.scatter(*ground.places.T, s=areas, zorder=4, **colours, **_EDGE)
    axes.figure.colorbar(discs, ax=axes, shrink=0.7, label=meaning)
    _name_servers(axes, usage, ground, lettering, np.sqrt(areas) / 2 + 7)


def _colours(usage: Usage, ground: Ground) -> tuple[str, dict[str, Any]]:
    """What they mean, and the keywords that give them to the discs."""
    is_used = usage.cycles > 0
    if usage.problem.tasks == "whole":
        meaning, values = "Mean delay of its tasks (ms)", 1e3 * usage.mean_finish_s
        scale = _scale(values[is_used])
    else:
        meaning, values = "Server price (J saved per extra GHz)", 1e9 * usage.solution.server_price
        scale = _scale(values[is_used & ~ground.is_cloud])  # A cloud's price is nearly 0.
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
    axes: Any, usage: Usage, ground: Ground, lettering: Lettering, lift: Floats
) -> None:
    """In a city only the leading ones are marked, by letters that a key explains."""
    cells, is_whole = usage.problem.cells, usage.problem.tasks == "whole"
    named = np.flatnonzero(ground.is_cloud | (len(cells) <= _MOST_LABELS))
    for cell in {*named.tolist(), *np.flatnonzero(ground.far_m)[:_MOST_FAR_LABELS].tolist()}:
        text = _caption(usage, ground, lettering, cell, 24)
        axes.annotate(text, ground.places[cell], (0, lift[cell]), **_ABOVE, **lettering.style)
    if len(cells) <= _MOST_LABELS:
        return
    rank = (usage.tasks if is_whole else usage.solution.server_price) * ~ground.is_cloud
    key = ["Busiest servers" if is_whole else "Dearest servers"]
    for letter, cell in zip(_MARKS, np.argsort(-rank, kind="stable").tolist(), strict=False):
        axes.annotate(letter, ground.places[cell], (0, lift[cell] - 4), **_ABOVE | _MARK)
        key.append(f"{letter}  {_caption(usage, ground, lettering, cell, 50)}")
    height, side = (0.02, "bottom") if ground.is_cloud.any() else (0.98, "top")
    style = {"transform": axes.transAxes, "va": side, **_TEXT, **lettering.style}
    axes.text(0.02, height, "\n".join(key), **style)


def _caption(usage: Usage, ground: Ground, lettering: Lettering, cell: int, width: int) -> str:
    cells = usage.problem.cells
    name = lettering.name(cells, cell, width)
    if ground.is_cloud[cell]:
        name = name if cells.name else f"{name} (cloud)"
        name += f", {with_prefix(cells.server_hz[cell], 'Hz')}"
    elif not cells.name:
        name = f"Server {name}"
    if ground.far_m[cell]:
        name += f" ({ground.far_m[cell] / 1e3:,.{int(ground.far_m[cell] < 1e4)}f} km away)"
    if not usage.cycles[cell]:
        return f"{name}: idle"
    if usage.problem.tasks == "whole":
        return f"{name}: {counted(usage.tasks[cell], 'task')}"
    if ground.is_cloud[cell]:
        return f"{name}: {usage.cycles[cell] / usage.cycles.sum():.0%} of the servers' work"
    return f"{name}: {usage.guest_share[cell]:.0%} guests"
