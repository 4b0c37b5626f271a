"""Cuts jobs into chunks, hands them to workers, and gives the outcomes back in order."""

import asyncio
import os
import pickle
from collections import deque
from collections.abc import Callable, Generator
from concurrent import futures
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, Protocol

from ..._native import VERSION
from .design import Design
from .jobs import Chunk, Outcome, run_chunk
from .processes import Processes, can_start_processes

# --- Calls for workers that may have another release of this package, or none.

#: Why the worker is unusable, or None; and if it is usable, the pickled outcome.
Reply = tuple[str | None, bytes]


def self_contained_call() -> Callable[[bytes], Reply]:
    """A function that runs a `request`, or with no bytes only checks the worker.

    Being local, it is sent as code and not by name. Dask shuts down a worker that cannot unpickle
    a task, so nothing here may refer to the package until it has been checked.
    """
    wanted = str(VERSION)

    def coopmec_sweep(request: bytes) -> Any:
        import importlib
        import pickle

        try:
            found = importlib.import_module("coopmec_fast").__version__
        except Exception as error:
            return f"cannot import coopmec_fast ({type(error).__name__}: {error})", b""
        if found != wanted:
            return f"has coopmec_fast {found}, not {wanted}", b""
        if not request:
            return None, b""
        function, chunk = pickle.loads(request)
        return None, pickle.dumps(function(chunk))

    return coopmec_sweep


def request(chunk: Chunk) -> bytes:
    """The random tail keeps Dask from taking it for a like task that was cancelled."""
    return pickle.dumps((run_chunk, chunk)) + os.urandom(8)


def outcome_of(reply: Reply) -> Outcome:
    fault, answer = reply
    if fault is not None:
        raise ConnectionError(f"a worker {fault}; install this release on every worker")
    outcome: Outcome = pickle.loads(answer)
    return outcome


# --- Cuts jobs into chunks, hands them out, and gives the outcomes back in order.

WAIT_S = 0.1
# A finished result may still have to cross a network.
_FETCH_S = 60
# Three classes before Python 3.11.
_TIMEOUTS = (TimeoutError, futures.TimeoutError, asyncio.TimeoutError)
# Long beside the cost of sending a chunk, and short beside a user's patience.
_CHUNK_S = 0.1
_MAX_JOBS_IN_A_CHUNK = 1000
# A chunk has a batch for each point. With many points it runs longer, so that those pay.
_MIN_BATCH, _LONG_CHUNK_S = 64, 1.0
# Worker processes take about this long to pay for their start.
_WORTH_PROCESSES_S = 0.6
_CHUNKS_PER_WORKER = 8
_GROWTH = 16


class Chunks:
    """The jobs still to hand out. Their pace so far sets the size of the next chunk."""

    def __init__(self, design: Design, first: int, record_version: int | None) -> None:
        self._design, self._next, self._record_version = design, first, record_version
        self._timed_jobs, self._timed_s = 0, 1e-9

    def __len__(self) -> int:
        return self._design.jobs - self._next

    @property
    def seconds_left(self) -> float:
        return len(self) * self._timed_s / self._timed_jobs if self._timed_jobs else 0.0

    def take(self) -> Chunk:
        pace = self._timed_jobs / self._timed_s
        size = min(int(_CHUNK_S * pace), _MAX_JOBS_IN_A_CHUNK)
        if self._design.is_batched:
            size = max(size, min(_MIN_BATCH * len(self._design.points), int(_LONG_CHUNK_S * pace)))
        # A few cheap points say little of the next, so until all are timed a chunk only doubles.
        growth = 1 if self._timed_jobs < len(self._design.points) else _GROWTH
        size = min(size, growth * self._timed_jobs, len(self))
        jobs = range(self._next, self._next + max(1, size))
        self._next = jobs.stop
        design = self._design
        return Chunk(jobs, design.group(jobs), design.methods, self._record_version, VERSION)

    def timed(self, outcome: Outcome) -> Outcome:
        self._timed_jobs += len(outcome.results)
        self._timed_s += outcome.seconds
        return outcome


class Pending(Protocol):
    """A chunk that has been handed out."""

    def done(self) -> bool: ...
    def cancel(self) -> object: ...
    def outcome(self) -> Outcome: ...


def in_order(
    chunks: Chunks, hand_out: Callable[[Chunk], Pending], workers: Callable[[], int]
) -> Generator[Outcome, None, None]:
    """Only a few chunks for each worker are out at a time, so memory stays bounded."""
    pending: deque[Pending] = deque()
    try:
        while chunks or pending:
            has_room = chunks and len(pending) < _CHUNKS_PER_WORKER * workers()
            if has_room and not (pending and pending[0].done()):
                pending.append(hand_out(chunks.take()))
            else:
                yield chunks.timed(pending[0].outcome())
                pending.popleft()
    finally:
        for task in pending:
            task.cancel()


def reply_of(future: Any) -> Any:
    """The result, or None after a short wait. On Windows an untimed wait ignores Ctrl-C."""
    try:
        return future.result(_FETCH_S if future.done() else WAIT_S)
    except _TIMEOUTS:
        if future.done() and future.exception() is not None:
            raise future.exception() from None  # The work's own timeout, and not the wait's.
        return None


class _Submitted:
    """A chunk on an executor, whose workers may be on other machines."""

    def __init__(self, executor: Executor, chunk: Chunk) -> None:
        self._is_dask = type(executor).__module__.startswith("distributed.")
        call = (self_contained_call(), request(chunk)) if self._is_dask else (run_chunk, chunk)
        self._future: Future[Any] = executor.submit(*call)
        self.done, self.cancel = self._future.done, self._future.cancel

    def outcome(self) -> Outcome:
        while (reply := reply_of(self._future)) is None:
            pass
        return outcome_of(reply) if self._is_dask else reply


def on_executor(chunks: Chunks, executor: Executor, workers: int) -> Generator[Outcome, None, None]:
    return in_order(chunks, partial(_Submitted, executor), lambda: workers)


def on_this_machine(chunks: Chunks, workers: int) -> Generator[Outcome, None, None]:
    """In this process while little is left, and otherwise in worker processes."""
    alone = workers == 1 or not can_start_processes()
    while chunks and (alone or len(chunks) == 1 or chunks.seconds_left < _WORTH_PROCESSES_S):
        yield chunks.timed(run_chunk(chunks.take(), threads=workers))
    if chunks:
        with Processes(workers) as processes:
            yield from on_executor(chunks, processes, workers)
