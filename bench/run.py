"""Times coopmec_fast beside other solvers, checks their costs, and prints Markdown tables.

It needs `pip install ".[bench]"`. The exit status is 1 if an answer is wrong or unproved.

examples:
  python bench/run.py --melbourne eua-dataset
  python bench/run.py cases gaps --case city.json --case other.json
  python bench/run.py all --plot sizes.png
"""

import argparse
import os
import platform
import sys
from pathlib import Path

import coopmec_fast as cm
import melbourne
from coopmec_fast import _native
from sections import (
    FAULTS,
    PEER_FAILURES,
    Options,
    algorithm1,
    city,
    first,
    highs,
    limits,
    loops,
    others,
    plans,
    scale,
    simd,
    tails,
    warm,
    whole,
)

MAIN_SECTIONS = {
    "first": first.one_deadline,
    "mixed": first.mixed_deadlines,
    "extended": first.extended_model,
    "cases": first.own_cases,
    "city": city.against_the_papers_model,
    "hops": limits.hops,
    "limits": limits.time_limits,
    "latency": tails.latency,
    "boundary": tails.boundary,
    "tails": tails.percentiles,
    "loops": loops.against_ipopt,
    "scip": whole.against_scip,
    "highs": highs.against_highs,
    "plans": plans.against_highs,
    "gaps": whole.proved_gaps,
    "million": scale.million,
}
FURTHER_SECTIONS = {
    "warm": warm.steps,
    "simd": simd.gains,
    "others": others.compare,
    "subgradient": algorithm1.against_numpy,
    "sizes": scale.sizes,
}
SECTIONS = MAIN_SECTIONS | FURTHER_SECTIONS


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    names = f"{', '.join(MAIN_SECTIONS)} (the default); {', '.join(FURTHER_SECTIONS)}; or all"
    add("sections", nargs="*", default=list(MAIN_SECTIONS), help=names)
    add("--case", type=Path, action="append", default=[], help="also time this problem file")
    files = " and ".join(melbourne.FILES)
    add("--melbourne", type=Path, metavar="FOLDER", help=f"holds the EUA data set's {files}")
    add("--plot", type=Path, help="where the section sizes saves its picture")
    add("--quick", action="store_true", help="tiny sizes, to check that everything runs")
    return parser


def main() -> int:
    parser = _parser()
    arguments = parser.parse_args()
    for section in set(arguments.sections) - {"all", *SECTIONS}:
        parser.error(f"unknown section {section!r}; choose from {', '.join(SECTIONS)}")
    if _native.DEBUG_BUILD:
        sys.exit("This is a debug build, whose times mean nothing. Install with `pip install .`")
    try:
        cases = {path.stem: cm.load(path) for path in arguments.case}
        positions = arguments.melbourne and melbourne.load(arguments.melbourne)
    except (ValueError, OSError) as error:
        parser.error(str(error))
    print(
        f"coopmec_fast {cm.__version__}, Python {platform.python_version()}, {platform.machine()}, "
        f"{os.cpu_count()} cores, {_native.simd_levels()[0]}"
    )
    for section in SECTIONS if "all" in arguments.sections else arguments.sections:
        SECTIONS[section](Options(cases, positions, arguments.quick, arguments.plot))
    print("", *PEER_FAILURES, f"Peers that failed: {len(PEER_FAILURES)}", sep="\n")
    print("", *FAULTS, f"Failures: {len(FAULTS)}", sep="\n")
    return 1 if FAULTS else 0


if __name__ == "__main__":
    sys.exit(main())
