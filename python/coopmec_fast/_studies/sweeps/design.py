"""What a sweep covers. A job is one drop at one point."""

import hashlib
import itertools
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._model.columns import NUMERIC
from ..._model.problem import Problem
from ..._networks.paper import paper_scenario
from .jobs import OPTIONS, Job

Scenario = Problem | Callable[..., Problem]

#: Sweeps with different seeds share no drop.
SEED_STRIDE = 1_000_000_000


@dataclass(frozen=True)
class Design:
    """Jobs run drop by drop, so a first part covers all points alike, and more drops extend it."""

    parameters: dict[str, list[Any]]
    fixed: dict[str, Any]
    methods: tuple[str, ...]
    drops: int
    seed: int
    scenario: Scenario

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        combinations = itertools.product(*self.parameters.values())
        return [dict(zip(self.parameters, values, strict=True)) for values in combinations]

    @property
    def jobs(self) -> int:
        return len(self.points) * self.drops

    def seed_of(self, drop: Any) -> Any:
        return drop_seed(self.seed, drop)

    def job(self, index: int) -> Job:
        """Only the paper's scenario with plain values is left for a worker to build. Anything
        else may need this machine's files, or be a function that cannot be sent."""
        drop, point = divmod(index, len(self.points))
        keywords, options = self._arguments[point]
        if isinstance(self.scenario, Problem):
            return Job(self.scenario.replace(**keywords), options)
        keywords = {"seed": self.seed_of(drop), **keywords}
        if self._workers_build:
            return Job(keywords, options)
        problem = self.scenario(**keywords)
        if not isinstance(problem, Problem):
            raise ValueError(f"scenario must return a Problem, not {type(problem).__name__}")
        return Job(problem, options)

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

    def identity(self) -> dict[str, Any]:
        """What tells this sweep from another, less `drops`. Builds each point's first problem."""
        digest = hashlib.sha256()
        for point in range(len(self.points)):
            problem = self.job(point).build()
            for table in (problem.cells, problem.users, problem.links):
                for name, values in table.to_dict().items():
                    if name in NUMERIC or name in ("cell", "source", "target"):
                        digest.update(values.tobytes())
        # The paper's is known by its keywords, since another CPU may round its gains otherwise.
        is_paper = self.scenario is paper_scenario
        known = {k: plain(v) for k, v in sorted(self.fixed.items()) if is_plain(plain(v))}
        return {
            "parameters": [[k, *map(label, values)] for k, values in self.parameters.items()],
            "fixed": [[name, label(value)] for name, value in known.items()],
            "methods": list(self.methods),
            "seed": self.seed,
            "scenario": "paper"
            if is_paper and len(known) == len(self.fixed)
            else digest.hexdigest(),
        }


def drop_seed(seed: int, drop: Any) -> Any:
    return seed * SEED_STRIDE + drop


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
