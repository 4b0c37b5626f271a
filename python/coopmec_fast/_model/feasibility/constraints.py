"""Every constraint of the model, as how far each row is over its limit."""

from collections.abc import Iterator

import numpy as np

from ..allocation import total_by
from ..columns import ANYWHERE, DROPPED, LOCAL, Floats, Indices
from ..fields import RADIO_FIELDS
from .completion import CompletedAllocation, link_totals
from .routes import StackedProblems

#: A constraint's name, what its rows are, the excess in each, and what that is relative to.
Excess = tuple[str, str, Floats, Floats]

NAMES = (
    *("non_negative", "bits_conserved", "offload_bounds", "whole_task", "run_at"),
    *("local_deadline", "local_cpu", "min_cpu", "radio_rate", "power_cap", "min_power", "band"),
    *("radio_totals", "frame", "link_exists", "max_hops", "link_rate", "link_capacity"),
    *("offload_deadline", "server_cpu", "drop_allowed", "via", "max_task_hz", "max_tasks"),
    "max_senders",
)


def constraints(stack: StackedProblems, completed: CompletedAllocation) -> list[Excess]:
    """A constraint may be left out if it holds in every row."""
    groups = _signs, _bits, _decisions, _phones, _radio, _bands, _links, _servers, _counts
    return [excess for group in groups for excess in group(stack, completed) if len(excess[2])]


def _at_most(name: str, rows: str, values: Floats, limit: Floats) -> list[Excess]:
    """Both may be inf, which is no excess."""
    holds = values <= limit
    if np.count_nonzero(holds) == len(holds):
        return []
    return [(name, rows, np.where(holds, 0.0, values - limit), limit)]


def _signs(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Excess]:
    users, up, user = stack.users, completed.uploads, completed.routes.user
    of_users = completed.offloaded_bits, completed.dropped_bits, completed.local_hz
    of_uploads = up.slot_s, up.bandwidth_hz, up.power_w
    of_flows = completed.routes.bits, completed.flow_hz, completed.backhaul.rate_bps
    if not np.count_nonzero(np.concatenate((*of_users, *of_uploads, *of_flows)) < 0):
        return
    time_s = np.where(users.deadline_s < np.inf, users.deadline_s, 1.0)
    task, task_hz = users.task_bits, users.cycles_per_bit * users.task_bits / time_s
    for kind, columns, scales in (
        ("user", of_users, (task, task, task_hz)),
        (_upload_rows(completed), of_uploads, (time_s[up.user], -up.bandwidth_hz, -up.power_w)),
        ("flow", of_flows, (task[user], task_hz[user], -completed.backhaul.rate_bps)),
    ):
        for values, scale in zip(columns, scales, strict=True):
            yield "non_negative", kind, -values, scale


def _upload_rows(completed: CompletedAllocation) -> str:
    return "flow" if completed.frame_s is None else "user"


def _bits(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Excess]:
    users, sent, task = stack.users, completed.offloaded_bits, stack.users.task_bits
    dropped = completed.dropped_bits
    routed = total_by(completed.routes.user, completed.routes.bits, len(users))
    yield "bits_conserved", "user", np.abs(routed - sent), task
    yield "bits_conserved", "user", sent + dropped - task, task
    if np.count_nonzero(dropped):
        yield "drop_allowed", "user", np.where(users.drop_cost_j < np.inf, 0.0, dropped), task
    if stack.uses("min_offload_bits"):
        excused = dropped if stack.problem.tasks == "whole" else 0.0
        yield "offload_bounds", "user", users.min_offload_bits - np.maximum(sent, 0) - excused, task
    if stack.uses("max_offload_bits"):
        yield "offload_bounds", "user", sent - users.max_offload_bits, task


def _decisions(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Excess]:
    users, routes, task = stack.users, completed.routes, stack.users.task_bits
    if stack.problem.tasks == "whole":
        largest = np.maximum(completed.kept_bits, completed.dropped_bits)
        np.maximum.at(largest, routes.user, routes.bits)
        yield "whole_task", "user", task - largest, task
    for run_at in (
        users.run_at if stack.uses("run_at") else None,
        completed.given.users.get("run_at"),
    ):
        if run_at is not None and np.count_nonzero(run_at != ANYWHERE):
            yield "run_at", "user", _misplaced_bits(stack, completed, run_at), task
    if (wrong := completed.stations.wrong) is not None:
        yield "via", "user", completed.offloaded_bits * wrong, task


def _misplaced_bits(
    stack: StackedProblems, completed: CompletedAllocation, run_at: Indices
) -> Floats:
    routes = completed.routes
    in_place = routes.server % len(stack.problem.cells) == run_at[routes.user]
    undropped = stack.users.task_bits - completed.dropped_bits
    missing = undropped - total_by(routes.user, routes.bits * in_place, len(run_at))
    elsewhere = completed.offloaded_bits * (run_at == LOCAL)
    misplaced: Floats = np.where((run_at > LOCAL) | (run_at == DROPPED), missing, elsewhere)
    return misplaced


