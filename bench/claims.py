"""Measures what the paper claims, on drops that all schemes share: `python bench/claims.py`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import coopmec_fast as cm
from draws import TOPOLOGIES, Floats
from report import print_table

_DROPS = 300
_TASK_BITS = (20e3, 30e3, 40e3)


def _energies(task_bits: float, schemes: int, **sweep: Any) -> Floats:
    """One row for each drop on which every scheme has an allocation."""
    table = cm.sweep(drops=_DROPS, task_bits=task_bits, progress=False, **sweep)
    energy_j: Floats = table["energy_j"].reshape(_DROPS, schemes)
    return energy_j[np.isfinite(energy_j).all(axis=1)]


def _rows(names: tuple[str, ...], **sweep: Any) -> Iterator[dict[str, object]]:
    for task_bits in _TASK_BITS:
        energy_j = _energies(task_bits, len(names), **sweep)
        savings = 1 - energy_j.mean(axis=0) / energy_j[:, -1].mean()
        yield {
            "Task": f"{task_bits / 1e3:g} kbit",
            "Drops": len(energy_j),
            **{name: f"{saving:.2%}" for name, saving in zip(names[:-1], savings, strict=False)},
        }


def main() -> None:
    topologies, methods = TOPOLOGIES[:5], ("optimal", "subgradient", "greedy", "no_cooperation")
    note = f"The saving in mean energy over no cooperation, on the feasible ones of {_DROPS} drops."
    print_table("Methods", note, _rows(methods, methods=methods))
    print_table("Topologies", note, _rows(topologies, parameters={"topology": topologies}))


if __name__ == "__main__":
    main()
