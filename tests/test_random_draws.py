"""A seeded slice of bench/stress.py: every answer is optimal or infeasible, and is verified."""

from collections import Counter
from fnmatch import fnmatch

import pytest

from draws import VARIANTS
from families import FAMILIES
from stress import faults_of, outcomes

#: Draws in the slice, where that is not a sixtieth of the family.
DRAWS = {"paper": 2000, "base": 2000, "networks": 12} | dict.fromkeys(list(VARIANTS)[1:], 800)
#: The least share of a slice that has an allocation, where that is not 0.8.
FEASIBLE = {
    "everything": 0.25,
    "edge-values": 0.3,
    "*-overload": 0.75,
    "*-edges": 0.6,
    "*-heavy": 0.6,
    "*-enumerated": 0.7,
}
#: Draws beyond the slice on which the solver has failed before.
HARD = {
    "base": [3103, 4566, 5373, 7409, 8159, 11541, 29525, 34062, 38119, 39620, 39957],
    "power-caps": [1487, 1524, 2119, 4519, 5703, 8684, 12803, 18567, 18787],
    "offload-bounds": [6516],
    "edge-values": [5360, 13082],
    "dedicated-whole-overload": [1002851, 1004933, 1005749],
    "fdma-whole-overload": [1001478, 1003827],
    "fdma-split-overload": [1017396],
    "dedicated-split-boundary": [93],
    "fdma-split-uncapped-boundary": [16, 95],
    "tdma-split-uncapped-boundary": [2, 25],
    "everything": [2125, 3915, 10449, 12033, 15200],
}


@pytest.mark.parametrize("name", FAMILIES)
def test_every_answer_rechecks(name):
    family = FAMILIES[name]
    count = DRAWS.get(name, min(1 + family.draws // 60, 400))
    seeds = [*range(count), *HARD.get(name, [])]
    found = [outcome for seed in seeds for outcome in outcomes(name, seed)]
    assert faults_of(name, found) == []
    # Every draw is answered: by a proof, or within the family's gap. Few need an absurd power.
    statuses = Counter(outcome.status for outcome in found)
    assert statuses["absurd power"] <= 1 + len(seeds) // 500
    assert statuses["open"] == 0 or family.open_gap
    # Proofs of infeasibility alone would leave the bounds untested.
    least = next((share for pattern, share in FEASIBLE.items() if fnmatch(name, pattern)), 0.8)
    assert statuses["optimal"] + statuses["open"] >= int(least * len(seeds))
