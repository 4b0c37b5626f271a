"""What a sweep covers, and how its files are recognised. A job is one instance at one point."""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._methods.solve import why_unsupported
from ..._model.columns import TABLES
from ..._model.problem import Problem, beyond_the_paper
from ..._networks.changes import changed
from ..._networks.paper import paper_scenario
from .jobs import OPTIONS, JobGroup
from .results import DECISIONS, optional_columns

Scenario = Problem | Callable[..., Problem]

#: Sweeps with different seeds share no instance.
SEED_STRIDE = 1_000_000_000


@dataclass(frozen=True)
class Design:
    """Jobs run instance by instance: a first part covers all points alike, and can be extended."""

    parameters: dict[str, list[Any]]
    fixed: dict[str, Any]
    methods: tuple[str, ...]
    instances: int
    seed: int
    scenario: Scenario

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        combinations = itertools.product(*self.parameters.values())
        return [dict(zip(self.parameters, values, strict=True)) for values in combinations]

    @property
    def headings(self) -> list[str]:
        """The parameters as the table names them. `run_at` and `via` there are the solution's."""
        return [f"users.{name}" if name in DECISIONS else name for name in self.parameters]

    @property
    def jobs(self) -> int:
        return len(self.points) * self.instances

    def seed_of(self, instance: Any) -> Any:
        return instance_seed(self.seed, instance)

    def groups(self, jobs: range) -> list[JobGroup]:
        """Only the paper's scenario with plain values is left for a worker to build. Anything
        else may need this machine's files, or be a function that cannot be sent."""
        if not self._workers_build:
            return [self._group(range(job, job + 1)) for job in jobs]
        points = len(self.points)
        return [self._group(jobs[offset::points]) for offset in range(min(points, len(jobs)))]

    def _group(self, jobs: range) -> JobGroup:
        instance, point = divmod(jobs.start, len(self.points))
        keywords, options = self._arguments[point]
        seeds = range(self.seed_of(instance), self.seed_of(instance) + len(jobs))
        source = keywords if self._workers_build else self._build(seeds[0], keywords)
        return JobGroup(jobs, source, seeds, options)

    def _build(self, seed: int, keywords: dict[str, Any]) -> Problem:
        if isinstance(self.scenario, Problem):
            return changed(self.scenario, keywords)
        problem = self.scenario(seed=seed, **keywords)
        if not isinstance(problem, Problem):
            raise ValueError(f"scenario must return a Problem, not {type(problem).__name__}")
        return problem

    def first_problems(self) -> Iterator[Problem]:
        return (self._build(self.seed_of(0), keywords) for keywords, _ in self._arguments)

    @property
    def is_batched(self) -> bool:
        return self._workers_build and self.methods == ("optimal",)

    @cached_property
    def fingerprint(self) -> dict[str, Any]:
        """What tells this sweep from another, less `drops`."""
        known = {k: plain(v) for k, v in sorted(self.fixed.items()) if is_plain(plain(v))}
        # The paper's is known by its keywords, since another CPU may round its gains otherwise.
        is_paper = self.scenario is paper_scenario and len(known) == len(self.fixed)
        digest, _ = self._first_instance
        return {
            "parameters": [[name, *map(label, values)] for name, values in self.parameters.items()],
            "fixed": [[name, label(value)] for name, value in known.items()],
            "methods": list(self.methods),
            "seed": self.seed,
            "scenario": "paper" if is_paper else digest,
        }

    @property
    def optional_columns(self) -> set[str]:
        return self._first_instance[1]

    @cached_property
    def _first_instance(self) -> tuple[str, set[str]]:
        """A digest of each point's first problem, and the optional columns that any calls for.

        Also refuses a point that cannot be built, or that a method does not apply to.
        """
        digest, columns = hashlib.sha256(), set[str]()
        for problem in self.first_problems():
            for reason in filter(None, (why_unsupported(problem, name) for name in self.methods)):
                raise ValueError(reason)
            for piece in _content(problem):
                digest.update(piece)
            columns |= optional_columns(problem)
        return digest.hexdigest(), columns

    @cached_property
    def _workers_build(self) -> bool:
        given = [*self.fixed.values(), *itertools.chain(*self.parameters.values())]
        return self.scenario is paper_scenario and all(map(_is_built_in, given))

    @cached_property
    def _arguments(self) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """For each point, the scenario's keywords and the methods' options."""
        every = [self.fixed | point for point in self.points]
        return [
            (
                {name: value for name, value in given.items() if name not in OPTIONS},
                {name: value for name, value in given.items() if name in OPTIONS},
            )
            for given in every
        ]


def instance_seed(seed: int, instance: Any) -> Any:
    return seed * SEED_STRIDE + instance


def label(value: Any) -> str:
    """A value as the table's file shows it. 20000 and 20e3 are the same value."""
    if isinstance(value, list):
        return json.dumps(value, separators=(" ", ":"))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def plain(value: Any) -> Any:
    """Python's own numbers and lists in place of NumPy's."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim < 2):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(isinstance(item, int | float) for item in value)
    return value.isprintable() if isinstance(value, str) else isinstance(value, int | float | None)


def _is_built_in(value: Any) -> bool:
    """Whether any process can unpickle it, without the module that the caller defined it in."""
    if type(value) in (list, tuple):
        return all(map(_is_built_in, value))
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return not value.dtype.hasobject
    return type(value) in (bool, int, float, str, type(None))


def _content(problem: Problem) -> Iterator[bytes]:
    """Only what is in use counts, so that new columns leave earlier sweeps their fingerprint."""
    in_use = beyond_the_paper(problem)
    yield "".join(in_use).encode()
    for table, columns in TABLES.items():
        for column in columns.values():
            if not column.is_label and (column.version == 1 or str(column) in in_use):
                yield getattr(getattr(problem, table), column.name).tobytes()
