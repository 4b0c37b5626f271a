"""`outages`: what the failure of each server and each link would cost."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._methods.matching import matched
from .._methods.settings import DEFAULT_GAP, check_problem, checked_settings
from .._methods.solve import solve
from .._methods.stacked import solve_batch
from .._model.allocation import link_between
from .._model.columns import Indices
from .._model.problem import Problem
from .._model.solution import Solution
from .._support.arguments import default_threads
from .._support.formatting import counted
from .usage import drops_bits
from .wording import full_names, percent

Outages = dict[str, NDArray[Any]]

# Without a time limit, the failures share this much time on each thread, and each gets at least
# the second figure. The intact network, which all rows are compared with, gets the third.
_TOTAL_S, _LEAST_S, _INTACT_S = 60.0, 0.25, 10.0
_FIGURES = ("status", "cost_j", "lower_bound_j", "gap")


def outages(
    problem: Problem,
    solution: Solution | None = None,
    *,
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    threads: int | None = None,
    max_nodes: int | None = None,
    progress: bool = False,
) -> Outages:
    """Fail each server and each link in turn, and rank the failures, the worst first.

    A link fails together with the one that runs back. A failure after which there is no allocation
    comes first, with a cost of inf; set `drop_cost_j` to learn how many users it would lose.

    Args:
        problem: The network as it stands. A cell with a `server_hz` of 0 has no server to fail.
        solution: Its solution by method "optimal"; by default it is solved here.
        gap: The status is "optimal" if the cost is proved within this share of the optimum.
        time_limit_s: Seconds for each failure. By default they share about a minute.
        threads: The most threads to use; by default all cores, or OMP_NUM_THREADS if that is fewer.
        max_nodes: The most branch-and-bound nodes for each failure; by default set by the size of
            the problem.
        progress: Show a progress bar on standard error.

    Returns:
        A dict of columns, which `pandas.DataFrame` takes as it is: kind ("server" or "link"), index
        (the row in cells or links), name, status, cost_j, lower_bound_j, gap and dropped_users; and
        lost_users and extra_cost_j, which are the increases over the intact network.

    Raises:
        ValueError: If a setting is out of range, or the solution is of another problem or method.
    """
    check_problem(problem)
    settings = checked_settings(gap, time_limit_s, threads, max_nodes)
    if solution is None:
        solution = solve_intact(
            problem, time_limit_s, gap=gap, threads=threads, max_nodes=max_nodes
        )
    intact = matched(problem, solution)
    if intact.method != "optimal":
        raise ValueError(f'outages needs a solution by method "optimal", not {intact.method!r}')
    back, task_bits = _returns(problem), problem.users.task_bits
    servers, pairs = (
        np.flatnonzero(problem.cells.server_hz),
        np.flatnonzero(back >= range(len(back))),
    )
    is_link = np.repeat([False, True], [len(servers), len(pairs)])
    index = np.append(servers, pairs)

    # What the solution does not use can fail without effect: the allocation is still feasible, and
    # its bound still holds.
    used = intact.flows.path[intact.flows.path >= 0]
    matters = np.append(np.isin(servers, intact.flows.server), np.isin(pairs, [used, back[used]]))
    rows = np.flatnonzero(matters | (intact.status == "unsolved"))
    dropped = int(drops_bits(task_bits, intact.dropped_bits).sum())
    table: Outages = {
        "kind": np.where(is_link, "link", "server"),
        "index": index,
        "name": np.array(_names(problem, servers, pairs, back), dtype=str),
        **{name: np.full(len(index), getattr(intact, name)) for name in _FIGURES},
        "dropped_users": np.full(len(index), dropped),
    }
    table["status"] = table["status"].astype("U10")
    if len(rows):
        share_s = max(_TOTAL_S * (settings.threads or default_threads()) / len(rows), _LEAST_S)
        batch = solve_batch(
            problem,
            gap=gap,
            time_limit_s=min(share_s, _TOTAL_S) if time_limit_s is None else time_limit_s,
            threads=threads,
            max_nodes=max_nodes,
            progress=progress,
            **_failures(problem, is_link[rows], index[rows], back),
        )
        for name in _FIGURES:
            table[name][rows] = getattr(batch, name)
        table["dropped_users"][rows] = drops_bits(task_bits, batch.dropped_bits).sum(axis=1)
    return _ranked(table, intact.cost_j, dropped)


def solve_intact(problem: Problem, time_limit_s: float | None, **settings: Any) -> Solution:
    limit_s = _INTACT_S if time_limit_s is None else time_limit_s
    return solve(problem, time_limit_s=limit_s, **settings)


def with_failures(problem: Problem, servers: Iterable[int], links: Iterable[int]) -> Problem:
    """The problem without these servers, these links and the links that run back."""
    server_hz, rate_bps = problem.cells.server_hz.copy(), problem.links.rate_bps.copy()
    rows = list(links)
    server_hz[list(servers)] = rate_bps[rows] = rate_bps[_returns(problem)[rows]] = 0.0
    return problem.replace(server_hz=server_hz, rate_bps=rate_bps)


def _returns(problem: Problem) -> Indices:
    """For each link the one that runs back, or else itself."""
    links = problem.links
    back = link_between(problem, links.target, links.source)
    return np.where(back < len(links), back, np.arange(len(links)))


def _names(problem: Problem, servers: Indices, pairs: Indices, back: Indices) -> list[str]:
    sites, links = full_names(problem.cells), problem.links
    arrows = np.where(back == np.arange(len(back)), "->", "<->")
    return [sites[cell] for cell in servers] + [
        f"{sites[links.source[row]]} {arrows[row]} {sites[links.target[row]]}" for row in pairs
    ]


def _failures(
    problem: Problem, is_link: NDArray[np.bool_], index: Indices, back: Indices
) -> dict[str, Any]:
    """The columns of a batch with one failure in each row."""
    server_hz = np.tile(problem.cells.server_hz, (len(index), 1))
    server_hz[np.flatnonzero(~is_link), index[~is_link]] = 0.0
    if not is_link.any():
        return {"server_hz": server_hz}
    rate_bps = np.tile(problem.links.rate_bps, (len(index), 1))
    rate_bps[np.flatnonzero(is_link), [index[is_link], back[index[is_link]]]] = 0.0
    return {"server_hz": server_hz, "rate_bps": rate_bps}


def _ranked(table: Outages, intact_j: float, intact_dropped: int) -> Outages:
    cost_j, dropped = table["cost_j"], table["dropped_users"]
    known = (cost_j < inf) & (intact_j < inf)
    table["lost_users"] = np.where(known, dropped - intact_dropped, 0)
    table["extra_cost_j"] = np.subtract(cost_j, intact_j, out=np.full(len(known), inf), where=known)
    order = np.lexsort((-cost_j, -dropped, cost_j < inf, table["status"] != "infeasible"))
    return {name: values[order] for name, values in table.items()}


#: The headings of `worst_outages`.
HEADINGS = ("Failure", "Users lost", "Extra cost", "Status")
# A smaller share of the cost does not matter to a reader, as an extra cost or as a gap.
_NEGLIGIBLE = 1e-3


def worst_outages(table: Outages, most: int) -> tuple[list[tuple[str, ...]], list[str]]:
    """For a person: the leading failures that do any harm, and sentences about the whole table."""
    cost_j, extra_j, status = table["cost_j"], table["extra_cost_j"], table["status"]
    harmful = np.flatnonzero(
        (table["lost_users"] > 0) | (extra_j >= _NEGLIGIBLE * cost_j) & (extra_j > 0)
    )
    rows: list[tuple[str, ...]] = [
        (
            f"{table['kind'][row]} {table['name'][row]}",
            f"{table['lost_users'][row]:,}" if extra_j[row] < inf else "-",
            f"{extra_j[row]:.3g} J" if extra_j[row] < inf else "-",
            f"gap {percent(table['gap'][row])}" if status[row] == "feasible" else str(status[row]),
        )
        for row in harmful[:most]
    ]
    losing = np.count_nonzero((table["lost_users"] > 0) | (status == "infeasible"))
    losing_text, harmless = (
        f"{n:,}" if n else "none" for n in (losing, len(cost_j) - len(harmful))
    )
    notes = [
        f"Of {counted(len(cost_j), 'single failure')}, {losing_text} would lose users, and "
        f"{harmless} would lose nobody and add under 0.1% to the cost."
    ]
    if "infeasible" in status:
        notes.append(
            '"Infeasible" means that some user who must be served cannot be; '
            "set drop_cost_j to learn how many would be lost."
        )
    if unproved := np.count_nonzero((status != "infeasible") & (table["gap"] > _NEGLIGIBLE)):
        notes.append(
            f"For {unproved:,} of them the best response is not proved, and may be better."
        )
    return rows, notes
