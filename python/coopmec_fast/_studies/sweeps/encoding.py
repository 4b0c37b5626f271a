"""How words, indices and rows of different lengths go into a record's numbers, and come back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model.columns import ACCESSES, ANYWHERE, SETTINGS, TASKS, Floats, Indices
from .stack import STATUSES, Stack, flow_owner, status_codes

_CODED = {"status": STATUSES, "access": ACCESSES, "tasks": TASKS}
_INDICES = ("cell", "source", "target", "flows.user", "flows.server")
_DECISIONS = ("run_at", "users.run_at")


def scalar(stack: Stack, name: str) -> NDArray[Any]:
    """One number for each problem. A word is its place among the choices."""
    if name not in SETTINGS:
        return status_codes(stack) if name == "status" else stack.found(name)
    value = getattr(stack.problem, name)
    return np.full(len(stack.flow_count), _CODED[name].index(value) if name in _CODED else value)


def decoded(name: str, numbers: Floats) -> NDArray[Any]:
    if name in _CODED:
        return np.array(_CODED[name])[numbers.astype(np.int64)]
    return numbers.astype(np.int64) if name == "max_hops" else numbers


def longest_paths(stack: Stack) -> Indices:
    """A batch pads all paths to its own longest, which must not show in a record."""
    longest = np.zeros(len(stack.flow_count), dtype=np.int64)
    np.maximum.at(longest, flow_owner(stack), (stack.flows("path") >= 0).sum(axis=1))
    return longest


def padding(name: str) -> float:
    """Its type is that of the array."""
    return -1 if name in _INDICES else ANYWHERE if name in _DECISIONS else 0.0


def padded(values: Floats, starts: Indices, counts: Indices, filler: float) -> NDArray[Any]:
    """The runs of `values` with these starts and lengths, along one more axis."""
    places = np.arange(counts.max(initial=0))
    filled = places < counts[..., None]
    stacked = np.full(filled.shape, filler)
    stacked[filled] = values[(starts[..., None] + places)[filled]]
    return stacked
