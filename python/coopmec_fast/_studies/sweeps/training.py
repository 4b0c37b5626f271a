"""Training data: records grow in a .part file, which becomes the .npz when the sweep ends."""

import json
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._model.columns import Floats
from .archive import FORMAT, VERSION, held_jobs, write_archive
from .design import Design
from .jobs import RESULT_COLUMNS, Outcome
from .journal import ELSEWHERE, check_room
from .locks import LockedFile
from .records import NUMBER, boundaries, results_in, unpack
from .table import job_columns


class TrainingFile:
    def __init__(self, path: Path, design: Design, identity: dict[str, Any]) -> None:
        self._path, self._design, self._identity = path, design, identity
        self._part = path.with_name(f"{path.name}.part")
        header = json.dumps({"format": FORMAT, "version": VERSION, **identity})
        # Padded so that the numbers after it are aligned.
        self._header = f"{header}{' ' * (-(len(header) + 1) % NUMBER.itemsize)}\n".encode()
        self._stream = LockedFile(self._part)
        self._results = len(design.methods) * len(RESULT_COLUMNS)
        self.done = 0

    def close(self) -> None:
        self._stream.close()

    def resume(self, results: Floats) -> None:
        """Read the finished jobs into `results`, and cut off what a kill left of the next."""
        held_jobs(self._path, self._design, self._identity)  # Again, now that the lock is ours.
        header = self._stream.readline(len(self._header))
        if header != self._header:
            if not self._header.startswith(header):
                raise ValueError(f"{self._part} belongs to a different sweep; {ELSEWHERE}")
            self._stream.truncate(0)
            self._stream.append(self._header)
        ends = boundaries(self._values(), self._results)
        self.done = len(ends) - 1
        check_room(self._part, self.done, self._design.jobs, self._design.drops)
        kept = results_in(self._values(), ends[1:], self._results)
        results[: self.done] = kept.reshape(-1, *results.shape[1:])
        self._stream.truncate(len(self._header) + int(ends[-1]) * NUMBER.itemsize)

    def _values(self) -> Floats:
        count = (self._stream.seek(0, 2) - len(self._header)) // NUMBER.itemsize
        if not count:
            return np.zeros(0)
        return np.asarray(np.memmap(self._stream, NUMBER, "r", len(self._header), (count,)))

    def add(self, outcome: Outcome) -> None:
        self._stream.append(b"".join(outcome.records[max(self.done - outcome.first, 0) :]))

    def finish(self) -> None:
        self._write_archive()
        self._stream.delete()

    def _write_archive(self) -> None:
        values = self._values()
        starts = boundaries(values, self._results)[:-1]
        if len(starts) != self._design.jobs:
            raise ValueError(
                f"{self._part} was changed while the sweep ran, and only its first "
                f"{len(starts):,} problems are whole; run the sweep again to finish it"
            )
        labels = [
            (name if name == "seed" else f"parameters.{name}", column)
            for name, column in job_columns(self._design).items()
        ]
        write_archive(self._path, self._identity, chain(labels, unpack(values, starts)))
