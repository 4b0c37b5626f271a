"""The table of results: in memory, and as a CSV file that a later run carries on."""

import csv
import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._files.csv_writer import guard
from ..._files.documents import read_document, write_document
from ..._model.columns import Floats
from .design import Design, label
from .jobs import RESULT_COLUMNS, Outcome
from .journal import ELSEWHERE, check_room, check_same_sweep
from .locks import LockedFile
from .records import STATUSES

Table = dict[str, NDArray[Any]]

FORMAT, VERSION = "coopmec-sweep", 1


def job_columns(design: Design) -> Table:
    """The parameters and the seed of each job."""
    drop, point = np.divmod(np.arange(design.jobs), len(design.points))
    columns = {name: _column([at[name] for at in design.points]) for name in design.parameters}
    return {name: values[point] for name, values in columns.items()} | {
        "seed": design.seed_of(drop)
    }


def _column(values: list[Any]) -> NDArray[Any]:
    is_numeric = all(isinstance(value, int | float) for value in values)
    return np.array(values if is_numeric else [label(value) for value in values])


def as_table(design: Design, results: Floats) -> Table:
    methods = len(design.methods)
    table = {name: np.repeat(values, methods) for name, values in job_columns(design).items()}
    table["method"] = np.tile(design.methods, design.jobs)
    for place, name in enumerate(RESULT_COLUMNS):
        table[name] = results[:, :, place].flatten()
    table["status"] = np.array(STATUSES)[table["status"].astype(np.int64)]
    table["iterations"] = table["iterations"].astype(np.int64)
    return table


def check_table_path(path: Path, identity: dict[str, Any]) -> None:
    """Refuse a path where anything but this same sweep would be written over."""
    notes = _notes_path(path)
    found = read_document(notes, FORMAT, VERSION) if notes.exists() else None
    if path.exists() and path.stat().st_size:
        if found is None:
            raise ValueError(f"{path} exists, and no {notes.name} marks it as a sweep; {ELSEWHERE}")
        check_same_sweep(path, found, identity)


def _notes_path(path: Path) -> Path:
    """The table stays plain CSV, so its version and its sweep are noted beside it."""
    return path.with_name(f"{path.name}.json")


class TableFile:
    """Rows are appended in their final order, so the file is always the start of the table."""

    def __init__(self, path: Path, design: Design, identity: dict[str, Any]) -> None:
        self._path, self._design, self._identity = path, design, identity
        self._points = [
            _line([*map(_cell, point.values()), "", ""])[:-2] for point in design.points
        ]
        self._header = _line([*design.parameters, "seed", "method", *RESULT_COLUMNS]).encode()
        self._stream = LockedFile(path)
        self.done = 0

    def close(self) -> None:
        self._stream.close()

    def finish(self) -> None:
        os.fsync(self._stream.fileno())

    def resume(self, results: Floats) -> None:
        """Read the finished jobs into `results`, and cut off what a kill left of the next."""
        check_table_path(self._path, self._identity)  # Again, now that the lock is ours.
        header = self._stream.readline(len(self._header))
        if header != self._header:
            if not self._header.startswith(header):
                raise self._changed(1)
            self._stream.truncate(0)
            write_document(_notes_path(self._path), FORMAT, VERSION, self._identity)
            self._stream.append(self._header)
            return
        design, whole = self._design, len(header)
        position, rows = whole, 0
        for line in iter(self._stream.readline, b""):
            if not line.endswith(b"\n"):
                break
            job, method = divmod(rows, len(design.methods))
            values = self._parse(line, job, method)
            if job < design.jobs:
                results[job, method] = values
            position, rows = position + len(line), rows + 1
            if method + 1 == len(design.methods):
                whole, self.done = position, job + 1
        check_room(self._path, -(-rows // len(design.methods)), design.jobs, design.drops)
        self._stream.truncate(whole)

    def _parse(self, line: bytes, job: int, method: int) -> list[float]:
        """A row counts only if it is just what would be written for its values."""
        try:
            status, *numbers = line.decode().split(",")[-len(RESULT_COLUMNS) :]
            values = [STATUSES.index(status), *map(float, numbers)]
            if (
                len(values) == len(RESULT_COLUMNS)
                and self._row(job, method, values).encode() == line
            ):
                return values
        except (ValueError, OverflowError):
            pass
        raise self._changed(2 + job * len(self._design.methods) + method)

    def _changed(self, line: int) -> ValueError:
        return ValueError(
            f"{self._path}, line {line:,}: this is not what the sweep wrote. If the file was "
            f"edited or saved again, remove that line and all after it, or {ELSEWHERE}"
        )

    def _row(self, job: int, method: int, values: list[float]) -> str:
        drop, point = divmod(job, len(self._points))
        status, *numbers, iterations = values
        cells = (self._design.seed_of(drop), self._design.methods[method], STATUSES[int(status)])
        return f"{self._points[point]}{','.join(map(str, (*cells, *numbers, int(iterations))))}\n"

    def add(self, outcome: Outcome) -> None:
        rows = [
            self._row(job, method, values)
            for job, methods in enumerate(outcome.results.tolist(), outcome.first)
            for method, values in enumerate(methods)
            if job >= self.done
        ]
        self._stream.append("".join(rows).encode())


def _cell(value: Any) -> str:
    return guard(value) if isinstance(value, str) else label(value)


def _line(cells: list[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()
