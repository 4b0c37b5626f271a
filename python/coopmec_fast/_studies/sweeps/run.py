"""Checks the arguments of a sweep, finds what is left to do, and runs it."""

from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..._methods.solve import METHODS, solve
from ..._model.problem import Problem
from ..._networks.paper import paper_scenario
from ..._support.arguments import default_threads, whole_number
from ..._support.atomic import PathLike
from ..._support.notices import unknown_name
from ..._support.progress import Progress
from .checkpoint import Checkpoint, checked_output, locked
from .cluster import Cluster
from .design import SEED_STRIDE, Design, is_plain, label, plain
from .dispatch import Chunks, on_executor, on_this_machine
from .jobs import OPTIONS, Outcome, takes
from .results import NUMBERS, Results
from .table import Table, TableFile, as_table, check_table_path
from .training import TrainingFile, is_complete

Runner = Callable[[Chunks], Generator[Outcome, None, None]]

MAX_ROWS = 20_000_000
# An executor does not say how many workers it has.
_ASSUMED_WORKERS = 32


def run_sweep(
    design: Design,
    output: PathLike | None,
    training_data: PathLike | None,
    workers: int | None,
    executor: Executor | None,
    scheduler: str | None,
    progress: bool | None,
) -> Table:
    """Everything that can be refused is refused before a file is touched."""
    _check_workers(workers, executor, scheduler)
    table_path = checked_output("output", output, ".csv")
    data_path = checked_output("training_data", training_data, ".npz")
    _ = design.fingerprint  # Builds each point, which may be refused.
    if table_path:
        check_table_path(table_path, design)
    is_data_wanted = data_path and not is_complete(data_path, design)
    part_path = Path(f"{data_path}.part") if is_data_wanted else None
    results = Results.blank(design.jobs, len(design.methods))
    with ExitStack() as stack:
        runner = _runner(stack, workers and int(workers), executor, scheduler)
        files: list[TableFile | TrainingFile] = []
        for kind, path in ((TableFile, table_path), (TrainingFile, part_path)):
            if path:
                stack.enter_context(locked(path))
                files.append(kind(stack.enter_context(Checkpoint(path)), design))
        for file in reversed(files):  # The table comes last, so that its rows are the ones kept.
            file.resume(results)
        _fill(design, runner, results, files, progress)
        for file in files:
            file.finish()
    return as_table(design, results)


def _runner(
    stack: ExitStack, workers: int | None, executor: Executor | None, scheduler: str | None
) -> Runner:
    if scheduler is not None:
        return partial(stack.enter_context(closing(Cluster(scheduler))).run, workers=workers)
    if executor is not None:
        return partial(on_executor, executor=executor, workers=workers or _ASSUMED_WORKERS)
    return partial(on_this_machine, workers=workers or default_threads())


def _fill(
    design: Design,
    runner: Runner,
    results: Results,
    files: list[TableFile | TrainingFile],
    progress: bool | None,
) -> None:
    """A kill may leave one file ahead of the other; each skips the jobs that it has.

    Those are not entered again, since another release or CPU may change their last digits.
    """
    stored = max((file.done for file in files), default=0)
    done = min((file.done for file in files), default=0)
    versions = (file.version for file in files if isinstance(file, TrainingFile))
    with (
        Progress(design.jobs, "sweep", show=progress, done=done) as bar,
        closing(runner(Chunks(design, done, next(versions, None)))) as outcomes,
    ):
        for outcome in outcomes:
            results.put(outcome.first, outcome.results, stored)
            for file in files:
                file.add(outcome)
            bar.advance(len(outcome.results))


def checked_design(
    parameters: Any, fixed: dict[str, Any], methods: Any, instances: Any, seed: Any, scenario: Any
) -> Design:
    if not isinstance(parameters, Mapping):
        raise ValueError(
            f"parameters must map names to lists, as in {{'task_bits': [20e3, 30e3]}}, "
            f"not be a {type(parameters).__name__}"
        )
    design = Design(
        {name: _values(name, values) for name, values in parameters.items()},
        fixed,
        _methods(methods),
        whole_number("drops", instances, 1),
        whole_number("seed", seed, 0),
        scenario,
    )
    flat = {name: values.ravel() for name, values in parameters.items() if _is_vector(values)}
    if flat and not _is_valid(design):
        return checked_design({**parameters, **flat}, fixed, methods, instances, seed, scenario)
    _check_size(design)
    _check_names(design)
    _check_options(design)
    return design


