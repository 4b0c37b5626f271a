"""The builders' `stations`: a channel from each user to the nearest sites beside its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._model.columns import Floats, Indices, Mask
from .._model.limits import check_rows
from .._model.tables import Cells, Channels, Users
from .._support.arguments import whole_number
from .._support.notices import warn
from .draws import Radio
from .geometry import Points
from .options import check_lengths


class NearestStations:
    """`given` holds the builder's keywords, by part."""

    def __init__(self, count: Any, radio: Radio, given: Mapping[str, Mapping[str, Any]]) -> None:
        self.further = whole_number("stations", count, 1) - 1
        self._radio, self._given = radio, given["channels"]
        self._own_gain = given["users"].get("channel_gain")
        if self._given and not self.further:
            raise ValueError(
                "gain is that of a user's further stations, so it needs stations=2 or more; "
                "the gain to its own cell is channel_gain"
            )

    def on_map(
        self, cells: Cells, users: Users, fading: Floats, is_placed: Mask | None = None
    ) -> Channels | None:
        """By x_m and y_m. A site that `is_placed` leaves out gets no channels, nor do its users."""
        if not self.further:
            return None
        if cells.x_m is None or cells.y_m is None or users.x_m is None or users.y_m is None:
            raise ValueError("stations needs sites with positions, to tell which are nearest")
        site = np.arange(len(cells)) if is_placed is None else np.flatnonzero(is_placed)
        user = np.flatnonzero(np.isin(users.cell, site))
        sites = Points.on_plane(cells.x_m[site], cells.y_m[site])
        phones = Points.on_plane(users.x_m[user], users.y_m[user])
        rows, near, distance_m = self._nearest(sites, phones, site.searchsorted(users.cell[user]))
        return self._channels(user[rows], site[near], distance_m, fading, False)

    def between(
        self, sites: Points, users: Points, cell: Indices, fading: Floats, has_gains: bool
    ) -> Channels | None:
        """`has_gains` says that the users' table states their gains to their own cells."""
        if not self.further:
            return None
        return self._channels(*self._nearest(sites, users, cell), fading, has_gains)

    def _nearest(self, sites: Points, users: Points, cell: Indices) -> tuple[Any, Any, Floats]:
        count = min(self.further, len(sites.metres) - 1)
        check_rows("channels", count * len(cell))
        user, station = sites.nearest_except(users, cell, count)
        return user, station, sites.distance_m(station, Points(users.metres[user]))

    def _channels(
        self, user: Indices, station: Indices, distance_m: Floats, fading: Floats, has_gains: bool
    ) -> Channels:
        if self._given:
            check_lengths(self._given, len(user))
            return Channels(user=user, station=station, **self._given)
        function = self._own_gain if callable(self._own_gain) else None
        if function is None and (has_gains or self._own_gain is not None):
            warn(
                "channel_gain is given for each user's own cell only, so its further stations get "
                "the paper's path loss; give gain too, or channel_gain as a function of distance"
            )
        gain = self._radio.gains(distance_m, _uniform(fading[user], station), function)
        return Channels(user=user, station=station, gain=gain)


def _uniform(seeds: Floats, station: Indices) -> Floats:
    """Output number `station` of the generator SplitMix64, seeded by each user's own fading.

    So a channel fades the same way however many stations and other users there are.
    """
    word = np.uint64
    state = seeds.view(word) + (station + 1).astype(word) * word(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        state = (state ^ (state >> word(shift))) * word(factor)
    uniform: Floats = (state >> word(11)) / 2.0**53
    return uniform
