"""Times rivals in turns, so that a machine whose speed drifts treats them alike."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import median

from coopmec_fast import _native

#: Does the work, and returns the seconds that count.
Timer = Callable[[], float]

_TURN_S = 0.03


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
