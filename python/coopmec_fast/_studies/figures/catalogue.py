"""What each of the five figures shows, and the samples behind it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import numpy as np

from ..._methods.solve import solve
from ..._networks.paper import paper_scenario
from ..._support.progress import Progress
from ..sweep import sweep
from ..sweeps.design import drop_seed
from .averages import Samples

#: At the paper's 20 kbit cooperation saves only about 2%, which no figure would show.
TASK_BITS = 35e3
DROPS = 100

_TOPOLOGIES = ["mesh", "ring", "star_max", "star_min", "none"]
_STEPS = np.unique(np.geomspace(1, 1000, 100).round().astype(np.int64))


@dataclass(frozen=True)
class Study:
    """What all figures share. `work` holds the keywords that tell `sweep` where to run."""

    task_bits: float
    drops: int
    seed: int
    progress: bool
    work: Mapping[str, Any]


@dataclass(frozen=True)
class Axis:
    """A column of the CSV file, and how the picture shows it: in multiples of `unit`."""

    column: str
    label: str
    unit: float = 1.0
    scale: str = "linear"


@dataclass(frozen=True)
class Figure:
    title: str
    x: Axis
    y: Axis
    #: The name of the column that tells the curves apart.
    curves: str
    #: The curve that the second panel compares the others with.
    reference: int
    sample: Callable[["Figure", Study], Samples]
    #: How many curves, from the first, the second panel shows; by default all.
    compared: int | None = None
    change_scale: str = "linear"


def _swept(x: Sequence[float], curves: Sequence[Any], figure: Figure, study: Study) -> Samples:
    parameters: dict[str, Sequence[Any]] = {figure.x.column: x}
    keywords: dict[str, Any] = {"task_bits": study.task_bits, **study.work}
    if figure.curves == "method":
        keywords["methods"] = curves
    else:
        parameters[figure.curves] = curves
        keywords.pop(figure.curves, None)
    table = sweep(
        parameters, drops=study.drops, seed=study.seed, progress=study.progress, **keywords
    )
    values, status = (
        table[name].reshape(study.drops, len(x), len(curves)).T
        for name in (figure.y.column, "status")
    )
    return Samples(list(curves), np.array(x), values, status)


def _by_task_size(figure: Figure, study: Study) -> Samples:
    sizes = [study.task_bits * sevenths / 7 for sevenths in (4, 5, 6, 7, 8)]
    return _swept([0.08, 0.09, 0.1, 0.12, 0.15, 0.2], sizes, figure, study)


def _convergence(figure: Figure, study: Study) -> Samples:
    """A run that has ended keeps its last value."""
    values = np.zeros((4, len(_STEPS), study.drops))
    status = np.empty(values.shape, dtype="<U10")
    with Progress(study.drops, "solve", show=study.progress) as bar:
        for drop in range(study.drops):
            problem = paper_scenario(drop_seed(study.seed, drop), task_bits=study.task_bits)
            best = solve(problem)
            run = solve(problem, "subgradient") if best.energy_j < inf else best
            status[:, :, drop], history = run.status, run.history
            if history:
                parts = [history.energy_j, history.local_energy_j, history.offload_energy_j]
                values[:3, :, drop] = np.array(parts)[:, np.minimum(_STEPS, len(history)) - 1]
                values[3, :, drop] = best.energy_j
            bar.advance()
    return Samples(["total", "local", "offloading", "optimum"], _STEPS, values, status)


_ENERGY = Axis("energy_j", "Energy (mJ)", 1e-3)

FIGURES = {
    "convergence": Figure(
        "Algorithm 1, step by step",
        Axis("step", "Step", scale="log"),
        _ENERGY,
        "energy",
        -1,
        _convergence,
        compared=1,
        change_scale="symlog",
    ),
    "bandwidth": Figure(
        "Energy against bandwidth",
        Axis("bandwidth_hz", "Bandwidth (MHz)", 1e6),
        _ENERGY,
        "method",
        -1,
        partial(_swept, [2e6, 3e6, 4e6, 5e6, 6e6, 8e6], ["optimal", "greedy", "no_cooperation"]),
    ),
    "deadline": Figure(
        "Energy against deadline",
        Axis("deadline_s", "Deadline (ms)", 1e-3),
        _ENERGY,
        "task_bits",
        0,
        _by_task_size,
    ),
    "users": Figure(
        "Energy against the number of users",
        Axis("users_per_cell", "Users in each of the four cells"),
        _ENERGY,
        "topology",
        0,
        partial(_swept, [2, 4, 6, 7, 8, 10, 12], _TOPOLOGIES),
        compared=4,
    ),
    "backhaul": Figure(
        "Offloaded bits against backhaul rate",
        Axis("rate_bps", "Backhaul rate (Mbit/s)", 1e6, "log"),
        Axis("offloaded_bits", "Offloaded (kbit)", 1e3),
        "topology",
        -1,
        partial(_swept, [1e4, 3e4, 1e5, 3e5, 1e6, 2e6, 1e7], _TOPOLOGIES),
    ),
}
