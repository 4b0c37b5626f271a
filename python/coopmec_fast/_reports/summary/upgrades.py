"""The changes that would save most, ranked by what 1% of each would: the one measure they share."""

from collections.abc import Iterator
from math import inf

import numpy as np

from ..._model.columns import NUMERIC
from ..._model.problem import Problem
from ..._support.text_table import aligned
from ..sensitivities import Sensitivities
from ..usage import Usage, label
from .tables import link_name

_MOST = 3
# An upgrade that saves less than this share of the cost is lost in the solver's tolerance.
_NEGLIGIBLE = 1e-7
_WORDS = {
    "server_hz": "speed of server {}",
    "bandwidth_hz": "bandwidth of cell {}",
    "rate_bps": "rate of {}",
    "capacity_bps": "capacity of {}",
    "latency_s": "latency of {} (less)",
    "deadline_s": "deadline of user {}",
}


def upgrades(usage: Usage, slopes: Sensitivities) -> list[str]:
    """The best of each kind, or deadlines would crowd out the rest. A full link is always named."""
    problem, cost_j = usage.problem, usage.solution.cost_j
    offers = sorted(_offers(problem, slopes), reverse=True)
    wanted = "capacity_bps" if usage.is_full.any() else None
    rows = [
        (_name(problem, column, row), f"{saves_j:.3g} J", f"{saves_j / cost_j:.3%}")
        for rank, (saves_j, column, row) in enumerate(offers)
        if (rank < _MOST or column == wanted) and saves_j > _NEGLIGIBLE * cost_j > 0
    ]
    return aligned([("Best upgrades: 1% more", "Saves", "Share"), *rows], "<>>") if rows else []


def _offers(problem: Problem, slopes: Sensitivities) -> Iterator[tuple[float, str, int]]:
    for column in _WORDS:
        values = getattr(getattr(problem, NUMERIC[column].table), column)
        saves_j = 0.01 * np.abs(getattr(slopes, column)) * np.where(values < inf, values, 0.0)
        if len(saves_j):
            yield float(saves_j.max()), column, int(saves_j.argmax())


def _name(problem: Problem, column: str, row: int) -> str:
    table = NUMERIC[column].table
    name = link_name(problem, row) if table == "links" else label(getattr(problem, table), row, 32)
    return _WORDS[column].format(name)
