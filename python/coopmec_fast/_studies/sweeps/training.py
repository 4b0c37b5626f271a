"""Training data: records grow in a .part file, which becomes the .npz when the sweep ends."""

import json
import zipfile
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._model.columns import Floats
from ..._support.atomic import atomic_write
from .design import Design
from .jobs import RESULT_COLUMNS, Outcome
from .journal import ELSEWHERE, append, check_room, check_same_sweep, lock, open_journal
from .records import NUMBER, boundaries, results_in, unpack
from .table import job_columns

FORMAT, VERSION = "coopmec-training-data", 1


def finished_jobs(path: Path, design: Design, identity: dict[str, Any]) -> int:
    """How many problems an existing file holds. It must be this same sweep's."""
    if not path.exists() or not path.stat().st_size:
        return 0
    found = None
    with suppress(ValueError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = ("format", "version", "sweep", "seed")
        name, version, sweep, seeds = (_read(archive, name) for name in names)
        if (name.tolist(), version.tolist()) == (FORMAT, VERSION):
            found = json.loads(str(sweep))
    if found is None:
        raise ValueError(
            f"{path} exists, and is not training data of version {VERSION}; {ELSEWHERE}"
        )
    check_same_sweep(path, found, identity)
    check_room(path, len(seeds), design.jobs, design.drops)
    return len(seeds)


def _read(archive: zipfile.ZipFile, name: str) -> Any:
    with archive.open(f"{name}.npy") as member:
        return np.lib.format.read_array(member, allow_pickle=False)


class TrainingFile:
    def __init__(self, path: Path, design: Design, identity: dict[str, Any]) -> None:
        self._path, self._design, self._identity = path, design, identity
        self._part = path.with_name(f"{path.name}.part")
        header = json.dumps({"format": FORMAT, "version": VERSION, **identity})
        # Padded so that the numbers after it are aligned.
        self._header = f"{header}{' ' * (-(len(header) + 1) % NUMBER.itemsize)}\n".encode()
        self._stream = open_journal(self._part)
        self._results = len(design.methods) * len(RESULT_COLUMNS)
        self.done = 0

    def close(self) -> None:
        self._stream.close()

    def resume(self, results: Floats) -> None:
        """Read the finished jobs into `results`, and cut off what a kill left of the next."""
        header = self._stream.readline(len(self._header))
        if header != self._header:
            if not self._header.startswith(header):
                raise ValueError(f"{self._part} belongs to a different sweep; {ELSEWHERE}")
            self._stream.truncate(0)
            append(self._stream, self._header)
        ends = boundaries(self._values(), self._results)
        self.done = len(ends) - 1
        check_room(self._part, self.done, self._design.jobs, self._design.drops)
        kept = results_in(self._values(), ends[1:], self._results)
        results[: self.done] = kept.reshape(-1, *results.shape[1:])
        self._stream.truncate(len(self._header) + int(ends[-1]) * NUMBER.itemsize)
        lock(self._stream, self._part)  # Closing the map's copy of the handle has released it.

    def _values(self) -> Floats:
        count = (self._stream.seek(0, 2) - len(self._header)) // NUMBER.itemsize
        if not count:
            return np.zeros(0)
        return np.asarray(np.memmap(self._stream, NUMBER, "r", len(self._header), (count,)))

    def add(self, outcome: Outcome) -> None:
        append(self._stream, b"".join(outcome.records[max(self.done - outcome.first, 0) :]))

    def finish(self) -> None:
        self._write_archive()
        self.close()
        self._part.unlink()

    def _write_archive(self) -> None:
        """One array at a time, so the data may be larger than memory."""
        about = {"format": FORMAT, "version": VERSION, "sweep": json.dumps(self._identity)}
        labels = job_columns(self._design)
        about |= {name if name == "seed" else f"parameters.{name}": labels[name] for name in labels}
        values = self._values()
        arrays = chain(about.items(), unpack(values, boundaries(values, self._results)[:-1]))
        with (
            atomic_write(self._path, binary=True) as stream,
            zipfile.ZipFile(stream, "w") as archive,
        ):
            for name, array in arrays:
                # A member without a date, so that the same sweep gives the same bytes.
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
