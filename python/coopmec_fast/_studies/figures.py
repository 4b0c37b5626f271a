"""The paper's five result figures, each as a picture and a CSV file."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files.csv_writer import write_csv
from .._methods.solve import solve
from .._model.columns import Floats
from .._networks.paper import paper_scenario
from .._reports.pictures.canvas import BLUE, GREEN, GREY, ORANGE, PINK, new_figure, save_figure
from .._support.progress import Progress
from .sweep import sweep
from .sweeps.checkpoint import checked_output
from .sweeps.design import instance_seed

_RESAMPLES = 1000
_BAND = (0.025, 0.975)

#: At the paper's 20 kbit cooperation saves only about 2%, which no figure would show.
TASK_BITS = 35e3
INSTANCES = 100

_TOPOLOGIES = ["mesh", "ring", "star_max", "star_min", "none"]
_STEPS = np.unique(np.geomspace(1, 1000, 100).round().astype(np.int64))

# Markers and dashes tell the curves apart in print.
_STYLES = (
    (BLUE, "o", "-"),
    (ORANGE, "s", "--"),
    (GREEN, "^", "-."),
    (PINK, "v", ":"),
    (GREY, "x", "-"),
)
_NAMES = {"star_max": "Star-Max", "star_min": "Star-Min", "none": "No cooperation"}
_MAX_MARKERS = 20

#: Of the CSV files.
VERSION = 1


@dataclass(frozen=True)
class Samples:
    """`values` and `status` have the shape (curves, x, instances)."""

    curves: list[Any]
    x: NDArray[Any]
    values: Floats
    status: NDArray[np.str_]


@dataclass(frozen=True)
class Study:
    """What all figures share. `work` holds the keywords that tell `sweep` where to run."""

    task_bits: float
    instances: int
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
class _Figure:
    title: str
    x: Axis
    y: Axis
    #: The name of the column that tells the curves apart.
    curves: str
    #: The curve that the second panel compares the others with.
    reference: int
    sample: Callable[["_Figure", Study], Samples]
    #: How many curves, from the first, the second panel shows; by default all.
    compared: int | None = None
    change_scale: str = "linear"


@dataclass(frozen=True)
class Averages:
    """`mean` and `change` stack the estimate and the two ends of its band, each (curves, x)."""

    samples: Samples
    #: The points that are shown, and the instances that they average.
    shown: NDArray[np.bool_]
    shared: NDArray[np.bool_]
    mean: Floats
    #: In percent of the reference curve's mean, on the same instances.
    change: Floats

    def count(self, status: str) -> NDArray[np.int64]:
        counts: NDArray[np.int64] = (self.samples.status == status).sum(axis=2)
        return counts

    def note(self) -> str:
        """Accounts for every instance and point."""
        instances, used = len(self.shared), int(self.shared.sum())
        infeasible = int(
            ((self.samples.status == "infeasible").any(axis=(0, 1)) & ~self.shared).sum()
        )
        parts = [f"Means of {used:,} of {instances:,} instances, with 95% bands."]
        if used < instances:
            parts.append(
                f"Left out of every curve: {infeasible:,} infeasible at some point, "
                f"{instances - used - infeasible:,} more that a method left unsolved."
            )
        if not self.shown.all():
            parts.append(f"Not drawn: {(~self.shown).sum():,} points with too few allocations.")
        return " ".join(parts)


def _swept(x: Sequence[float], curves: Sequence[Any], figure: _Figure, study: Study) -> Samples:
    parameters: dict[str, Sequence[Any]] = {figure.x.column: x}
    keywords: dict[str, Any] = {"task_bits": study.task_bits, **study.work}
    if figure.curves == "method":
        keywords["methods"] = curves
    else:
        parameters[figure.curves] = curves
        keywords.pop(figure.curves, None)
    table = sweep(
        parameters, drops=study.instances, seed=study.seed, progress=study.progress, **keywords
    )
    values, status = (
        table[name].reshape(study.instances, len(x), len(curves)).T
        for name in (figure.y.column, "status")
    )
    return Samples(list(curves), np.array(x), values, status)


def _by_task_size(figure: _Figure, study: Study) -> Samples:
    sizes = [study.task_bits * sevenths / 7 for sevenths in (4, 5, 6, 7, 8)]
    return _swept([0.08, 0.09, 0.1, 0.12, 0.15, 0.2], sizes, figure, study)


def _convergence(figure: _Figure, study: Study) -> Samples:
    """A run that has ended keeps its last value."""
    values = np.zeros((4, len(_STEPS), study.instances))
    status = np.empty(values.shape, dtype="<U10")
    with Progress(study.instances, "solve", show=study.progress) as bar:
        for instance in range(study.instances):
            problem = paper_scenario(instance_seed(study.seed, instance), task_bits=study.task_bits)
            best = solve(problem)
            run = solve(problem, "subgradient") if best.energy_j < inf else best
            status[:, :, instance], history = run.status, run.history
            if history:
                parts = [history.energy_j, history.local_energy_j, history.offload_energy_j]
                values[:3, :, instance] = np.array(parts)[:, np.minimum(_STEPS, len(history)) - 1]
                values[3, :, instance] = best.energy_j
            bar.advance()
    return Samples(["total", "local", "offloading", "optimum"], _STEPS, values, status)


_ENERGY = Axis("energy_j", "Energy (mJ)", 1e-3)


FIGURES = {
    "convergence": _Figure(
        "Algorithm 1, step by step",
        Axis("step", "Step", scale="log"),
        _ENERGY,
        "energy",
        -1,
        _convergence,
        compared=1,
        change_scale="symlog",
    ),
    "bandwidth": _Figure(
        "Energy against bandwidth",
        Axis("bandwidth_hz", "Bandwidth (MHz)", 1e6),
        _ENERGY,
        "method",
        -1,
        partial(_swept, [2e6, 3e6, 4e6, 5e6, 6e6, 8e6], ["optimal", "greedy", "no_cooperation"]),
    ),
    "deadline": _Figure(
        "Energy against deadline",
        Axis("deadline_s", "Deadline (ms)", 1e-3),
        _ENERGY,
        "task_bits",
        0,
        _by_task_size,
    ),
    "users": _Figure(
        "Energy against the number of users",
        Axis("users_per_cell", "Users in each of the four cells"),
        _ENERGY,
        "topology",
        0,
        partial(_swept, [2, 4, 6, 7, 8, 10, 12], _TOPOLOGIES),
        compared=4,
    ),
    "backhaul": _Figure(
        "Offloaded bits against backhaul rate",
        Axis("rate_bps", "Backhaul rate (Mbit/s)", 1e6, "log"),
        Axis("offloaded_bits", "Offloaded (kbit)", 1e3),
        "topology",
        -1,
        partial(_swept, [1e4, 3e4, 1e5, 3e5, 1e6, 2e6, 1e7], _TOPOLOGIES),
    ),
}


def check_files(name: str, paths: list[Path]) -> None:
    """A figure replaces its earlier self, but never another table, like a problem's users.csv."""
    for path in paths:
        checked_output("output", path, path.suffix)
    table, figure = paths[0], FIGURES[name]
    start = f"{figure.curves},{figure.x.column},{figure.y.column},{figure.y.column}_low,".encode()
    if table.exists():
        with table.open("rb") as stream:
            if stream.read(len(start)) != start:
                raise ValueError(f"{table} exists, and is not this figure's; choose another folder")


