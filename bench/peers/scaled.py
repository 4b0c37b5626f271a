"""The paper's problem P1, scaled so that each variable is of order one."""

import numpy as np

import coopmec_fast as cm
from draws import forced_bits
from routes import longest_frames_s, routes_of

from . import MAX_NATS


class Scaled:
    """P1 in four sets of variables, and free of singularities.

    A route's `flow` is its rate over `task_bits / deadline_s`, `nats` is a user's spectral
    efficiency, and `slot` and `frame` are parts of the cell's longest frame. For each user:

        share = (1 - frame_weight frame) * sum of flow        least <= share <= most
        share <= airtime nats slot                            nats <= max_nats
        energy / unit_j = local (1 - share)^3 + radio slot (exp(nats) - 1)

    A cell's slots fit in its frame, and at each server: sum of cpu flow / (1 - link flow) <= 1.
    """

    def __init__(self, problem: cm.Problem) -> None:
        cells, users, routes = problem.cells, problem.users, routes_of(problem)
        cell, bits, deadline = users.cell, users.task_bits, users.deadline_s
        self.cells, self.users, self.cell, self.routes = len(cells), len(users), cell, routes
        self.longest_s = longest_frames_s(problem)
        longest = self.longest_s[cell]

        unit_bps = (bits / deadline)[routes.user]
        self.cpu = users.cycles_per_bit[routes.user] * unit_bps / cells.server_hz[routes.server]
        self.link = unit_bps / routes.rate_bps
        self.flow_limit = routes.rate_bps / unit_bps
        self.frame_weight = longest / deadline
        self.airtime = cells.bandwidth_hz[cell] * longest / bits / np.log(2)
        self.least = forced_bits(problem) / bits
        self.most = np.minimum(1, users.max_offload_bits / bits)

        noise_w = cells.noise_w[cell] / users.channel_gain
        self.max_nats = np.minimum(MAX_NATS, np.log1p(users.max_power_w / noise_w))
        local_j = (
            users.weight * users.capacitance * (users.cycles_per_bit * bits) ** 3 / deadline**2
        )
        self.unit_j = float(local_j.mean()) / 100
        self.local = local_j / self.unit_j
        self.radio = users.weight * longest * noise_w / self.unit_j
