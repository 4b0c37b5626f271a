"""Runs a checked design: opens its files, finds what is left to do, and fills the table."""

from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from ..._support.atomic import PathLike
from ..._support.progress import Progress
from ..._support.threads import default_threads
from .archive import is_complete
from .cluster import Cluster
from .design import Design
from .dispatch import Chunks, on_executor, on_this_machine
from .jobs import Outcome
from .journal import checked_path
from .results import Results
from .survey import survey
from .table import Table, as_table
from .table_file import TableFile, check_table_path
from .training import TrainingFile

Runner = Callable[[Chunks], Generator[Outcome, None, None]]

# An executor does not say how many workers it has.
_ASSUMED_WORKERS = 32


class Run:
    """Everything that can be refused is refused here, before a file is touched."""

    def __init__(
        self, design: Design, output: PathLike | None, training_data: PathLike | None
    ) -> None:
        self._design = design
        self._table_path = checked_path("output", output, ".csv")
        self._data_path: Path | None = checked_path("training_data", training_data, ".npz")
        self._survey = survey(design)
        if self._table_path:
            check_table_path(self._table_path, self._survey.identity)
        if self._data_path and is_complete(self._data_path, design, self._survey.identity):
            self._data_path = None
        self._results = Results.blank(design.jobs, len(design.methods))

    def complete(
        self,
        workers: int | None,
        executor: Executor | None,
        scheduler: str | None,
        show: bool | None,
    ) -> Table:
        with ExitStack() as stack:
            runner = _runner(stack, workers, executor, scheduler)
            files = self._open_files(stack)
            self._fill(runner, files, show)
            for file in files:
                file.finish()
        return as_table(self._design, self._survey, self._results)

    def _open_files(self, stack: ExitStack) -> list[TableFile | TrainingFile]:
        files: list[TableFile | TrainingFile] = []
        for kind, path in ((TableFile, self._table_path), (TrainingFile, self._data_path)):
            if path:
                files.append(kind(path, self._design, self._survey))
                stack.callback(files[-1].close)
        for file in reversed(files):  # The table comes last, so that its rows are the ones kept.
            file.resume(self._results)
        return files

    def _fill(
        self, runner: Runner, files: list[TableFile | TrainingFile], show: bool | None
    ) -> None:
        """A kill may leave one file ahead of the other; each skips the jobs that it has.

        Those are not entered again, since another release or CPU may change their last digits.
        """
        held = max((file.done for file in files), default=0)
        done = min((file.done for file in files), default=0)
        versions = (file.version for file in files if isinstance(file, TrainingFile))
        chunks = Chunks(self._design, done, next(versions, None))
        with (
            Progress(self._design.jobs, "sweep", show=show, done=done) as bar,
            closing(runner(chunks)) as outcomes,
        ):
            for outcome in outcomes:
                self._results.put(outcome.first, outcome.results, held)
                for file in files:
                    file.add(outcome)
                bar.advance(len(outcome.results))


def _runner(
    stack: ExitStack, workers: int | None, executor: Executor | None, scheduler: str | None
) -> Runner:
    if scheduler is not None:
        return partial(stack.enter_context(closing(Cluster(scheduler))).run, workers=workers)
    if executor is not None:
        return partial(on_executor, executor=executor, workers=workers or _ASSUMED_WORKERS)
    return partial(on_this_machine, workers=workers or default_threads())
