"""Solved problems as arrays, and the results that a sweep's table gives for each."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._methods.stacked import Batch, all_columns
from ..._model.allocation import total_by
from ..._model.columns import ANYWHERE, SETTINGS, TABLES, Floats, Indices
from ..._model.fields import STATUSES
from ..._model.problem import Problem
from ..._model.solution import Solution, array_of
from ..._reports.usage import drops_bits, mean_delay_s, waiting_j

_OF_VERSION_1 = (
    "status",
    "energy_j",
    "lower_bound_j",
    "gap",
    "local_energy_j",
    "radio_energy_j",
    "offloaded_bits",
    "forwarded_bits",
    "iterations",
)
NUMBERS = (*_OF_VERSION_1, "cost_j", "mean_finish_s", "dropped_users", "dropped_bits")
DECISIONS = ("run_at", "via")
#: How many of NUMBERS, and of DECISIONS, each version of a sweep's files knows.
STORED = {1: (9, 0), 2: (11, 1), 3: (13, 2)}


class BatchRows:
    """Solved problems of one shape, as arrays with a row for each.

    `inputs` is a column of the problems, `outputs` a field of the solutions, and `flows` a column
    of all their flows in turn. `problem` is the first, which stands for all in sizes and settings.
    """

    def __init__(self, problem: Problem, varied: Mapping[str, Floats], batch: Batch) -> None:
        self.problem, self._varied, self._batch = problem, varied, batch
        self.flow_count: Indices = all_columns(batch)["flow_count"].astype(np.int64)

    def inputs(self, table: str, name: str) -> NDArray[Any]:
        column = self._varied.get(name, getattr(getattr(self.problem, table), name))
        return np.broadcast_to(column, (len(self._batch), column.shape[-1]))

    def outputs(self, name: str) -> NDArray[Any]:
        return np.asarray(getattr(self._batch, name))

    def flows(self, name: str) -> NDArray[Any]:
        return np.asarray(all_columns(self._batch)[f"flows.{name}"])


class SolutionRows:
    """The same arrays, bit for bit, from problems that were solved one by one."""

    def __init__(self, problems: Sequence[Problem], solutions: Sequence[Solution]) -> None:
        self.problem, self._problems, self._solutions = problems[0], problems, solutions
        self.flow_count: Indices = np.array([len(array_of(one, "flows.user")) for one in solutions])

    def inputs(self, table: str, name: str) -> NDArray[Any]:
        return np.array([getattr(getattr(problem, table), name) for problem in self._problems])

    def outputs(self, name: str) -> NDArray[Any]:
        return np.array([getattr(solution, name) for solution in self._solutions])

    def flows(self, name: str) -> NDArray[Any]:
        columns = [array_of(solution, f"flows.{name}") for solution in self._solutions]
        if name != "path":
            return np.concatenate(columns)
        paths = np.full((self.flow_count.sum(), max(path.shape[1] for path in columns)), -1)
        for path, end in zip(columns, self.flow_count.cumsum().tolist(), strict=True):
            paths[end - len(path) : end, : path.shape[1]] = path
        return paths


SolvedRows = BatchRows | SolutionRows


def shape_of(problem: Problem) -> Hashable:
    """What the problems of one `SolvedRows` share."""
    sizes = (len(getattr(problem, table)) for table in TABLES)
    return (*sizes, *(getattr(problem, setting) for setting in SETTINGS))


def flow_owner(solved: SolvedRows) -> Indices:
    return np.repeat(np.arange(len(solved.flow_count)), solved.flow_count)


def status_codes(solved: SolvedRows) -> Indices:
    """Each status as its index in STATUSES."""
    codes: Indices = (solved.outputs("status")[:, None] == STATUSES).argmax(axis=1)
    return codes


def optional_columns(problem: Problem) -> set[str]:
    """Those that a table has only if some problem gives them a meaning."""
    columns = {"mean_finish_s", "run_at"} if problem.tasks == "whole" else set()
    if (problem.users.drop_cost_j < inf).any():
        columns |= {"dropped_users", "dropped_bits"}
    return columns | ({"via"} if len(problem.channels) else set())


def result_columns(version: int, optional: Collection[str]) -> list[str]:
    numbers, decisions = STORED[version]
    known = (*NUMBERS[:numbers], *DECISIONS[:decisions])
    return [name for name in known if name in (*_OF_VERSION_1, "cost_j", *optional)]


@dataclass(frozen=True)
class Results:
    """Of some jobs, by each method."""

    #: Shape (jobs, methods, NUMBERS).
    numbers: Floats
    #: Shape (jobs, methods, DECISIONS). Text, which is empty unless tasks are whole.
    decisions: NDArray[np.object_]

    @classmethod
    def blank(cls, jobs: int, methods: int) -> "Results":
        decisions = np.full((jobs, methods, len(DECISIONS)), "", object)
        return cls(np.zeros((jobs, methods, len(NUMBERS))), decisions)

    def __len__(self) -> int:
        return len(self.numbers)

    def column(self, name: str) -> NDArray[Any]:
        """A view, of shape (jobs, methods)."""
        if name in DECISIONS:
            return self.decisions[:, :, DECISIONS.index(name)]
        return self.numbers[:, :, NUMBERS.index(name)]

    def put(self, first: int, others: "Results", keep: int) -> None:
        """Enter the jobs from number `first`, but leave our first `keep` as they are."""
        skip, end = max(keep - first, 0), first + len(others)
        self.numbers[first + skip : end] = others.numbers[skip:]
        self.decisions[first + skip : end] = others.decisions[skip:]

    def restore(self, where: Any, columns: Mapping[str, Any]) -> None:
        """From a file. Version 1 held only the paper's model, whose cost is its energy."""
        for name, values in {"cost_j": columns["energy_j"], **columns}.items():
            self.column(name)[where] = values

    def enter_decisions(self, job: int, decisions: Indices) -> None:
        """`decisions` has the shape (methods, the first so many DECISIONS, users)."""
        for method, rows in enumerate(decisions.tolist()):
            if rows[0] and ANYWHERE not in rows[0]:  # ANYWHERE stands for no allocation.
                texts = [f"[{' '.join(map(str, row))}]" for row in rows]
                self.decisions[job, method, : len(rows)] = texts


