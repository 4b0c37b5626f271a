"""What the two files of a sweep share: they only grow, and they belong to one sweep."""

import errno
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from ..._support.atomic import PathLike

ELSEWHERE = "choose another path, or delete it to start again"


def checked_path(name: str, path: PathLike | None, suffix: str) -> Path | None:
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


def open_journal(path: Path) -> IO[bytes]:
    """Open for reading from the start, and for appending."""
    stream = path.open("a+b")
    lock(stream, path)
    stream.seek(0)
    return stream


def lock(stream: IO[bytes], path: Path) -> None:
    """Keep other sweeps out. Unlike flock, this lock is not passed on to forked workers."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.lockf(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # Some network file systems have no locks.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                stream.close()
                raise ValueError(f"{path} is being written by another sweep") from None


def append(stream: IO[bytes], content: bytes) -> None:
    stream.write(content)
    stream.flush()


def check_same_sweep(path: Path, found: Any, identity: Mapping[str, Any]) -> None:
    for key, value in identity.items():
        there = found.get(key) if isinstance(found, dict) else None
        if there != value:
            detail = "" if key == "scenario" else f" ({str(there)[:100]} there)"
            raise ValueError(
                f"{path} belongs to a different sweep: {key!r} differs{detail}; {ELSEWHERE}"
            )


def check_room(path: Path, done: int, jobs: int, drops: int) -> None:
    if done > jobs:
        held = -(-done * drops // jobs)
        raise ValueError(f"{path} holds {held:,} drops; ask for at least as many, or {ELSEWHERE}")
