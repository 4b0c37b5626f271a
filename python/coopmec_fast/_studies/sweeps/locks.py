"""A file that one sweep at a time may write. The system frees it when that sweep ends or dies."""

import errno
import io
import os
import sys
from contextlib import suppress
from pathlib import Path

from ..._support.notices import warn

_TAKEN = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
# On Windows a lock also keeps readers out, so it goes on a byte that they will hardly ask for.
_LOCKED_BYTE = 2**31 - 2
_held: set[int] = set()


class LockedFile(io.BufferedRandom):
    """Open for reading from the start, and for appending."""

    _is_locked = False

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path, "a+"))
        self._path = path
        try:
            self._acquire()
        except BaseException:
            self.close()
            raise
        self.seek(0)

    def _acquire(self) -> None:
        try:
            _set_lock(self.raw, True)
        except OSError as error:
            if error.errno not in _TAKEN:  # Some network file systems have no locks.
                warn(f"{self._path} cannot be locked ({error.strerror}); run one sweep on it only")
                return
        else:
            self._is_locked = True
            _held.add(self.fileno())
        if not (self._is_locked and self._is_at_its_path()):
            raise ValueError(f"{self._path} is being written by another sweep")

    def _is_at_its_path(self) -> bool:
        """The sweep that held the lock may have deleted the file since we opened it."""
        return self._path.exists() and os.path.samestat(os.fstat(self.fileno()), self._path.stat())

    def append(self, content: bytes) -> None:
        self.write(content)
        self.flush()

    def close(self) -> None:
        if self._is_locked:
            self._is_locked = False
            _held.discard(self.fileno())
            with suppress(OSError):
                _set_lock(self.raw, False)
        super().close()

    def delete(self) -> None:
        """While it is still locked; but Windows deletes only a file that nobody has open."""
        with suppress(PermissionError):
            if sys.platform == "win32":
                self.close()
            self._path.unlink()
        self.close()


def _set_lock(file: io.RawIOBase, is_locked: bool) -> None:
    """Both kinds belong to the open file, so they also keep out this process's other threads."""
    if sys.platform == "win32":
        import msvcrt

        position = file.tell()
        file.seek(_LOCKED_BYTE)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if is_locked else msvcrt.LK_UNLCK, 1)
        finally:
            file.seek(position)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if is_locked else fcntl.LOCK_UN)


def _let_go_in_child() -> None:
    """A forked worker shares the open file, and would keep it locked after a sweep was killed."""
    while _held:
        nothing = os.open(os.devnull, os.O_RDWR)
        os.dup2(nothing, _held.pop(), inheritable=False)
        os.close(nothing)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go_in_child)
