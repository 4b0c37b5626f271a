"""What a sweep's two files share: they only grow, and one sweep at a time may write them."""

import errno
import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..._support.atomic import PathLike, naming_errors
from ..._support.notices import warn
from .design import Design

ELSEWHERE = "choose another path, or delete it to start again"


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system frees the lock if the process dies, and a forked child does not keep it."""
    lock_path = Path(f"{path.resolve()}.lock")
    lock = FileLock(lock_path, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(f"{path} is being written by another sweep") from None
    except OSError as error:  # Some network file systems have no locks.
        if isinstance(error, PermissionError) and lock_path.exists():
            raise  # Another user's sweep may hold it.
        warn(f"{path} cannot be locked ({error.strerror}); run one sweep on it only")
    try:
        yield
    finally:
        # Before the release, or it might be the next sweep's. On Windows filelock deletes it.
        with suppress(OSError):
            lock_path.unlink()
        lock.release()


class Checkpoint(io.BufferedRandom):
    """A file that is open for reading from the start, and for appending."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path, "a+"))
        self.path = path
        self.seek(0)

    def append(self, content: bytes) -> None:
        with naming_errors(self.path):
            self.write(content)
            self.flush()

    def sync(self) -> None:
        with naming_errors(self.path):
            os.fsync(self.fileno())

    def close(self) -> None:
        with naming_errors(self.path):  # It tries again what a failed write left in the buffer.
            super().close()

    def resume_header(
        self, header_of: Callable[[int], bytes], newest: int, begin: Callable[[], None]
    ) -> int | None:
        """The version whose header the file starts with, or None if it is something else.

        A file that was cut within its header is begun again, in the newest version.
        """
        headers = {version: header_of(version) for version in range(1, newest + 1)}
        found = self.readline(max(map(len, headers.values())))
        for version, header in headers.items():
            if found == header:
                return version
        if not any(header.startswith(found) for header in headers.values()):
            return None
        self.truncate(0)
        begin()
        self.append(headers[newest])
        return newest


def checked_output(name: str, path: PathLike | None, suffix: str) -> Path | None:
    if path is None:
        return None
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != suffix:
        raise ValueError(f"{name} is {path!r}; it must be the path of a {suffix} file")
    target = Path(path)
    if target.exists() and not target.is_file():
        raise ValueError(f"{target} is not an ordinary file")
    if not target.parent.is_dir():
        raise ValueError(f"{target}: the folder {target.parent} does not exist")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(target))
    return target


def check_same_sweep(path: Path, found: Any, design: Design) -> None:
    for key, value in design.fingerprint.items():
        there = found.get(key) if isinstance(found, dict) else None
        if there != value:
            detail = "" if key == "scenario" else f" ({str(there)[:100]} there)"
            raise ValueError(
                f"{path} belongs to a different sweep: {key!r} differs{detail}; {ELSEWHERE}"
            )


def check_not_longer(path: Path, done: int, design: Design) -> None:
    if done > design.jobs:
        stored = -(-done // len(design.points))
        raise ValueError(
            f"{path} holds {stored:,} instances; ask for at least as many, or {ELSEWHERE}"
        )