def _is_vector(given: Any) -> bool:
    return type(given) is np.ndarray and given.ndim == 2 and 1 in given.shape


def _is_valid(design: Design) -> bool:
    """A row of a matrix is one value, with a number for each user or cell. Where it cannot be,
    a row or column vector is the list of values, as MATLAB keeps it."""
    try:
        _check_size(design)
        _check_options(design)
        next(design.first_problems())
    except ValueError:
        return False
    return True


def _values(name: Any, given: Any) -> list[Any]:
    if not (isinstance(name, str) and name.isidentifier()):
        raise ValueError(f"the parameter name {name!r} must be a keyword, such as task_bits")
    if isinstance(given, str | set | Mapping) or not np.iterable(given):
        raise ValueError(
            f"parameter {name} is {given!r}; give a list of values, or fix it with {name}=..."
        )
    given = list(given)
    if any(map(np.ma.is_masked, given)):
        raise ValueError(f"parameter {name} has a masked value; leave it out, or fill it in")
    values, seen = [plain(value) for value in given], set()
    if not values:
        raise ValueError(f"parameter {name} has no values")
    for value in values:
        if not is_plain(value):
            raise ValueError(
                f"parameter {name} has the value {value!r}; a table can hold only numbers, lists "
                "of numbers and one-line text (let a scenario function look anything else up)"
            )
        if label(value) in seen:
            raise ValueError(f"parameter {name} has the value {value!r} twice")
        seen.add(label(value))
    return values


def _methods(given: Any) -> tuple[str, ...]:
    methods = tuple(given) if isinstance(given, Iterable) and type(given) is not str else (given,)
    for method in methods:
        if not isinstance(method, str) or method not in METHODS:
            raise ValueError(unknown_name("method", method, METHODS))
    if not methods or len(set(methods)) < len(methods):
        raise ValueError(f"methods is {given!r}; name at least one, and each only once")
    return methods


def _check_size(design: Design) -> None:
    rows = prod(map(len, design.parameters.values())) * design.instances * len(design.methods)
    if rows > MAX_ROWS:
        raise ValueError(f"a sweep of {rows:,} rows is over the limit of {MAX_ROWS:,}; split it")
    if design.seed >= SEED_STRIDE:
        raise ValueError(f"seed is {design.seed:,}; it must be below {SEED_STRIDE:,}")
    if isinstance(design.scenario, Problem):
        if design.instances > 1:
            raise ValueError(
                f"drops is {design.instances}, but one given problem has nothing to draw; "
                "use drops=1, or a scenario function that takes a seed"
            )
    elif not callable(design.scenario):
        raise ValueError(
            "scenario must be a Problem, or a function such as paper_scenario, "
            f"not {type(design.scenario).__name__}"
        )


def _check_names(design: Design) -> None:
    for name in design.parameters:
        if name in design.fixed:
            raise ValueError(f"{name} is both varied and fixed")
        if name in ("seed", "method", *NUMBERS):
            advice = {"seed": "; use drops", "method": "; use methods"}.get(name, "")
            raise ValueError(f"{name} is a column of the results, and cannot be varied{advice}")
    if design.scenario is paper_scenario:
        known = [*(paper_scenario.__kwdefaults__ or ()), *sorted(OPTIONS), "drops", "methods"]
        for name in (*design.parameters, *design.fixed):
            if name not in known[:-2]:
                raise ValueError(unknown_name("parameter", name, [k for k in known if k != name]))


def _check_options(design: Design) -> None:
    """Let the methods themselves judge each value, on a problem with nothing to solve."""
    for name in OPTIONS & {*design.parameters, *design.fixed}:
        takers = [m for m in design.methods if takes(m, name)]
        if not takers:
            raise ValueError(f"none of the methods ({', '.join(design.methods)}) takes {name}")
        for value in design.parameters.get(name, [design.fixed.get(name)]):
            solve(paper_scenario(cells=1, users_per_cell=0), takers[0], **{name: value})


def _check_workers(workers: Any, executor: Any, scheduler: Any) -> None:
    if workers is not None:
        whole_number("workers", workers, 1)
    if executor is not None and scheduler is not None:
        raise ValueError("give an executor or a scheduler, not both")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(f"executor is {executor!r}; it must be a concurrent.futures.Executor")
