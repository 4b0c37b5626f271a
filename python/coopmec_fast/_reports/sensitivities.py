"""`sensitivities`: derivatives of the optimal cost. The symbols are those of docs/method.md.

By the envelope theorem, each is that of the Lagrangian at the solution's own multipliers.
"""

from dataclasses import dataclass, fields
from math import inf

import numpy as np

from .._methods.matching import matched
from .._methods.solve import solve
from .._model.allocation import total_by
from .._model.columns import NUMERIC, Floats
from .._model.problem import Problem, variant
from .._model.solution import Solution
from .closed_links import first_bit_per_second
from .multipliers import Multipliers
from .usage import FULL, Usage, ratio

_METHODS_WITH_PRICES = ("optimal", "subgradient")
_GAP_OF_NEW_SOLVE = 1e-8


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Joules of cost per unit rise of each value of a column. Negative means that more helps."""

    server_hz: Floats
    bandwidth_hz: Floats
    rate_bps: Floats
    channel_gain: Floats
    task_bits: Floats
    deadline_s: Floats
    capacity_bps: Floats
    latency_s: Floats
    joules_per_bit: Floats
    joules_per_cycle: Floats
    min_cpu_hz: Floats
    min_power_w: Floats
    delay_weight: Floats

    def __setstate__(self, state: dict[str, Floats]) -> None:
        """What an older pickle lacks is NaN."""
        rows = {NUMERIC[name].table: len(values) for name, values in state.items()}
        unknown = {f.name: np.full(rows[NUMERIC[f.name].table], np.nan) for f in fields(self)}
        self.__dict__.update(unknown | state)


def has_sensitivities(solution: Solution) -> bool:
    return solution.status == "optimal" and solution.method in _METHODS_WITH_PRICES


def sensitivities(problem: Problem, solution: Solution) -> Sensitivities:
    """The derivatives of the optimal cost, from the solution's multipliers.

    A smaller `gap` in `solve` makes them more exact. A bandwidth of 0 reports 0. With whole tasks
    they hold only until a change is large enough to move a task.
    """
    solution = matched(problem, solution)
    if not has_sensitivities(solution):
        raise ValueError(
            'sensitivities need the prices of an optimal solution by method "optimal" or '
            f'"subgradient"; this one is {solution.status}, by method "{solution.method}"'
        )
    return sensitivities_of(Usage(problem, solution))


def sensitivities_of(usage: Usage) -> Sensitivities:
    if usage.solution.certificate is None:
        usage = Usage(usage.problem, _solved_again(usage.problem, usage.solution))
    with np.errstate(all="ignore"):
        prices = Multipliers(usage)
        columns = _of_cells(prices) | _of_users(prices) | _of_links(prices)
    return Sensitivities(**{name: column + 0.0 for name, column in columns.items()})


def _solved_again(problem: Problem, old: Solution) -> Solution:
    """An older release did not store the users' multipliers. Whole tasks stay where they are."""
    fixed = variant(problem, {"run_at": old.run_at}) if problem.tasks == "whole" else problem
    solution = solve(fixed, gap=max(old.gap, _GAP_OF_NEW_SOLVE), warm_start=old)
    if solution.cost_j == inf:
        raise ValueError(f"the solution's multipliers cannot be recovered. {solution.message}")
    return solution


def _of_cells(prices: Multipliers) -> dict[str, Floats]:
    """At a fixed noise power, every rate in a cell is proportional to its bandwidth."""
    cells, usage = prices.problem.cells, prices.usage
    radio_cost = total_by(usage.flow_home, prices.radio_cost, len(cells))
    # A whole task gains nothing from the first hertz of a server that runs none.
    is_priced = (usage.tasks > 0) | (prices.problem.tasks == "split")
    return {
        "server_hz": -prices.solution.server_price * is_priced,
        "bandwidth_hz": -ratio(radio_cost, cells.bandwidth_hz),
        "joules_per_cycle": usage.cycles,
    }


def _of_users(prices: Multipliers) -> dict[str, Floats]:
    users, usage, solution = prices.problem.users, prices.usage, prices.solution
    # What the radio would pay for its power, p d(pi x)/dp. More gain acts like more power.
    power_j = usage.by_user(prices.radio_cost * prices.elasticity)
    waste_j = np.maximum(usage.by_user(prices.sending_j) - power_j, 0.0)
    is_lowest = (solution.power_w * FULL <= users.min_power_w) & (users.min_power_w > 0)
    time_price = prices.phone_omega + usage.by_user(prices.omega) + prices.frame_price()
    hurry_j = 2 * prices.bit_j * usage.local_bits - prices.phone_omega * usage.local_s
    return {
        "channel_gain": -ratio(power_j, users.channel_gain),
        "task_bits": prices.task_price,
        "deadline_s": -np.maximum(time_price - users.delay_weight, 0.0),
        "min_cpu_hz": ratio(np.maximum(hurry_j, 0.0), prices.speed) * prices.is_slowest,
        "min_power_w": ratio(waste_j, solution.power_w) * is_lowest,
        "delay_weight": solution.finish_s * (prices.problem.tasks == "whole"),
    }


def _of_links(prices: Multipliers) -> dict[str, Floats]:
    usage = prices.usage
    first_rate, first_capacity = first_bit_per_second(prices)
    is_used = usage.link_flows > 0
    return {
        "rate_bps": -_worth_of_rate(prices) - first_rate,
        "capacity_bps": -np.where(is_used, prices.solution.link_price, first_capacity),
        "latency_s": usage.by_link(prices.omega),
        "joules_per_bit": usage.link_bits,
    }


def _worth_of_rate(prices: Multipliers) -> Floats:
    """`omega x / b^2` less the path price, of each flow that this link alone holds back."""
    links, usage, flows = prices.problem.links, prices.usage, prices.usage.flows
    rates_bps = usage.along_paths(links.rate_bps, inf)
    slowest_bps = rates_bps.min(axis=1, initial=inf)
    path_price = usage.along_paths(prices.solution.link_price, 0.0).sum(axis=1)
    is_held = (flows.rate_bps >= FULL * slowest_bps) & (slowest_bps < inf)
    worth = np.maximum(ratio(prices.omega * usage.transfer_s, flows.rate_bps) - path_price, 0.0)
    is_slowest = rates_bps == slowest_bps[:, None]
    flow, hop = np.nonzero(is_slowest & (is_held & (is_slowest.sum(axis=1) == 1))[:, None])
    return total_by(flows.path[flow, hop], worth[flow], len(links))
