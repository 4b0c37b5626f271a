"""Training data: records grow in a .part file, which becomes the .npz when the sweep ends."""

import json
import zipfile
import zlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._model.columns import Floats
from ..._support.atomic import atomic_write
from ..._support.notices import warn
from .design import Design, Fingerprint
from .jobs import Outcome
from .locks import LockedFile
from .records import NUMBER, RecordLayout
from .results import Results
from .table import ELSEWHERE, check_room, check_same_sweep, job_columns, resume_header

# --- The finished .npz file of training data: writing it, and judging one that is there.

_FORMAT, VERSION = "coopmec-training-data", 2
_DAMAGE = (ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)


def _held_jobs(path: Path, design: Design, identity: dict[str, Any]) -> int:
    """How many problems an existing file claims to hold. It must be this same sweep's."""
    if not path.exists() or not path.stat().st_size:
        return 0
    found = None
    with suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
        names = ("format", "version", "sweep", "seed")
        name, version, sweep, seeds = (_read(archive, name) for name in names)
        if name.tolist() == _FORMAT and version.tolist() in range(1, VERSION + 1):
            found = json.loads(str(sweep))
    if found is None:
        raise ValueError(
            f"{path} exists, and is damaged, or no training data of this release; {ELSEWHERE}"
        )
    check_same_sweep(path, found, identity)
    check_room(path, len(seeds), design.jobs, design.instances)
    return len(seeds)


def is_complete(path: Path, design: Design, identity: dict[str, Any]) -> bool:
    """Reads every array, since a copy that was cut or garbled still lists all its rows."""
    if _held_jobs(path, design, identity) < design.jobs:
        return False
    with zipfile.ZipFile(path) as archive:
        names = RecordLayout(int(_read(archive, "version")), len(design.methods)).array_names()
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


def _write_archive(
    path: Path, version: int, identity: dict[str, Any], arrays: Iterable[tuple[str, Any]]
) -> None:
    """One array at a time, so the data may be larger than memory."""
    about = {"format": _FORMAT, "version": version, "sweep": json.dumps(identity)}
    with atomic_write(path, binary=True) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in chain(about.items(), arrays):
            # A member without a date, so that the same sweep gives the same bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


# --- Training data: records grow in a .part file, which becomes the .npz when the sweep ends.


class TrainingFile:
    """A .part file of an earlier version is finished in that version."""

    def __init__(self, path: Path, design: Design, fingerprint: Fingerprint) -> None:
        self._path, self._design, self._identity = path, design, fingerprint.identity
        self._part = path.with_name(f"{path.name}.part")
        self._stream = LockedFile(self._part)
        self.version, self.done = VERSION, 0

    def close(self) -> None:
        self._stream.close()

    @property
    def _layout(self) -> RecordLayout:
        return RecordLayout(self.version, len(self._design.methods))

    def _header(self, version: int) -> bytes:
        """Padded so that the numbers after it are aligned."""
        header = json.dumps({"format": _FORMAT, "version": version, **self._identity})
        return f"{header}{' ' * (-(len(header) + 1) % NUMBER.itemsize)}\n".encode()

    def resume(self, results: Results) -> None:
        """Read the finished jobs into `results`, and cut off what a kill left of the next."""
        _held_jobs(self._path, self._design, self._identity)  # Again, now that the lock is ours.
        version = resume_header(self._stream, self._header, VERSION)
        if version is None:
            raise ValueError(f"{self._part} belongs to a different sweep; {ELSEWHERE}")
        self.version = version
        ends = self._layout.boundaries(self._values())
        self.done = len(ends) - 1
        check_room(self._part, self.done, self._design.jobs, self._design.instances)
        self._layout.restore(self._values(), ends, results)
        self._stream.truncate(len(self._header(version)) + int(ends[-1]) * NUMBER.itemsize)

    def _values(self) -> Floats:
        start = len(self._header(self.version))
        count = (self._stream.seek(0, 2) - start) // NUMBER.itemsize
        if not count:
            return np.zeros(0)
        return np.asarray(np.memmap(self._stream, NUMBER, "r", start, (count,)))

    def add(self, outcome: Outcome) -> None:
        self._stream.append(b"".join(outcome.records[max(self.done - outcome.first, 0) :]))

    def finish(self) -> None:
        self._write_archive()
        self._stream.delete()

    def _write_archive(self) -> None:
        values = self._values()
        starts = self._layout.boundaries(values)[:-1]
        if len(starts) != self._design.jobs:
            raise ValueError(
                f"{self._part} was changed while the sweep ran, and only its first "
                f"{len(starts):,} problems are whole; run the sweep again to finish it"
            )
        labels = [
            (name if name == "seed" else f"parameters.{name}", column)
            for name, column in job_columns(self._design).items()
        ]
        arrays = chain(labels, self._layout.unpack(values, starts))
        _write_archive(self._path, self.version, self._identity, arrays)
