"""Our problems for general-purpose solvers. Only a solver's own work is timed, never its model's.

The models for split tasks need every task, gain and bandwidth to be above 0.
"""

from typing import NamedTuple

#: The highest spectral efficiency that a model allows, so that `exp` cannot overflow.
MAX_NATS = 60


class Attempt(NamedTuple):
    """The cost that a solver reports (NaN where it fails), and the time that it took."""

    cost_j: float
    seconds: float
    remark: str = ""
