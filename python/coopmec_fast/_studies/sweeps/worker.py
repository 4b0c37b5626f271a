"""A worker process, run as a script: it answers each call on standard input until that closes.

Its arguments are the package's `__init__.py` and the module search path. A message is pickled
bytes, so that one which cannot be read still leaves the stream in step.
"""

import sys

if __name__ == "__main__":
    sys.path[:] = sys.argv[2:]  # Before any import that a stray file could stand in for.

import importlib.util
import os
import pickle
import signal
import traceback
import warnings
from typing import IO

#: Whatever start-up code prints comes before this line, and only answers come after it.
READY = b"\0coopmec worker ready\n"


def send(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _private_output() -> IO[bytes]:
    """Take standard output for the answers. What is printed from now on goes to the log."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    answers.write(READY)
    answers.flush()
    return answers


def _import_package(init_file: str) -> None:
    """The very copy that the parent runs, whatever else the search path holds."""
    spec = importlib.util.spec_from_file_location("coopmec_fast", init_file)
    assert spec is not None and spec.loader is not None
    sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])


def _answer(request: bytes) -> bytes:
    """A result and None, or an error and its traceback."""
    try:
        function, args, kwargs = pickle.loads(request)
        return pickle.dumps((function(*args, **kwargs), None))
    except BaseException as error:
        return pickle.dumps((_portable(error), traceback.format_exc()))


def _portable(error: BaseException) -> BaseException:
    try:
        if isinstance(error, Exception):
            copy: Exception = pickle.loads(pickle.dumps(error))
            return copy
    except Exception:
        pass
    return ChildProcessError(f"a worker process failed with {type(error).__name__}: {error}")


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
    answers = _private_output()
    warnings.simplefilter("ignore")  # The parent has built every point, and has given them.
    _import_package(sys.argv[1])
    try:
        while True:
            send(answers, _answer(pickle.load(sys.stdin.buffer)))
    except (EOFError, OSError, pickle.UnpicklingError):
        os._exit(0)  # The parent is gone. A normal exit would try to flush again.


if __name__ == "__main__":
    _serve()
