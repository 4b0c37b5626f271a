"""Measures what the paper claims, on instances that all schemes share."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import coopmec_fast as cm
from draws import TOPOLOGIES
from report import print_table

_TASK_BITS = (20e3, 30e3, 40e3)

Tables = dict[float, dict[str, NDArray[Any]]]


def _by_task_size(**sweep: Any) -> Tables:
    return {bits: cm.sweep(task_bits=bits, progress=False, **sweep) for bits in _TASK_BITS}


def _rows(tables: Tables, column: str, names: tuple[str, ...]) -> Iterator[dict[str, object]]:
    """Each scheme's mean against the last one's, on the instances where all have an allocation."""
    for task_bits, table in tables.items():
        shared = np.isfinite(table["energy_j"].reshape(-1, len(names))).all(axis=1)
        *means, base = table[column].reshape(-1, len(names))[shared].mean(axis=0)
        yield {
            "Task": f"{task_bits / 1e3:g} kbit",
            "Instances": int(shared.sum()),
            **{name: f"{mean / base - 1:+.2%}" for name, mean in zip(names, means, strict=False)},
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=300)
    instances = parser.parse_args().drops
    topologies, methods = TOPOLOGIES[:5], ("optimal", "subgradient", "greedy", "no_cooperation")
    note = f"The mean against no cooperation, on the feasible ones of {instances} instances."
    by_method = _by_task_size(methods=methods, drops=instances)
    print_table("Energy by method", note, _rows(by_method, "energy_j", methods))
    by_topology = _by_task_size(parameters={"topology": topologies}, drops=instances)
    for title, column in (("Energy", "energy_j"), ("Offloaded bits", "offloaded_bits")):
        print_table(f"{title} by topology", note, _rows(by_topology, column, topologies))


if __name__ == "__main__":
    main()
