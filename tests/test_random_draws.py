"""A seeded slice of bench/stress.py: every answer is optimal or infeasible, and rechecks."""

import pytest

from draws import VARIANTS
from families import FAMILIES
from stress import outcomes

#: Draws in the slice, where that is not a sixtieth of the family.
DRAWS = {"paper": 2000, "base": 2000, "networks": 12} | dict.fromkeys(list(VARIANTS)[1:], 800)
#: Draws beyond the slice on which the solver has failed before.
HARD = {
    "base": [3103, 4566, 5373, 7409, 8159, 11541, 29525, 34062, 38119, 39620, 39957],
    "power-caps": [1487, 1524, 2119, 4519, 5703, 8684, 12803, 18567, 18787],
    "offload-bounds": [6516],
    "edge-values": [5360, 13082],
    "everything": [2125, 3915, 10449, 12033, 15200],
}


@pytest.mark.parametrize("name", FAMILIES)
def test_every_answer_rechecks(name):
    family = FAMILIES[name]
    count = DRAWS.get(name, min(1 + family.draws // 60, 400))
    seeds = [*range(count), *HARD.get(name, [])]
    found = [outcome for seed in seeds for outcome in outcomes(name, seed)]
    assert [outcome.fault for outcome in found if outcome.fault] == []
    answered = ("optimal", "open") if family.max_nodes else ("optimal",)
    assert sum(outcome.status in answered for outcome in found) > len(seeds) / 5
