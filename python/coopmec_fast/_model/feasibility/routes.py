"""The routes of an allocation's flows, with the variants of a problem side by side."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..allocation import link_between
from ..columns import ANYWHERE, LOCAL, Floats, Indices, Mask
from ..fields import Arrays
from ..problem import Problem, variant
from ..rules import channel_to, in_float32
from ..tables import Table
from ..variants import Varied
from .reading import RawAllocation

_BEAR_ON_PATHS = frozenset(("rate_bps", "capacity_bps", "latency_s"))


class StackedProblems:
    """`cells`, `users` and `links` have every variant's rows, one variant after another.

    `users.cell` counts through all of them. The other indices stay as they were.
    """

    def __init__(self, problem: Problem, varied: Varied, size: int) -> None:
        self.problem, self.size, self.varied = problem, size, varied
        self.cells: Any = problem.cells
        self.users: Any = problem.users
        self.links: Any = problem.links
        self.channels: Any = problem.channels
        self._stats = problem.cells._stats | problem.users._stats | problem.links._stats
        if size != 1 or varied:
            self.channels = _Repeated(problem.channels, varied, size)
            tables = (problem.cells, problem.users, problem.links)
            self.cells, self.users, self.links = (_Repeated(t, varied, size) for t in tables)
            starts = len(problem.cells) * np.arange(size)
            self.users.cell = np.add.outer(starts, problem.users.cell).reshape(-1)

    def uses(self, name: str) -> bool:
        """False if the column is at its default throughout, so that its rule cannot be broken."""
        return name in self.varied or self._stats[name][2] != 0


class _Repeated:
    def __init__(self, table: Table, varied: Varied, size: int) -> None:
        self._table, self._varied, self._size = table, varied, size

    def __getattr__(self, name: str) -> Any:
        varied = self._varied.get(name)
        values = np.tile(getattr(self._table, name), self._size) if varied is None else varied
        return self.__dict__.setdefault(name, values.reshape(-1))

    def __len__(self) -> int:
        return self._size * len(self._table)


def _default_paths(
    stack: StackedProblems, user: Indices, home: Indices, server: Indices
) -> Indices:
    """`user` counts through the stack; cells, and the links found, count within one problem."""
    problem, varied = stack.problem, stack.varied
    if problem.max_hops < 2 or not len(user) or _BEAR_ON_PATHS.isdisjoint(varied):
        return _shortest_paths(problem, home, server)
    starts = np.searchsorted(user // len(problem.users), np.arange(stack.size + 1))
    paths = []
    for row, flows in enumerate(map(slice, starts[:-1], starts[1:])):
        own = variant(problem, {name: varied[name][row] for name in _BEAR_ON_PATHS & varied.keys()})
        paths.append(_shortest_paths(own, home[flows], server[flows]))
    longest = max(path.shape[1] for path in paths)
    return np.concatenate([_padded(path, longest) for path in paths])


def _padded(path: Indices, longest: int) -> Indices:
    return np.pad(path, ((0, 0), (0, longest - path.shape[1])), constant_values=-1)


def _shortest_paths(problem: Problem, home: Indices, server: Indices) -> Indices:
    """The direct link; without one, the fewest links and among those the least latency."""
    links, cells = problem.links, len(problem.cells)
    if not np.count_nonzero(home != server):
        return np.zeros((len(home), 0), dtype=np.int64)
    direct = link_between(problem, home, server)
    path = np.where(direct < len(links), direct, -1)[:, None]
    if problem.max_hops < 2:
        return path
    usable = (links.rate_bps > 0) & (links.capacity_bps > 0)
    far = (home != server) & ~np.append(usable, False)[direct]
    pairs, pair_of = np.unique(home[far] * cells + server[far], return_inverse=True)
    trees = {start: _tree(problem, usable, start) for start in set((pairs // cells).tolist())}
    found = [trees[pair // cells].get(pair % cells, ()) for pair in pairs.tolist()]
    longest = max(1, max(map(len, found), default=0))
    path = _padded(path, longest)
    padded = [(*way, *[-1] * (longest - len(way))) for way in found]
    path[far] = np.array(padded, dtype=np.int64).reshape(-1, longest)[pair_of]
    return path


def _tree(problem: Problem, usable: Mask, start: int) -> dict[int, tuple[int, ...]]:
    """The path from `start` to each cell within reach, by a search in breadth."""
    links = problem.links
    paths: dict[int, tuple[int, ...]] = {start: ()}
    edge = {start: 0.0}
    while edge and len(paths[next(iter(edge))]) < problem.max_hops:
        leaving = np.flatnonzero(usable & np.isin(links.source, list(edge))).tolist()
        steps = sorted((edge[links.source[row]] + links.latency_s[row], row) for row in leaving)
        edge = {}
        for latency_s, row in steps:
            if (cell := int(links.target[row])) not in paths:
                paths[cell], edge[cell] = (*paths[links.source[row]], row), latency_s
    return paths


class Stations(NamedTuple):
    """For each user, the base station that it sends through."""

    cell: Indices  # Counts through the whole stack.
    gain: Floats
    wrong: Mask | None  # Where `via` is broken. A user without the channel keeps its own cell.


def stations_of(stack: StackedProblems, given: RawAllocation) -> Stations:
    users, problem, via = stack.users, stack.problem, given.users.get("via")
    required = users.via.astype(np.int64) if stack.uses("via") else None
    if required is not None:
        via = required if via is None else np.where(via == ANYWHERE, required, via)
    if via is None or (
        required is None and stack.size == 1 and not np.count_nonzero(via != users.cell)
    ):
        return Stations(users.cell, users.channel_gain, None)
    variant, user = np.divmod(np.arange(len(via)), len(problem.users) or 1)
    home, channels = problem.users.cell[user], len(problem.channels)
    via = np.where(via == ANYWHERE, home, via)
    cell, gain, wrong = users.cell, users.channel_gain, via != home
    if channels:
        channel = channel_to(vars(problem.channels), user, via)
        found = channel < channels
        cell, wrong = np.where(found, cell + via - home, cell), wrong & ~found
        gain = np.where(found, stack.channels.gain[variant * channels + channel % channels], gain)
    if required is not None:
        wrong |= (required != ANYWHERE) & (required != via)
    return Stations(cell, gain, wrong)


class Routes(NamedTuple):
    """One row for each flow. Indices count through the whole stack."""

    user: Indices
    server: Indices
    bits: Floats
    path: Indices  # Padded with -1.
    joined: Mask  # Whether the path leads from the user's station to the server, without a loop.
    given: Arrays  # The flows' other columns, as far as the allocation has them.

    def along(self, column: Floats, combine: np.ufunc, at_home: float) -> Floats:
        """A column of the links, combined over each path."""
        padded, hops = np.empty(len(column) + 1), self.path.shape[1]
        padded[:-1], padded[-1] = column, at_home
        total = padded[self.path[:, 0]] if hops else np.full(len(self.path), at_home)
        for hop in range(1, hops):
            total = combine(total, padded[self.path[:, hop]])
        return total


def routes_of(
    stack: StackedProblems, given: RawAllocation, offloaded: Floats | None, station: Indices
) -> Routes:
    problem, listed = stack.problem, "user" in given.flows
    flows = given.flows if listed else _one_flow_each(stack, given, offloaded, station)
    user, server, bits = flows["user"], flows["server"], flows["bits"]
    variant, own_user = np.divmod(user, len(problem.users) or 1) if stack.size > 1 else (None, user)
    home = station[user] if variant is None else station[user] % len(problem.cells)
    path = flows["path"] if "path" in flows else _default_paths(stack, user, home, server)
    if listed and not given.from_solver:
        _refuse_repeats(own_user, np.column_stack((user, server, path)))
        bits = snapped_to_task(bits, stack.users.task_bits[user])
    joined = _joined(problem, home, server, path)
    if variant is not None:
        server = server + variant * len(problem.cells)
        path = np.where(path < 0, -1, path + (variant * len(problem.links))[:, None])
    return Routes(user, server, bits, path, joined, flows)


def snapped_to_task(bits: Floats, task_bits: Floats) -> Floats:
    """A whole task that went through float32 is still the whole task."""
    return np.where(bits == in_float32(task_bits), task_bits, bits)


def _one_flow_each(
    stack: StackedProblems, given: RawAllocation, bits: Floats | None, station: Indices
) -> Arrays:
    """All that a user sends runs where `run_at` says, or else at its station."""
    users, run_at = stack.users, given.users.get("run_at")
    server = station % len(stack.problem.cells)
    if run_at is not None:
        server = np.where(run_at > LOCAL, run_at, server)
    if bits is None:
        if run_at is None:
            raise ValueError(
                "the allocation has neither offloaded_bits nor flows nor run_at; it must be a "
                'solution, or a mapping of arrays such as {"offloaded_bits": ..., "slot_s": ...}'
            )
        if (run_at == ANYWHERE).any():
            raise ValueError(
                "run_at must be LOCAL, DROPPED or a server for every user, and not ANYWHERE"
            )
        kept = np.maximum(users.task_bits - given.users.get("dropped_bits", 0.0), 0.0)
        bits = np.where(run_at > LOCAL, kept, 0.0)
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
    for hop in range(path.shape[1] if len(links) else 0):
        link = path[:, hop]
        unused, reached = link < 0, links.target[link]
        follows = links.source[link] == visited[-1]
        for earlier in visited[:-1]:
            follows &= reached != earlier
        steps.append(unused | follows)
        visited.append(np.where(unused, visited[-1], reached))
    joined: Mask = reduce(np.logical_and, steps, visited[-1] == server)
    return joined