def make_figure(name: str, study: Study, table: Path, picture: Path | None = None) -> Averages:
    figure = FIGURES[name]
    averages = average(figure.sample(figure, study), figure.reference)
    write_csv(table, _columns(figure, averages))
    if picture:
        size = "" if figure.curves == "task_bits" else f"Tasks of {study.task_bits / 1e3:g} kbit. "
        _draw(figure, averages, f"{size}Seed {study.seed}.", picture)
    return averages


def average(samples: Samples, reference: int) -> Averages:
    """An instance that fails anywhere is left out everywhere; otherwise a curve would seem to fall
    where its hardest instances fail. A point where most instances fail is left out instead."""
    solved = np.isin(samples.status, ("optimal", "feasible"))
    shown = solved.mean(axis=2) >= 0.5
    shared = solved[shown].all(axis=0) & shown.any()
    if not shared.any():
        nothing = np.full((3, *shown.shape), np.nan)
        return Averages(samples, np.zeros_like(shown), shared, nothing, nothing)
    values = np.where(shown[:, :, None], samples.values[:, :, shared], np.nan)
    means = _bootstrap(values)
    base = np.where((means[reference] > 0) & (means[reference] < inf), means[reference], np.nan)
    return Averages(samples, shown, shared, _band(means), _band(100 * (means / base - 1)))


