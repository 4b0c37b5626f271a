"""A pool of fresh Python processes that never import the caller's script.

multiprocessing either forks, which is unsafe beside threads, or needs a `__main__` guard. loky's
workers import from the current folder. The workers of both outlive a parent that is killed, while
these end when their input closes.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from . import worker

_PACKAGE = Path(__file__).absolute().parents[2]
_ATTEMPTS = 2
_EXIT_S = 5
_LOG_BYTES, _LOG_LINES = 4000, 3


def can_start_processes() -> bool:
    has_source = (_PACKAGE / "__init__.py").is_file()
    return has_source and bool(sys.executable) and not getattr(sys, "frozen", False)


def _search_path() -> list[str]:
    """The caller's, less the folders of its own files, where a random.py would be imported."""
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    own = {Path(script).parent.resolve()} if script else set()
    with suppress(OSError):  # The current folder may have been deleted.
        own.add(Path.cwd().resolve())
    folders = [path for path in map(Path, sys.path) if path.is_absolute()]
    needed = [Path(os.__file__).parent, Path(np.__file__).parents[1]]
    return [str(path) for path in (*(f for f in folders if f.resolve() not in own), *needed)]


class _Child:
    """One worker process. All that it prints goes to a log, which explains its death."""

    def __init__(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, worker.__file__, str(_PACKAGE / "__init__.py"), *_search_path()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            cwd=_PACKAGE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        self._is_ready = False

    def call(self, request: bytes) -> bytes:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None and answers is not None
        self._is_ready = self._is_ready or any(line.endswith(worker.READY) for line in answers)
        worker.send(requests, request)
        answer: bytes = pickle.load(answers)
        return answer

    def cause_of_death(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_S)
        self._log.seek(max(self._log.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
        lines = self._log.read().decode(errors="replace").strip().splitlines()[-_LOG_LINES:]
        output = "".join(f"\n  {line}" for line in lines)
        return _exit_text(self._process.returncode) + (f". It said:{output}" if lines else "")

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with self._log, suppress(OSError), self._process:  # This closes the pipes, and waits.
            self.kill()
        self._process.wait()


def _exit_text(status: int | None) -> str:
    if status is None:
        return "stopped answering"
    if status >= 0:
        return f"ended with status {status}"
    advice = "; if memory ran out, use fewer workers" if -status == signal.SIGKILL else ""
    return f"was ended by signal {-status} ({signal.strsignal(-status)}){advice}"


class ProcessPool(ThreadPoolExecutor):
    """Each thread passes its calls to a process of its own, and replaces that if it dies."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._children: dict[int, _Child] = {}
        self._lock, self._closing = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, pickle.dumps((function, args, kwargs)))

    def _call(self, request: bytes) -> Any:
        for _ in range(_ATTEMPTS):
            child = self._child()
            try:
                answer = child.call(request)
            except (OSError, EOFError, pickle.UnpicklingError):
                cause = child.cause_of_death()
                self._remove_child()
                continue
            value, trace = pickle.loads(answer)
            if trace is not None:
                raise value from ChildProcessError(f"in a worker process:\n{trace}")
            return value
        raise ChildProcessError(f"a worker process died, and its replacement {cause}")

    def _child(self) -> _Child:
        with self._lock:
            if self._closing:
                raise ChildProcessError("the sweep has stopped")
            if threading.get_ident() not in self._children:
                self._children[threading.get_ident()] = _Child()
            return self._children[threading.get_ident()]

    def _remove_child(self) -> None:
        with self._lock:
            self._children.pop(threading.get_ident()).close()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Work in progress is abandoned, so that Ctrl-C takes effect at once."""
        with self._lock:
            self._closing = True
            for child in self._children.values():
                child.kill()
        super().shutdown(wait=True, cancel_futures=True)
        for child in self._children.values():
            child.close()
