"""A link's columns: what it states itself, else the keywords, else the defaults."""

from collections.abc import Callable, Mapping
from math import inf, nan
from typing import Any

import numpy as np

from .._files.sheets.ignored import optional_defaults
from .._model.columns import Floats
from .._model.convert import as_vector
from .._support.arguments import positive
from .._support.notices import warn
from . import draws
from .options import switch

_SLOWEST_S_PER_M = 1e-6  # Light takes 5e-9 in fibre.


class LinkRules:
    """`given` holds the keywords for columns of links."""

    def __init__(
        self, given: Mapping[str, Any], shared_links: object, latency_s_per_m: float | None
    ) -> None:
        self.given, self.shared = dict(given), bool(switch("shared_links", shared_links))
        if self.shared and "rate_bps" in given and "capacity_bps" not in given:
            self.given["capacity_bps"] = self.given.pop("rate_bps")
        self.s_per_m = latency_s_per_m
        if self.s_per_m and positive("latency_s_per_m", self.s_per_m) > _SLOWEST_S_PER_M:
            warn(f"latency_s_per_m is {self.s_per_m!r}, but in fibre it is 5e-9; is yours per km?")

    def columns(self, own: Mapping[str, Floats], length_m: Callable[[], Floats]) -> dict[str, Any]:
        """`own` has NaN where a link states nothing. `length_m` is called only if it is needed."""
        own = self._as_capacities(own) if self.shared and "rate_bps" in own else own
        columns = self._paper_defaults(own) | {n: as_vector(n, v) for n, v in self.given.items()}
        if self.s_per_m:
            length = own.get("length_m", np.array(nan))
            if (np.isnan(length) & np.isnan(own.get("latency_s", nan))).any():
                length = np.where(np.isnan(length), length_m(), length)
            columns["latency_s"] = columns["latency_s"] + self.s_per_m * length
        return {
            name: np.where(np.isnan(own[name]), default, own[name]) if name in own else default
            for name, default in columns.items()
        }

    def defaults(self, own: Mapping[str, Floats]) -> dict[str, Any]:
        """Those that stand in for whole columns, for a warning."""
        defaults = {
            name: np.min(value, initial=inf) for name, value in self._paper_defaults(own).items()
        }
        stated = {*own, *self.given, *(["latency_s"] if self.s_per_m else [])}
        if self.shared and "rate_bps" in own:
            stated.add("capacity_bps")
        return {name: value for name, value in defaults.items() if name not in stated}

    def _paper_defaults(self, own: Mapping[str, Floats]) -> dict[str, Any]:
        """A link with a capacity needs no other limit."""
        if self.shared or "capacity_bps" in self.given:
            speeds: dict[str, Any] = {"rate_bps": inf, "capacity_bps": draws.RATE_BPS}
        else:
            lacking = np.isnan(own.get("capacity_bps", nan))
            speeds = {"rate_bps": np.where(lacking, draws.RATE_BPS, inf), "capacity_bps": inf}
        return speeds | {n: v for n, v in optional_defaults("links").items() if n not in speeds}

    @staticmethod
    def _as_capacities(own: Mapping[str, Floats]) -> dict[str, Floats]:
        """A link that states both keeps both."""
        speed, capacity = own["rate_bps"], own.get("capacity_bps", nan)
        moves = np.isnan(capacity)
        moved = {
            "capacity_bps": np.where(moves, speed, capacity),
            "rate_bps": np.where(moves, nan, speed),
        }
        return {**own, **moved}
