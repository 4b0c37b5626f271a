"""Times coopmec_fast beside other solvers, checks their energies, and prints Markdown tables.

It needs `pip install ".[bench]"`. The exit status is 1 if an answer is wrong; a missed speed
target is only reported.

examples:
  python bench/run.py
  python bench/run.py single --case city.json --case other.json
  python bench/run.py sizes --plot sizes.png
"""

import argparse
import os
import platform
import sys
from pathlib import Path

import coopmec_fast as cm
from coopmec_fast import _native
from sections import Options, algorithm1, batch, others, scale, single, warm

SECTIONS = {
    "single": single.against_ipopt,
    "batch": batch.against_ipopt,
    "million": scale.million,
    "warm": warm.steps,
    "simd": single.simd_and_threads,
    "others": others.compare,
    "subgradient": algorithm1.against_numpy,
    "sizes": scale.sizes,
}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    add("--case", type=Path, action="append", default=[], help="also time this problem file")
    add("--plot", type=Path, help="where the section sizes saves its picture")
    add("--quick", action="store_true", help="tiny sizes, to check that everything runs")
    arguments = parser.parse_args()
    for section in set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {section!r}; choose from {', '.join(SECTIONS)}")
    return arguments


def main() -> None:
    arguments = _arguments()
    if _native.DEBUG_BUILD:
        sys.exit("This is a debug build, whose times mean nothing. Install with `pip install .`")
    cases = {path.stem: cm.load(path) for path in arguments.case}
    print(
        f"coopmec_fast {cm.__version__}, Python {platform.python_version()}, {platform.machine()}, "
        f"{os.cpu_count()} cores, {_native.simd_levels()[0]}"
    )
    for section in arguments.sections or SECTIONS:
        SECTIONS[section](Options(cases, arguments.quick, arguments.plot))


if __name__ == "__main__":
    main()
