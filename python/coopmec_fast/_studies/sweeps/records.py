"""A problem with its solution as one record of float64 values, and many records as arrays.

A record is the job's number from 1, a count for each group of columns, the scalars, the columns,
the job's results for the table, and its number again.
"""

from collections.abc import Iterator, Sequence
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model.columns import (
    ACCESSES,
    ANYWHERE,
    PAPER_TABLES,
    SETTINGS,
    TABLES,
    TASKS,
    Floats,
    Indices,
)
from ..._model.fields import STATUSES
from .results import (
    NUMBERS,
    STORED,
    Results,
    SolvedRows,
    flow_owner,
    status_codes,
)

_CODED = {"status": STATUSES, "access": ACCESSES, "tasks": TASKS}
_INDICES = (
    *("cell", "source", "target", "channels.user", "channels.station"),
    *("flows.user", "flows.server"),
)
_DECISIONS = ("run_at", "users.run_at", "via", "users.via")

NUMBER = np.dtype("<f8")

# Names that a problem and a solution share keep their plain form for the one that users look for.
_RENAMED = {
    ("users", "run_at"): "users.run_at",
    ("users", "via"): "users.via",
    ("channels", "user"): "channels.user",
    ("channels", "station"): "channels.station",
    (None, "bandwidth_hz"): "solution.bandwidth_hz",
}
# The solution's part of each version. These are a stored format: a change needs a new version.
_SCALARS = {
    1: ("status", "energy_j", "lower_bound_j"),
    2: ("cost_j", "access", "tasks", "max_hops"),
}
_FIELDS: dict[str, dict[int, tuple[str, ...]]] = {
    "cells": {1: ("frame_s", "server_price", "time_price")},
    "users": {
        1: ("offloaded_bits", "local_hz", "slot_s", "power_w", "user_energy_j"),
        2: ("finish_s", "bandwidth_hz", "run_at"),
        3: ("dropped_bits", "via"),
    },
    "links": {2: ("link_price",)},
    "channels": {},
}
_FLOWS = {1: ("user", "server", "bits", "hz"), 2: ("rate_bps", "slot_s", "bandwidth_hz", "power_w")}


