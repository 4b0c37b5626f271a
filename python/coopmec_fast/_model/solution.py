"""What a method returns: an allocation, and the proof of how good it is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from .._support.atomic import PathLike
from .columns import Floats, Indices

Status = Literal["optimal", "feasible", "infeasible", "unsolved"]

USER_FIELDS = ("offloaded_bits", "local_hz", "slot_s", "power_w", "user_energy_j")
CELL_FIELDS = ("frame_s", "server_price", "time_price")
FLOW_FIELDS = ("user", "server", "bits", "hz")
#: Every array of a solution, by the name that `Source.column` takes.
ARRAYS = (*USER_FIELDS, *CELL_FIELDS, *(f"flows.{name}" for name in FLOW_FIELDS))


@dataclass(frozen=True, eq=False)
class Flows:
    """One row per route in use: `user` has `bits` computed at `server`, at a speed of `hz`."""

    user: Indices
    server: Indices
    bits: Floats
    hz: Floats

    def __len__(self) -> int:
        return len(self.user)


@dataclass(frozen=True, eq=False)
class History:
    """Algorithm 1, step by step. Energies are weighted; `delta_bits` is the sum of |Delta|."""

    energy_j: Floats
    local_energy_j: Floats
    offload_energy_j: Floats
    rho: Floats
    delta_bits: Floats

    def __len__(self) -> int:
        return len(self.rho)


class Source(Protocol):
    """Where a solution's values come from: the solver's own memory, or `Stored`."""

    @property
    def status(self) -> Status: ...
    @property
    def energy_j(self) -> float: ...
    @property
    def lower_bound_j(self) -> float: ...
    @property
    def iterations(self) -> int: ...
    def column(self, name: str) -> NDArray[Any]: ...


@dataclass(frozen=True, eq=False)
class Stored:
    """Values held in Python. `arrays` has an entry for each of `ARRAYS`."""

    status: Status
    energy_j: float
    lower_bound_j: float
    iterations: int
    arrays: Mapping[str, NDArray[Any]]

    def column(self, name: str) -> NDArray[Any]:
        return self.arrays[name]


def relative_gap(energy_j: float, lower_bound_j: float) -> float:
    if energy_j == inf:
        return inf
    return (energy_j - lower_bound_j) / energy_j if energy_j > 0 else 0.0


class Solution:
    """The result of `solve`. Without an allocation `energy_j` is inf and the arrays are zero.

    Arrays are read-only. They and the message are made on first use, so that a loop that reads
    only the energy pays for nothing else.
    """

    __slots__ = ("_arrays", "_history", "_message", "_method", "_source")

    def __init__(
        self,
        source: Source,
        method: str,
        message: str | Callable[[], str],
        history: History | None = None,
    ) -> None:
        self._source, self._method, self._message, self._history = source, method, message, history
        self._arrays: dict[str, NDArray[Any]] = {}

    @property
    def status(self) -> Status:
        """One of "optimal" (proved), "feasible", "infeasible" (proved) and "unsolved"."""
        return self._source.status

    @property
    def method(self) -> str:
        return self._method

    @property
    def message(self) -> str:
        """A sentence for a person: why this status, and what to try."""
        message = self._message
        if not isinstance(message, str):
            message = self._message = message()
        return message

    @property
    def energy_j(self) -> float:
        """The weighted energy of the allocation."""
        return self._source.energy_j

    @property
    def lower_bound_j(self) -> float:
        """No allocation of the problem has a lower weighted energy."""
        return self._source.lower_bound_j

    @property
    def gap(self) -> float:
        """`(energy_j - lower_bound_j) / energy_j`; inf without an allocation."""
        return relative_gap(self.energy_j, self.lower_bound_j)

    @property
    def iterations(self) -> int:
        return self._source.iterations

    @property
    def history(self) -> History | None:
        """The steps of method "subgradient"; None for the others."""
        return self._history

    @property
    def offloaded_bits(self) -> Floats:
        return self._array("offloaded_bits")

    @property
    def local_hz(self) -> Floats:
        return self._array("local_hz")

    @property
    def slot_s(self) -> Floats:
        return self._array("slot_s")

    @property
    def power_w(self) -> Floats:
        return self._array("power_w")

    @property
    def user_energy_j(self) -> Floats:
        """Each user's local and radio energy, unweighted."""
        return self._array("user_energy_j")

    @property
    def frame_s(self) -> Floats:
        return self._array("frame_s")

    @property
    def server_price(self) -> Floats:
        """Weighted joules saved per extra Hz of each server."""
        return self._array("server_price")

    @property
    def time_price(self) -> Floats:
        """Weighted joules saved per extra second of each cell's airtime, if it delayed nothing."""
        return self._array("time_price")

    @property
    def flows(self) -> Flows:
        return Flows(*(self._array(f"flows.{name}") for name in FLOW_FIELDS))

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load_solution` reads back bit for bit."""
        from .._files.solution_json import save_solution

        save_solution(self, path)

    def _array(self, name: str) -> NDArray[Any]:
        if name not in self._arrays:
            array = self._source.column(name)
            array.flags.writeable = False
            self._arrays[name] = array
        return self._arrays[name]

    def __reduce__(self) -> tuple[Any, ...]:
        arrays = {name: self._array(name) for name in ARRAYS}
        stored = Stored(self.status, self.energy_j, self.lower_bound_j, self.iterations, arrays)
        return Solution, (stored, self.method, self.message, self.history)

    def __repr__(self) -> str:
        if self.energy_j == inf:
            return f"Solution({self.status}: {self.message})"
        offloading = f"{np.count_nonzero(self.offloaded_bits):,} of {len(self.offloaded_bits):,}"
        return (
            f"Solution({self.status}, energy {self.energy_j:.6g} J, gap {self.gap:.1e}, "
            f"{offloading} users offload)"
        )