def _bootstrap(values: Floats) -> Floats:
    """The mean over the last axis, and then the means of resamples. Deep fades skew the energy too
    much for a normal approximation."""
    instances, rng = values.shape[2], np.random.default_rng(0)
    counts = (
        np.bincount(rng.integers(instances, size=instances), minlength=instances)
        for _ in range(_RESAMPLES)
    )
    return np.stack(
        [values.mean(axis=2), *(values @ count / instances for count in counts)], axis=2
    )


def _band(means: Floats) -> Floats:
    return np.stack([means[:, :, 0], *np.quantile(means[:, :, 1:], _BAND, axis=2)])


def _columns(figure: _Figure, averages: Averages) -> dict[str, Any]:
    """One row for each point of each curve."""
    samples = averages.samples
    columns: dict[str, Any] = {
        figure.curves: np.repeat(samples.curves, len(samples.x)),
        figure.x.column: np.tile(samples.x, len(samples.curves)),
    }
    for name, band in ((figure.y.column, averages.mean), ("change_percent", averages.change)):
        for suffix, values in zip(("", "_low", "_high"), band, strict=True):
            columns[name + suffix] = _with_blanks(values.ravel())
    counts = {status: averages.count(status) for status in ("infeasible", "unsolved")}
    counts = {"averaged": averages.shown * averages.shared.sum(), **counts}
    columns |= {f"drops_{name}": values.ravel() for name, values in counts.items()}
    return columns | {"version": np.full(averages.shown.size, VERSION)}


def _with_blanks(values: Floats) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]


def _draw(figure: _Figure, averages: Averages, setting: str, path: Path) -> None:
    canvas = new_figure(10, 4.4)
    left, right = canvas.subplots(1, 2)
    names = [_name(curve) for curve in averages.samples.curves]
    x = averages.samples.x / figure.x.unit
    _panel(left, figure, x, averages.mean / figure.y.unit, names)
    _panel(right, figure, x, averages.change, names[: figure.compared])
    if figure.change_scale == "symlog":
        right.set_yscale("symlog", linthresh=0.01)
        right.yaxis.set_major_formatter("{x:g}")
    left.set_ylabel(figure.y.label)
    left.legend(frameon=False)
    right.set_ylabel(f"Difference from {names[figure.reference].lower()} (%)")
    canvas.suptitle(figure.title)
    canvas.supxlabel(textwrap.fill(f"{setting} {averages.note()}", 150), fontsize=8, color="0.3")
    save_figure(canvas, path)


def _panel(axes: Any, figure: _Figure, x: Floats, bands: Floats, names: list[str]) -> None:
    for curve, (name, (colour, marker, dashes)) in enumerate(zip(names, _STYLES, strict=False)):
        mean, low, high = bands[:, curve]
        axes.fill_between(x, low, high, color=colour, alpha=0.13, linewidth=0)
        shape = marker if len(x) <= _MAX_MARKERS else ""
        axes.plot(x, mean, color=colour, marker=shape, markersize=4, linestyle=dashes, label=name)
    axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)  # Even where nothing is drawn.
    axes.set(xlabel=figure.x.label, xscale=figure.x.scale)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)


def _name(curve: str | float) -> str:
    if not isinstance(curve, str):
        return f"{curve / 1e3:.4g} kbit"
    return _NAMES.get(curve, curve.replace("_", " ").capitalize())
