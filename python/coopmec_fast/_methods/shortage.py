"""Says why a problem is infeasible, and by how much."""

from collections.abc import Callable
from itertools import pairwise
from math import inf

from .._model.fields import Reason
from .._model.problem import Problem
from .names import listed, listed_links, name_of
from .obstacles import backhaul_bps, obstacle, why_late


def explain_shortage(problem: Problem, reason: Reason) -> str:
    """One clause, without a full stop."""
    name, rows, needed, available = reason
    if name not in _SHORTAGES or not rows:
        return (
            "a full search found no way to place every whole task within its deadline"
            if name == "exhausted"
            else "the deadlines cannot all be met"
        )
    return _SHORTAGES[name](problem, rows, needed, available)


def _user(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    return (
        f"{name_of(problem.users, rows[0])} must offload at least {needed:,.6g} bits, "
        f"but {obstacle(problem, rows[0], needed, available)}"
    )


def _airtime(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    name, reach_bps = name_of(problem.cells, rows[0]), backhaul_bps(problem, rows[0])
    if available <= 0:
        return (
            f"{name} has no server of its own, and its links ({reach_bps:,.6g} bit/s in all) pass "
            f"on a user's bits {abs(available):.4g} s too late"
        )
    limit = "its shortest deadline leaves" if reach_bps == inf else "deadlines and links leave"
    return (
        f"at their max_power_w the users of {name} need {needed:.4g} s of airtime for the bits "
        f"that they must offload, but {limit} {available:.4g} s"
    )


def _servers(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    return (
        f"the work that the phones cannot keep puts a CPU demand of at least {needed / 1e9:,.6g} "
        f"GHz on {listed('server', problem.cells.name, rows)}, whose supply is "
        f"{_supply(rows, needed / 1e9, available / 1e9, 'GHz')}"
    )


def _links(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    return (
        f"the bits that the phones cannot keep need at least {needed:,.6g} bit/s on "
        f"{listed_links(problem, rows)}, whose capacity_bps is "
        f"{_supply(rows, needed, available, 'bit/s')}"
    )


def _band(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    own = problem.access == "dedicated"
    owners = ("user", problem.users.name) if own else ("cell", problem.cells.name)
    wanted = "more than any band" if needed == inf else f"a band of at least {needed:,.6g} Hz"
    return (
        f"at max_power_w the bits that must be offloaded need {wanted} for "
        f"{listed(*owners, rows)}, whose bandwidth_hz is {_supply(rows, needed, available, 'Hz')}"
    )


def _power(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    return (
        f"{name_of(problem.users, rows[0])} needs at least {needed:.4g} W to send the bits that it "
        f"must offload in time, but its max_power_w is {available:.4g} W"
    )


def _deadline(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    user = name_of(problem.users, rows[0])
    if needed == inf:
        size = float(problem.users.task_bits[rows[0]])
        return f"{user} cannot keep its task, and {obstacle(problem, rows[0], size, 0.0)}"
    cause = why_late(problem, rows[0])
    return (
        f"{user} needs at least {needed:.4g} s even with the network to itself, but its deadline_s "
        f"is {available:.4g} s{f': {cause}' if cause else ''}"
    )


def _together(problem: Problem, rows: list[int], needed: float, available: float) -> str:
    """Rows count servers, then links, then cells' bands or airtime, then users' own radios."""
    cells, links = len(problem.cells), len(problem.links)
    starts = (0, cells, cells + links, 2 * cells + links, inf)
    servers, lines, bands, radios = (
        [row - int(start) for row in rows if start <= row < end] for start, end in pairwise(starts)
    )
    shared = "airtime" if problem.access == "tdma" else "bandwidth_hz"
    parts = [
        listed("server", problem.cells.name, servers) if servers else "",
        f"the capacity_bps of {listed_links(problem, lines)}" if lines else "",
        f"the {shared} of {listed('cell', problem.cells.name, bands)}" if bands else "",
        f"the band or max_power_w of {listed('user', problem.users.name, radios)}" * bool(radios),
    ]
    return (
        "the work that the phones cannot keep is too much for these together: "
        f"{'; '.join(filter(None, parts))}{_overload(needed, available)}"
    )


def _supply(rows: list[int], needed: float, available: float, unit: str) -> str:
    return f"{available:,.6g} {unit}{' in all' * (len(rows) > 1)}{_overload(needed, available)}"


def _overload(needed: float, available: float) -> str:
    return (
        f" ({needed / available:,.4g} times too little)" if available > 0 and needed < inf else ""
    )


_SHORTAGES: dict[str, Callable[[Problem, list[int], float, float], str]] = {
    "user": _user,
    "cell": _airtime,
    "servers": _servers,
    "links": _links,
    "band": _band,
    "power": _power,
    "deadline": _deadline,
    "together": _together,
}
