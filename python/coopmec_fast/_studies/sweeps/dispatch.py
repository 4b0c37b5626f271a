"""Cuts jobs into chunks, hands them out, and gives the outcomes back in order."""

import os
from collections import deque
from collections.abc import Generator
from concurrent.futures import Executor, Future

from .design import Design
from .jobs import Chunk, Outcome, run_chunk
from .processes import Processes, can_start_processes

# Long beside the cost of sending a chunk, and short beside a user's patience.
_CHUNK_S = 0.1
_MOST_JOBS_IN_A_CHUNK = 1000
# Worker processes take about this long to pay for their start.
_WORTH_PROCESSES_S = 0.6
_CHUNKS_PER_WORKER = 8


def local_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


class Chunks:
    """The jobs still to hand out. Their pace so far sets the size of the next chunk."""

    def __init__(self, design: Design, first: int, with_records: bool) -> None:
        self._design, self._next, self._with_records = design, first, with_records
        self._timed_jobs, self._timed_s = 0, 1e-9

    def __len__(self) -> int:
        return self._design.jobs - self._next

    @property
    def seconds_left(self) -> float:
        return len(self) * self._timed_s / self._timed_jobs if self._timed_jobs else 0.0

    def take(self) -> Chunk:
        size = int(_CHUNK_S * self._timed_jobs / self._timed_s)
        # A few cheap jobs say little about the next, so a chunk at most doubles what is known.
        size = max(1, min(size, self._timed_jobs, _MOST_JOBS_IN_A_CHUNK, len(self)))
        first, self._next = self._next, self._next + size
        jobs = [self._design.job(index) for index in range(first, self._next)]
        return Chunk(first, jobs, self._design.methods, self._with_records)

    def timed(self, outcome: Outcome) -> Outcome:
        self._timed_jobs += len(outcome.results)
        self._timed_s += outcome.seconds
        return outcome


def on_executor(chunks: Chunks, executor: Executor, workers: int) -> Generator[Outcome, None, None]:
    """Only a few chunks for each worker are out at a time, so memory stays bounded."""
    pending: deque[Future[Outcome]] = deque()
    try:
        while chunks or pending:
            has_room = chunks and len(pending) < _CHUNKS_PER_WORKER * workers
            if has_room and not (pending and pending[0].done()):
                pending.append(executor.submit(run_chunk, chunks.take()))
            else:
                yield chunks.timed(pending[0].result())
                pending.popleft()
    finally:
        for future in pending:
            future.cancel()


def on_this_machine(chunks: Chunks, workers: int) -> Generator[Outcome, None, None]:
    """In this process while little is left, and otherwise in worker processes."""
    alone = workers == 1 or not can_start_processes()
    while chunks and (alone or len(chunks) == 1 or chunks.seconds_left < _WORTH_PROCESSES_S):
        yield chunks.timed(run_chunk(chunks.take(), threads=workers))
    if chunks:
        with Processes(workers) as processes:
            yield from on_executor(chunks, processes, workers)
