"""`sensitivities`: derivatives of the optimal cost. The symbols are those of docs/method.md.

By the envelope theorem, each is that of the Lagrangian at the solution's own multipliers.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from math import inf

import numpy as np

from .._methods.closed_links import first_bit_per_second
from .._methods.matching import matched
from .._methods.solve import solve
from .._model.allocation import total_by
from .._model.columns import NUMERIC, Floats
from .._model.problem import Problem, variant
from .._model.solution import Solution
from .multipliers import Multipliers
from .usage import FULL, Usage, ratio, waiting_j

_METHODS_WITH_PRICES = ("optimal", "subgradient")
_GAP_OF_NEW_SOLVE = 1e-8


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The derivatives of the optimal cost: the result of `sensitivities`.

    Each is an array of joules per unit rise of the problem's column of that name, such as joules
    per Hz. Negative means that more helps.

    Attributes:
        server_hz, bandwidth_hz, noise_w, joules_per_cycle, max_task_hz: One for each cell.
        task_bits, deadline_s, channel_gain, min_cpu_hz, min_power_w: One for each user.
        delay_weight, drop_cost_j, idle_power_w: Likewise.
        rate_bps, capacity_bps, latency_s, joules_per_bit: One for each link.
        gain: One for each further channel.
    """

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
    noise_w: Floats
    max_task_hz: Floats
    drop_cost_j: Floats
    idle_power_w: Floats
    gain: Floats

    def __setstate__(self, state: dict[str, Floats]) -> None:
        """What an older pickle lacks is NaN."""
        rows = {"channels": 0} | {NUMERIC[n].table: len(values) for n, values in state.items()}
        unknown = {f.name: np.full(rows[NUMERIC[f.name].table], np.nan) for f in fields(self)}
        self.__dict__.update(unknown | state)


def has_sensitivities(solution: Solution) -> bool:
    return solution.status == "optimal" and solution.method in _METHODS_WITH_PRICES


def sensitivities(problem: Problem, solution: Solution) -> Sensitivities:
    """Give the derivatives of the optimal cost, from the solution's multipliers.

    A smaller `gap` in `solve` makes them more exact. That for `bandwidth_hz` holds `noise_w` fixed,
    though real noise grows with the band; a bandwidth of 0 reports 0. With whole tasks they hold
    only until a change is large enough to move or drop a task.

    Args:
        problem: The problem that was solved; for a row of a batch, `batch.problem(i)`.
        solution: Its `Solution`, with the status "optimal", by method "optimal" or "subgradient".

    Returns:
        `Sensitivities`: for each of 18 columns, joules per unit rise of each of its values.

    Raises:
        ValueError: If the solution is that of another problem, or has another status or method.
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
        columns = _of_cells(prices) | _of_radio(prices) | _of_users(prices) | _of_links(prices)
        by_deadline, by_latency = prices.frame_prices()
        columns["deadline_s"] = columns["deadline_s"] - by_deadline
        columns["latency_s"] = columns["latency_s"] + by_latency
    return Sensitivities(**{name: column + 0.0 for name, column in columns.items()})


def _solved_again(problem: Problem, old: Solution) -> Solution:
    """An older release did not store the users' multipliers. Whole tasks stay where they are."""
    fixed = variant(problem, {"run_at": old.run_at}) if problem.tasks == "whole" else problem
    solution = solve(fixed, gap=max(old.gap, _GAP_OF_NEW_SOLVE), warm_start=old)
    if solution.cost_j == inf:
        raise ValueError(f"the solution's multipliers cannot be recovered. {solution.message}")
    return solution


def _of_cells(prices: Multipliers) -> dict[str, Floats]:
    """A task that `max_task_hz` holds back would pay `omega c x / g^2` for a hertz more."""
    usage, flows, price = prices.usage, prices.usage.flows, prices.solution.server_price
    # A whole task gains nothing from the first hertz of a server that runs none.
    is_priced = (usage.tasks > 0) | (prices.problem.tasks == "split")
    is_held = flows.hz >= FULL * prices.problem.cells.max_task_hz[flows.server]
    worth = np.maximum(ratio(prices.omega * usage.running_s, flows.hz) - price[flows.server], 0.0)
    return {
        "server_hz": -price * is_priced,
        "max_task_hz": -usage.by_server(worth * is_held),
        "joules_per_cycle": usage.cycles,
    }


def _of_radio(prices: Multipliers) -> dict[str, Floats]:
    """At a fixed noise power, every rate in a cell is proportional to its bandwidth."""
    problem, usage, solution = prices.problem, prices.usage, prices.solution
    cells, users = problem.cells, problem.users
    # What the radio would pay for its power, p d(pi x)/dp. More gain or less noise acts like it.
    power_j = usage.by_user(prices.radio_cost * prices.elasticity)
    excess_j = np.maximum(usage.by_user(prices.sending_j) - power_j, 0.0)
    is_lowest = (solution.power_w * FULL <= users.min_power_w) & (users.min_power_w > 0)
    by_gain = -ratio(power_j, usage.gain)
    radio_cost = total_by(usage.flow_home, prices.radio_cost, len(cells))
    return {
        "bandwidth_hz": -ratio(radio_cost, cells.bandwidth_hz),
        "noise_w": total_by(usage.via, power_j, len(cells)) / cells.noise_w,
        "channel_gain": np.where(usage.uses_channel, 0.0, by_gain),
        "gain": total_by(usage.channel, by_gain[usage.uses_channel], len(problem.channels)),
        "min_power_w": ratio(excess_j, solution.power_w) * is_lowest,
    }


def _of_users(prices: Multipliers) -> dict[str, Floats]:
    users, usage, solution = prices.problem.users, prices.usage, prices.solution
    is_whole = prices.problem.tasks == "whole"
    time_price = prices.phone_omega + usage.by_user(prices.omega)
    deadline_price = np.maximum(time_price - users.delay_weight - prices.waiting_w, 0.0)
    excess_j = 2 * prices.bit_j * usage.local_bits - prices.phone_omega * usage.local_s
    return {
        "task_bits": prices.marginal_bit_j,
        "deadline_s": -deadline_price * usage.is_served,
        "min_cpu_hz": ratio(np.maximum(excess_j, 0.0), prices.speed) * prices.is_slowest,
        "delay_weight": solution.finish_s * is_whole,
        "idle_power_w": waiting_j(users.weight, solution.slot_s, solution.finish_s) * is_whole,
        "drop_cost_j": usage.dropped_share,
    }


def _of_links(prices: Multipliers) -> dict[str, Floats]:
    usage, solution = prices.usage, prices.solution
    first_rate, first_capacity = first_bit_per_second(prices.problem, solution, solution.link_price)
    is_used = usage.link_flows > 0
    return {
        "rate_bps": -_worth_of_rate(prices) - first_rate,
        "capacity_bps": -np.where(is_used, solution.link_price, first_capacity),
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
