"""The summary's opening lines."""

from collections.abc import Iterator
from math import inf

import numpy as np

from ..._methods.baselines import all_local
from ..._model.problem import Problem
from ..._support.text_table import with_prefix
from ..usage import Usage, counted, label, ratio


def description(problem: Problem) -> str:
    counts = [counted(len(getattr(problem, f"{noun}s")), noun) for noun in ("cell", "user", "link")]
    access = {"tdma": "", "fdma": "FDMA", "dedicated": "dedicated bands"}[problem.access]
    tasks = "whole tasks" if problem.tasks == "whole" else ""
    hops = "" if problem.max_hops == 1 else f"up to {problem.max_hops:,} hops"
    return "; ".join(
        filter(None, (", ".join(counts), ", ".join(filter(None, (access, tasks, hops)))))
    )


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def totals(usage: Usage) -> Iterator[tuple[str, str]]:
    """Titles, with their texts."""
    yield from _costs(usage)
    yield "Saving", _saving(usage)
    if usage.problem.tasks == "split":
        yield "Offload", _offload(usage)
    elif len(usage.problem.users):
        yield "Tasks", _places(usage)
        yield "Delay", _delays(usage)


def _costs(usage: Usage) -> Iterator[tuple[str, str]]:
    users, solution = usage.problem.users, usage.solution
    parts = (
        f"{users.weight @ usage.local_j:.4g} J local, {users.weight @ usage.radio_j:.4g} J radio"
    )
    energy, gap = f"{solution.energy_j:.6g} J ({parts})", f"gap {solution.gap:.1e}"
    others = {"delay": users.delay_weight @ solution.finish_s, "fees": usage.fee_j.sum()}
    if any(others.values()):
        listed = " and ".join(f"{cost:.4g} J of {name}" for name, cost in others.items() if cost)
        yield "Cost", f"{solution.cost_j:.6g} J with {listed}, {gap}"
        yield "Energy", energy
    else:
        yield "Energy", f"{energy}, {gap}"


def _saving(usage: Usage) -> str:
    users = usage.problem.users
    speed_hz, user_energy_j, too_slow = all_local(users)
    local_j = float(users.weight @ user_energy_j)
    local_j += float(users.delay_weight @ ratio(users.cycles_per_bit * users.task_bits, speed_hz))
    if not 0 < local_j < inf:
        return f"none to show: computing locally would take {local_j:g} J"
    saving = f"{1 - usage.solution.cost_j / local_j:.1%} of the {local_j:.4g} J to compute locally"
    unable = int(too_slow.sum())
    return f"{saving} (too much for {counted(unable, 'phone')})" if unable else saving


def _offload(usage: Usage) -> str:
    sent, forwarded = usage.solution.offloaded_bits, usage.flows.bits[usage.is_guest].sum()
    return (
        f"{np.count_nonzero(sent):,} of {len(sent):,} users send {with_prefix(sent.sum(), 'bit')}, "
        f"of which {with_prefix(forwarded, 'bit')} are forwarded"
    )


def _places(usage: Usage) -> str:
    sent, guests = len(usage.flows), int(usage.is_guest.sum())
    return (
        f"{len(usage.problem.users) - sent:,} run on the phone, {sent - guests:,} at their own "
        f"cell's server, {guests:,} at another"
    )


def _delays(usage: Usage) -> str:
    finish_s = usage.solution.finish_s
    last = int(finish_s.argmax())
    return (
        f"mean {duration(finish_s.mean())}, longest {duration(finish_s[last])} "
        f"(user {label(usage.problem.users, last)})"
    )
