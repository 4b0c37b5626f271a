"""The map beside a timeline, as `coopmec solve --plot` draws them."""

from ..._model.problem import Problem
from ..._model.solution import Solution
from ..._support.atomic import PathLike
from ..usage import Usage, with_allocation
from .canvas import new_figure, save_figure
from .lettering import Lettering
from .network_map import draw_map
from .timeline import cell_index, draw_timeline


def plot_overview(problem: Problem, solution: Solution, path: PathLike, cell: str | None) -> None:
    usage = Usage(problem, with_allocation(problem, solution, "a picture"))
    figure, lettering = new_figure(15, 7), Lettering()
    left, right = figure.subplots(1, 2, width_ratios=(8, 7))
    draw_timeline(right, usage, cell_index(usage, cell), lettering)
    draw_map(left, usage, lettering)
    save_figure(figure, path)
