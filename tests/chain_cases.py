"""One small network in every model, for the tests of the Python layer."""

import numpy as np

import coopmec_fast as cm

MODELS = [
    (access, tasks) for tasks in ("split", "whole") for access in ("tdma", "fdma", "dedicated")
]
THREE_SERVERS = [2e8, 3e8, 4e9]


def chain(access="tdma", tasks="split"):
    """Three cells in a line, whose last server is the best, with every column in use.

    With split tasks under TDMA it is the only server: with three, the gap does not close.
    """
    servers = [0, 0, 4e9] if (access, tasks) == ("tdma", "split") else THREE_SERVERS
    whole = {"delay_weight": [0, 0.01, 0, 0.02], "min_power_w": [0, 0, 0.01, 0]}
    return cm.Problem(
        cm.Cells(
            server_hz=servers,
            bandwidth_hz=4e6,
            noise_w=1e-13,
            joules_per_cycle=[0, 0, 1e-12],
        ),
        cm.Users(
            cell=[0, 0, 1, 2],
            task_bits=[3e4, 2e4, 4e4, 2.5e4],
            cycles_per_bit=1000,
            deadline_s=0.1,
            max_cpu_hz=5e8,
            capacitance=1e-26,
            channel_gain=[7e-12, 2e-11, 4e-12, 1e-11],
            max_power_w=0.2,
            min_cpu_hz=[0, 1e8, 0, 0],
            **(whole if tasks == "whole" else {}),
        ),
        cm.Links(
            source=[0, 1, 1],
            target=[1, 2, 0],
            rate_bps=[np.inf, 2e6, 1e6],
            capacity_bps=[1e6, 2e6, np.inf],
            latency_s=0.002,
            joules_per_bit=1e-9,
        ),
        access=access,
        tasks=tasks,
        max_hops=2,
    )
