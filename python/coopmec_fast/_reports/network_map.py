"""A map of the network: each server's load and price, and the work that is forwarded."""

from typing import Any

import numpy as np

from .._model.columns import Floats
from .._model.problem import Problem
from .._model.solution import Solution
from .._support.atomic import PathLike
from .._support.text_table import with_prefix
from .canvas import GREY, ORANGE, literal, new_figure, plotting, save_figure
from .layout import places_of
from .usage import Usage, check_pair, label

_MOST_LABELS = 12
_MARKS = "ABC"
_MOST_USERS_DRAWN = 20_000
_BOX = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}


def plot_network(
    problem: Problem, solution: Solution, path: PathLike | None = None, *, axes: Any = None
) -> Any:
    """Draw the map, on `axes` if given, and save it if `path` is. Returns the matplotlib figure.

    Cells without positions are placed by their links.
    """
    check_pair(problem, solution, "a map")
    axes = new_figure(8.5, 7).subplots() if axes is None else axes
    usage, places = Usage(problem, solution), places_of(problem)
    _draw_ground(axes, problem, places)
    _draw_forwarding(axes, problem, usage, places)
    _draw_servers(axes, problem, solution, usage, places)
    _name_servers(axes, problem, solution, usage, places)
    axes.set_title(f"Network: {solution.energy_j:.6g} J, {solution.status}")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=3, frameon=False, fontsize=8)
    if problem.cells.x_m is None:
        axes.set_axis_off()
    else:
        axes.set(xlabel="x (m)", ylabel="y (m)")
    save_figure(axes.figure, path)
    return axes.figure


def _draw_ground(axes: Any, problem: Problem, places: Floats) -> None:
    links, users = problem.links, problem.users
    ends = np.stack([places[links.source], places[links.target]], axis=1)[links.rate_bps > 0]
    lines = plotting("collections").LineCollection(ends, colors="0.85", linewidths=0.6, zorder=1)
    axes.add_collection(lines).set_label("link" if len(ends) else None)
    if users.x_m is not None and problem.cells.x_m is not None and len(users) <= _MOST_USERS_DRAWN:
        axes.scatter(users.x_m, users.y_m, s=4, color="0.6", linewidths=0, label="user")


def _draw_forwarding(axes: Any, problem: Problem, usage: Usage, places: Floats) -> None:
    used = np.flatnonzero(usage.link_bits)
    if not len(used):
        return
    bits, most = usage.link_bits[used], usage.link_bits.max()
    start = places[problem.links.source[used]]
    span = places[problem.links.target[used]] - start
    scale = min(1.0, 4 / len(problem.cells) ** 0.4)
    widths = scale * (0.5 + 4.5 * bits / most)
    ends = np.stack([start, start + span], axis=1)
    lines = plotting("collections").LineCollection(ends, colors=ORANGE, linewidths=widths, zorder=2)
    axes.add_collection(lines).set_label(f"forwarded, up to {with_prefix(most, 'bit')}")
    # Heads stand part of the way along, where no server hides them.
    turn = plotting("transforms").Affine2D
    head = np.array([[1.0, 0.0], [-1.0, 0.7], [-1.0, -0.7]])
    angles = np.arctan2(span[:, 1], span[:, 0])
    heads = plotting("collections").PolyCollection(
        [turn().rotate(angle).transform(head) for angle in angles],
        sizes=(2 * scale + 1.2 * widths) ** 2,
        offsets=start + 0.62 * span,
        offset_transform=axes.transData,
        facecolors=ORANGE,
        zorder=2,
    )
    heads.set_transform(turn())
    axes.add_collection(heads, autolim=False)


def _draw_servers(
    axes: Any, problem: Problem, solution: Solution, usage: Usage, places: Floats
) -> None:
    """A ring's area is the server's speed, and the disc inside it is the load."""
    cells, price = problem.cells, solution.server_price * 1e9
    area = min(900, 12_000 / len(cells)) / (cells.server_hz.max() or 1.0)
    ring = {"facecolors": "white", "edgecolors": GREY, "linewidths": 0.7, "zorder": 3}
    axes.scatter(*places.T, s=np.maximum(area * cells.server_hz, 2), **ring)
    axes.scatter([], [], s=40, label="server: ring = speed, disc = load", **ring)
    colours = {"c": price, "cmap": "viridis", "vmin": 0, "vmax": price.max() or 1.0}
    discs = axes.scatter(*places.T, s=area * usage.load_hz, linewidths=0, zorder=4, **colours)
    axes.figure.colorbar(discs, ax=axes, shrink=0.7, label="Server price (J saved per extra GHz)")


def _name_servers(
    axes: Any, problem: Problem, solution: Solution, usage: Usage, places: Floats
) -> None:
    """In a city only the dearest are marked, by letters that a key explains."""
    cells, style = problem.cells, {"fontsize": 8, "bbox": _BOX, "zorder": 5}
    above = {"textcoords": "offset points", "ha": "center", **style}

    def caption(cell: int, width: int) -> str:
        return f"{literal(label(cells, cell, width))}: {usage.load_share[cell]:.0%} load"

    if len(cells) <= _MOST_LABELS:
        for cell, place in enumerate(places):
            axes.annotate(caption(cell, 24), place, (0, 20), **above)
        return
    key, dearest = ["Dearest servers"], np.argsort(-solution.server_price, kind="stable")
    for letter, cell in zip(_MARKS, dearest.tolist(), strict=False):
        axes.annotate(letter, places[cell], (0, 8), weight="bold", **above)
        key.append(f"{letter}  {caption(cell, 50)}")
    axes.text(0.02, 0.98, "\n".join(key), transform=axes.transAxes, va="top", **style)
