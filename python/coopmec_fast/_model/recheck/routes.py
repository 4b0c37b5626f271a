"""Whose bits go where, and by which links."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..bounds import in_float32
from ..columns import ANYWHERE, LOCAL, Floats, Indices, Mask
from ..fields import Arrays
from ..problem import Problem
from .given import Given
from .paths import default_paths
from .stack import Stack


class Routes(NamedTuple):
    """One row for each flow. Indices count through the whole stack."""

    user: Indices
    server: Indices
    bits: Floats
    path: Indices  # Padded with -1.
    joined: Mask  # Whether the path leads from the user's cell to the server, without a loop.
    given: Arrays  # The flows' other columns, as far as the allocation has them.

    def along(self, column: Floats, combine: np.ufunc, at_home: float) -> Floats:
        """A column of the links, combined over each path."""
        padded, total = np.concatenate((column, (at_home,))), None
        for link in self.path.T:
            total = padded[link] if total is None else combine(total, padded[link])
        return np.full(len(self.path), at_home) if total is None else total


def routes_of(stack: Stack, given: Given, offloaded: Floats | None) -> Routes:
    problem, listed = stack.problem, "user" in given.flows
    flows = given.flows if listed else _one_flow_each(stack, given, offloaded)
    user, server, bits = flows["user"], flows["server"], flows["bits"]
    variant, own_user = np.divmod(user, len(problem.users) or 1) if stack.size > 1 else (None, user)
    home = problem.users.cell[own_user]
    path = flows["path"] if "path" in flows else default_paths(stack, user, home, server)
    if listed and not given.from_solver:
        _refuse_repeats(own_user, np.column_stack((user, server, path)))
        bits = met_bits(bits, stack.users.task_bits[user])
    joined = _joined(problem, home, server, path)
    if variant is not None:
        server = server + variant * len(problem.cells)
        path = np.where(path < 0, -1, path + (variant * len(problem.links))[:, None])
    return Routes(user, server, bits, path, joined, flows)


def met_bits(bits: Floats, task_bits: Floats) -> Floats:
    """A whole task that went through float32 is still the whole task."""
    return np.where(bits == in_float32(task_bits), task_bits, bits)


def _one_flow_each(stack: Stack, given: Given, bits: Floats | None) -> Arrays:
    """All that a user sends runs where `run_at` says, or else at home."""
    users, run_at = stack.users, given.users.get("run_at")
    server = users.cell % len(stack.problem.cells)
    if run_at is not None:
        server = np.where(run_at > LOCAL, run_at, server)
    if bits is None:
        if run_at is None:
            raise ValueError(
                "the allocation has neither offloaded_bits nor flows nor run_at; it must be a "
                'solution, or a mapping of arrays such as {"offloaded_bits": ..., "slot_s": ...}'
            )
        if (run_at == ANYWHERE).any():
            raise ValueError("run_at must be LOCAL or a server for every user, and not ANYWHERE")
        bits = np.where(run_at > LOCAL, users.task_bits, 0.0)
    senders = (bits > 0).nonzero()[0]
    flows = given.flows | {"server": server, "bits": bits}
    return {"user": senders, **{name: values[senders] for name, values in flows.items()}}


def _refuse_repeats(own_user: Indices, keys: Indices) -> None:
    order = np.lexsort(keys.T)
    for row in order[1:][(keys[order[1:]] == keys[order[:-1]]).all(axis=1)][:1]:
        raise ValueError(
            f"flows has more than one row for user {own_user[row]} and server {keys[row, 1]}, "
            "with the same path"
        )


def _joined(problem: Problem, home: Indices, server: Indices, path: Indices) -> Mask:
    links, visited, steps = problem.links, [home], []
    for link in path.T if len(links) else ():
        unused, reached = link < 0, links.target[link]
        follows = links.source[link] == visited[-1]
        for earlier in visited[:-1]:
            follows &= reached != earlier
        steps.append(unused | follows)
        visited.append(np.where(unused, visited[-1], reached))
    joined: Mask = reduce(np.logical_and, steps, visited[-1] == server)
    return joined
