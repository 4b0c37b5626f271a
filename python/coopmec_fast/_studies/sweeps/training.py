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
from .checkpoint import ELSEWHERE, Checkpoint, check_not_longer, check_same_sweep
from .design import Design
from .jobs import Outcome
from .records import NUMBER, RecordLayout
from .results import Results
from .table import job_columns

_FORMAT, VERSION = "coopmec-training-data", 3
_DAMAGE = (ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)


class TrainingFile:
    """A .part file of an earlier version is finished in that version."""

    def __init__(self, stream: Checkpoint, design: Design) -> None:
        self._stream, self._part, self._path = stream, stream.path, stream.path.with_suffix("")
        self._design, self.version, self.done = design, VERSION, 0

    @property
    def _layout(self) -> RecordLayout:
        return RecordLayout(self.version, len(self._design.methods))

    def _header(self, version: int) -> bytes:
        """Padded so that the numbers after it are aligned."""
        header = json.dumps({"format": _FORMAT, "version": version, **self._design.fingerprint})
        return f"{header}{' ' * (-(len(header) + 1) % NUMBER.itemsize)}\n".encode()

    def resume(self, results: Results) -> None:
        """Read the finished jobs into `results`, and cut off what a kill left of the next."""
        _stored_jobs(self._path, self._design)  # Again, now that the lock is ours.
        version = self._stream.resume_header(self._header, VERSION, lambda: None)
        if version is None:
            raise ValueError(f"{self._part} belongs to a different sweep; {ELSEWHERE}")
        self.version = version
        ends = self._layout.boundaries(self._values())
        self.done = len(ends) - 1
        check_not_longer(self._part, self.done, self._design)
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
        self._stream.close()
        with suppress(PermissionError):  # Windows deletes no file that a reader has open.
            self._part.unlink()

    def _write_archive(self) -> None:
        values = self._values()
        starts = self._layout.boundaries(values)[:-1]
        if len(starts) != self._design.jobs:
            raise ValueError(
                f"{self._part} was changed while the sweep ran, and only its first "
                f"{len(starts):,} problems are intact; run the sweep again to finish it"
            )
        labels = [
            (name if name == "seed" else f"parameters.{name}", column)
            for name, column in job_columns(self._design).items()
        ]
        sweep = json.dumps(self._design.fingerprint)
        about = {"format": _FORMAT, "version": self.version, "sweep": sweep}
        _write_arrays(self._path, chain(about.items(), labels, self._layout.unpack(values, starts)))


def is_complete(path: Path, design: Design) -> bool:
    """Reads every array, since a copy that was cut or garbled still lists all its rows."""
    if _stored_jobs(path, design) < design.jobs:
        return False
    with zipfile.ZipFile(path) as archive:
        names = RecordLayout(int(_read(archive, "version")), len(design.methods)).array_names()
        for name in (*(f"parameters.{name}" for name in design.parameters), *names):
            if not _is_intact(archive, name, design.jobs):
                warn(f"{path} is incomplete ({name} is missing or damaged), so it is made again")
                return False
    return True


def _stored_jobs(path: Path, design: Design) -> int:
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
    check_same_sweep(path, found, design)
    check_not_longer(path, len(seeds), design)
    return len(seeds)


def _is_intact(archive: zipfile.ZipFile, name: str, rows: int) -> bool:
    with suppress(*_DAMAGE):
        return bool(_read(archive, name).shape[:1] == (rows,))
    return False


def _read(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # The checksum is compared at the end.
        return array


def _write_arrays(path: Path, arrays: Iterable[tuple[str, Any]]) -> None:
    """One array at a time, so the data may be larger than memory."""
    with atomic_write(path, binary=True) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays:
            # A member without a date, so that the same sweep gives the same bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
