"""The arrays that follow from the others in the paper's model."""

import numpy as np

from .allocation import link_between, transfer_s
from .fields import Arrays, empty_arrays, without_padding
from .problem import Problem


def paper_arrays(problem: Problem, known: Arrays) -> Arrays:
    """Every array of a solution, from those that the paper has."""
    users, user, bits = problem.users, known["flows.user"], known["flows.bits"]
    home, sends = users.cell[user], known["offloaded_bits"] > 0
    link = link_between(problem, home, known["flows.server"])
    rate_bps = np.append(problem.links.rate_bps, np.inf)[link]
    band_hz = np.where(sends, problem.cells.bandwidth_hz[users.cell], 0.0)
    with np.errstate(all="ignore"):
        cycles = users.cycles_per_bit * (users.task_bits - known["offloaded_bits"])
        finish_s = np.where(known["local_hz"] > 0, cycles / known["local_hz"], 0.0)
        computing_s = users.cycles_per_bit[user] * bits / known["flows.hz"]
        np.fmax.at(
            finish_s, user, known["frame_s"][home] + transfer_s(bits, rate_bps) + computing_s
        )
    return {
        **empty_arrays(users=len(users), cells=len(problem.cells)),
        **known,
        "finish_s": finish_s,
        "bandwidth_hz": band_hz,
        "link_price": np.zeros(len(problem.links)),
        "flows.path": without_padding(np.where(link < len(problem.links), link, -1)[:, None]),
        "flows.rate_bps": rate_bps,
        "flows.slot_s": known["slot_s"][user],
        "flows.bandwidth_hz": band_hz[user],
        "flows.power_w": known["power_w"][user],
    }
