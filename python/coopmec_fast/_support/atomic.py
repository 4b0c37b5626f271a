"""Writes that either finish or leave the old file whole."""

import errno
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

PathLike = str | os.PathLike[str]


@contextmanager
def naming_errors(path: PathLike, temporary: Path | None = None) -> Iterator[None]:
    """Put `path` into a system error that names no file, as a failed write, or a temporary one."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename in (None, temporary and str(temporary)):
            error.filename = os.fspath(path)
        raise


@contextmanager
def atomic_write(path: PathLike, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a temporary file beside `path` that takes its place if the block ends without error.

    Text is UTF-8, and line ends are written as given.
    """
    target = Path(path)
    if target.exists() and not target.is_file():
        # A pipe or a device has no old content to keep, and must not be replaced.
        with naming_errors(path), _open(target, "w", binary) as stream:
            yield stream
        return
    target = target.resolve()  # Write through a symbolic link.
    temporary = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with naming_errors(path, temporary):
            with _open(temporary, "x", binary) as stream:
                _keep_permissions(target, temporary)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(target)
    finally:
        if temporary.exists():
            temporary.unlink()


@contextmanager
def atomic_folder(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Give a temporary folder whose files `names` then all take their place in `folder`, or none.

    The first name leaves first and arrives last, so it is never seen beside a mix of old and new.
    A name that is not written is removed from `folder`.
    """
    is_new = not folder.exists()
    folder.mkdir(exist_ok=True)
    temporary = folder / f".{os.urandom(6).hex()}.tmp"
    old = [
        (folder / name, temporary / f"old-{name}") for name in names if (folder / name).is_file()
    ]
    try:
        temporary.mkdir()
        yield temporary
        written = [name for name in names if (temporary / name).exists()]
        for name in written:
            _keep_permissions(folder / name, temporary / name)
        _move_all(old + [(temporary / name, folder / name) for name in reversed(written)])
        for _, kept in old:
            kept.unlink()
    finally:
        for name in names:
            (temporary / name).unlink(missing_ok=True)
        with suppress(OSError):  # Neither goes unless it is empty.
            temporary.rmdir()
            if is_new:
                folder.rmdir()


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise


def _open(path: Path, mode: str, binary: bool) -> IO[Any]:
    return path.open(mode + "b") if binary else path.open(mode, encoding="utf-8", newline="")


def _keep_permissions(target: Path, temporary: Path) -> None:
    if not target.exists():
        return
    if not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(target))
    temporary.chmod(stat.S_IMODE(target.stat().st_mode))
