"""How near a solve comes to this CPU's arithmetic limit. Linux x86-64, with valgrind and objdump.

Callgrind counts the floating-point operations of one solve. It cannot run AVX-512, so the count is
that of the AVX2 code, which has the same source. The limit is the rate of multiply-adds in a large
matrix product on one thread.
"""

import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import coopmec_fast as cm
import draws
from coopmec_fast import _native
from report import duration, print_table
from timing import in_turns, timer_of

PROBLEMS = {
    "paper, mesh": cm.paper_scenario(draws.FIRST_UNFITTED_SEED),
    "grid, 1,000 users": draws.grid(100, 10, draws.FIRST_UNFITTED_SEED),
}
_ARITHMETIC = re.compile(
    r"\s*(\w+):\s+v?(add|sub|mul|div|sqrt|min|max|cmp\w*|round|fn?m(?:add|sub)\d+)([ps])d\s(.*)"
)
_MATRIX_ROWS = 1000


def _lanes_by_address() -> dict[int, int]:
    """How many doubles each arithmetic instruction of the extension works on."""
    command = ["objdump", "-d", "--no-show-raw-insn", _native.__file__]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return {
        int(found[1], 16): 1 if found[3] == "s" else 4 if "ymm" in found[4] else 2
        for found in map(_ARITHMETIC.match, lines)
        if found
    }


def _executions(name: str, solves: int) -> Counter[int]:
    """How often each instruction of the extension runs."""
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder) / "profile"
        flags = "-q --tool=callgrind --dump-instr=yes --compress-pos=no --compress-strings=no"
        program = [sys.executable, __file__, name, str(solves)]
        command = ["valgrind", *flags.split(), f"--callgrind-out-file={profile}", *program]
        subprocess.run(command, check=True)
        lines = iter(profile.read_text().splitlines())
    counts, is_ours = Counter[int](), False
    for line in lines:
        if line.startswith("ob="):
            is_ours = Path(line).name == Path(_native.__file__).name
        elif line.startswith("calls="):
            next(lines)  # The cost of the whole call, which is counted where it is spent.
        elif is_ours and line.startswith("0x"):
            address, _, count = line.split()
            counts[int(address, 16)] += int(count)
    return counts


def _row(name: str, lanes: dict[int, int]) -> dict[str, object]:
    counts = _executions(name, 2) - _executions(name, 1)
    operations = sum(count * lanes.get(address, 0) for address, count in counts.items())
    matrix = np.ones((_MATRIX_ROWS, _MATRIX_ROWS))
    solve = partial(cm.solve, PROBLEMS[name], threads=1)
    solve_s, product_s = in_turns(21, timer_of(solve), timer_of(lambda: matrix @ matrix))
    rate, limit = operations / solve_s, _MATRIX_ROWS**3 / product_s
    return {
        "Problem": name,
        "Operations": operations,
        "Solve": duration(solve_s),
        "Operations per ns": f"{rate / 1e9:.1f}",
        "Limit": f"{limit / 1e9:.1f}",
        "Share": f"{rate / limit:.0%}",
    }


def main() -> None:
    if len(sys.argv) == 3:  # Under callgrind.
        for _ in range(int(sys.argv[2])):
            cm.solve(PROBLEMS[sys.argv[1]], threads=1)
        return
    lanes = _lanes_by_address()
    note = "A multiply-add, a division and a square root each count as one operation."
    print_table("The arithmetic limit", note, (_row(name, lanes) for name in PROBLEMS))


if __name__ == "__main__":
    main()
