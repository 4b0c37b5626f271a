"""`solve`: checks the arguments, and runs the default method or the one that is asked for."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from .. import _native
from .._model.columns import SETTINGS, VARIABLE
from .._model.fields import Certificate, Source
from .._model.problem import Problem, beyond_the_paper, fingerprint, raw_problem
from .._model.solution import Solution, raw_solution
from .._support.notices import unknown_name
from .baselines import solve_local, solve_no_cooperation, solve_offload_all
from .closed_links import link_pricer
from .greedy import solve_greedy
from .log import GapDisplay, print_header, print_lines, print_result
from .messages import lazy_message
from .overload import lazy_unservable
from .settings import DEFAULT_GAP, Settings, check_problem, settings_for
from .subgradient import solve_subgradient

_OF_THE_PAPER = {"subgradient": "Algorithm 1", "greedy": "Algorithm 2"}


def solve(
    problem: Problem,
    method: str = "optimal",
    gap: float = DEFAULT_GAP,
    time_limit_s: float | None = None,
    warm_start: Solution | None = None,
    threads: int | None = None,
    *,
    max_nodes: int | None = None,
    verbose: bool = False,
    **options: Any,
) -> Solution:
    """Find an allocation of least cost, with a proved lower bound.

    Args:
        problem: What to solve.
        method: "optimal"; the paper's "subgradient" (Algorithm 1) or "greedy" (Algorithm 2), which
            take only its model; or the baseline "no_cooperation" (no links), "local" (phones only)
            or "offload_all" (servers only).
        gap: The status is "optimal" if the cost is proved within this share of the optimum.
        time_limit_s: Return the best allocation so far after about this many seconds; by default no
            limit.
        warm_start: A solution of a similar problem, for method "optimal" to start from. A useless
            one costs time, never correctness.
        threads: The most threads to use; by default all cores, or OMP_NUM_THREADS if that is fewer.
            It never changes the result.
        max_nodes: The most branch-and-bound nodes. The default is set by the size of the problem,
            and lasts up to about ten seconds.
        verbose: Print a log of method "optimal" as it runs.
        options: For "subgradient": rho (the first penalty in joules per bit squared; by default
            from the problem), rho_growth (its factor from round to round, 10), tolerance (the share
            of bits left unrouted, 1e-6), step_rule ("adaptive", or "diminishing" or "constant"),
            step (the first change of a price's logarithm, 0.3) and max_steps (50,000). For
            "greedy": spare_share (how much more energy a helping cell may spend, 0.03).

    Returns:
        A `Solution`. Its `status` is "optimal", "feasible", "infeasible" or "unsolved", and its
        `message` says why. An infeasible problem is no error.

    Raises:
        ValueError: If an argument is out of range or unknown, or the method cannot take this
            problem.
        MemoryError: If the problem is too large for the memory.
    """
    check_problem(problem)
    settings = settings_for(problem, gap, time_limit_s, threads, max_nodes)
    if warm_start is not None and not isinstance(warm_start, Solution):
        raise ValueError(f"warm_start must be a Solution, not {type(warm_start).__name__}")
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(unknown_name("method", method, METHODS))
    if options:
        _check_options(method, options)
    if method == "optimal":
        return (_solve_with_log if verbose else _solve_optimal)(problem, settings, warm_start)
    if verbose:
        raise ValueError(f'verbose prints the log of method "optimal"; method {method!r} has none')
    if reason := why_unsupported(problem, method):
        raise ValueError(reason)
    return METHODS[method](problem, settings, **options)


def _solve_optimal(
    problem: Problem, settings: Settings, warm_start: Solution | None = None
) -> Solution:
    """The default method, which is all in Rust."""
    start = None if warm_start is None else raw_solution(problem, warm_start)
    result = raw_problem(problem).solve(settings, start, GapDisplay)
    return optimal_solution(problem, result, result)


def _solve_with_log(problem: Problem, settings: Settings, warm_start: Solution | None) -> Solution:
    print_header(problem, settings._replace(threads=settings.threads or _native.cores()))
    began = time.perf_counter()
    start = None if warm_start is None else raw_solution(problem, warm_start)
    result = raw_problem(problem).solve(settings, start, log=print_lines)
    seconds = time.perf_counter() - began
    solution = optimal_solution(problem, result, result)
    print_result(solution, result.nodes, seconds)
    return solution


def optimal_solution(
    problem: Problem, result: Source, certificate: Certificate | _native.RawSolution | None
) -> Solution:
    """The `Solution` of method "optimal", alone or from a batch."""
    return Solution(
        result,
        "optimal",
        lazy_message(problem, result),
        None,
        fingerprint(problem),
        certificate,
        lazy_unservable(problem, result),
        link_pricer(problem),
    )


#: Each takes the problem and the settings. Its keyword-only parameters are its options.
METHODS: dict[str, Callable[..., Solution]] = {
    "optimal": _solve_optimal,
    "subgradient": solve_subgradient,
    "greedy": solve_greedy,
    "no_cooperation": solve_no_cooperation,
    "local": solve_local,
    "offload_all": solve_offload_all,
}


def why_unsupported(problem: Problem, method: str) -> str | None:
    """Why `method` cannot take this problem; None if it can."""
    if method not in _OF_THE_PAPER or not (lacking := beyond_the_paper(problem)):
        return None
    return (
        f"method {method!r} is the paper's {_OF_THE_PAPER[method]}, whose model lacks "
        f'{", ".join(lacking)}; use method "optimal"'
    )


def options_of(method: str) -> list[str]:
    """The keywords that only this method takes."""
    return list(METHODS[method].__kwdefaults__ or ())


def _check_options(method: str, options: dict[str, Any]) -> None:
    known = [*options_of(method), *solve.__annotations__]
    known = [name for name in known if name not in ("problem", "options", "return")]
    for name in options:
        if name in SETTINGS or name in VARIABLE:
            raise ValueError(f"{name} belongs to the problem: solve problem.replace({name}=...)")
        if name not in known:
            raise ValueError(f"method {method!r}: {unknown_name('option', name, known)}")
