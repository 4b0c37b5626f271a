"""The work that a worker does: build problems, solve them, and measure the solutions."""

import time
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ..._methods.solve import METHODS, options_of, solve
from ..._model.columns import Floats
from ..._model.problem import Problem
from ..._model.solution import Solution
from ..._native import VERSION
from ..._networks.paper import paper_scenario
from .records import STATUSES, pack

RESULT_COLUMNS = (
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

_SETTINGS = ("gap", "time_limit_s", "max_nodes")
#: The keywords that go to `solve`, and not to the scenario.
OPTIONS = {*_SETTINGS, *(name for method in METHODS for name in options_of(method))}


def takes(method: str, option: str) -> bool:
    return option in _SETTINGS or option in options_of(method)


class Job(NamedTuple):
    #: A problem, or the keywords of `paper_scenario`.
    source: Problem | dict[str, Any]
    options: dict[str, Any]

    def build(self) -> Problem:
        return self.source if isinstance(self.source, Problem) else paper_scenario(**self.source)


class Chunk(NamedTuple):
    """Consecutive jobs, from number `first`."""

    first: int
    jobs: list[Job]
    methods: tuple[str, ...]
    with_records: bool
    #: The release that made the chunk. Another one would write other rows.
    release: str


class Outcome(NamedTuple):
    first: int
    #: Shape (jobs, methods, RESULT_COLUMNS). A status is its place in STATUSES.
    results: Floats
    #: For each job its training record, if those were asked for.
    records: list[bytes]
    seconds: float


def run_chunk(chunk: Chunk, threads: int = 1) -> Outcome:
    if chunk.release != VERSION:
        raise ConnectionError(f"a worker has coopmec_fast {VERSION}, not {chunk.release}")
    started, rows, records = time.perf_counter(), [], []
    for index, job in enumerate(chunk.jobs, chunk.first):
        problem = job.build()
        solved = {method: _solve(problem, method, job, threads) for method in chunk.methods}
        rows.append([measure(problem, solution) for solution in solved.values()])
        if chunk.with_records:
            best = solved.get("optimal") or _solve(problem, "optimal", job, threads)
            records.append(pack(index, problem, best, np.ravel(rows[-1])))
    return Outcome(chunk.first, np.array(rows), records, time.perf_counter() - started)


def _solve(problem: Problem, method: str, job: Job, threads: int) -> Solution:
    options = {name: value for name, value in job.options.items() if takes(method, name)}
    return solve(problem, method, threads=threads, **options)


def measure(problem: Problem, solution: Solution) -> tuple[float, ...]:
    """The values of RESULT_COLUMNS. Energies are weighted, and inf without an allocation."""
    users, flows, energy_j = problem.users, solution.flows, solution.energy_j
    radio_j = float((users.weight * solution.slot_s * solution.power_w).sum())
    return (
        STATUSES.index(solution.status),
        energy_j,
        solution.lower_bound_j,
        solution.gap,
        max(energy_j - radio_j, 0.0),
        radio_j if energy_j < inf else inf,
        float(solution.offloaded_bits.sum()),
        float(flows.bits[flows.server != users.cell[flows.user]].sum()),
        solution.iterations,
    )
