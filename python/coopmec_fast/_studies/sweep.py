"""`sweep`: parameters x seeded instances x methods, into one tidy table."""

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
    executor: "Executor | None" = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    **fixed: Any,
) -> dict[str, NDArray[Any]]:
    """Solve every combination of `parameters`, on the same random instances, by each method.

    Returns the table as a dict of columns, which `pandas.DataFrame` takes as it is. It is the same
    however the work is split. A sweep that was stopped carries on when it is called again.

    Args:
        parameters: The values to try for keywords of the scenario, or for options of a method.
        drops: Random instances at each combination.
        methods: Methods of `solve`.
        seed: Sweeps with different seeds share no instance.
        scenario: A function that takes `seed` and the parameters as keywords and builds a problem;
            or a problem, whose columns the parameters replace.
        output: A .csv file for the table, written as results come.
        training_data: An .npz file for every problem with its optimal allocation.
        workers: How many processes to use; by default one for each core. Beside an executor or a
            scheduler, how many workers to keep busy.
        executor: Any `concurrent.futures.Executor`, to do the work instead.
        scheduler: The address of a Dask scheduler, to do the work instead.
        progress: Show a progress bar on standard error; by default only on a terminal or in a
            notebook.
        fixed: Keywords of the scenario, or options of `solve`, that keep one value.
    """
    # Imported here, since pools and archives would slow down the import of the package.
    from .sweeps.run import checked_design, run_sweep

    varied = {} if parameters is None else parameters
    design = checked_design(varied, fixed, methods, drops, seed, scenario)
    return run_sweep(design, output, training_data, workers, executor, scheduler, progress)
