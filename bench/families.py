"""The kinds of random problem that stress.py solves."""

from collections.abc import Callable
from functools import partial
from itertools import product
from math import inf
from typing import NamedTuple

import coopmec_fast as cm
import draws
import extended
import packing
from enumeration import enumeration_fault
from instances import INSTANCES
from peers.assignment import highs_cost_j

#: Beyond this, whole tasks under TDMA need not be proved.
_MAX_TDMA_USERS = 8
_OPEN_NODES = 300
#: The gaps that a network of 40 cells may keep after so many nodes.
_OPEN_GAPS = {"tdma": 2e-2, "fdma": 2e-3, "dedicated": 2e-3}


class Family(NamedTuple):
    draw: Callable[[int], cm.Problem]
    draws: int
    #: Large networks are seldom feasible as drawn, so their tasks are halved until they are.
    halves: bool = False
    #: Whether the tasks are scaled, by bisection, to the largest that fit.
    bisects: bool = False
    #: A budget for searches that are too large to finish, and the gap that may then remain.
    max_nodes: int | None = None
    open_gap: float = 0.0
    #: The least cost that an outside solver finds; inf if it finds no allocation.
    peer: Callable[[cm.Problem], float] | None = None
    #: The share of the draws on which it may fail to reach our cost.
    peer_failures: float = 0.05
    #: Looks for a better answer than the solver's bound allows.
    cross_check: Callable[[cm.Problem, cm.Solution], str | None] | None = None


def _network(seed: int) -> cm.Problem:
    variant = ("base", "base", "power-caps", "offload-bounds")[seed % 4]
    return draws.wide_range_variant(variant, seed, cells=100)


def _ipopt_j(problem: cm.Problem) -> float:
    from peer_check import peer_cost_j  # The other families run without CasADi.

    return peer_cost_j(problem)


def _tiny(access: str, seed: int, users: int) -> cm.Problem:
    return extended.draw(access, "whole", seed, edges=seed % 3 == 2, users=users)


def _capped(access: str, seed: int) -> cm.Problem:
    problem = extended.draw(access, "split", seed, edges=seed % 5 == 4)
    return problem.replace(max_power_w=problem.users.max_power_w.clip(max=1))


def _uncapped(access: str, seed: int) -> cm.Problem:
    if seed % 3 == 2:
        return draws.wide_range_variant("base", seed).replace(access=access)
    return extended.draw(access, "split", seed, edges=seed % 5 == 4).replace(max_power_w=inf)


def _extended(access: str, tasks: str) -> dict[str, Family]:
    name, draw = f"{access}-{tasks}", partial(extended.draw, access, tasks)
    networks, overloaded = partial(draw, cells=40), partial(extended.overloaded, access, tasks)
    if tasks == "split":
        plain = {"tdma": 80_000, "fdma": 50_000, "dedicated": 30_000}[access]
        return {
            name: Family(draw, plain),
            f"{name}-edges": Family(partial(draw, edges=True), plain // 4),
            f"{name}-heavy": Family(partial(extended.heavy, access, tasks), 5000),
            f"{name}-overload": Family(overloaded, 20_000),
            f"{name}-networks": Family(networks, 100, halves=True),
            f"{name}-boundary": Family(partial(_capped, access), 300, bisects=True),
            f"{name}-uncapped-boundary": Family(partial(_uncapped, access), 100, bisects=True),
            f"{name}-peer": Family(draw, 300, peer=_ipopt_j, peer_failures=1 / 3),
        }
    users = _MAX_TDMA_USERS if access == "tdma" else None
    draw = partial(draw, users=users)
    return {
        name: Family(draw, 5000),
        f"{name}-edges": Family(partial(draw, edges=True), 5000),
        f"{name}-heavy": Family(partial(extended.heavy, access, tasks, users=users), 2000),
        f"{name}-networks": Family(
            networks, 20, halves=True, max_nodes=_OPEN_NODES, open_gap=_OPEN_GAPS[access]
        ),
        f"{name}-overload": Family(partial(overloaded, users=users), 12_000),
        f"{name}-overload-enumerated": Family(
            partial(overloaded, users=3), 1500, cross_check=enumeration_fault
        ),
        f"{name}-enumerated": Family(
            partial(_tiny, access, users=5), 2000, cross_check=enumeration_fault
        ),
        f"{name}-peer": Family(partial(_tiny, access, users=4), 200, peer=_ipopt_j),
    }


def _instances(name: str) -> Family:
    counts = {"mixed-1k": 30, "mixed-10k": 3, "whole-100": 100, "whole-fdma": 100}
    counts |= {"whole-ten-servers": 20, "whole-tdma": 20}
    return Family(INSTANCES[name], counts.get(name, 1000))


FAMILIES = {
    "paper": Family(draws.paper_instance, 10_000),
    **{
        name: Family(partial(draws.wide_range_variant, name), 100_000 if name == "base" else 10_000)
        for name in draws.VARIANTS
    },
    "networks": Family(_network, 400, halves=True),
    **{
        name: family
        for tasks, access in product(extended.TASKS, extended.ACCESSES)
        for name, family in _extended(access, tasks).items()
    },
    "packing-overload": Family(packing.overloaded, 1000, peer=highs_cost_j),
    "packing-identical": Family(packing.identical, 300, peer=highs_cost_j),
    "packing-round-numbers": Family(packing.round_numbers, 300, peer=highs_cost_j),
    **{f"instances-{name}": _instances(name) for name in INSTANCES},
}
