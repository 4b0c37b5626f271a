"""Where an answer owes more to the choice of model than to the network."""

from collections.abc import Iterator
from math import inf

import numpy as np

from ..._model.allocation import total_by
from ..._support.text_table import with_prefix
from ..sensitivities import Sensitivities
from ..usage import FULL, Usage, label, ratio
from .tables import link_name
from .totals import duration

# A deadline is short if another sender in the cell has this many times as long.
_SHORT = 1.5


def cautions(usage: Usage, slopes: Sensitivities | None) -> Iterator[str]:
    yield from _overbooked_links(usage)
    if usage.problem.access == "tdma":
        yield from _pinned_frames(usage, slopes)


def _overbooked_links(usage: Usage) -> Iterator[str]:
    """Without a capacity, every flow gets a link's whole rate."""
    links = usage.problem.links
    over = np.flatnonzero((links.capacity_bps == inf) & (usage.load_bps * FULL > links.rate_bps))
    if len(over):
        times = usage.load_bps[over] / links.rate_bps[over]
        worst = int(over[times.argmax()])
        others = f" ({len(over):,} links are over)" if len(over) > 1 else ""
        yield (
            f"Flows on {link_name(usage.problem, worst)} add up to {times.max():.3g} times its "
            f"rate of {with_prefix(links.rate_bps[worst], 'bit/s')}{others}. Set capacity_bps to "
            "make them share."
        )


def _pinned_frames(usage: Usage, slopes: Sensitivities | None) -> Iterator[str]:
    """A short deadline pins a frame that ends at it, or whose time price is mostly its doing."""
    users, solution, cells = usage.problem.users, usage.solution, len(usage.problem.cells)
    longest_s, shortest_s = np.zeros(cells), np.full(cells, inf)
    np.maximum.at(longest_s, usage.flow_home, users.deadline_s[usage.flows.user])
    counts = (solution.offloaded_bits > 0) | (usage.problem.tasks == "split")
    np.minimum.at(shortest_s, users.cell[counts], users.deadline_s[counts])
    is_pinned = solution.frame_s >= FULL * shortest_s
    is_shortest = counts & (users.deadline_s == shortest_s[users.cell])
    if slopes:
        # Less the part that a longer deadline saves on the user's own phone.
        phone = ratio(2 * users.weight * usage.local_j, users.deadline_s)
        pressure = total_by(users.cell, (-slopes.deadline_s - phone) * is_shortest, cells)
        is_pinned |= (2 * pressure > solution.time_price) & (solution.time_price > 0)
    pinned = np.flatnonzero(is_pinned & (_SHORT * shortest_s < longest_s))
    if len(pinned):
        cell = int(pinned[(solution.time_price * solution.frame_s)[pinned].argmax()])
        user = int(np.flatnonzero(is_shortest & (users.cell == cell))[0])
        others = f", as in {len(pinned) - 1:,} more" if len(pinned) > 1 else ""
        yield (
            f"The deadline of user {label(users, user, 16)} ({duration(users.deadline_s[user])}) "
            f"pins the frame of cell {label(usage.problem.cells, cell, 16)}{others}. "
            'With access="fdma" nobody waits for a frame.'
        )
