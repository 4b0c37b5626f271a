"""How a cell's users share the CPU that other servers grant it."""

from typing import NamedTuple

import numpy as np

from ..._model.columns import Floats


class Grant(NamedTuple):
    """`hz` of another `server`, reached over a link of `rate_bps`."""

    server: int
    hz: float
    rate_bps: float


class Shares(NamedTuple):
    """One row for each grant, and one column for each user."""

    #: The CPU speed that the user gets at the helper.
    hz: Floats
    #: The speed at home that would finish the same bits in the same time.
    worth_hz: Floats


def share_out(grants: tuple[Grant, ...], speed_hz: Floats, cycles_per_bit: Floats) -> Shares:
    """The paper's two allocation formulas, for users that need `speed_hz` at their home server.

    The first divides a grant in proportion to those speeds: f_m = grant * f / sum f. The second
    balances the times, x / d + c x / f_m = c (u - x) / f, which says that bits divide in
    proportion to f and 1 / (1 / f_m + 1 / (c d)).
    """
    granted_hz = np.array([grant.hz for grant in grants]).reshape(-1, 1)
    rate_bps = np.array([grant.rate_bps for grant in grants]).reshape(-1, 1)
    hz = granted_hz * (speed_hz / (speed_hz.sum() or 1.0))
    return Shares(hz, hz / (1 + hz / cycles_per_bit / rate_bps))


def left_at_home(shares: Shares, speed_hz: Floats) -> Floats:
    """What each user still needs of its home server."""
    home_hz: Floats = np.maximum(speed_hz - shares.worth_hz.sum(axis=0), 0.0)
    return home_hz
