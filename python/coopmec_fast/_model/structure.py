"""Who is in which cell and which links exist. Problems that agree on it share its analysis."""

from functools import lru_cache

import numpy as np

from .. import _native
from .columns import Indices
from .limits import SMALL_ROWS


class Structure:
    __slots__ = ("_network", "_parts")

    def __init__(self, cells: int, cell: Indices, source: Indices, target: Indices, hops: int):
        # A path visits no cell twice.
        self._parts = cells, cell, source, target, min(hops, max(cells - 1, 1))
        self._network: _native.Network | None = None

    def same_as(self, other: "Structure") -> bool:
        """Whether both are made of the very same columns, which takes no look at the rows."""
        pairs = zip(self._parts, other._parts, strict=True)
        return all(a is b or (isinstance(a, int) and a == b) for a, b in pairs)

    def network(self) -> _native.Network:
        """Made on first use. It raises ValueError if the paths pass the limit on routes."""
        if self._network is None:
            cells, cell, source, target, hops = self._parts
            if (cells + len(cell) + len(source)) * hops <= SMALL_ROWS and hops <= 2:
                columns = cell.tobytes(), source.tobytes(), target.tobytes()
                self._network = _small_network(cells, *columns, hops)
            else:
                self._network = _native.Network(*self._parts)
        return self._network


@lru_cache(maxsize=16)
def _small_network(
    cells: int, cell: bytes, source: bytes, target: bytes, hops: int
) -> _native.Network:
    """A loop that builds its problems anew still analyses their network only once."""
    cell_of, start, end = (np.frombuffer(data, np.int64) for data in (cell, source, target))
    return _native.Network(cells, cell_of, start, end, hops)
