"""Problems for Hypothesis."""

import warnings
from math import inf

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

import coopmec_fast as cm
import draws
import extended
from checks import has_ties, verified_fault


def decades(low, high, *edges):
    """Log-uniform, and now and then one of the `edges`."""
    plain = st.floats(0, 1).map(lambda part: low * (high / low) ** part)
    return st.tuples(plain, st.integers(0, 11)).map(
        lambda drawn: edges[drawn[1] - 1] if 0 < drawn[1] <= len(edges) else drawn[0]
    )


CELL = {"server_hz": decades(2e8, 2e10, 0), "bandwidth_hz": decades(2e5, 2e7)}
USER = {
    "task_bits": decades(2e3, 1e5, 0),
    "cycles_per_bit": decades(100, 2000),
    "deadline_s": decades(0.05, 0.3),
    "max_cpu_hz": decades(3e8, 3e9, inf),
    "capacitance": decades(1e-28, 1e-25),
    "channel_gain": decades(1e-14, 1e-9, 0),
    "weight": decades(0.1, 10),
    "max_power_w": st.just(inf) | decades(1e-3, 2),
    "max_offload_bits": st.just(inf) | decades(1e3, 1e5, 0),
}
RATE = decades(1e5, 1e10, 0, inf)


def columns(draw, table, rows):
    return {name: [draw(values) for _ in range(rows)] for name, values in table.items()}


@st.composite
def built_problems(draw):
    """Value by value, which finds ties and the ends of ranges, and shrinks well."""
    cells = draw(st.integers(1, 4))
    index = st.integers(0, cells - 1)
    cell = draw(st.lists(index, max_size=8))
    ends = [
        pair for pair in draw(st.lists(st.tuples(index, index), unique=True)) if len({*pair}) > 1
    ]
    source, target = np.array(ends, int).reshape(-1, 2).T
    return cm.Problem(
        cm.Cells(**columns(draw, CELL, cells), noise_w=1e-13),
        cm.Users(**columns(draw, USER, len(cell)), cell=cell),
        cm.Links(**columns(draw, {"rate_bps": RATE}, len(ends)), source=source, target=target),
    )


@st.composite
def built_extended_problems(draw, tasks):
    """Each new column is one value for all rows, or two, so that routes and users tie."""
    problem = draw(built_problems())
    cells, users, links = problem.cells, problem.users, problem.links

    def two_values(values, table):
        pair = np.array([draw(values), draw(values)], float)
        return pair[np.random.default_rng(draw(st.integers(0, 9))).integers(0, 2, len(table))]

    fastest_hz = np.minimum(users.max_cpu_hz, 3e9)
    changes = {
        "joules_per_cycle": two_values(st.just(0) | decades(1e-13, 1e-10), cells),
        "min_cpu_hz": fastest_hz * two_values(st.just(0) | decades(0.1, 1, 1, 1), users),
        "capacity_bps": two_values(decades(1e5, 1e9, 0, inf, inf), links),
        "latency_s": two_values(st.just(0) | decades(1e-4, 0.3), links),
        "joules_per_bit": two_values(st.just(0) | decades(1e-10, 1e-7), links),
    }
    if tasks == "whole":
        max_w = np.minimum(users.max_power_w, 2)
        changes["min_power_w"] = max_w * two_values(st.just(0) | decades(0.01, 1, 1, 1), users)
        changes["delay_weight"] = two_values(st.just(0) | decades(1e-3, 1), users)
    return problem.replace(
        **changes, access=draw(accesses), tasks=tasks, max_hops=draw(st.integers(1, 3))
    )


def without_warnings(draw):
    """A drawn offload bound may be under one bit, which is taken for a mistake of unit."""

    def quiet(*arguments, **keywords):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*looks like a share", cm.InputWarning)
            return draw(*arguments, **keywords)

    return quiet


def extended_problems(tasks):
    """Whole tasks come with at most 8 users, so that every access is proved."""
    users = st.just(8 if tasks == "whole" else None)
    drawn = st.builds(
        without_warnings(extended.draw),
        accesses,
        st.just(tasks),
        seeds,
        edges=st.booleans(),
        users=users,
    )
    return drawn | built_extended_problems(tasks)


#: Ties between routes can leave this gap after the default budget; see docs/method.md.
TIE_GAP = 1e-5


def open_gap(problem):
    return TIE_GAP if has_ties(problem) else 0


def bounded(problem, **settings):
    """Solve and verify. The gap must close, or be within the problem's `open_gap`."""
    solution = cm.solve(problem, **settings)
    gap = settings.get("gap", 1e-6)
    checked = cm.verify(problem, solution, gap=gap)
    assert verified_fault(problem, solution, checked, open_gap(problem)) is None
    return solution


def feasible(problem, **settings):
    solution = bounded(problem, **settings)
    assume(solution.status == "optimal" or solution.gap <= open_gap(problem))
    return solution


seeds = st.integers(0, 2**32)
accesses = st.sampled_from(extended.ACCESSES)
#: No two values alike, so that only one allocation is optimal.
generic_problems = st.builds(draws.paper_instance, seeds) | st.builds(
    without_warnings(draws.wide_range_variant),
    st.sampled_from(["base", "power-caps", "offload-bounds"]),
    seeds,
)
papers_problems = built_problems() | generic_problems
split_problems, whole_problems = extended_problems("split"), extended_problems("whole")
any_problems = split_problems | whole_problems
