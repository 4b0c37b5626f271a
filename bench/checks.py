"""Checks a solver's answer without trusting it. Each function says what is wrong, if anything."""

from math import inf, isclose

import numpy as np

import coopmec_fast as cm
from infeasibility import is_infeasible
from routes import decisions_of

GAP = 1e-6
ABSURD_W = 1e30


def fault(problem: cm.Problem, solution: cm.Solution, gap: float = GAP) -> str | None:
    return verified_fault(problem, solution, cm.verify(problem, solution, gap=gap))


def verified_fault(
    problem: cm.Problem,
    solution: cm.Solution,
    checked: cm.Verification,
    open_gap: float = 0.0,
) -> str | None:
    """`verify` must confirm the solution. It must be optimal, infeasible, or feasible within
    `open_gap`, unless only an absurd transmit power would do.
    """
    if not checked.confirmed:
        return checked.message
    excess_j = checked.lower_bound_j - checked.cost_j * (1 + GAP) if checked.feasible else 0.0
    if excess_j > 0 and excess_j > _worth_of_violations_j(problem, solution):
        return (
            f"verify proves {checked.lower_bound_j!r} J for an allocation of {checked.cost_j!r} J"
        )
    if solution.status == "infeasible":
        proved = checked.lower_bound_j == inf or _is_infeasible_by_cases(problem)
        return None if proved else "called infeasible by a search, which does not recheck"
    if solution.status != "optimal" and not solution.gap <= open_gap:
        if not blames_the_power(solution):
            return f"{solution.status}: {solution.message}"
        if not needs_absurd_power(problem):
            return f"{solution.status}, and blames the power, which does not recheck"
    return None if solution.status == "unsolved" else allocation_fault(problem, solution)


def _worth_of_violations_j(problem: cm.Problem, solution: cm.Solution) -> float:
    """What an allocation can save within its tolerance: the violations times their multipliers."""
    violations = cm.evaluate(problem, solution).violations
    server_j = solution.server_price * np.minimum(problem.cells.server_hz, 1e300)
    link_j = solution.link_price * np.minimum(problem.links.capacity_bps, 1e300)
    # A flow's stages pay the price of its time, so a deadline is worth what they pay together.
    relative = sum(violations[name] for name in ("server_cpu", "link_capacity", "offload_deadline"))
    return float(relative * (server_j.sum() + link_j.sum()))


def has_ties(problem: cm.Problem) -> bool:
    """Split tasks under TDMA may tie between routes that differ in latency or fee."""
    uneven = (problem.links.latency_s, problem.links.joules_per_bit, problem.cells.joules_per_cycle)
    return (problem.access, problem.tasks) == ("tdma", "split") and any(map(np.any, uneven))


def allocation_fault(problem: cm.Problem, solution: cm.Solution) -> str | None:
    """Of any solution that holds an allocation, however good."""
    checked = cm.evaluate(problem, solution)
    if not checked.feasible:
        return f"violates {checked.worst} by {checked.max_violation:.3g}"
    for name in ("cost_j", "energy_j"):
        reported, actual = getattr(solution, name), getattr(checked, name)
        if not isclose(reported, actual, rel_tol=1e-9):
            return f"reports {name} = {reported!r} for an allocation with {actual!r}"
    if not 0 <= solution.lower_bound_j <= solution.cost_j < inf:
        return f"has the bound {solution.lower_bound_j!r} J for {solution.cost_j!r} J"
    return None


def bound_fault(solution: cm.Solution, peer_j: float, peer: str) -> str | None:
    """Whether another's feasible answer refutes the bound, which is `inf` for "infeasible"."""
    bound_j = inf if solution.status == "infeasible" else solution.lower_bound_j
    if peer_j * (1 + 1e-7) < bound_j:
        return f"{solution.status} with a bound of {bound_j!r} J, but {peer} has {peer_j!r} J"
    return None


def blames_the_power(solution: cm.Solution) -> bool:
    return solution.status in ("unsolved", "feasible") and "absurd" in solution.message


def _is_infeasible_by_cases(problem: cm.Problem) -> bool:
    """Decides one task after another, until `verify` has a proof for each case."""
    if not len(problem.channels) and is_infeasible(problem):
        return True
    decisions = decisions_of(problem)
    forced = [u for u, own in enumerate(decisions) if len(own) > 1 and min(own)[0] >= 0]
    if not forced:
        # The other tasks use nothing if they stay or are dropped, so one case covers all.
        unsent = [min(own)[0] if own and min(own)[0] < 0 else cm.ANYWHERE for own in decisions]
        run_at = np.where(np.equal(unsent, cm.ANYWHERE), problem.users.run_at, unsent)
        case = problem.replace(run_at=run_at)
        return cm.verify(case, cm.solve(case, threads=1)).lower_bound_j == inf
    user = max(forced, key=lambda u: problem.users.task_bits[u] * problem.users.cycles_per_bit[u])
    run_at, via = problem.users.run_at.copy(), problem.users.via.copy()
    for decision in decisions[user]:
        run_at[user], via[user] = decision
        case = problem.replace(run_at=run_at, via=via)
        checked = cm.verify(case, cm.solve(case, threads=1))
        if checked.feasible or not (checked.lower_bound_j == inf or _is_infeasible_by_cases(case)):
            return False
    return True


def needs_absurd_power(problem: cm.Problem) -> bool:
    capped = problem.replace(max_power_w=np.minimum(problem.users.max_power_w, ABSURD_W))
    return is_infeasible(capped) and not is_infeasible(problem)
