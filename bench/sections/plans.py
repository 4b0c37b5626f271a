"""The choice of sites, beside HiGHS and a greedy plan."""

import time
from math import inf

import numpy as np

import coopmec_fast as cm
import packing
from checks import GAP
from draws import Floats
from peers.sites import by_highs, greedy_cost_j
from report import duration, print_table

from . import FAULTS, PEER_FAILURES, SEED, Options, Row

_LIMIT_S = 60
_LOAD, _USERS_PER_SITE = 0.4, 7


def town(sites: int, scenarios: int, seed: int) -> tuple[cm.Problem, Floats]:
    """Also returns `task_bits` for each scenario, in which each site is busy to its own degree."""
    problem = packing.draw(_LOAD, _USERS_PER_SITE * sites, sites, 1, seed)
    rng = np.random.default_rng(seed)
    activity = rng.uniform(0.3, 1, (scenarios, sites))[:, problem.users.cell]
    return problem, problem.users.task_bits * (rng.random(activity.shape) < activity)


def against_highs(options: Options) -> None:
    sites, budgets = (4, [2]) if options.quick else (20, [3, 5, 7, 10])
    note = (
        f"Towns of {sites} sites and {_USERS_PER_SITE * sites} users, with four scenarios. A "
        f"dropped task costs 1 J. We have the default budget of work, and HiGHS {_LIMIT_S} s."
    )
    rows = (_row(sites, budget, SEED + budget) for budget in budgets)
    print_table("Choosing sites", note, rows)


def _row(sites: int, budget: int, seed: int) -> Row:
    name, (problem, task_bits) = f"the plan for {budget} servers", town(sites, 4, seed)
    start = time.perf_counter()
    ours = cm.plan(problem, budget, scenarios={"task_bits": task_bits})
    seconds = time.perf_counter() - start
    highs = by_highs(problem, task_bits, budget, _LIMIT_S)
    greedy_j = greedy_cost_j(problem, task_bits, budget)
    if highs.cost_j == inf:
        PEER_FAILURES.append(name)
    if not cm.evaluate_batch(ours.problem, ours.batch, task_bits=task_bits).feasible.all():
        FAULTS.append(f"{name}: a solution is not feasible")
    if ours.cost_j > (peer_j := min(highs.cost_j, greedy_j)) * (1 + GAP):
        FAULTS.append(f"{name}: {ours.cost_j!r} J, but a peer has {peer_j!r} J")
    if ours.lower_bound_j < 0.9 * highs.bound_j:
        FAULTS.append(
            f"{name}: a bound of {ours.lower_bound_j!r} J, but HiGHS has {highs.bound_j!r} J"
        )
    return {
        "Servers": budget,
        "Our cost": f"{ours.cost_j:.6g}",
        "Our bound": f"{ours.lower_bound_j:.6g}",
        "Our time": duration(seconds),
        "HiGHS's cost": f"{highs.cost_j:.6g}",
        "HiGHS's bound": f"{highs.bound_j:.6g}",
        "HiGHS's time": duration(highs.seconds),
        "Greedy cost": f"{greedy_j:.6g}",
    }
