"""What a method returns: an allocation, and the proof of how good it is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._native import RawSolution
from .._support.atomic import PathLike
from .._support.formatting import html_table, html_text
from .allocation import paper_arrays
from .columns import ANYWHERE, Floats, Indices
from .fields import (
    ARRAYS,
    FLOW_FIELDS,
    ROWS_OF,
    USER_FIELDS,
    Certificate,
    Flows,
    History,
    Source,
    Status,
    Stored,
    certificate_at,
    certificate_columns,
    relative_gap,
)
from .problem import Problem, fingerprint, write

# Old pickles look for Stored and History in this module.
__all__ = ["Flows", "History", "Solution", "Stored"]

_SHOWN_USERS = 10
_Values = TypeVar("_Values")


class _Array(Generic[_Values]):
    """A read-only array of a solution, made on first use."""

    def __init__(self, meaning: str) -> None:
        self.__doc__ = meaning

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, solution: Solution | None, owner: type) -> _Values:
        found: Any = self if solution is None else array_of(solution, self._name)
        return found  # type: ignore[no-any-return]

    def __set__(self, solution: Solution, value: NoReturn) -> None:
        raise AttributeError(f"a solution's {self._name} cannot be changed")


class Solution:
    """An allocation, and the proof of how good it is.

    `solve`, `load_solution` and `batch[i]` make solutions; the constructor is not for direct use.
    Look at `status` first: without an allocation `cost_j` is inf and the arrays are zero. Arrays
    are read-only, with a value for each user, cell or link. Solutions can be pickled.
    """

    __slots__ = (
        "_arrays",
        "_certificate",
        "_fingerprint",
        "_history",
        "_link_pricer",
        "_message",
        "_method",
        "_source",
        "_unservable",
    )

    offloaded_bits = _Array[Floats]("The bits that each user sends.")
    dropped_bits = _Array[Floats]("The bits of each task that are left undone.")
    local_hz = _Array[Floats]("The clock speed of each phone, in Hz.")
    slot_s = _Array[Floats]("Seconds that each user sends; with bands, the longest of its flows.")
    power_w = _Array[Floats]("Each user's transmit power in watts; with bands, over all its flows.")
    bandwidth_hz = _Array[Floats]("The band that each user sends on, in Hz.")
    user_energy_j = _Array[Floats]("Each phone's energy in joules, unweighted.")
    finish_s = _Array[Floats]("Seconds until the last part of each task is done.")
    run_at = _Array[Indices]("For each whole task LOCAL, DROPPED or its server; else ANYWHERE.")
    via = _Array[Indices]("The cell that each user sends through; its own if it sends nothing.")
    frame_s = _Array[Floats]("The sum of each cell's slots under TDMA, in seconds; else 0.")
    server_price = _Array[Floats]("Joules saved per extra Hz of each server.")
    time_price = _Array[Floats](
        "Joules saved per extra second of each cell's airtime under TDMA, if it delayed nothing."
    )
    link_price = _Array[Floats]("Joules saved per extra bit/s of each link's capacity.")

    def __init__(
        self,
        source: Source,
        method: str,
        message: str | Callable[[], str],
        history: History | None = None,
        fingerprint: int | None = None,
        certificate: Certificate | RawSolution | None = None,
        unservable: Sequence[int] | Callable[[], Sequence[int]] = (),
        link_pricer: Callable[[Solution, Floats], Floats] | None = None,
    ) -> None:
        # `fingerprint` is that of the problem solved; version 1 has none. `certificate` may be the
        # solver's result that holds it; versions 1 and 2 have none. `link_pricer` completes the
        # `link_price` of `source`. It and all that is callable wait for their first use, so that a
        # loop that reads only the cost pays for nothing else.
        self._source, self._method, self._message, self._history = source, method, message, history
        self._fingerprint, self._certificate = fingerprint, certificate
        self._unservable = unservable
        self._link_pricer = link_pricer
        self._arrays: dict[str, NDArray[Any]] = {}

    @property
    def status(self) -> Status:
        """One of "optimal", "feasible", "infeasible" and "unsolved".

        "optimal" is proved within the gap that was asked for, and "feasible" only within the larger
        `gap`. "infeasible" is proved to have no allocation. "unsolved" means that the method found
        none, and proved nothing.
        """
        return self._source.status

    @property
    def method(self) -> str:
        """The name of the method that made it, as `solve` takes it."""
        return self._method

    @property
    def message(self) -> str:
        """A sentence for a person: why this status, and what to try."""
        message = self._message
        if not isinstance(message, str):
            message = self._message = message()
        return message

    @property
    def cost_j(self) -> float:
        """The objective in joules: weighted energy and delay, fees, and drop costs."""
        return self._source.cost_j

    @property
    def energy_j(self) -> float:
        """The phones' weighted energy in joules: the cost without delay, fees and drop costs."""
        return self._source.energy_j

    @property
    def lower_bound_j(self) -> float:
        """No allocation of the problem costs fewer joules; inf if it is proved infeasible."""
        return self._source.lower_bound_j

    @property
    def gap(self) -> float:
        """`(cost_j - lower_bound_j) / cost_j`; inf without an allocation."""
        return relative_gap(self.cost_j, self.lower_bound_j)

    @property
    def certificate(self) -> Certificate | None:
        """The multipliers behind `lower_bound_j`, which `verify` reads.

        None if a release before 0.3 stored the solution. help() on the result lists its fields.
        """
        known = self._certificate
        if isinstance(known, RawSolution):
            rows = {table: len(array_of(self, name)) for table, name in ROWS_OF.items()}
            columns = certificate_columns(known.column, rows)
            known = self._certificate = certificate_at(columns, 0)
        return known

    @property
    def unservable_users(self) -> Indices:
        """The rows of the users who cannot be served even with the network to themselves.

        Empty unless the status is "infeasible", and also if the cause is only that users compete.
        """
        if callable(self._unservable):
            self._unservable = self._unservable()
        users = np.array(self._unservable, dtype=np.int64)
        users.setflags(write=False)
        return users

    @property
    def iterations(self) -> int:
        """The Newton steps, subgradient steps or greedy moves that the method took."""
        return self._source.iterations

    @property
    def history(self) -> History | None:
        """The steps of method "subgradient"; None for the others.

        It has the arrays energy_j, local_energy_j, offload_energy_j, rho and delta_bits.
        """
        return self._history

    @property
    def flows(self) -> Flows:
        """Whose bits run on which server, by which path, and how fast.

        It has the arrays user, server, bits, hz, path, rate_bps, slot_s, bandwidth_hz and power_w,
        with a row for each path in use. help() on the result explains them.
        """
        return Flows(*(array_of(self, f"flows.{name}") for name in FLOW_FIELDS))

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load_solution` reads back bit for bit.

        Args:
            path: The file to write.

        Raises:
            ValueError: If the path ends in .csv (use `to_csv`), or the file would be over 1 GiB.
            OSError: If it cannot be written. What was there before is then kept.
        """
        write(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        figures = self.cost_j, self.energy_j, self.lower_bound_j, self.iterations
        stored = Stored(self.status, *figures, {name: array_of(self, name) for name in ARRAYS})
        rest = self.method, self.message, self.history, self._fingerprint, self.certificate
        return Solution, (stored, *rest, self.unservable_users.tolist())

    def __repr__(self) -> str:
        if self.cost_j == inf:
            return f"Solution({self.status}: {self.message})"
        offloading = f"{np.count_nonzero(self.offloaded_bits):,} of {len(self.offloaded_bits):,}"
        cost = "" if self.cost_j == self.energy_j else f"cost {self.cost_j:.6g} J, "
        dropping = np.count_nonzero(self.dropped_bits)
        return (
            f"Solution({self.status}, {cost}energy {self.energy_j:.6g} J, gap {self.gap:.1e}, "
            f"{offloading} users offload{f', {dropping:,} drop work' if dropping else ''})"
        )

    def _repr_html_(self) -> str:
        if self.cost_j == inf:
            return html_text(f"Solution({self.status})", bold=True) + html_text(self.message)
        shown = {name: array_of(self, name)[:_SHOWN_USERS] for name in USER_FIELDS}
        shown = {name: values for name, values in shown.items() if not np.isnan(values).any()}
        if np.all(self.run_at == ANYWHERE):
            del shown["run_at"], shown["via"]
        if not self.dropped_bits.any():
            del shown["dropped_bits"]
        rows = zip(range(_SHOWN_USERS), *shown.values(), strict=False)
        more = len(self.slot_s) - _SHOWN_USERS
        return (
            html_text(repr(self), bold=True)
            + html_text(self.message)
            + html_table(["user", *shown], rows)
            + (html_text(f"{more:,} more users; see summary and to_pandas.") if more > 0 else "")
        )


def array_of(solution: Solution, name: str) -> NDArray[Any]:
    """Any of `ARRAYS`, also one that is not a public field."""
    array = solution._arrays.get(name)
    if array is None:
        array = solution._source.column(name)
        if name == "link_price" and solution._link_pricer:
            array = solution._link_pricer(solution, array)
        array.setflags(write=False)
        solution._arrays[name] = array
    return array


def fingerprint_of(solution: Solution) -> int | None:
    """That of the problem solved; None for a solution of version 1."""
    return solution._fingerprint


def raw_solution(problem: Problem, solution: Solution) -> RawSolution | None:
    """The solver's form of `solution`, as a warm start for `problem`. None if it cannot be one."""
    if isinstance(solution._source, RawSolution):
        return solution._source
    if (len(solution.slot_s), len(solution.frame_s)) != (len(problem.users), len(problem.cells)):
        return None
    known = solution if solution._fingerprint is not None else completed(problem, solution)
    return RawSolution.from_arrays({n: array_of(known, n).astype(float).ravel() for n in ARRAYS})


def completed(problem: Problem, old: Solution) -> Solution:
    """A solution of version 1, with the arrays and the fingerprint that it lacked."""
    assert isinstance(old._source, Stored)
    stored = replace(old._source, arrays=paper_arrays(problem, dict(old._source.arrays)))
    return Solution(stored, old.method, old.message, old.history, fingerprint(problem))


def with_stations(problem: Problem, solution: Solution) -> Solution:
    """A solution of version 2 with its users' own cells in `via`; any other as it is."""
    old = solution._source
    if not isinstance(old, Stored) or ANYWHERE not in solution.via:
        return solution
    stored = replace(old, arrays={**old.arrays, "via": problem.users.cell})
    rest = solution.method, solution.message, solution.history, solution._fingerprint
    return Solution(stored, *rest, solution.certificate, solution._unservable)
