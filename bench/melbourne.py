"""Melbourne's city centre: 125 sites and 816 users, with the paper's tasks and servers.

The positions are not in this repository. They are two files of the EUA data set,
https://github.com/swinedge/eua-dataset (Lai et al., ICSOC 2018; based on Australian
Communications and Media Authority information).
"""

import warnings
from pathlib import Path

import coopmec_fast as cm
from draws import FIRST_UNFITTED_SEED
from instances import sharing, with_whole_tasks

FILES = ("site-optus-melbCBD.csv", "users-melbcbd-generated.csv")


def load(folder: Path) -> cm.Problem:
    """The paper's model, with links of 100 Mbit/s to the three nearest sites."""
    found = [next(folder.rglob(name), None) for name in FILES]
    if None in found:
        raise ValueError(f"{folder} must hold {' and '.join(FILES)}, of the EUA data set")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.InputWarning)  # The sites have columns of their own.
        return cm.from_positions(
            found[0], found[1], seed=FIRST_UNFITTED_SEED, task_bits=30e3, rate_bps=1e8
        )


def shared(city: cm.Problem, max_hops: int = 1) -> cm.Problem:
    return sharing(city, 2e6, 0.002).replace(max_hops=max_hops)


def fdma(city: cm.Problem) -> cm.Problem:
    return sharing(city, 1e7).replace(access="fdma")


def whole(city: cm.Problem) -> cm.Problem:
    return with_whole_tasks(fdma(city))
