"""The finished .npz file of training data: writing it, and judging one that is there."""

import json
import zipfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._support.atomic import atomic_write
from ..._support.notices import warn
from .design import Design
from .journal import ELSEWHERE, check_room, check_same_sweep
from .records import Layout

FORMAT, VERSION = "coopmec-training-data", 2
_DAMAGE = (ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)


def held_jobs(path: Path, design: Design, identity: dict[str, Any]) -> int:
    """How many problems an existing file claims to hold. It must be this same sweep's."""
    if not path.exists() or not path.stat().st_size:
        return 0
    found = None
    with suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
        names = ("format", "version", "sweep", "seed")
        name, version, sweep, seeds = (_read(archive, name) for name in names)
        if name.tolist() == FORMAT and version.tolist() in range(1, VERSION + 1):
            found = json.loads(str(sweep))
    if found is None:
        raise ValueError(
            f"{path} exists, and is damaged, or no training data of this release; {ELSEWHERE}"
        )
    check_same_sweep(path, found, identity)
    check_room(path, len(seeds), design.jobs, design.drops)
    return len(seeds)


def is_complete(path: Path, design: Design, identity: dict[str, Any]) -> bool:
    """Reads every array, since a copy that was cut or garbled still lists all its rows."""
    if held_jobs(path, design, identity) < design.jobs:
        return False
    with zipfile.ZipFile(path) as archive:
        names = Layout(int(_read(archive, "version")), len(design.methods)).array_names()
        for name in (*(f"parameters.{name}" for name in design.parameters), *names):
            if not _is_whole(archive, name, design.jobs):
                warn(f"{path} is not whole ({name} is missing or damaged), so it is made again")
                return False
    return True


def _is_whole(archive: zipfile.ZipFile, name: str, rows: int) -> bool:
    with suppress(*_DAMAGE):
        return bool(_read(archive, name).shape[:1] == (rows,))
    return False


def _read(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # The checksum is compared at the end.
        return array


def write_archive(
    path: Path, version: int, identity: dict[str, Any], arrays: Iterable[tuple[str, Any]]
) -> None:
    """One array at a time, so the data may be larger than memory."""
    about = {"format": FORMAT, "version": version, "sweep": json.dumps(identity)}
    with atomic_write(path, binary=True) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in chain(about.items(), arrays):
            # A member without a date, so that the same sweep gives the same bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
