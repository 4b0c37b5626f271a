"""Runs a sweep on a Dask cluster."""

from collections.abc import Generator

from ..._support.notices import warn
from ..._support.optional import import_optional
from .dispatch import Chunks, on_executor
from .jobs import Outcome

_CONNECT_S = 10
# Room for a cluster that grows after the sweep has begun.
_LEAST_WORKERS = 16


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
        threads = sum(self._client.nthreads().values())
        if not threads:
            warn(f"the scheduler at {self._address} has no workers yet; waiting for one")
        executor = self._client.get_executor(pure=False)
        try:
            yield from on_executor(chunks, executor, workers or max(threads, _LEAST_WORKERS))
        except ValueError:
            raise
        except Exception as error:  # Dask's failures share no base class.
            raise ConnectionError(
                f"the cluster at {self._address} failed ({type(error).__name__}: {error}); its "
                "scheduler and workers need this version of coopmec_fast"
            ) from error
