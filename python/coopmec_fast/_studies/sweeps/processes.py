"""A pool of fresh Python processes that never import the caller's script.

multiprocessing either forks, which is unsafe beside threads, or runs the script again in each
child, which needs a `__main__` guard. Its workers also outlive a parent that is killed. These end
when their input closes.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any

# The first thing that a worker does is to ignore Ctrl-C, which is for the parent to handle.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
)
_ATTEMPTS = 2


def can_start_processes() -> bool:
    return bool(sys.executable) and not getattr(sys, "frozen", False)


class Processes(ThreadPoolExecutor):
    """Each thread passes its calls to a process of its own, and replaces that if it dies."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._children: dict[int, subprocess.Popen[bytes]] = {}
        self._guard, self._closing = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, pickle.dumps((function, args, kwargs)))

    def _call(self, request: bytes) -> Any:
        for _ in range(_ATTEMPTS):
            child = self._child()
            assert child.stdin is not None and child.stdout is not None
            try:
                _send(child.stdin, request)
                failed, value = pickle.load(child.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                _stop(child)
                continue
            if failed:
                raise value
            return value
        raise ChildProcessError(
            f"a worker process ended with status {child.returncode}, and so did its replacement; "
            "if memory ran out, use fewer workers"
        )

    def _child(self) -> "subprocess.Popen[bytes]":
        with self._guard:
            if self._closing:
                raise ChildProcessError("the sweep has stopped")
            child = self._children.get(threading.get_ident())
            if child is None or child.returncode is not None:
                child = self._children[threading.get_ident()] = subprocess.Popen(
                    [sys.executable, "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )
            return child

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Work in progress is abandoned, so that Ctrl-C takes effect at once."""
        with self._guard:
            self._closing = True
            for child in self._children.values():
                child.kill()
        super().shutdown(wait=True, cancel_futures=True)
        for child in self._children.values():
            _stop(child)


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(message)
    pipe.flush()


def _stop(child: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), child:  # Leaving the block closes the pipes, and waits.
        child.kill()
    child.wait()


def serve() -> None:
    """A worker's life: answer each call on standard input until that closes."""
    warnings.simplefilter("ignore")  # The parent has built every point, and has given them.
    while True:
        try:
            function, args, kwargs = pickle.load(sys.stdin.buffer)
        except (EOFError, pickle.UnpicklingError):
            return
        try:
            answer = (False, function(*args, **kwargs))
        except Exception as error:
            answer = (True, error)
        try:
            _send(sys.stdout.buffer, pickle.dumps(answer))
        except OSError:  # The parent is gone. A normal exit would try to flush again.
            os._exit(0)
