"""Cuts jobs into chunks, hands them to workers, and gives the outcomes back in order."""

import asyncio
import os
import pickle
import platform
from collections import deque
from collections.abc import Callable, Generator
from concurrent import futures
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, Protocol

from ..._native import VERSION
from .design import Design
from .jobs import Chunk, Outcome, run_chunk
from .processes import ProcessPool, can_start_processes

WAIT_S = 0.1
# A finished result may still have to cross a network.
_FETCH_S = 60
# Three classes before Python 3.11.
TIMEOUTS = (TimeoutError, futures.TimeoutError, asyncio.TimeoutError)
# Long beside the cost of sending a chunk, and short beside a user's patience.
_CHUNK_S = 0.1
_MAX_JOBS_IN_A_CHUNK = 1000
# A chunk has a batch for each point. With many points it runs longer, so that those pay.
_MIN_BATCH, _LONG_CHUNK_S = 64, 1.0
# Worker processes take about this long to pay for their start.
_WORTH_PROCESSES_S = 0.6
_CHUNKS_PER_WORKER = 8
_GROWTH = 16

# What a Dask worker runs. Dask shuts down one that cannot unpickle a task, and another Python's
# bytecode can crash it. So this goes as text, and needs the package only once that is checked.
_ON_A_DASK_WORKER = """
def run():
    import pickle, platform

    found = platform.python_version_tuple()[:2]
    if found != python:
        return f"has Python {'.'.join(found)}, not {'.'.join(python)}", b""
    try:
        from coopmec_fast import __version__
    except Exception as error:
        return f"cannot import coopmec_fast ({type(error).__name__}: {error})", b""
    if __version__ != release:
        return f"has coopmec_fast {__version__}, not {release}", b""
    function, chunk = pickle.loads(work)
    return None, chunk and pickle.dumps(function(chunk))
"""


class Chunks:
    """The jobs still to hand out. Their rate so far sets the size of the next chunk."""

    def __init__(self, design: Design, first: int, record_version: int | None) -> None:
        self._design, self._next, self._record_version = design, first, record_version
        self._timed_jobs, self._timed_s = 0, 1e-9

    def __len__(self) -> int:
        return self._design.jobs - self._next

    @property
    def seconds_left(self) -> float:
        return len(self) * self._timed_s / self._timed_jobs if self._timed_jobs else 0.0

    def take(self) -> Chunk:
        jobs_per_s = self._timed_jobs / self._timed_s
        size = min(int(_CHUNK_S * jobs_per_s), _MAX_JOBS_IN_A_CHUNK)
        if self._design.is_batched:
            size = max(
                size, min(_MIN_BATCH * len(self._design.points), int(_LONG_CHUNK_S * jobs_per_s))
            )
        # A few cheap points say little of the next, so until all are timed a chunk only doubles.
        growth = 1 if self._timed_jobs < len(self._design.points) else _GROWTH
        size = min(size, growth * self._timed_jobs, len(self))
        jobs = range(self._next, self._next + max(1, size))
        self._next = jobs.stop
        design = self._design
        return Chunk(jobs, design.groups(jobs), design.methods, self._record_version, VERSION)

    def timed(self, outcome: Outcome) -> Outcome:
        self._timed_jobs += len(outcome.results)
        self._timed_s += outcome.seconds
        return outcome


def on_this_machine(chunks: Chunks, workers: int) -> Generator[Outcome, None, None]:
    """In this process while little is left, and otherwise in worker processes."""
    alone = workers == 1 or not can_start_processes()
    while chunks and (alone or len(chunks) == 1 or chunks.seconds_left < _WORTH_PROCESSES_S):
        yield chunks.timed(run_chunk(chunks.take(), threads=workers))
    if chunks:
        with ProcessPool(workers) as processes:
            yield from on_executor(chunks, processes, workers)


def on_executor(chunks: Chunks, executor: Executor, workers: int) -> Generator[Outcome, None, None]:
    return in_order(chunks, partial(_Submitted, executor), lambda: workers)


class Pending(Protocol):
    """A chunk that has been submitted."""

    def done(self) -> bool: ...
    def cancel(self) -> object: ...
    def outcome(self) -> Outcome: ...


def in_order(
    chunks: Chunks, submit: Callable[[Chunk], Pending], workers: Callable[[], int]
) -> Generator[Outcome, None, None]:
    """Only a few chunks for each worker are out at a time, so memory stays bounded."""
    pending: deque[Pending] = deque()
    try:
        while chunks or pending:
            has_room = chunks and len(pending) < _CHUNKS_PER_WORKER * workers()
            if has_room and not (pending and pending[0].done()):
                pending.append(submit(chunks.take()))
            else:
                yield chunks.timed(pending[0].outcome())
                pending.popleft()
    finally:
        for task in pending:
            task.cancel()


class _Submitted:
    """A chunk on an executor, whose workers may be on other machines."""

    def __init__(self, executor: Executor, chunk: Chunk) -> None:
        self._is_dask = type(executor).__module__.startswith("distributed.")
        call = dask_call(chunk) if self._is_dask else (run_chunk, chunk)
        self._future: Future[Any] = executor.submit(*call)
        self.done, self.cancel = self._future.done, self._future.cancel

    def outcome(self) -> Outcome:
        while (reply := reply_of(self._future)) is None:
            pass
        if self._is_dask and reply[0] is not None:
            raise ConnectionError(f"a worker {reply[0]}; install this release on every worker")
        outcome: Outcome = pickle.loads(reply[1]) if self._is_dask else reply
        return outcome


def reply_of(future: Any) -> Any:
    """The result, or None after a short wait. On Windows an untimed wait ignores Ctrl-C."""
    try:
        return future.result(_FETCH_S if future.done() else WAIT_S)
    except TIMEOUTS:
        if future.done() and future.exception() is not None:
            raise future.exception() from None  # The work's own timeout, and not the wait's.
        return None


def dask_call(chunk: Chunk | None) -> tuple[Any, ...]:
    """A function and its arguments, which check a worker and then run the chunk, if there is one.

    The reply is why the worker is unusable, or None; and the pickled outcome.
    """
    # The random tail keeps Dask from taking it for a like task that was cancelled.
    work = pickle.dumps((run_chunk, chunk)) + os.urandom(8)
    names = {"python": platform.python_version_tuple()[:2], "release": VERSION, "work": work}
    return eval, f"exec({_ON_A_DASK_WORKER!r}) or run()", names