def _phones(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Excess]:
    users, hz, kept = stack.users, completed.local_hz, completed.kept_bits
    computed = np.fmax(hz * users.deadline_s / users.cycles_per_bit, 0.0)
    # The floor forgives the rounding in D - u when nearly everything is sent.
    scale = np.maximum(kept, (1.0 if completed.given.in_float32 else 1e-6) * users.task_bits)
    yield "local_deadline", "user", kept - computed, scale
    yield "local_cpu", "user", hz - users.max_cpu_hz, users.max_cpu_hz
    if stack.uses("min_cpu_hz"):
        yield "min_cpu", "user", (users.min_cpu_hz - hz) * completed.computes, users.min_cpu_hz


def _radio(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Excess]:
    users, up, frame = stack.users, completed.uploads, completed.frame_s
    carried = np.fmax(up.slot_s * up.rate_bps, 0.0)
    yield "radio_rate", _upload_rows(completed), up.bits - carried, up.bits
    if stack.uses("max_power_w"):
        yield from _at_most("power_cap", "user", completed.by_user(up.power_w), users.max_power_w)
    if stack.uses("min_power_w"):
        power = completed.by_user(up.power_w)
        short = np.where(completed.offloaded_bits > 0, users.min_power_w - power, 0.0)
        yield "min_power", "user", short, users.min_power_w
    if frame is not None:
        # A whole task that stays local does not wait for the frame, and nor does an idle user.
        waiting = completed.offloaded_bits if stack.problem.tasks == "whole" else users.task_bits
        late = np.where(waiting > 0, frame - users.deadline_s, 0.0)
        yield "frame", "user", late, users.deadline_s


def _bands(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Excess]:
    station, up, whole = completed.stations.cell, completed.uploads, stack.cells.bandwidth_hz
    if stack.problem.access == "fdma":
        taken = total_by(station[up.user], up.bandwidth_hz, len(whole))
        yield from _at_most("band", "cell", taken, whole)
    else:
        yield from _at_most("band", "user", completed.by_user(up.bandwidth_hz), whole[station])
    if completed.frame_s is None:
        yield from _radio_totals(stack, completed)


def _radio_totals(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Excess]:
    """Where users and flows both state their radio, the two must agree."""
    for name in RADIO_FIELDS:
        if name in completed.given.users and name in completed.routes.given:
            stated, total = completed.given.users[name], np.zeros(len(stack.users))
            combine = np.maximum if name == "slot_s" else np.add
            combine.at(total, completed.routes.user, completed.routes.given[name])
            yield "radio_totals", "user", np.abs(stated - total), np.maximum(stated, total)


def _links(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Excess]:
    routes, backhaul, task = completed.routes, completed.backhaul, stack.users.task_bits
    rate_bps = backhaul.rate_bps
    if np.count_nonzero(backhaul.linked) < len(rate_bps):
        yield "link_exists", "flow", np.where(backhaul.linked, 0.0, routes.bits), task[routes.user]
        rate_bps = np.where(backhaul.linked, rate_bps, 0.0)
    if routes.path.shape[1] > stack.problem.max_hops:
        too_far = (routes.path >= 0).sum(axis=1) > stack.problem.max_hops
        yield "max_hops", "flow", routes.bits * too_far, task[routes.user]
    if "rate_bps" in routes.given:
        yield from _at_most("link_rate", "flow", rate_bps, backhaul.max_bps)
    if stack.uses("capacity_bps"):
        load = link_totals(stack, routes, rate_bps)
        yield from _at_most("link_capacity", "link", load, stack.links.capacity_bps)


def _servers(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Excess]:
    deadline, supply = stack.users.deadline_s[completed.routes.user], stack.cells.server_hz
    yield "offload_deadline", "flow", completed.flow_end_s - deadline, deadline
    load = total_by(completed.routes.server, completed.flow_hz, len(supply))
    yield from _at_most("server_cpu", "cell", load, supply)
    if stack.uses("max_task_hz"):
        core_hz = stack.cells.max_task_hz[completed.routes.server]
        yield from _at_most("max_task_hz", "flow", completed.flow_hz, core_hz)


def _counts(stack: StackedProblems, completed: CompletedAllocation) -> Iterator[Excess]:
    for name, cell, bits in (
        ("max_tasks", completed.routes.server, completed.routes.bits),
        ("max_senders", completed.stations.cell, completed.offloaded_bits),
    ):
        if stack.uses(name):
            limit = getattr(stack.cells, name)
            yield name, "cell", np.bincount(cell[bits > 0], minlength=len(limit)) - limit, limit
