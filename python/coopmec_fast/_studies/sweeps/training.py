"""Training data: records grow in a .part file, which becomes the .npz when the sweep ends."""

import json
from itertools import chain
from pathlib import Path

import numpy as np

from ..._model.columns import Floats
from .archive import FORMAT, VERSION, held_jobs, write_archive
from .design import Design
from .jobs import Outcome
from .journal import ELSEWHERE, check_room, resume_header
from .locks import LockedFile
from .records import NUMBER, Layout
from .results import Results
from .survey import Survey
from .table import job_columns


class TrainingFile:
    """A .part file of an earlier version is finished in that version."""

    def __init__(self, path: Path, design: Design, survey: Survey) -> None:
        self._path, self._design, self._identity = path, design, survey.identity
        self._part = path.with_name(f"{path.name}.part")
        self._stream = LockedFile(self._part)
        self.version, self.done = VERSION, 0

    def close(self) -> None:
        self._stream.close()

    @property
    def _layout(self) -> Layout:
        return Layout(self.version, len(self._design.methods))

    def _header(self, version: int) -> bytes:
        """Padded so that the numbers after it are aligned."""
        header = json.dumps({"format": FORMAT, "version": version, **self._identity})
        return f"{header}{' ' * (-(len(header) + 1) % NUMBER.itemsize)}\n".encode()

    def resume(self, results: Results) -> None:
        """Read the finished jobs into `results`, and cut off what a kill left of the next."""
        held_jobs(self._path, self._design, self._identity)  # Again, now that the lock is ours.
        version = resume_header(self._stream, self._header, VERSION)
        if version is None:
            raise ValueError(f"{self._part} belongs to a different sweep; {ELSEWHERE}")
        self.version = version
        ends = self._layout.boundaries(self._values())
        self.done = len(ends) - 1
        check_room(self._part, self.done, self._design.jobs, self._design.drops)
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
        write_archive(self._path, self.version, self._identity, arrays)