def measure(solved: SolvedRows) -> Floats:
    """A row of NUMBERS for each problem. Energies are weighted, and inf without an allocation."""
    values = {name: solved.outputs(name) for name in (*NUMBERS[1:4], "iterations", "cost_j")}
    is_solved, owner = values["cost_j"] < inf, flow_owner(solved)
    finish_s, dropped_bits = solved.outputs("finish_s"), solved.outputs("dropped_bits")
    idle_j = waiting_j(solved.inputs("users", "idle_power_w"), solved.outputs("slot_s"), finish_s)
    radio_j = (solved.inputs("users", "weight") * (_radio_j(solved) + idle_j)).sum(axis=1)
    station = solved.outputs("via")[owner, solved.flows("user")]
    forwarded = solved.flows("bits") * (solved.flows("server") != station)
    task_bits = solved.inputs("users", "task_bits")
    values |= {
        "status": status_codes(solved),
        "local_energy_j": np.maximum(values["energy_j"] - radio_j, 0.0),
        "radio_energy_j": np.where(is_solved, radio_j, inf),
        "offloaded_bits": solved.outputs("offloaded_bits").sum(axis=1),
        "forwarded_bits": np.bincount(owner, forwarded, len(solved.flow_count)),
        "mean_finish_s": np.where(is_solved, mean_delay_s(task_bits, dropped_bits, finish_s), inf),
        "dropped_users": drops_bits(task_bits, dropped_bits).sum(axis=1),
        "dropped_bits": dropped_bits.sum(axis=1),
    }
    return np.array([values[name] for name in NUMBERS], dtype=float).T


def _radio_j(solved: SolvedRows) -> Floats:
    """Under TDMA a user has one upload, and with bands each flow has its own."""
    if solved.problem.access == "tdma":
        joules: Floats = solved.outputs("slot_s") * solved.outputs("power_w")
        return joules
    problems, users = len(solved.flow_count), len(solved.problem.users)
    index = flow_owner(solved) * users + solved.flows("user")
    of_flow = solved.flows("slot_s") * solved.flows("power_w")
    return total_by(index, of_flow, problems * users).reshape(problems, users)
