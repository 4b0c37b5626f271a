"""Cooperative mobile-edge offloading, solved fast and to proved optimality."""

from ._files.problems import load
from ._model.evaluate import Evaluation, evaluate
from ._model.problem import Problem
from ._model.tables import Cells, Links, Users
from ._networks.graph import from_graph
from ._networks.paper import paper_scenario
from ._networks.positions import from_positions
from ._support.notices import InputWarning

__all__ = [
    "Cells",
    "Evaluation",
    "InputWarning",
    "Links",
    "Problem",
    "Users",
    "evaluate",
    "from_graph",
    "from_positions",
    "load",
    "paper_scenario",
]
