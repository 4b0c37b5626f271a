"""A solution's results for each value of the users' `service`."""

from typing import Any
from unicodedata import normalize

import numpy as np

from .._model.allocation import total_by
from .usage import Usage, ratio


def by_service(usage: Usage) -> dict[str, Any]:
    """A row for each service, in the order of their first users. Idle users are in no count."""
    users, solution = usage.problem.users, usage.solution
    names = [normalize("NFC", name) for name in users.service or ()]  # macOS splits accents.
    rows = {name: row for row, name in enumerate(dict.fromkeys(names))}
    service = np.array([rows[name] for name in names], dtype=np.int64)

    def total(values: Any) -> Any:
        return total_by(service, np.asarray(values, dtype=float), len(rows))

    return {
        "service": list(rows),
        "users": total(usage.has_task).astype(np.int64),
        "dropped_users": total(usage.is_dropped).astype(np.int64),
        "task_bits": total(users.task_bits),
        "offloaded_bits": total(solution.offloaded_bits),
        "dropped_bits": total(solution.dropped_bits),
        "energy_j": total(users.weight * solution.user_energy_j),
        "cost_j": total(usage.user_cost_j),
        "mean_finish_s": ratio(total(solution.finish_s), total(usage.is_served)),
    }
