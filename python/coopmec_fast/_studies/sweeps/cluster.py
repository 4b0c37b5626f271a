"""Runs a sweep on a Dask cluster."""

import time
from collections.abc import Generator
from typing import Any

from ..._support.optional import import_optional
from .dispatch import WAIT_S, Chunks, in_order, reply_of
from .jobs import Chunk, Outcome
from .remote import outcome_of, request, self_contained_call
from .roster import Roster

_CONNECT_S = 10


class Cluster:
    """A connection to a scheduler, which itself gives a dead worker's chunks to the others."""

    def __init__(self, address: str) -> None:
        if not isinstance(address, str) or not address:
            raise ValueError(f"scheduler is {address!r}; it must be an address, as tcp://HOST:8786")
        dask = import_optional("distributed", extra="dask", purpose="A sweep on a scheduler")
        self._address = address
        try:
            self._client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"no Dask scheduler answers at {address} ({error})") from error

    def close(self) -> None:
        self._client.close()

    def run(self, chunks: Chunks, workers: int | None) -> Generator[Outcome, None, None]:
        roster = Roster(self._client, self._address)
        yield from in_order(
            chunks,
            lambda chunk: _Task(self, roster, chunk),
            lambda: workers or max(sum(roster.fit.values()), 1),
        )

    def submit(self, work: bytes, workers: set[str]) -> Any:
        return self._client.submit(self_contained_call(), work, pure=False, workers=list(workers))

    def failure(self, error: Exception) -> Exception:
        """Our own errors stay as they are. Dask's share no base class."""
        if type(error) in (ValueError, ConnectionError, MemoryError) or isinstance(error, Warning):
            return error
        return ConnectionError(
            f"the cluster at {self._address} failed ({type(error).__name__}: {error})"
        )


class _Task:
    """A chunk for any worker that was fit when it was sent. If all those go, it is sent again."""

    def __init__(self, cluster: Cluster, roster: Roster, chunk: Chunk) -> None:
        self._cluster, self._roster, self._work = cluster, roster, request(chunk)
        self._workers: set[str] = set()
        self._future: Any = None
        self._guarded(self._place)

    def done(self) -> bool:
        return bool(self._future.done())

    def cancel(self) -> None:
        self._future.release()

    def outcome(self) -> Outcome:
        outcome: Outcome = self._guarded(self._wait)
        return outcome

    def _guarded(self, step: Any) -> Any:
        try:
            return step()
        except Exception as error:
            failure = self._cluster.failure(error)
            raise failure from (error.__cause__ if failure is error else error)

    def _place(self) -> None:
        self._roster.refresh()
        while not self._roster.fit:
            time.sleep(WAIT_S / 4)
            self._roster.refresh()
        if self._workers.isdisjoint(self._roster.fit):
            self._workers = set(self._roster.fit)
            self._future = self._cluster.submit(self._work, self._workers)

    def _wait(self) -> Outcome:
        while True:
            reply = reply_of(self._future)
            if reply is not None and reply[0] is None:
                return outcome_of(reply)
            if reply is not None:
                self._roster.doubt()
                self._workers.clear()
            self._place()
