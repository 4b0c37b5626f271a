"""Runs a sweep on a Dask cluster."""

import time
from collections.abc import Generator
from math import inf
from typing import Any

from ..._support.notices import warn
from ..._support.optional import import_optional
from .dispatch import WAIT_S, Chunks, in_order, outcome_of, reply_of, request, self_contained_call
from .jobs import Chunk, Outcome

# --- Which of a Dask cluster's workers may be given work. Each is checked when it is first seen.

_LOOK_EVERY_S = 0.2
# A worker that dies is often restarted at once. One that is not back after a while is gone.
_SILENT_S, _PATIENCE_S = 5.0, 30.0
_MAX_NAMED = 3


class _WorkerRegistry:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        #: The threads of each worker that has passed.
        self.usable: dict[str, int] = {}
        self._faults: dict[str, str] = {}
        self._checks: dict[str, Any] = {}
        self._told: set[str] = set()
        self._demand: Any = None
        self._looked = -inf
        self._last_fit: float | None = None

    def refresh(self) -> None:
        """Look at the workers, if it is time to. Raises when the sweep cannot go on."""
        if time.monotonic() - self._looked < _LOOK_EVERY_S and self.usable:
            return
        threads = self._client.nthreads()
        self._looked = time.monotonic()
        for known in (self.usable, self._faults, self._checks):
            for worker in known.keys() - threads.keys():
                del known[worker]
        for worker in threads.keys() - self.usable.keys() - self._faults.keys():
            self._check(worker, threads[worker])
        if self.usable:
            self._last_fit, self._demand = self._looked, None
            for worker, fault in self._faults.items():
                self._tell(f"the Dask worker at {worker} {fault}, so it gets no work")
        elif not self._checks:
            self._do_without()

    def reset(self) -> None:
        """Check all again: a worker has been replaced by an unfit one at the same address."""
        self.usable = {}

    def _check(self, worker: str, threads: int) -> None:
        if worker not in self._checks:
            self._checks[worker] = self._submit_check(workers=[worker])
        elif self._checks[worker].done():
            try:
                fault, _ = self._checks.pop(worker).result(_SILENT_S)
            except TimeoutError:  # It has left since, with the answer.
                return
            except Exception as error:  # Dask's failures share no base class.
                fault = f"failed its check ({type(error).__name__}: {error})"
            if fault is None:
                self.usable[worker] = threads
            else:
                self._faults[worker] = fault

    def _submit_check(self, **where: Any) -> Any:
        return self._client.submit(self_contained_call(), b"", pure=False, priority=1, **where)

    def _do_without(self) -> None:
        """Before the first worker there is no hurry, since a batch queue may take hours."""
        # A cluster that scales itself starts a worker only for a task that waits.
        self._demand = self._demand or self._submit_check()
        scheduler = f"the scheduler at {self._address}"
        if self._last_fit is None and not self._faults:
            self._tell(f"{scheduler} has no workers yet; waiting for one")
            return
        waited_s = inf if self._last_fit is None else self._looked - self._last_fit
        if waited_s > _PATIENCE_S:
            faults = [f"; {worker} {fault}" for worker, fault in self._faults.items()]
            raise ConnectionError(
                f"{scheduler} has no worker left that can run the sweep"
                f"{''.join(faults[:_MAX_NAMED])}. Start workers that have this release of "
                "coopmec_fast, and run the sweep again"
            )
        if waited_s > _SILENT_S:
            self._tell(f"{scheduler} has no worker left; waiting {_PATIENCE_S:g} s for another")

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            warn(message)


# --- Runs a sweep on a Dask cluster.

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
        registry = _WorkerRegistry(self._client, self._address)
        yield from in_order(
            chunks,
            lambda chunk: _Task(self, registry, chunk),
            lambda: workers or max(sum(registry.usable.values()), 1),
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
    """A chunk for any worker that was usable when it was sent. If they all go, it is resent."""

    def __init__(self, cluster: Cluster, registry: _WorkerRegistry, chunk: Chunk) -> None:
        self._cluster, self._registry, self._work = cluster, registry, request(chunk)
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
        self._registry.refresh()
        while not self._registry.usable:
            time.sleep(WAIT_S / 4)
            self._registry.refresh()
        if self._workers.isdisjoint(self._registry.usable):
            self._workers = set(self._registry.usable)
            self._future = self._cluster.submit(self._work, self._workers)

    def _wait(self) -> Outcome:
        while True:
            reply = reply_of(self._future)
            if reply is not None and reply[0] is None:
                return outcome_of(reply)
            if reply is not None:
                self._registry.reset()
                self._workers.clear()
            self._place()
