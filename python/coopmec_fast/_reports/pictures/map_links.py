"""The map's links, and the work that crosses them."""

from typing import Any

import numpy as np

from ..._model.columns import Floats, Indices
from ..._support.text_table import with_prefix
from ..usage import Usage
from .canvas import BLUE, ORANGE, RED, SKY, plotting
from .ground import Ground


def draw_links(axes: Any, usage: Usage, ground: Ground) -> None:
    links = usage.problem.links
    ends = np.stack([ground.places[links.source], ground.places[links.target]], axis=1)
    to_cloud = ground.is_cloud[links.target] | ground.is_cloud[links.source]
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