class RecordLayout:
    def __init__(self, version: int, methods: int) -> None:
        self.version, self._methods = version, methods
        self.scalars, self._flows = self._up_to_version(_SCALARS), self._up_to_version(_FLOWS)
        tables = PAPER_TABLES if version < 3 else TABLES
        self._sources = {table: self._sources_of(table) for table in tables}
        self._groups = {
            f"{table[:-1]}_count": [_RENAMED.get(source, source[1]) for source in sources]
            for table, sources in self._sources.items()
        } | {"flow_count": [f"flows.{name}" for name in self._flows]}
        # From version 2, two more groups follow: the paths, and each method's decisions.
        self._widths = [*map(len, self._groups.values()), *([1, 1] if version > 1 else [])]
        self._head = 1 + len(self._widths) + len(self.scalars)
        self._numbers, self._decisions = STORED[version]
        self._tail = methods * self._numbers + 1

    def _up_to_version(self, added: dict[int, Any]) -> list[str]:
        return [name for version in added if version <= self.version for name in added[version]]

    def _sources_of(self, table: str) -> list[tuple[str | None, str]]:
        """A table's columns, and with None for a table the solution's fields for its rows."""
        own = (c for c in TABLES[table].values() if c.version <= self.version and not c.is_label)
        return [
            *((table, c.name) for c in own),
            *((None, n) for n in self._up_to_version(_FIELDS[table])),
        ]

    def array_names(self) -> list[str]:
        columns = (name for names in self._groups.values() for name in names)
        return [*self.scalars, *self._groups, *columns, *(["flows.path"] * (self.version > 1))]

    def pack(
        self, jobs: Sequence[int], solved: SolvedRows, numbers: Floats, decisions: Indices
    ) -> Iterator[bytes]:
        """`numbers` and `decisions` have a row for each of the jobs, with all methods in it."""
        sizes = [len(getattr(solved.problem, table)) for table in self._sources]
        body, tails = self._body(solved), numbers[:, :, : self._numbers].reshape(len(jobs), -1)
        flows, paths = np.array([solved.flows(name) for name in self._flows]), solved.flows("path")
        ends, hops = solved.flow_count.cumsum().tolist(), _longest_paths(solved).tolist()
        for row, (job, start, end) in enumerate(zip(jobs, [0, *ends], ends, strict=False)):
            chosen = decisions[row, :, : self._decisions].ravel()
            extra = [paths[start:end, : hops[row]].ravel(), chosen] * (self.version > 1)
            head = [job + 1, *sizes, end - start, *map(len, extra)]
            parts = [head, body[row], flows[:, start:end].ravel(), *extra, tails[row], [job + 1]]
            yield np.concatenate(parts, dtype=NUMBER).tobytes()

    def _body(self, solved: SolvedRows) -> Floats:
        """The scalars and the tables' columns, which are as long in every record."""
        columns = [_scalar(solved, name)[:, None] for name in self.scalars] + [
            solved.inputs(table, name) if table else solved.outputs(name)
            for sources in self._sources.values()
            for table, name in sources
        ]
        return np.concatenate(columns, axis=1, dtype=float)

    def boundaries(self, values: Floats) -> Indices:
        """Where each complete record starts, and where the last of them ends."""
        ends = [0]
        while ends[-1] + self._head < len(values):
            number, *counts = values[ends[-1] : ends[-1] + 1 + len(self._widths)].tolist()
            end = ends[-1] + self._head + sum(map(mul, counts, self._widths)) + self._tail
            if not (ends[-1] < end <= len(values) and number == len(ends) == values[int(end) - 1]):
                break
            ends.append(int(end))
        return np.array(ends, dtype=np.int64)

    def restore(self, values: Floats, boundaries: Indices, results: Results) -> None:
        tails = boundaries[1:] - self._tail
        numbers = values.take(tails[:, None] + np.arange(self._tail - 1))
        columns = np.moveaxis(numbers.reshape(-1, self._methods, self._numbers), 2, 0)
        results.restore(slice(len(tails)), dict(zip(NUMBERS, columns, strict=False)))
        if self.version > 1:
            counts = values[boundaries[:-1] + len(self._widths)].astype(np.int64)
            for job in np.flatnonzero(counts).tolist():
                chosen = values[tails[job] - counts[job] : tails[job]].astype(np.int64)
                results.enter_decisions(job, chosen.reshape(self._methods, self._decisions, -1))

    def unpack(self, values: Floats, starts: Indices) -> Iterator[tuple[str, NDArray[Any]]]:
        """One array after another, each with a row for every record. Short rows end in padding."""
        for offset, name in enumerate(self.scalars, 1 + len(self._widths)):
            yield name, _decoded(name, values[starts + offset])
        position = starts + self._head
        for offset, (count_name, names) in enumerate(self._groups.items(), 1):
            counts = values[starts + offset].astype(np.int64)
            yield count_name, counts
            for name in names:
                yield name, _padded(values, position, counts, _padding(name))
                position = position + counts
        if self.version > 1:
            hops = values[starts + offset + 1].astype(np.int64) // np.maximum(counts, 1)
            flow = np.arange(counts.max())
            steps = np.where(flow < counts[:, None], hops[:, None], 0)
            yield "flows.path", _padded(values, position[:, None] + flow * steps, steps, -1)


def _scalar(solved: SolvedRows, name: str) -> NDArray[Any]:
    """One number for each problem. A word is stored as its index among the choices."""
    if name not in SETTINGS:
        return status_codes(solved) if name == "status" else solved.outputs(name)
    value = getattr(solved.problem, name)
    return np.full(len(solved.flow_count), _CODED[name].index(value) if name in _CODED else value)


def _decoded(name: str, numbers: Floats) -> NDArray[Any]:
    if name in _CODED:
        return np.array(_CODED[name])[numbers.astype(np.int64)]
    return numbers.astype(np.int64) if name == "max_hops" else numbers


def _longest_paths(solved: SolvedRows) -> Indices:
    """A batch pads all paths to its own longest, which must not show in a record."""
    longest = np.zeros(len(solved.flow_count), dtype=np.int64)
    np.maximum.at(longest, flow_owner(solved), (solved.flows("path") >= 0).sum(axis=1))
    return longest


def _padding(name: str) -> float:
    """Its type is that of the array."""
    return -1 if name in _INDICES else ANYWHERE if name in _DECISIONS else 0.0


def _padded(values: Floats, starts: Indices, counts: Indices, filler: float) -> NDArray[Any]:
    """The slices of `values` with these starts and lengths, along one more axis."""
    offsets = np.arange(counts.max(initial=0))
    filled = offsets < counts[..., None]
    stacked = np.full(filled.shape, filler)
    stacked[filled] = values[(starts[..., None] + offsets)[filled]]
    return stacked
