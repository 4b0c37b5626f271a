"""Runs a sweep on a Dask cluster."""

import pickle
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from math import inf
from typing import Any

from ..._support.notices import warn
from ..._support.optional import import_optional
from .dispatch import TIMEOUTS, WAIT_S, Chunks, dask_call, in_order, reply_of
from .jobs import Chunk, Outcome

_CONNECT_S, _POLL_S, _REPLY_S = 10.0, 0.2, 5.0
# A worker that dies is often restarted at once. One that is not back after a while is gone.
_WARN_AFTER_S, _FAIL_AFTER_S = 5.0, 30.0
_MAX_NAMED = 3


class Cluster:
    """A connection to a scheduler, which itself gives a dead worker's chunks to the others."""

    def __init__(self, address: str) -> None:
        if not isinstance(address, str) or not address:
            raise ValueError(f"scheduler is {address!r}; it must be an address, as tcp://HOST:8786")
        dask = import_optional("distributed", extra="dask", purpose="A sweep on a scheduler")
        try:
            self.client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"no Dask scheduler answers at {address} ({error})") from error
        self._address, self.registry = address, _WorkerRegistry(self.client, address)

    def close(self) -> None:
        self.client.close()

    def run(self, chunks: Chunks, workers: int | None) -> Generator[Outcome, None, None]:
        return in_order(
            chunks,
            lambda chunk: _Task(self, chunk),
            lambda: workers or max(sum(self.registry.usable.values()), 1),
        )

    @contextmanager
    def naming_failures(self) -> Iterator[None]:
        """Our own errors stay as they are. Dask's share no base class."""
        try:
            yield
        except Warning:
            raise
        except Exception as error:
            if type(error) in (ValueError, ConnectionError, MemoryError):
                raise
            raise ConnectionError(
                f"the cluster at {self._address} failed ({type(error).__name__}: {error})"
            ) from error


class _Task:
    """A chunk for any worker that was usable when it was sent. If they all go, it is resent."""

    def __init__(self, cluster: Cluster, chunk: Chunk) -> None:
        self._cluster, self._registry, self._call = cluster, cluster.registry, dask_call(chunk)
        self._workers: list[str] = []
        with cluster.naming_failures():
            self._submit_if_needed()

    def done(self) -> bool:
        return bool(self._future.done())

    def cancel(self) -> None:
        self._future.release()

    def outcome(self) -> Outcome:
        with self._cluster.naming_failures():
            while (reply := reply_of(self._future)) is None or reply[0] is not None:
                if reply is not None:  # An unusable worker has taken a usable one's address.
                    self._registry.usable, self._workers = {}, []
                self._submit_if_needed()
        outcome: Outcome = pickle.loads(reply[1])
        return outcome

    def _submit_if_needed(self) -> None:
        self._registry.refresh()
        while not self._registry.usable:
            time.sleep(WAIT_S / 4)
            self._registry.refresh()
        if self._registry.usable.keys().isdisjoint(self._workers):
            self._workers, client = list(self._registry.usable), self._cluster.client
            self._future = client.submit(*self._call, pure=False, workers=self._workers)


class _WorkerRegistry:
    """Which workers may be given work. Each is checked when it is first seen."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        #: The threads of each worker that has passed.
        self.usable: dict[str, int] = {}
        self._faults: dict[str, str] = {}
        self._checks: dict[str, Any] = {}
        self._warned: set[str] = set()
        self._demand: Any = None
        self._polled = -inf
        self._last_usable: float | None = None

    def refresh(self) -> None:
        """Poll the workers, if it is time to. Raises when the sweep cannot go on."""
        if time.monotonic() - self._polled < _POLL_S and self.usable:
            return
        threads = self._client.nthreads()
        self._polled = time.monotonic()
        for known in (self.usable, self._faults, self._checks):
            for worker in known.keys() - threads.keys():
                del known[worker]
        for worker in threads.keys() - self.usable.keys() - self._faults.keys():
            self._check(worker, threads[worker])
        if self.usable:
            self._last_usable, self._demand = self._polled, None
            for worker, fault in self._faults.items():
                self._warn_once(f"the Dask worker at {worker} {fault}, so it gets no work")
        elif not self._checks:
            self._wait_for_a_worker()

    def _check(self, worker: str, threads: int) -> None:
        if worker not in self._checks:
            self._checks[worker] = self._submit_check(workers=[worker])
        elif self._checks[worker].done():
            try:
                fault, _ = self._checks.pop(worker).result(_REPLY_S)
            except TIMEOUTS:  # It is slow, or has left since.
                self._checks[worker] = self._submit_check(workers=[worker])
                return
            except Exception as error:  # Dask's failures share no base class.
                fault = f"failed its check ({type(error).__name__}: {error})"
            if fault is None:
                self.usable[worker] = threads
            else:
                self._faults[worker] = fault

    def _submit_check(self, **where: Any) -> Any:
        return self._client.submit(*dask_call(None), pure=False, priority=1, **where)

    def _wait_for_a_worker(self) -> None:
        """Before the first worker there is no hurry, since a batch queue may take hours."""
        # A cluster that scales itself starts a worker only for a task that waits.
        self._demand = self._demand or self._submit_check()
        scheduler = f"the scheduler at {self._address}"
        if self._last_usable is None and not self._faults:
            self._warn_once(f"{scheduler} has no workers yet; waiting for one")
            return
        waited_s = inf if self._last_usable is None else self._polled - self._last_usable
        if waited_s > _FAIL_AFTER_S:
            faults = [f"; {worker} {fault}" for worker, fault in self._faults.items()]
            raise ConnectionError(
                f"{scheduler} has no worker left that can run the sweep"
                f"{''.join(faults[:_MAX_NAMED])}. Start workers that have this release of "
                "coopmec_fast and of Python, and run the sweep again"
            )
        if waited_s > _WARN_AFTER_S:
            self._warn_once(f"{scheduler} has no worker left; waiting {_FAIL_AFTER_S:g} s for one")

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)
