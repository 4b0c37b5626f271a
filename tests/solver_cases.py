"""Problems and assertions that the solver's tests share."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

import coopmec_fast as cm
from checks import fault
from coopmec_fast._files.problems import problem_from_members
from coopmec_fast._model.fields import ARRAYS
from coopmec_fast._model.solution import array_of


def _read_cases(name):
    for line in (Path(__file__).parent / "data" / name).read_text().splitlines():
        case = json.loads(line)
        members = {k: v for k, v in case["problem"].items() if k not in ("format", "version")}
        yield case["name"], (problem_from_members(members), case["best_j"])


#: Name -> a problem, and the lowest energy that other solvers found for it (None: infeasible).
CASES = dict(_read_cases("cases.jsonl"))
#: The same beyond the paper's model, with the lowest cost.
EXTENDED_CASES = dict(_read_cases("extended-cases.jsonl"))
#: The same with drop costs, channels, idle power and limits on counts.
OVERLOAD_CASES = dict(_read_cases("overload-cases.jsonl"))


def case(name):
    return (CASES.get(name) or EXTENDED_CASES[name])[0]


def checked(problem, **settings):
    """Solve, and recheck the status, whichever it is."""
    solution = cm.solve(problem, **settings)
    assert fault(problem, solution, settings.get("gap", 1e-6)) is None
    return solution


def optimal(problem, **settings):
    solution = checked(problem, **settings)
    assert solution.status == "optimal", solution.message
    return solution


def assert_no_higher(solution, other):
    """The optimum of the one is no higher than the other's, as far as their proofs can tell."""
    assert solution.lower_bound_j <= other.cost_j * (1 + 1e-9)
    assert solution.cost_j <= other.cost_j * (1 + 2e-6)


def assert_same_optimum(solution, other):
    assert solution.status == other.status
    if solution.status == "optimal":
        assert_no_higher(solution, other)
        assert_no_higher(other, solution)


def fingerprint(solution):
    """Equal only for solutions that agree bit for bit."""
    scalars = (solution.status, solution.cost_j, solution.energy_j, solution.lower_bound_j)
    arrays = [array_of(solution, name) for name in ARRAYS]
    arrays += map(np.asarray, vars(solution.certificate).values() if solution.certificate else ())
    return (*scalars, solution.iterations, *(array.tobytes() for array in arrays))


def small(server_hz=(2e9,), links=(), bandwidth_hz=4e6, **users):
    """By default one cell with two users, whose phones could do all the work."""
    columns = {
        "cell": [0, 0],
        "task_bits": 3e4,
        "cycles_per_bit": 1000,
        "deadline_s": 0.1,
        "max_cpu_hz": 5e8,
        "capacitance": 1e-26,
        "channel_gain": 1e-11,
    }
    source, target, rate_bps = zip(*links, strict=True) if links else ([], [], [])
    return cm.Problem(
        cm.Cells(server_hz=list(server_hz), bandwidth_hz=bandwidth_hz, noise_w=1e-13),
        cm.Users(**columns | users),
        cm.Links(source=source, target=target, rate_bps=rate_bps),
    )


def chain_of_hard_cells(copies):
    """Linked copies of a cell that needs branching. The search grows exponentially with them."""
    one, index = case("wide-2773"), np.arange(copies)
    cells, users = (
        {name: np.tile(values, copies) for name, values in table.to_dict().items()}
        for table in (one.cells, one.users)
    )
    return cm.Problem(
        cm.Cells(**cells),
        cm.Users(**users | {"cell": np.repeat(index, len(one.users))}),
        cm.Links(source=index[:-1], target=index[1:], rate_bps=1e4),
    )


def forged(solution, certificate=(), arrays=(), **figures):
    """The solution with other members of its certificate, other arrays, or other figures."""
    stored, *rest, proof, unservable = solution.__reduce__()[1]
    stored = replace(stored, arrays=stored.arrays | dict(arrays), **figures)
    return cm.Solution(stored, *rest, replace(proof, **dict(certificate)), unservable)
