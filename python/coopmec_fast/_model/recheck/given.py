"""What an allocation states, before anything is filled in."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..fields import Arrays


@dataclass
class Given:
    """`flows["user"]` counts through all the problems; servers and links count within each.

    Without "user", `flows` has one row for each user.
    """

    size: int
    users: Arrays
    flows: Arrays = field(default_factory=dict)
    in_float32: bool = False
    from_solver: bool = False

    @property
    def only_decisions(self) -> bool:
        known = self.users.keys()
        return not self.flows and "run_at" in known and known <= {"run_at", "offloaded_bits"}

    def part(self, start: int, stop: int, users: int) -> "Given":
        """The allocations from `start` up to `stop`, of a problem with so many users."""
        rows = own = slice(start * users, stop * users)
        if "user" in self.flows:
            # Each problem's flows stand together, so bisection finds them in any inner order.
            own = slice(*np.searchsorted(self.flows["user"], (rows.start, rows.stop)))
        flows = {name: values[own] for name, values in self.flows.items()}
        if "user" in flows:
            flows["user"] = flows["user"] - rows.start
        stated = {name: values[rows] for name, values in self.users.items()}
        return replace(self, size=stop - start, users=stated, flows=flows)
