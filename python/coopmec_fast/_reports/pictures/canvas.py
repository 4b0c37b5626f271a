"""What all pictures share: colours, labels, a figure that needs no display, and saving it."""

from functools import cache
from pathlib import Path
from typing import Any

from ..._files.text import checked_path
from ..._model.tables import Cells, Users
from ..._support.atomic import PathLike, atomic_write
from ..._support.notices import warn
from ..._support.optional import import_optional
from ..wording import label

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

    # Without `compress`, the fixed aspect of a map can push its title off the figure.
    layout = plotting("layout_engine").ConstrainedLayoutEngine(w_pad=0.12, compress=True)
    return Picture(figsize=(width, height), layout=layout)


def axes_or_new(axes: Any, width: float, height: float) -> Any:
    if axes is None:
        return new_figure(width, height).subplots()
    if not isinstance(axes, plotting("axes").Axes):
        raise ValueError(f"axes must be one matplotlib Axes, not {type(axes).__name__}")
    return axes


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


class LabelFonts:
    """Finds fonts for names in other scripts. A name that no font has gives way to its number."""

    def __init__(self) -> None:
        self._families: list[str] = [*plotting().rcParams["font.family"]]
        self._has_warned = False

    @property
    def style(self) -> dict[str, Any]:
        """For the names given so far."""
        return {"fontfamily": [*self._families]}

    def name(self, table: Cells | Users, row: int, width: int = 24) -> str:
        text = label(table, row, width)
        if text.isascii() or all(map(self._can_show, text)):
            return text.replace("$", r"\$")  # Or matplotlib would read it as a formula.
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"no installed font has the letters of {text!r}, so such names are drawn as "
                "numbers; install a font that has them, such as one of the Noto family"
            )
        return str(row)

    def _can_show(self, letter: str) -> bool:
        if any(_has_letter(family, letter) for family in self._families):
            return True
        fonts = plotting("font_manager").fontManager.ttflist
        plain = {f.name for f in fonts if f.style == "normal" and f.weight in (400, "normal")}
        # The last resort has a placeholder for every letter.
        others = (name for name in sorted(plain) if not name.startswith("Last Resort"))
        found = next((family for family in others if _has_letter(family, letter)), None)
        self._families += [found] if found else []
        return found is not None


def _has_letter(family: str, letter: str) -> bool:
    manager = plotting("font_manager")
    return ord(letter) in _letters(manager.findfont(manager.FontProperties(family=[family])))


@cache
def _letters(font_file: str) -> frozenset[int]:
    try:
        font = plotting("font_manager").get_font(font_file)
        return frozenset(font.get_charmap() if font.scalable else ())
    except (OSError, RuntimeError):  # A font that cannot be read has nothing to offer.
        return frozenset()
