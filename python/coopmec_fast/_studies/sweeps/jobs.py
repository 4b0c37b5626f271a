"""The work that a worker does: build problems, solve them, and measure the solutions."""

import time
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._methods.solve import METHODS, options_of, solve
from ..._methods.stacked import solve_batch
from ..._model.columns import Indices
from ..._model.problem import Problem
from ..._model.solution import Solution
from ..._native import VERSION
from ..._networks.paper import paper_instances, paper_scenario
from .records import RecordLayout
from .results import DECISIONS, BatchRows, Results, SolutionRows, SolvedRows, measure, shape_of

_SETTINGS = ("gap", "time_limit_s", "max_nodes")
#: The keywords that go to `solve`, and not to the scenario.
OPTIONS = {*_SETTINGS, *(name for method in METHODS for name in options_of(method))}


def takes(method: str, option: str) -> bool:
    return option in _SETTINGS or option in options_of(method)


class JobGroup(NamedTuple):
    """Jobs at one point: instances of the paper's scenario, or one ready-built problem."""

    jobs: range
    #: The problem, or the keywords of `paper_scenario` less the seed.
    source: Problem | dict[str, Any]
    seeds: range
    options: dict[str, Any]

    def problems(self) -> Iterator[Problem]:
        source = self.source
        for seed in self.seeds:
            yield source if isinstance(source, Problem) else paper_scenario(seed, **source)

    def options_for(self, method: str) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if takes(method, name)}


class Chunk(NamedTuple):
    #: Consecutive jobs, which the groups cover between them.
    jobs: range
    groups: list[JobGroup]
    methods: tuple[str, ...]
    #: The version of the training records, if those are wanted.
    record_version: int | None
    #: The release that made the chunk. Another one would write other rows.
    release: str


class Outcome(NamedTuple):
    first: int
    results: Results
    #: For each job its training record, if those were asked for.
    records: list[bytes]
    seconds: float


def run_chunk(chunk: Chunk, threads: int = 1) -> Outcome:
    if chunk.release != VERSION:
        raise ConnectionError(f"a worker has coopmec_fast {VERSION}, not {chunk.release}")
    started, methods = time.perf_counter(), chunk.methods
    layout = RecordLayout(chunk.record_version, len(methods)) if chunk.record_version else None
    results = Results.blank(len(chunk.jobs), len(methods))
    records: dict[int, bytes] = {}
    needed = methods if layout is None or "optimal" in methods else (*methods, "optimal")
    for jobs, solved in _solved(chunk.groups, needed, threads):
        rows = np.subtract(jobs, chunk.jobs.start)
        decisions = _fill_rows(results, rows, [solved[method] for method in methods])
        if layout:
            packed = layout.pack(jobs, solved["optimal"], results.numbers[rows], decisions)
            records.update(zip(jobs, packed, strict=True))
    ordered = [records[job] for job in sorted(records)]
    return Outcome(chunk.jobs.start, results, ordered, time.perf_counter() - started)


def _solved(
    groups: list[JobGroup], methods: tuple[str, ...], threads: int
) -> Iterator[tuple[Sequence[int], dict[str, SolvedRows]]]:
    """Jobs of one shape, with each method's solutions. One call of `measure` costs as much as a
    solve, so jobs that are solved one by one are gathered too."""
    by_shape: dict[Hashable, list[tuple[int, Problem, list[Solution]]]] = {}
    for group in groups:
        if methods == ("optimal",) and (batch := _as_batch(group, threads)):
            yield group.jobs, {"optimal": batch}
            continue
        for job, problem in zip(group.jobs, group.problems(), strict=True):
            found = [solve(problem, m, threads=threads, **group.options_for(m)) for m in methods]
            by_shape.setdefault(shape_of(problem), []).append((job, problem, found))
    for rows in by_shape.values():
        jobs, problems, solutions = zip(*rows, strict=True)
        by_method = zip(methods, zip(*solutions, strict=True), strict=True)
        yield jobs, {method: SolutionRows(problems, column) for method, column in by_method}


def _as_batch(group: JobGroup, threads: int) -> SolvedRows | None:
    if len(group.jobs) == 1 or isinstance(group.source, Problem):
        return None
    instances = paper_instances(group.seeds, **group.source)
    if instances is None or not instances[1]:
        return None
    problem, varied = instances
    keywords: dict[str, Any] = {"threads": threads, **group.options_for("optimal"), **varied}
    return BatchRows(problem, varied, solve_batch(problem, **keywords))


def _fill_rows(results: Results, rows: Indices, by_method: list[SolvedRows]) -> Indices:
    """Returns the decisions, in the shape (rows, methods, DECISIONS, users)."""
    for method, solved in enumerate(by_method):
        results.numbers[rows, method] = measure(solved)
    if by_method[0].problem.tasks != "whole":
        return np.zeros((len(rows), len(by_method), len(DECISIONS), 0), dtype=np.int64)
    columns = [[solved.outputs(name) for name in DECISIONS] for solved in by_method]
    decisions = np.moveaxis(np.array(columns), 2, 0)
    for row, own in zip(rows.tolist(), decisions, strict=True):
        results.enter_decisions(row, own)
    return decisions
