"""A map of the network: whose work each server does and at what price, and what is forwarded."""

from typing import Any

import numpy as np

from ..._model.problem import Problem
from ..._model.solution import Solution
from ..._support.atomic import PathLike
from ..usage import Usage, counted, with_allocation
from .canvas import GREEN, LEGEND, PINK, new_figure, save_figure
from .ground import Ground
from .lettering import Lettering
from .map_links import draw_links
from .map_servers import draw_servers


def plot_network(
    problem: Problem, solution: Solution, path: PathLike | None = None, *, axes: Any = None
) -> Any:
    """Draw the map, on `axes` if given, and save it if `path` is. Returns the matplotlib figure.

    Cells without positions are placed by their links.
    """
    usage = Usage(problem, with_allocation(problem, solution, "a map"))
    axes = new_figure(8.5, 7).subplots() if axes is None else axes
    draw_map(axes, usage, Lettering())
    save_figure(axes.figure, path)
    return axes.figure


def draw_map(axes: Any, usage: Usage, lettering: Lettering) -> None:
    ground = Ground(usage.problem)
    draw_links(axes, usage, ground)
    _draw_users(axes, usage, ground)
    draw_servers(axes, usage, ground, lettering)
    axes.set_title(_title(usage, ground))
    axes.set_aspect("equal", adjustable="datalim")
    # A margin in the data's own limits, since an equal aspect may use up `margins`.
    low, high = ground.places.min(axis=0), ground.places.max(axis=0)
    margin = 0.1 * (high - low).max()
    axes.update_datalim([low - margin, high + margin])
    axes.autoscale_view()
    axes.legend(ncols=3, **LEGEND)
    if usage.problem.cells.x_m is None:
        axes.set_axis_off()
    else:
        axes.set(xlabel="x (m)", ylabel="y (m)")


def _title(usage: Usage, ground: Ground) -> str:
    solution, far = usage.solution, int(np.count_nonzero(ground.far_m))
    notes = [f"Network: {solution.cost_j:.6g} J, {solution.status}"]
    if usage.problem.tasks == "whole":
        local = len(usage.problem.users) - len(usage.flows)
        notes.append(f"{local:,} of {counted(len(usage.problem.users), 'task')} on phones")
    return "; ".join(notes) + f"\n{counted(far, 'far-off site')} moved to the edge" * (far > 0)


def _draw_users(axes: Any, usage: Usage, ground: Ground) -> None:
    """With whole tasks, each in the colour of where its task runs."""
    run_at, home = (v[ground.users] for v in (usage.solution.run_at, usage.problem.users.cell))
    kinds = [("user", np.ones(len(home), dtype=bool), "0.6")]
    if usage.problem.tasks == "whole":
        kinds = [
            ("task on its phone", run_at < 0, "0.5"),
            ("task at its own server", run_at == home, GREEN),
            ("task at another server", (run_at >= 0) & (run_at != home), PINK),
        ]
    size = 4 if len(kinds) == 1 else float(np.clip(2000 / max(len(home), 1), 6, 20))
    for name, chosen, colour in kinds:
        if chosen.any():
            axes.scatter(
                *ground.user_places[chosen].T,
                s=size,
                color=colour,
                linewidths=0,
                label=name,
                zorder=2.5,
            )
