"""`solution_report` and `plan_report`: results as one HTML page, for a reader who runs no code."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence, Sized
from math import inf

import numpy as np

from ..._files.text import checked_path
from ..._methods.matching import matched
from ..._methods.plan import Plan
from ..._model.clouds import find_clouds
from ..._model.columns import Floats, Mask
from ..._model.problem import Problem
from ..._model.solution import Solution
from ..._support.atomic import PathLike
from ..._support.formatting import counted, with_prefix
from ..outages import HEADINGS, worst_outages
from ..outages import outages as find_outages
from ..plans import BUDGET_HEADINGS, budget_rows, busiest, headline, new_servers, served_share
from ..services import by_service
from ..summary import description, findings
from ..usage import Usage, mean_delay_s, ratio
from ..wording import duration_text, full_names, percent, speed_text
from .drawings import budget_chart, site_map
from .markup import folded, heading, key_figures, note, paragraph, table, write_page

# Further rows of a table are folded away, and those past the second figure are left out.
_ROWS_SHOWN, _MAX_ROWS = 25, 2000
_MAX_OUTAGES = 8
# A page shows three digits of an outage's cost.
_OUTAGE_GAP = 1e-4
_COST = (
    "Cost is in joules: the phones' weighted energy, plus any charges for delay, for servers and "
    "links, and for work left undone. A user is served if all of its task is done in time."
)


def solution_report(
    problem: Problem,
    solution: Solution,
    path: PathLike,
    *,
    title: str = "Network report",
    outages: bool = True,
    time_limit_s: float | None = None,
    progress: bool = False,
) -> None:
    """Write one self-contained HTML page about a solution, for a reader who runs no code.

    It has the key figures, a map, the servers' work and the worst outages.

    Args:
        problem: The problem that was solved; for a row of a batch, `batch.problem(i)`.
        solution: Its `Solution`.
        path: The HTML file to write.
        title: The page's title.
        outages: Whether to fail each server and each link in turn, and list the worst failures.
            Only a solution by method "optimal" gets them.
        time_limit_s: Seconds for each of those failures. By default they share about a minute.
        progress: Show a progress bar for them on standard error.

    Raises:
        ValueError: If the solution is that of another problem.
        OSError: If it cannot be written. What was there before is then kept.
    """
    solution = matched(problem, solution)
    _check_page(path, title)
    if solution.cost_j == inf:
        verb = "can serve" if solution.status == "infeasible" else "was found that serves"
        parts = [heading(f"No allocation {verb} every user", 1), paragraph(solution.message)]
    else:
        usage = Usage(problem, solution)
        parts = [*_solution_parts(usage), *_services([usage], np.ones(1))]
        if outages and solution.method == "optimal":
            parts += _outages(usage, "", time_limit_s, progress)
    write_page(path, title, [*parts, *_about(problem)])


def _check_page(path: PathLike, title: object) -> None:
    """Before the outages, which can take a minute."""
    checked_path(path)
    if not isinstance(title, str):
        raise ValueError(f"title is {title!r}; it must be text")


def _solution_parts(usage: Usage) -> Iterator[str]:
    solution, tasks = usage.solution, int(usage.has_task.sum())
    served = tasks - int(usage.is_dropped.sum())
    who = "every user" if served == tasks else f"{served:,} of {counted(tasks, 'user')}"
    yield heading(f"The network serves {who}, at a cost of {solution.cost_j:.4g} J", 1)
    yield paragraph(_proof("allocation", solution.status, solution.gap))
    yield key_figures(
        {
            "Users served": percent(served / tasks if tasks else 1.0),
            "Servers in use": f"{np.count_nonzero(usage.cycles):,}",
            "Phones' energy": f"{solution.energy_j:.4g} J",
            "Mean delay": _mean_delay(usage),
        }
    )
    for title, sentence in findings(usage):
        yield paragraph(f"{title}: {sentence.rstrip('.')}.")
    yield heading("Servers")
    yield from _sites(usage, np.zeros(len(usage.problem.cells), dtype=bool))


def plan_report(
    plans: Plan | Iterable[Plan],
    path: PathLike,
    *,
    scenario_names: Sequence[str] | None = None,
    title: str = "Network plan",
    outages: bool = True,
    time_limit_s: float | None = None,
    progress: bool = False,
) -> None:
    """Write one self-contained HTML page about a plan, or about the plans for several budgets.

    The plan of the largest budget is shown in full. Its map and its outages are those of the
    scenario with the most work.

    Args:
        plans: A `Plan`, or several for one problem, with the same scenarios and build costs.
        path: The HTML file to write.
        scenario_names: One for each scenario; by default "Scenario 1" and so on.
        title: The page's title.
        outages: Whether to fail each server and each link in turn, and list the worst failures.
        time_limit_s: Seconds for each of those failures. By default they share about a minute.
        progress: Show a progress bar for them on standard error.

    Raises:
        ValueError: If the plans are of different problems, two have the same budget, or the number
            of names is wrong.
        OSError: If it cannot be written. What was there before is then kept.
    """
    ordered = _checked(plans)
    _check_page(path, title)
    plan = ordered[-1]
    names = [f"Scenario {row + 1}" for row in range(len(plan.batch))]
    if scenario_names is not None:
        is_list = isinstance(scenario_names, Sized) and not isinstance(scenario_names, str)
        if not is_list or len(scenario_names) != len(names):
            raise ValueError(f"scenario_names must hold a name for each of {len(names)} scenarios")
        names = list(map(str, scenario_names))
    parts = [heading(headline(plan), 1)]
    if plan.cost_j == inf:
        parts += [paragraph(plan.message), *_budgets(ordered)]
    else:
        usages = [Usage(plan.batch.problem(row), solved) for row, solved in enumerate(plan.batch)]
        peak = busiest(plan)
        when = f" in the busiest scenario ({names[peak]})" * (len(names) > 1)
        parts += [*_lead(ordered), heading("Where to build")]
        parts += [paragraph(f"The chosen sites, and their work{when}.")]
        parts += [*_sites(usages[peak], plan.build_cost == 0), *_budgets(ordered)]
        parts += [*_scenarios(usages, names, plan.shares), *_services(usages, plan.shares)]
        if outages:
            parts += _outages(usages[peak], when, time_limit_s, progress)
    write_page(path, title, [*parts, *_about(plan.problem)])


def _checked(plans: Plan | Iterable[Plan]) -> list[Plan]:
    given = list(plans) if isinstance(plans, Iterable) else [plans]
    if not given or not all(isinstance(plan, Plan) for plan in given):
        raise ValueError("plans must be a Plan, or a list of them")
    if len({plan.budget for plan in given}) < len(given):
        raise ValueError("two of the plans have the same budget")

    def inputs(plan: Plan) -> tuple[object, ...]:
        rows = (plan.batch.problem(row).replace(server_hz=0.0) for row in range(len(plan.batch)))
        return plan.shares.tobytes(), plan.build_cost.tobytes(), *rows

    if len(given) > 1 and len(set(map(inputs, given))) > 1:
        raise ValueError(
            "the plans must be of one problem, with the same scenarios and build costs"
        )
    return sorted(given, key=lambda plan: plan.budget)


def _proof(noun: str, status: str, gap: float) -> str:
    if status == "optimal" and gap < 1e-4:
        return f"This {noun} is proved to have the least possible cost."
    # Rounded up, since it is a guarantee.
    return (
        f"It is proved that no {noun} costs over {np.ceil(1e3 * gap) / 10:g}% less than this one."
    )


def _lead(plans: list[Plan]) -> Iterator[str]:
    plan, share = plans[-1], served_share(plans[-1])
    smaller = [other for other in plans[:-1] if other.cost_j < inf]
    enough = [other for other in smaller if served_share(other) >= share]
    comparison = ""
    if enough:
        comparison = (
            f"A budget of {enough[0].budget:g} already serves as many users, at a cost of "
            f"{enough[0].cost_j:.4g} J."
        )
    elif smaller:
        last = smaller[-1]
        comparison = f"A budget of {last.budget:g} would serve {percent(served_share(last))}."
    mean = f", on average over {len(plan.batch):,} scenarios" * (len(plan.batch) > 1)
    yield paragraph(
        f"With a budget of {plan.budget:g}, the cost is {plan.cost_j:.4g} J{mean}.",
        _proof("plan", plan.status, plan.gap).replace("no plan", "no plan within that budget"),
        comparison,
    )
    yield key_figures(
        {
            "New servers": f"{len(new_servers(plan)):,}",
            "Budget spent": f"{plan.spent:g} of {plan.budget:g}",
            "Users served": percent(share),
            "Cost": f"{plan.cost_j:.4g} J",
        }
    )


def _long_table(header: Sequence[str], rows: list[tuple[str, ...]], noun: str) -> Iterator[str]:
    yield table(header, rows[:_ROWS_SHOWN])
    if rest := rows[_ROWS_SHOWN:_MAX_ROWS]:
        yield folded(counted(len(rest), f"more {noun}"), table(header, rest))
    if len(rows) > _MAX_ROWS:
        yield note(f"{counted(len(rows) - _MAX_ROWS, f'more {noun}')} are left out.")


def _sites(usage: Usage, standing: Mask) -> Iterator[str]:
    cells, names = usage.problem.cells, full_names(usage.problem.cells)
    servers = np.flatnonzero(cells.server_hz)
    kinds = np.where(find_clouds(usage.problem), "Cloud", "Site")
    share = usage.cycles / (usage.cycles.sum() or 1.0)
    rows: list[tuple[str, ...]] = [
        (
            (f"{cell}: {names[cell]}" if cells.name else f"{kinds[cell]} {cell}")
            + " (stands already)" * bool(standing[cell]),
            speed_text(cells.server_hz[cell]),
            f"{len(np.unique(usage.flows.user[usage.flows.server == cell])):,}",
            percent(share[cell]),
            percent(usage.guest_share[cell]) if usage.cycles[cell] else "-",
        )
        for cell in servers[np.argsort(-share[servers], kind="stable")].tolist()
    ]
    yield site_map(usage, standing)
    if rows:
        header = ("Server", "Speed", "Users", "Share of the work", "From other sites")
        yield from _long_table(header, rows, "server")


def _budgets(plans: list[Plan]) -> Iterator[str]:
    yield heading("What each budget buys")
    drawn = [plan for plan in plans if plan.cost_j < inf and plan.budget < inf]
    if len(drawn) > 1:
        budgets, served, cost_j, bound_j = np.array(
            [(p.budget, 100 * served_share(p), p.cost_j, p.lower_bound_j) for p in drawn]
        ).T
        of_users = "The share of users whose whole task is done in time."
        of_cost = "The plans found (solid), and the proved bound that no plan can beat (dashed)."
        users = budget_chart("Users served", budgets, served, caption=of_users)
        cost = budget_chart("Cost (J)", budgets, cost_j, bounds=bound_j, caption=of_cost)
        yield f'<div class="charts">{users}{cost}</div>'
    yield table(BUDGET_HEADINGS, budget_rows(plans))
    names = full_names(plans[0].problem.cells)
    lists = [
        paragraph(
            f"Budget {plan.budget:g}:", ", ".join(names[c] for c in new_servers(plan)) or "none"
        )
        for plan in plans
        if plan.cost_j < inf
    ]
    if len(lists) > 1:
        yield folded("The sites for each budget", "".join(lists))


def _mean_delay(usage: Usage) -> str:
    solution, bits = usage.solution, usage.problem.users.task_bits
    delay_s = mean_delay_s(bits, solution.dropped_bits, solution.finish_s)
    return duration_text(delay_s) if usage.is_served.any() else "-"


def _scenarios(usages: list[Usage], names: list[str], shares: Floats) -> Iterator[str]:
    rows: list[tuple[str, ...]] = [
        (
            name,
            percent(share),
            f"{(usage.has_task & ~usage.is_dropped).sum():,} of {usage.has_task.sum():,}",
            _mean_delay(usage),
            f"{usage.solution.cost_j:.4g} J",
        )
        for usage, name, share in zip(usages, names, shares, strict=True)
    ]
    yield heading("Each scenario")
    yield from _long_table(("Scenario", "Weight", "Served", "Mean delay", "Cost"), rows, "scenario")


def _services(usages: list[Usage], shares: Floats) -> Iterator[str]:
    if usages[0].problem.users.service is None:
        return
    tables = [by_service(usage) for usage in usages]
    users, dropped, sent, cost_j = (
        shares @ np.array([columns[name] for columns in tables])
        for name in ("users", "dropped_users", "offloaded_bits", "cost_j")
    )
    served = 1 - ratio(dropped, users)
    rows: list[tuple[str, ...]] = [
        (
            name or "(none)",
            f"{users[row]:,.0f}",
            percent(served[row]) if users[row] else "-",
            with_prefix(sent[row], "bit"),
            f"{cost_j[row]:.4g} J",
        )
        for row, name in enumerate(tables[0]["service"])
    ]
    yield heading("Each service")
    yield from _long_table(("Service", "Users", "Served", "Sent", "Cost"), rows, "service")
    if len(usages) > 1:
        yield note("These are means over the scenarios.")


def _outages(usage: Usage, when: str, time_limit_s: float | None, progress: bool) -> Iterator[str]:
    found = find_outages(
        usage.problem, usage.solution, gap=_OUTAGE_GAP, time_limit_s=time_limit_s, progress=progress
    )
    rows, (count, *notes) = worst_outages(found, _MAX_OUTAGES)
    yield heading("The worst outages")
    yield paragraph(
        f"Each server and each link was failed in turn{when}, and the work placed anew.", count
    )
    if rows:
        width = len(HEADINGS) - (not notes)  # Without a note, every row is proved.
        yield table(HEADINGS[:width], [row[:width] for row in rows])
    if notes:
        yield note(*notes)


def _about(problem: Problem) -> Iterator[str]:
    yield heading("About these figures")
    yield note(f"The network: {description(problem)}.", _COST)
