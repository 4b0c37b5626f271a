"""Times peers in turns, so that a machine whose speed drifts treats them alike."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from statistics import median

import numpy as np

import coopmec_fast as cm
from coopmec_fast import _native
from draws import rebuilt

#: Does the work, and returns the seconds that count.
Timer = Callable[[], float]

_TURN_S = 0.03
_ORDERS = np.random.default_rng(0)


def once(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def repeated(timer: Timer) -> Timer:
    """The median of as many calls as fill a turn."""

    def turn() -> float:
        stop_at, seconds = time.perf_counter() + _TURN_S, [timer()]
        while time.perf_counter() < stop_at:
            seconds.append(timer())
        return median(seconds)

    return turn


def timer_of(work: Callable[[], object]) -> Timer:
    return repeated(lambda: once(work))


def first_solve(problem: cm.Problem) -> Timer:
    """Of an equal `Problem` from new tables. Only a small network's analysis is remembered."""
    return repeated(lambda: once(partial(cm.solve, rebuilt(problem))))


def first_of_its_structure(problem: cm.Problem) -> Timer:
    """The same with the users and links in a new order, so that no analysis can be reused."""

    def unseen() -> cm.Problem:
        users = np.roll(np.arange(len(problem.users)), _ORDERS.integers(len(problem.users)))
        return rebuilt(problem, slice(None), users, _ORDERS.permutation(len(problem.links)))

    return repeated(lambda: once(partial(cm.solve, unseen())))


def in_turns(turns: int, *timers: Timer) -> list[float]:
    """Each timer's median over the turns."""
    seconds = [[timer() for timer in timers] for _ in range(turns)]
    return [median(column) for column in zip(*seconds, strict=True)]


@contextmanager
def using_simd(name: str) -> Iterator[None]:
    _native.use_simd(name)
    try:
        yield
    finally:
        _native.use_simd(_native.simd_levels()[0])
