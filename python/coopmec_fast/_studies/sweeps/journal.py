"""What the two files of a sweep share: they only grow, and they belong to one sweep."""

import errno
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..._support.atomic import PathLike
from .locks import LockedFile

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


def resume_header(
    stream: LockedFile,
    header_of: Callable[[int], bytes],
    newest: int,
    begin: Callable[[], None] = lambda: None,
) -> int | None:
    """The version whose header the file starts with, or None if it is something else.

    A file that was cut within its header is begun again, in the newest version.
    """
    headers = {version: header_of(version) for version in range(1, newest + 1)}
    found = stream.readline(max(map(len, headers.values())))
    for version, header in headers.items():
        if found == header:
            return version
    if not any(header.startswith(found) for header in headers.values()):
        return None
    stream.truncate(0)
    begin()
    stream.append(headers[newest])
    return newest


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
