"""A sweep's table of results, in memory and as a CSV file that a later run resumes."""

import csv
import io
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._files.csv_writer import guard
from ..._files.documents import read_document, write_document
from ..._model.fields import STATUSES
from .checkpoint import ELSEWHERE, Checkpoint, check_not_longer, check_same_sweep
from .design import Design, label
from .jobs import Outcome
from .results import DECISIONS, Results, result_columns

FORMAT, VERSION = "coopmec-sweep", 3

_COUNTS = ("iterations", "dropped_users")
_DECISIONS = re.compile(r"(\[-?\d+( -?\d+)*\])?")

Table = dict[str, NDArray[Any]]


def as_table(design: Design, results: Results) -> Table:
    methods = len(design.methods)
    labels = zip([*design.headings, "seed"], job_columns(design).values(), strict=True)
    table = {name: np.repeat(values, methods) for name, values in labels}
    table["method"] = np.tile(design.methods, design.jobs)
    columns = result_columns(VERSION, design.optional_columns)
    return table | {name: _typed(name, results.column(name)).flatten() for name in columns}


def _typed(name: str, values: NDArray[Any]) -> NDArray[Any]:
    """A column of `Results`, as the table has it."""
    if name == "status":
        return np.array(STATUSES)[values.astype(np.int64)]
    return values.astype(str if name in DECISIONS else np.int64 if name in _COUNTS else float)


def _parsed(name: str, text: str) -> Any:
    if name == "status":
        return text
    if name in DECISIONS:
        return text if _DECISIONS.fullmatch(text) else ""
    return int(text) if name in _COUNTS else float(text)


def job_columns(design: Design) -> Table:
    """The parameters and the seed of each job."""
    instance, point = np.divmod(np.arange(design.jobs), len(design.points))
    columns = {name: _column([at[name] for at in design.points]) for name in design.parameters}
    return {name: values[point] for name, values in columns.items()} | {
        "seed": design.seed_of(instance)
    }


def _column(values: list[Any]) -> NDArray[Any]:
    is_numeric = all(isinstance(value, int | float) for value in values)
    return np.array(values if is_numeric else [label(value) for value in values])


class TableFile:
    """Rows are appended in their final order, so the file is always the start of the table.

    A file of an earlier version keeps the columns of that version.
    """

    def __init__(self, stream: Checkpoint, design: Design) -> None:
        self._stream, self._path, self._design = stream, stream.path, design
        self._points = [
            _line([*map(_cell, point.values()), "", ""])[:-2] for point in design.points
        ]
        self._columns = result_columns(VERSION, design.optional_columns)
        self.done = 0

    def finish(self) -> None:
        self._stream.sync()

    def _header(self, version: int) -> bytes:
        columns = result_columns(version, self._design.optional_columns)
        return _line([*self._design.headings, "seed", "method", *columns]).encode()

    def resume(self, results: Results) -> None:
        """Read the finished jobs into `results`, and cut off what a kill left of the next."""
        check_table_path(self._path, self._design)  # Again, now that the lock is ours.
        sidecar, fingerprint = _sidecar(self._path), self._design.fingerprint
        begin = partial(write_document, sidecar, FORMAT, VERSION, fingerprint)
        version = self._stream.resume_header(self._header, VERSION, begin)
        if version is None:
            raise self._changed(1)
        self._columns = result_columns(version, self._design.optional_columns)
        start = self._stream.seek(len(self._header(version)))
        self._stream.truncate(self._read_rows(start, results))

    def _read_rows(self, position: int, results: Results) -> int:
        """Returns where the last complete job ends."""
        design, end, rows = self._design, position, 0
        for line in iter(self._stream.readline, b""):
            if not line.endswith(b"\n"):
                break
            job, method = divmod(rows, len(design.methods))
            cells = self._parse(line, job, method)
            if job < design.jobs:
                results.restore((job, method), cells)
            position, rows = position + len(line), rows + 1
            if method + 1 == len(design.methods):
                end, self.done = position, job + 1
        check_not_longer(self._path, -(-rows // len(design.methods)), design)
        return end

    def _parse(self, line: bytes, job: int, method: int) -> dict[str, Any]:
        """A row counts only if it is just what would be written for its values."""
        try:
            texts = zip(
                self._columns, line.decode()[:-1].split(",")[-len(self._columns) :], strict=True
            )
            cells = {name: _parsed(name, text) for name, text in texts}
            if self._row(job, method, cells.values()).encode() == line:
                counts = {name: float(cells[name]) for name in _COUNTS if name in cells}
                return cells | counts | {"status": STATUSES.index(cells["status"])}
        except (ValueError, OverflowError):
            pass
        raise self._changed(2 + job * len(self._design.methods) + method)

    def _changed(self, line: int) -> ValueError:
        return ValueError(
            f"{self._path}, line {line:,}: this is not what the sweep wrote. If the file was "
            f"edited or saved again, remove that line and all after it, or {ELSEWHERE}"
        )

    def _row(self, job: int, method: int, cells: Iterable[Any]) -> str:
        instance, point = divmod(job, len(self._points))
        seed, name = self._design.seed_of(instance), self._design.methods[method]
        return f"{self._points[point]}{seed},{name},{','.join(map(str, cells))}\n"

    def add(self, outcome: Outcome) -> None:
        columns = (_typed(n, outcome.results.column(n)).ravel().tolist() for n in self._columns)
        methods = len(self._design.methods)
        rows = [
            self._row(*divmod(row, methods), cells)
            for row, cells in enumerate(zip(*columns, strict=True), outcome.first * methods)
            if row >= self.done * methods
        ]
        self._stream.append("".join(rows).encode())


def check_table_path(path: Path, design: Design) -> None:
    """Refuse a path where anything but this same sweep would be written over."""
    sidecar = _sidecar(path)
    found = read_document(sidecar, FORMAT, VERSION) if sidecar.exists() else None
    if path.exists() and path.stat().st_size:
        if found is None:
            raise ValueError(
                f"{path} exists, and no {sidecar.name} marks it as a sweep; {ELSEWHERE}"
            )
        check_same_sweep(path, found, design)


def _sidecar(path: Path) -> Path:
    """The table stays plain CSV, so its version and its sweep are noted beside it."""
    return path.with_name(f"{path.name}.json")


def _cell(value: Any) -> str:
    return guard(value) if isinstance(value, str) else label(value)


def _line(cells: list[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()
