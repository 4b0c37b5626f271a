"""`sweep`: parameters x seeded instances x methods, into one tidy table."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from .._model.problem import Problem
from .._networks.paper import paper_scenario
from .._support.atomic import PathLike

if TYPE_CHECKING:
    from concurrent.futures import Executor


def sweep(
    parameters: Mapping[str, Iterable[Any]] | None = None,
    *,
    drops: int = 1,
    methods: str | Iterable[str] = "optimal",
    seed: int = 0,
    scenario: Problem | Callable[..., Problem] = paper_scenario,
    output: PathLike | None = None,
    training_data: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    **fixed: Any,
) -> dict[str, NDArray[Any]]:
    """Solve every combination of `parameters`, on the same random instances, by each method.

    The results are the same however the work is split. A sweep with an `output` or `training_data`
    that was stopped carries on when it is called again.

    Args:
        parameters: The values to try for keywords of the scenario, or for options of a method, as
            in `{"task_bits": [20e3, 30e3]}`. By default nothing varies.
        drops: The number of random instances at each combination.
        methods: One or several methods of `solve`.
        seed: A whole number. Sweeps with different seeds share no instance.
        scenario: A function that takes `seed` and the parameters as keywords and builds a problem,
            by default `paper_scenario`; or a problem, whose columns the parameters replace.
        output: A .csv file for the table, written as results come; by default none.
        training_data: An .npz file for every problem with its optimal allocation; by default none.
        workers: How many processes to use; by default one for each core. Beside an executor or a
            scheduler, how many workers to keep busy.
        executor: Any `concurrent.futures.Executor`, to do the work instead.
        scheduler: The address of a Dask scheduler, to do the work instead.
        progress: Show a progress bar on standard error; by default only on a terminal or in a
            notebook.
        fixed: Keywords of the scenario, or options of `solve`, that keep one value.

    Returns:
        A dict of columns, which `pandas.DataFrame` takes as it is. It has a row for each instance,
        combination and method: the parameters, seed, method, status, cost_j, energy_j,
        lower_bound_j, gap, and totals such as offloaded_bits.

    Raises:
        ValueError: If an argument is not valid, or a file belongs to another sweep or is in use.
        OSError: If a file cannot be written, or the workers or the scheduler fail.
        ImportError: For a scheduler, if Dask's package distributed is not installed.
    """
    # Imported here, since pools and archives would slow down the import of the package.
    from .sweeps.run import checked_design, run_sweep

    varied = {} if parameters is None else parameters
    design = checked_design(varied, fixed, methods, drops, seed, scenario)
    return run_sweep(design, output, training_data, workers, executor, scheduler, progress)
