"""What a sweep learns from the first problem of each point, before any work starts."""

import hashlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..._methods.solve import refusal
from ..._model.columns import TABLES
from ..._model.problem import Problem, beyond_the_paper
from ..._networks.paper import paper_scenario
from .design import Design, is_plain, label, plain


class Survey(NamedTuple):
    #: What tells this sweep from another, less `drops`.
    identity: dict[str, Any]
    has_whole_tasks: bool


def survey(design: Design) -> Survey:
    """Also refuses a point that cannot be built, or that a method does not apply to."""
    digest, has_whole_tasks = hashlib.sha256(), False
    for problem in design.first_problems():
        for reason in filter(None, (refusal(problem, method) for method in design.methods)):
            raise ValueError(reason)
        for piece in _content(problem):
            digest.update(piece)
        has_whole_tasks |= problem.tasks == "whole"
    return Survey(_identity(design, digest.hexdigest()), has_whole_tasks)


def _content(problem: Problem) -> Iterator[bytes]:
    """Only what is in use counts, so that a wider model leaves earlier sweeps their identity."""
    in_use = beyond_the_paper(problem)
    yield "".join(in_use).encode()
    for table, columns in TABLES.items():
        for column in columns.values():
            if not column.is_label and (column.version == 1 or str(column) in in_use):
                yield getattr(getattr(problem, table), column.name).tobytes()


def _identity(design: Design, digest: str) -> dict[str, Any]:
    known = {k: plain(v) for k, v in sorted(design.fixed.items()) if is_plain(plain(v))}
    # The paper's is known by its keywords, since another CPU may round its gains otherwise.
    is_paper = design.scenario is paper_scenario and len(known) == len(design.fixed)
    return {
        "parameters": [[name, *map(label, values)] for name, values in design.parameters.items()],
        "fixed": [[name, label(value)] for name, value in known.items()],
        "methods": list(design.methods),
        "seed": design.seed,
        "scenario": "paper" if is_paper else digest,
    }
