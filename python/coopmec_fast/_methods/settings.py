"""The checked settings that every method starts from."""

from math import inf
from typing import Any, NamedTuple

from .._model.problem import Problem, is_small
from .._support.arguments import is_number, scalar, thread_cap, whole_number

DEFAULT_GAP = 1e-6
_LARGEST_COUNT = 2**31


class Settings(NamedTuple):
    """In the order that the extension reads them."""

    gap: float = DEFAULT_GAP
    time_limit_s: float | None = None
    threads: int | None = None
    max_nodes: int | None = None


_ONE_THREAD = Settings(threads=1)


def settings_for(
    problem: Problem, gap: Any, time_limit_s: Any, threads: Any, max_nodes: Any
) -> Settings:
    """Threads cannot help a small solve, and asking how many are allowed would add 5% to it."""
    is_default = gap is DEFAULT_GAP and time_limit_s is threads is max_nodes is None
    if is_default and is_small(problem):
        return _ONE_THREAD
    return checked_settings(gap, time_limit_s, threads, max_nodes)


def checked_settings(gap: Any, time_limit_s: Any, threads: Any, max_nodes: Any = None) -> Settings:
    threads = thread_cap() if threads is None else threads
    gap, time_limit_s = scalar(gap), scalar(time_limit_s)
    if not (is_number(gap) and 0 <= gap < 1):
        raise ValueError(f"gap is {gap!r}; it must be at least 0 and below 1, such as 1e-6")
    if time_limit_s is not None and not (is_number(time_limit_s) and time_limit_s >= 0):
        raise ValueError(f"time_limit_s is {time_limit_s!r}; it must be 0 or more seconds, or None")
    limit = None if time_limit_s in (None, inf) else float(time_limit_s)
    return Settings(float(gap), limit, _count("threads", threads), _count("max_nodes", max_nodes))


def _count(name: str, value: Any) -> int | None:
    return None if value is None else min(whole_number(name, value, 1), _LARGEST_COUNT)


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must be a Problem, not {type(problem).__name__}; "
            "build one with Problem(...) or paper_scenario(), or read a file with load(path)"
        )
