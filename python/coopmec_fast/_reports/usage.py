"""How a solution uses the network: the totals that every report shows."""

from math import inf

import numpy as np

from .._methods.settings import check_problem
from .._model.allocation import link_between, route_rates_bps, total_by
from .._model.problem import Problem
from .._model.solution import Solution
from .._model.tables import Cells, Users


def check_pair(problem: Problem, solution: Solution, allocation_for: str | None = None) -> None:
    """`allocation_for` names the report, if it cannot do without an allocation."""
    check_problem(problem)
    if not isinstance(solution, Solution):
        raise ValueError(f"solution must be a Solution, not {type(solution).__name__}")
    sizes = len(solution.frame_s), len(solution.slot_s)
    if sizes != (len(problem.cells), len(problem.users)):
        raise ValueError(
            f"the solution is of another problem: it has {sizes[0]:,} cells and {sizes[1]:,} "
            f"users, not {len(problem.cells):,} and {len(problem.users):,}"
        )
    if allocation_for and solution.energy_j == inf:
        raise ValueError(
            f"{allocation_for} needs an allocation, but the status is {solution.status}"
        )


def label(table: Cells | Users, row: int, width: int = 24) -> str:
    """The row's name on one short line, or its number."""
    name = "" if table.name is None else table.name[row]
    text = " ".join("".join(c if c.isprintable() else " " for c in name).split()) or str(row)
    return text if len(text) <= width else f"{text[: width - 3]}..."


class Usage:
    def __init__(self, problem: Problem, solution: Solution) -> None:
        cells, users, flows = problem.cells, problem.users, solution.flows
        #: For each flow: its user's cell, its link (one past the last at home), and the rate.
        self.flow_home = users.cell[flows.user]
        self.flow_link = link_between(problem, self.flow_home, flows.server)
        self.flow_rate_bps = route_rates_bps(problem, self.flow_home, flows.server)

        self.link_bits = total_by(self.flow_link, flows.bits, len(problem.links) + 1)[:-1]
        self.users_in_cell = np.bincount(users.cell, minlength=len(cells))
        self.load_hz = total_by(flows.server, flows.hz, len(cells))
        self.load_share = self.load_hz / np.where(cells.server_hz > 0, cells.server_hz, 1.0)
        self.radio_j = solution.slot_s * solution.power_w
        self.local_j = np.maximum(solution.user_energy_j - self.radio_j, 0.0)
