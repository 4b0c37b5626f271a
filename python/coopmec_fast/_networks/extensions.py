"""A cloud from flat keywords, which flags can set and a sweep can vary."""

from collections.abc import Mapping
from typing import Any

from .._files.text import naming
from .._model.problem import Problem
from .._model.tables import Cells, Links, Users

_PREFIX = "cloud_"
_OF_CLOUD = "server_hz joules_per_cycle rate_bps capacity_bps latency_s joules_per_bit"

#: Each stands for an argument of `Problem.with_cloud`, and any of them adds the cloud.
CLOUD_KEYWORDS = tuple(_PREFIX + name for name in _OF_CLOUD.split())

_NOBODY = Users(
    cell=[], task_bits=[], cycles_per_bit=[], deadline_s=[], max_cpu_hz=[], capacitance=[],
    channel_gain=[],
)  # fmt: skip


def assemble(
    cells: Cells, users: Users, links: Links, cloud: Mapping[str, Any], **settings: Any
) -> Problem:
    """The users come last, since their `run_at` may name the cloud."""
    if cloud:
        network = _with_cloud(Problem(cells, _NOBODY, links), cloud)
        cells, links = network.cells, network.links
    return Problem(cells, users, links, **settings)


def changed(problem: Problem, keywords: Mapping[str, Any]) -> Problem:
    """As `problem.replace`, with the cloud's keywords too. Columns apply to the rest."""
    columns = dict(keywords)
    cloud = {
        name: value for name in CLOUD_KEYWORDS if (value := columns.pop(name, None)) is not None
    }
    if not cloud:
        return problem.replace(**columns)
    decisions = {"run_at": columns.pop("run_at")} if "run_at" in columns else {}
    return _with_cloud(problem.replace(**columns), cloud).replace(**decisions)


def _with_cloud(problem: Problem, cloud: Mapping[str, Any]) -> Problem:
    with naming("the cloud"):
        return problem.with_cloud(**{name.removeprefix(_PREFIX): cloud[name] for name in cloud})
