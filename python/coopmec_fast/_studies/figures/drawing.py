"""A figure as a picture: the curves, and beside them their paired differences."""

import textwrap
from pathlib import Path
from typing import Any

from ..._model.columns import Floats
from ..._reports.pictures.canvas import BLUE, GREEN, GREY, ORANGE, PINK, new_figure, save_figure
from .averages import Averages
from .catalogue import Figure

# Markers and dashes tell the curves apart in print.
_STYLES = (
    (BLUE, "o", "-"),
    (ORANGE, "s", "--"),
    (GREEN, "^", "-."),
    (PINK, "v", ":"),
    (GREY, "x", "-"),
)
_NAMES = {"star_max": "Star-Max", "star_min": "Star-Min", "none": "No cooperation"}
_MOST_MARKERS = 20


def draw(figure: Figure, averages: Averages, setting: str, path: Path) -> None:
    canvas = new_figure(10, 4.4)
    left, right = canvas.subplots(1, 2)
    names = [_name(curve) for curve in averages.samples.curves]
    x = averages.samples.x / figure.x.unit
    _panel(left, figure, x, averages.mean / figure.y.unit, names)
    _panel(right, figure, x, averages.change, names[: figure.compared])
    if figure.change_scale == "symlog":
        right.set_yscale("symlog", linthresh=0.01)
        right.yaxis.set_major_formatter("{x:g}")
    left.set_ylabel(figure.y.label)
    left.legend(frameon=False)
    right.set_ylabel(f"Difference from {names[figure.reference].lower()} (%)")
    canvas.suptitle(figure.title)
    canvas.supxlabel(textwrap.fill(f"{setting} {averages.note()}", 150), fontsize=8, color="0.3")
    save_figure(canvas, path)


def _panel(axes: Any, figure: Figure, x: Floats, bands: Floats, names: list[str]) -> None:
    for curve, (name, (colour, marker, dashes)) in enumerate(zip(names, _STYLES, strict=False)):
        mean, low, high = bands[:, curve]
        axes.fill_between(x, low, high, color=colour, alpha=0.13, linewidth=0)
        shape = marker if len(x) <= _MOST_MARKERS else ""
        axes.plot(x, mean, color=colour, marker=shape, markersize=4, linestyle=dashes, label=name)
    axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)  # Even where nothing is drawn.
    axes.set(xlabel=figure.x.label, xscale=figure.x.scale)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)


def _name(curve: str | float) -> str:
    if not isinstance(curve, str):
        return f"{curve / 1e3:.4g} kbit"
    return _NAMES.get(curve, curve.replace("_", " ").capitalize())
