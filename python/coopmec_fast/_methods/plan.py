"""`plan` and `Plan`: which servers to build within a budget.

Pickles name this module as the home of `Plan`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._model.clouds import appended_clouds
from .._model.columns import Floats
from .._model.convert import as_vector, check_alignment, check_names
from .._model.fields import STATUSES, Status, relative_gap
from .._model.problem import Problem, raw_problem, variant, write
from .._model.variants import Varied, batch_size, varied_columns
from .._support.arguments import is_number, scalar
from .._support.atomic import PathLike
from .._support.formatting import counted
from .._support.progress import Progress
from .settings import DEFAULT_GAP, check_problem, checked_settings
from .stacked import Batch, batch_of, flat_columns

#: A sum of build costs may pass the budget by this share, as in the extension.
BUDGET_ROUNDING = 1e-12

_ENDINGS = {
    "time_limit": "The time limit was reached; a longer time_limit_s may do better.",
    "node_limit": "The default amount of work is spent; with a time_limit_s the search goes on.",
    "stalled": "Every set of sites is settled, as far as the solver's own gaps allow.",
    "invalid_bound": "The bound contradicted the cost and was discarded; please report this.",
}
_DROP_ADVICE = "set drop_cost_j, the cost of leaving a task undone, to serve as many as possible"


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The servers to build, and what the network then costs: the result of `plan`.

    Attributes:
        status: "optimal" or "feasible" with a plan; "infeasible" if it is proved that none within
            the budget serves every user; else "unsolved".
        cost_j: The mean of the scenarios' costs in joules, weighted by `shares`; inf without a
            plan.
        lower_bound_j: No plan within the budget costs fewer joules.
        message: A sentence for a person: why this status, and what to try.
        built: For each cell, whether its server is built.
        problem: The problem as built: the other servers have 0 Hz.
        batch: Its solution in each scenario. Without a feasible plan these are of one attempt.
        budget: The most that could be spent.
        build_cost: What each cell's server costs, in the unit of the budget.
        shares: The weights of the scenarios, which add up to 1.
    """

    status: Status
    cost_j: float
    lower_bound_j: float
    message: str
    built: NDArray[np.bool_]
    problem: Problem
    batch: Batch
    budget: float
    build_cost: Floats
    shares: Floats

    def __post_init__(self) -> None:
        for values in (self.built, self.build_cost, self.shares):
            values.setflags(write=False)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def gap(self) -> float:
        """`(cost_j - lower_bound_j) / cost_j`; infinite without a feasible plan."""
        return relative_gap(self.cost_j, self.lower_bound_j)

    @property
    def spent(self) -> float:
        """The build cost of the servers that are built."""
        return float(self.build_cost[self.built].sum())

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load_plan` reads back bit for bit.

        Args:
            path: The file to write. It holds the problem, the scenarios and their solutions too.

        Raises:
            ValueError: If the path ends in .csv, or the file would be over 1 GiB.
            OSError: If it cannot be written. What was there before is then kept.
        """
        write(self, path)

    def __repr__(self) -> str:
        if self.cost_j == inf:
            return f"Plan({self.status}: {self.message})"
        return (
            f"Plan({self.status}, {self.built.sum():,} of {counted(len(self.built), 'server')}, "
            f"cost {self.cost_j:.6g} J over {counted(len(self.batch), 'scenario')}, "
            f"gap {self.gap:.1e})"
        )


def plan(
    problem: Problem,
    budget: float,
    *,
    scenarios: Mapping[str, ArrayLike] | None = None,
    build_cost: ArrayLike | None = None,
    shares: ArrayLike | None = None,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    threads: int | None = None,
    progress: bool = False,
    warm_start: Plan | ArrayLike | None = None,
) -> Plan:
    """Choose the servers to build for the least mean cost over scenarios, and prove a bound.

    Args:
        problem: The network, with every candidate server at its full size. Give it a `drop_cost_j`
            if a plan may leave users unserved.
        budget: The most that the build costs may add up to; with their default, a number of
            servers.
        scenarios: The columns that vary, each of shape (scenarios, rows of its table), as in
            `{"task_bits": bits}`. By default the problem is the only scenario.
        build_cost: One for each cell, in the unit of the budget: by default 1, but 0 for a cloud
            from `with_cloud`. A server that costs 0 stands already, and one that costs `inf` is
            never built.
        shares: The weights of the scenarios; by default equal.
        gap: The status is "optimal" if the cost is proved within this share of the optimum.
        time_limit_s: Search for up to this many seconds. By default a fixed amount of work is done,
            for at most a minute.
        threads: The most threads to use; by default all cores, or OMP_NUM_THREADS if that is fewer.
        progress: Show the best cost and the gap on standard error.
        warm_start: Sites to start from, as one boolean for each cell, or an earlier plan. If that
            is of the same problem and scenarios and within the budget, the result costs no more.

    Returns:
        A `Plan`, with the servers that are `built`, the cost, the bound and each scenario's
        solution.

    Raises:
        ValueError: If an argument is out of range or has the wrong shape.
    """
    check_problem(problem)
    settings = checked_settings(gap, time_limit_s, threads)
    budget, costs = checked_budget(budget), checked_build_cost(problem, build_cost)
    varied = checked_scenarios(problem, scenarios)
    weights = checked_shares(shares, batch_size(varied))
    weights = weights / weights.max()
    weights /= weights.sum()
    start = None if warm_start is None else _checked_start(problem, warm_start).tolist()

    with Progress(None, "planning", show=bool(progress)) as line:

        def show(cost_j: float, bound_j: float) -> None:
            text = f"cost {cost_j:.6g} J, gap {relative_gap(cost_j, min(bound_j, cost_j)):.1e}"
            line.describe(text if cost_j < inf else f"choosing sites, bound {bound_j:.6g} J")

        sites = costs.tolist(), budget, start
        code, reason, chosen, cost_j, bound_j, solved = _native.plan(
            raw_problem(problem), flat_columns(varied), weights.tolist(), sites, settings, show
        )
        show(cost_j, bound_j)
    status, built = STATUSES[code], np.array(chosen)
    as_built, varied_as_built = _as_built(problem, varied, built)
    batch = batch_of(as_built, varied_as_built, solved)

    if isinstance(warm_start, Plan) and _is_a_plan_of(warm_start, problem, varied, costs, budget):
        earlier_j = mean_cost_j(warm_start.batch, weights)
        if earlier_j < cost_j:
            built, as_built, batch = warm_start.built, warm_start.problem, warm_start.batch
            cost_j, bound_j = earlier_j, min(bound_j, earlier_j)
            status = "optimal" if relative_gap(cost_j, bound_j) <= settings.gap else "feasible"
    message = _message(status, reason, cost_j, bound_j, budget)
    return Plan(status, cost_j, bound_j, message, built, as_built, batch, budget, costs, weights)


def mean_cost_j(batch: Batch, shares: Floats) -> float:
    """Summed in the extension's order. A scenario without a share must still be feasible."""
    return inf if inf in batch.cost_j else float(np.cumsum(shares * batch.cost_j)[-1])


def _as_built(problem: Problem, varied: Varied, built: NDArray[np.bool_]) -> tuple[Problem, Varied]:
    if "server_hz" in varied:
        varied = varied | {"server_hz": np.where(built, varied["server_hz"], 0.0)}
    return variant(problem, {"server_hz": np.where(built, problem.cells.server_hz, 0.0)}), varied


def _is_a_plan_of(
    old: Plan, problem: Problem, varied: Varied, costs: Floats, budget: float
) -> bool:
    (as_built, ours), theirs = _as_built(problem, varied, old.built), old.batch._varied
    spent = costs[old.built].sum()
    return bool(
        spent < inf
        and spent <= budget * (1 + BUDGET_ROUNDING)
        and old.built[costs == 0].all()
        and old.problem == as_built
        and ours.keys() == theirs.keys()
        and all(np.array_equal(ours[name], theirs[name]) for name in ours)
    )


def _message(status: Status, reason: str, cost_j: float, bound_j: float, budget: float) -> str:
    within, gap = f"within the budget of {budget:g}", relative_gap(cost_j, bound_j)
    if status == "optimal":
        return f"The best plan {within}, proved to a gap of {gap:.1e}."
    if status == "infeasible":
        return f"No plan {within} serves every user in every scenario; raise it, or {_DROP_ADVICE}."
    if status == "unsolved":
        return (
            f"No plan {within} was found that serves every user in every scenario; "
            f"{_DROP_ADVICE}. {_ENDINGS[reason]}"
        )
    return (
        f"No plan {within} costs less than {bound_j:.6g} J: a gap of {gap:.1e}. {_ENDINGS[reason]}"
    )


def checked_budget(budget: Any) -> float:
    budget = scalar(budget)
    if not (is_number(budget) and budget >= 0):
        raise ValueError(f"budget is {budget!r}; it must be one number, 0 or more")
    return float(budget)


def checked_scenarios(problem: Problem, scenarios: object) -> Varied:
    if scenarios is None:
        return {}
    if not isinstance(scenarios, Mapping):
        raise ValueError(
            f"scenarios must map columns to their values, not be a {type(scenarios).__name__}; "
            'write scenarios={"task_bits": bits}, with a row of bits for each scenario'
        )
    varied = varied_columns(problem, scenarios) if scenarios else {}
    if any(len(values) == 0 for values in varied.values()):
        raise ValueError("scenarios has no rows; a plan needs at least one scenario")
    return varied


def checked_build_cost(problem: Problem, build_cost: object) -> Floats:
    cells = problem.cells
    if build_cost is None:
        return np.where(appended_clouds(problem), 0.0, 1.0)
    check_alignment({"build_cost": build_cost}, ordered=True)
    check_names({"build_cost": build_cost}, cells.name, "cells")
    return _not_negative("build_cost", build_cost, len(cells), "cell")


def checked_shares(shares: object, scenarios: int) -> Floats:
    weights = _not_negative("shares", 1.0 if shares is None else shares, scenarios, "scenario")
    if not 0 < weights.max() < inf:
        raise ValueError("shares must be finite, and at least one of them above 0")
    return weights


def _not_negative(name: str, given: object, count: int, row: str) -> Floats:
    values = as_vector(name, given)
    if values.shape not in ((), (count,)):
        raise ValueError(
            f"{name} has shape {values.shape}, for {counted(count, row)}; "
            "give one value for each, or a single number for all"
        )
    values = np.broadcast_to(values, count).astype(float)
    for index in np.flatnonzero(~(values >= 0))[:1]:
        raise ValueError(f"{name}[{index}] is {values[index]:g}; it must be 0 or more")
    return values


def _checked_start(problem: Problem, warm_start: Plan | ArrayLike) -> NDArray[np.bool_]:
    built = np.asarray(warm_start.built if isinstance(warm_start, Plan) else warm_start)
    if built.dtype != bool or built.shape != (len(problem.cells),):
        raise ValueError(
            f"warm_start must be a Plan of {counted(len(problem.cells), 'cell')}, or one boolean "
            f"for each of them; it has the shape {built.shape} and holds {built.dtype}"
        )
    return built
