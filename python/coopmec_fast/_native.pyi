from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias, final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

__all__ = [
    "COLUMNS",
    "DEBUG_BUILD",
    "VERSION",
    "ColumnStore",
    "Network",
    "RawBatch",
    "RawProblem",
    "RawSolution",
    "Subgradient",
    "analyse_network",
    "best_nats",
    "cores",
    "plan",
    "simd_in_use",
    "simd_levels",
    "use_simd",
]

_Floats: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.int64]
# gap, time_limit_s, threads, max_nodes
_Options: TypeAlias = tuple[float, float | None, int | None, int | None]
# Why a status is not optimal; for an infeasibility certificate also its rows, what is needed
# and what there is.
_Reason: TypeAlias = tuple[str, list[int], float, float]

COLUMNS: list[str]
DEBUG_BUILD: bool
VERSION: str

def analyse_network(
    cells: int, max_hops: int, columns: tuple[_Indices, _Indices, _Indices, _Indices, _Indices]
) -> Network: ...
def best_nats(q: float) -> float: ...
def cores() -> int: ...
def simd_in_use() -> str: ...
def simd_levels() -> list[str]: ...
def use_simd(name: str) -> None: ...

@final
class RawSolution:
    @staticmethod
    def from_arrays(arrays: dict[str, _Floats]) -> RawSolution: ...
    @property
    def status(self) -> Literal["optimal", "feasible", "infeasible", "unsolved"]: ...
    @property
    def cost_j(self) -> float: ...
    @property
    def energy_j(self) -> float: ...
    @property
    def lower_bound_j(self) -> float: ...
    @property
    def iterations(self) -> int: ...
    @property
    def nodes(self) -> int: ...
    @property
    def reason(self) -> _Reason: ...
    def contradicts(self, cost_j: float) -> bool: ...
    def column(self, name: str) -> NDArray[Any]: ...

@final
class ColumnStore:
    def __new__(cls, rules: dict[str, dict[str, Any]], max_rows: int) -> Self: ...
    def store(
        self, name: str, values: NDArray[Any]
    ) -> tuple[NDArray[Any], tuple[float, float, int]]: ...
    def fill(self, state: dict[str, Any], given: dict[str, Any], rows: int | None) -> bool: ...

@final
class Network: ...

@final
class RawProblem:
    def __new__(
        cls,
        network: Network,
        access: str,
        tasks: str,
        cells: dict[str, Any],
        users: dict[str, Any],
        links: dict[str, Any],
        channels: dict[str, Any],
    ) -> Self: ...
    def replace(self, columns: dict[str, NDArray[Any]]) -> RawProblem: ...
    def unservable_users(self) -> tuple[list[int], list[int]]: ...
    def solve(
        self,
        options: _Options,
        warm_start: RawSolution | None = None,
        make_display: Callable[[], object] | None = None,
        log: Callable[[list[tuple[Any, ...]]], object] | None = None,
    ) -> RawSolution: ...

@final
class RawBatch:
    def __new__(
        cls,
        problem: RawProblem,
        varied: Sequence[_Floats | None],
        size: int,
        options: _Options,
        progress: Callable[[int], object],
    ) -> Self: ...
    def column(self, name: str) -> NDArray[Any]: ...
    def reasons(self) -> dict[int, _Reason]: ...

def plan(
    problem: RawProblem,
    varied: Sequence[_Floats | None],
    shares: Sequence[float],
    sites: tuple[Sequence[float], float, Sequence[bool] | None],
    options: _Options,
    progress: Callable[[float, float], object],
) -> tuple[int, str, list[bool], float, float, RawBatch]: ...

@final
class Subgradient:
    def __new__(cls, problem: RawProblem, step_rule: str, step: float) -> Self: ...
    def run(
        self, rho: float, tolerance: float, max_steps: int, time_limit_s: float | None
    ) -> tuple[bool, float]: ...
    @property
    def steps(self) -> int: ...
    def history(self) -> _Floats: ...
    def conclude(self, gap: float) -> RawSolution: ...
