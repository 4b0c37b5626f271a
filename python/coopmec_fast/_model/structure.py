"""Who is in which cell and which links exist. Problems that agree on it share its analysis."""

from .. import _native
from .columns import Indices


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
            self._network = _native.analysed(*self._parts)
        return self._network
