"""Plans in words and rows, for the terminal and for the report alike."""

from collections.abc import Sequence
from math import inf

import numpy as np

from .._methods.plan import Plan
from .._model.columns import Floats
from .._support.formatting import counted
from .usage import drops_bits
from .wording import percent

BUDGET_HEADINGS = ("Budget", "New servers", "Users served", "Cost", "Lower bound", "Gap")


def _task_bits(plan: Plan) -> Floats:
    return np.array([plan.batch.problem(row).users.task_bits for row in range(len(plan.batch))])


def served_share(plan: Plan) -> float:
    """Of the users who have a task, those who are served in full, over the weighted scenarios."""
    task_bits = _task_bits(plan)
    tasks = plan.shares @ (task_bits > 0).sum(axis=1)
    dropped = plan.shares @ drops_bits(task_bits, plan.batch.dropped_bits).sum(axis=1)
    return float(1 - dropped / tasks) if tasks else 1.0


def busiest(plan: Plan) -> int:
    """The scenario with the most cycles to run."""
    users = (plan.batch.problem(row).users for row in range(len(plan.batch)))
    return int(np.argmax([table.task_bits @ table.cycles_per_bit for table in users]))


def new_servers(plan: Plan) -> list[int]:
    return list(np.flatnonzero(plan.built & (plan.build_cost > 0)).tolist())


def headline(plan: Plan) -> str:
    if plan.cost_j == inf:
        verb = "serves" if plan.status == "infeasible" else "was found that serves"
        return f"No plan within a budget of {plan.budget:g} {verb} every user"
    count, share = len(new_servers(plan)), served_share(plan)
    who = "every user" if share == 1 else f"{percent(share)} of users"
    if not count:
        return f"With no new server, the network serves {who}"
    return f"{counted(count, 'new server')} serve{'s' * (count == 1)} {who}"


def budget_rows(plans: Sequence[Plan]) -> list[tuple[str, ...]]:
    return [
        (f"{plan.budget:g}", "-", plan.status, "-", "-", "-")
        if plan.cost_j == inf
        else (
            f"{plan.budget:g}",
            f"{len(new_servers(plan)):,}",
            percent(served_share(plan)),
            f"{plan.cost_j:.4g} J",
            f"{plan.lower_bound_j:.4g} J",
            "optimal" if plan.status == "optimal" else percent(plan.gap),
        )
        for plan in plans
    ]
