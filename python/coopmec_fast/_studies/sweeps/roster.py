"""Which of a Dask cluster's workers may be given work. Each is checked when it is first seen."""

import time
from math import inf
from typing import Any

from ..._support.notices import warn
from .remote import self_contained_call

_LOOK_EVERY_S = 0.2
# A worker that dies is often restarted at once. One that is not back after a while is gone.
_SILENT_S, _PATIENCE_S = 5.0, 30.0
_MOST_NAMED = 3


class Roster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        #: The threads of each worker that has passed.
        self.fit: dict[str, int] = {}
        self._faults: dict[str, str] = {}
        self._checks: dict[str, Any] = {}
        self._told: set[str] = set()
        self._demand: Any = None
        self._looked = -inf
        self._last_fit: float | None = None

    def refresh(self) -> None:
        """Look at the workers, if it is time to. Raises when the sweep cannot go on."""
        if time.monotonic() - self._looked < _LOOK_EVERY_S and self.fit:
            return
        threads = self._client.nthreads()
        self._looked = time.monotonic()
        for known in (self.fit, self._faults, self._checks):
            for worker in known.keys() - threads.keys():
                del known[worker]
        for worker in threads.keys() - self.fit.keys() - self._faults.keys():
            self._check(worker, threads[worker])
        if self.fit:
            self._last_fit, self._demand = self._looked, None
            for worker, fault in self._faults.items():
                self._tell(f"the Dask worker at {worker} {fault}, so it gets no work")
        elif not self._checks:
            self._do_without()

    def doubt(self) -> None:
        """Check all again: a worker has been replaced by an unfit one at the same address."""
        self.fit = {}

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
                self.fit[worker] = threads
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
                f"{''.join(faults[:_MOST_NAMED])}. Start workers that have this release of "
                "coopmec_fast, and run the sweep again"
            )
        if waited_s > _SILENT_S:
            self._tell(f"{scheduler} has no worker left; waiting {_PATIENCE_S:g} s for another")

    def _tell(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            warn(message)
