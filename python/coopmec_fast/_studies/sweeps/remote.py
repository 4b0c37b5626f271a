"""Calls for workers that may have another release of this package, or none."""

import os
import pickle
from collections.abc import Callable
from typing import Any

from ..._native import VERSION
from .jobs import Chunk, Outcome, run_chunk

#: Why the worker is unfit, or None; and if it is fit, the pickled outcome.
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
