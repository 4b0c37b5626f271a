"""A seeded slice of bench/stress.py: every answer is optimal or infeasible, and rechecks."""

import pytest

from stress import FAMILIES, outcomes

DRAWS = {"paper": 2000, "plain": 2000, "networks": 12}
#: Draws beyond the slice on which the solver has failed before.
HARD = {"plain": [4566, 5373, 7409, 11541], "power-caps": [1487]}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_answer_rechecks(family):
    seeds = [*range(DRAWS.get(family, 800)), *HARD.get(family, [])]
    found = [outcome for seed in seeds for outcome in outcomes(family, seed)]
    assert [outcome.fault for outcome in found if outcome.fault] == []
    assert sum(outcome.status == "optimal" for outcome in found) > len(seeds) / 5
