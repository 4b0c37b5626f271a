"""Cooperative mobile-edge offloading, solved fast and to proved optimality.

Make a `Problem` from `Cells`, `Users` and `Links`, or with `paper_scenario`, `from_positions`,
`from_graph` or `load`. `solve` gives a `Solution` with a proved lower bound, which `verify` checks
and `summary` puts into words. `evaluate` scores any other allocation, `plan` chooses the servers to
build, and `sweep` runs a study.

All values are in SI units, which end their names: `_s`, `_hz`, `_w`, `_j`, `_bps`, `_m`. Cells,
users and links are numbered by their rows, from 0. In the column `run_at`, `LOCAL` (-1) is the
user's phone, `ANYWHERE` (-2) leaves the choice to the solver, and `DROPPED` (-3) leaves the task
undone. Bad input raises `ValueError`, and doubtful input gives an `InputWarning`.
"""

from ._files.problems import load
from ._files.solution_json import load_solution
from ._methods.evaluate import evaluate, evaluate_batch
from ._methods.plan import Plan, plan
from ._methods.plan_file import load_plan
from ._methods.solve import solve
from ._methods.stacked import Batch, solve_batch
from ._model.columns import ANYWHERE, DROPPED, LOCAL
from ._model.evaluate import Evaluation, Evaluations
from ._model.problem import Problem
from ._model.solution import Solution
from ._model.tables import Cells, Channels, Links, Users
from ._native import VERSION as __version__
from ._networks.graph import from_graph
from ._networks.paper import paper_scenario
from ._networks.positions import from_positions
from ._reports.export import to_csv, to_geojson, to_pandas
from ._reports.outages import outages
from ._reports.pages.report import plan_report, solution_report
from ._reports.pictures.network_map import plot_network
from ._reports.pictures.timeline import plot_timeline
from ._reports.sensitivities import Sensitivities, sensitivities
from ._reports.summary import summary
from ._studies.sweep import sweep
from ._support.notices import InputWarning
from ._verify.verify import Verification, verify

__all__ = [
    "ANYWHERE",
    "DROPPED",
    "LOCAL",
    "Batch",
    "Cells",
    "Channels",
    "Evaluation",
    "Evaluations",
    "InputWarning",
    "Links",
    "Plan",
    "Problem",
    "Sensitivities",
    "Solution",
    "Users",
    "Verification",
    "__version__",
    "evaluate",
    "evaluate_batch",
    "from_graph",
    "from_positions",
    "load",
    "load_plan",
    "load_solution",
    "outages",
    "paper_scenario",
    "plan",
    "plan_report",
    "plot_network",
    "plot_timeline",
    "sensitivities",
    "solution_report",
    "solve",
    "solve_batch",
    "summary",
    "sweep",
    "to_csv",
    "to_geojson",
    "to_pandas",
    "verify",
]
