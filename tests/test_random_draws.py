"""A seeded slice of bench/stress.py: every answer is optimal or infeasible, and rechecks."""

import pytest

from stress import FAMILIES, outcomes

DRAWS = {"paper": 2000, "plain": 2000, "networks": 12}
#: Draws beyond the slice on which the solver has failed before.
HARD = {
    "plain": [3103, 4566, 5373, 7409, 8159, 11541, 29525, 34062, 38119, 39620, 39957],
    "power-caps": [1487, 1524, 2119, 4519, 5703, 8684, 12803, 18567, 18787],
    "offload-bounds": [6516],
    "edge-values": [5360, 13082],
    "everything": [2125, 3915, 10449, 12033, 15200],
}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_answer_rechecks(family):
    seeds = [*range(DRAWS.get(family, 800)), *HARD.get(family, [])]
    found = [outcome for seed in seeds for outcome in outcomes(family, seed)]
    assert [outcome.fault for outcome in found if outcome.fault] == []
    assert sum(outcome.status == "optimal" for outcome in found) > len(seeds) / 5
