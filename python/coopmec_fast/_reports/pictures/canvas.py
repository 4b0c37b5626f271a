"""What all pictures share: a figure that needs no display, and saving it safely."""

from pathlib import Path
from typing import Any

from ..._files.text import checked_path
from ..._support.atomic import PathLike, atomic_write
from ..._support.optional import import_optional

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")

#: Colours that colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555"
RED, SKY, YELLOW = "#7A0019", "#56B4E9", "#F0E442"
LEGEND = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.08), "frameon": False, "fontsize": 8}


def plotting(module: str = "") -> Any:
    return import_optional(f"matplotlib.{module}".rstrip("."), extra="plot", purpose="Drawing")


def new_figure(width: float, height: float) -> Any:
    plotting("figure")
    from .figure import Picture

    layout = plotting("layout_engine").ConstrainedLayoutEngine(w_pad=0.12)
    return Picture(figsize=(width, height), layout=layout)


def picture_path(path: PathLike) -> Path:
    target = checked_path(path)
    if target.suffix.lower() not in _FORMATS:
        raise ValueError(f"{target}: a picture's name must end in one of {', '.join(_FORMATS)}")
    return target


def save_figure(figure: Any, path: PathLike | None) -> None:
    if path is not None:
        target = picture_path(path)
        with atomic_write(target, binary=True) as stream:
            figure.savefig(stream, format=target.suffix[1:].lower(), dpi=130)
