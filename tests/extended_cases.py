"""One small problem of each kind beyond the paper's, for the reports and the sweeps."""

from functools import cache
from math import inf

import numpy as np

import coopmec_fast as cm


def _ring(**columns):
    """Links differ, so that no two limits tie."""
    problem = cm.paper_scenario(3, topology="ring", users_per_cell=[4, 2, 1, 2], task_bits=45e3)
    problem = problem.replace(server_hz=[1e9, 1.5e9, 4e9, 2e9], rate_bps=2e6 * SPREAD)
    return problem.replace(**columns)


SPREAD = np.linspace(0.7, 1.4, 8)
_SHARED = {"capacity_bps": 2.4e6 * SPREAD[::-1], "latency_s": 3e-3 * SPREAD, "max_hops": 2}
_FEES = {"joules_per_bit": 1e-9 * SPREAD, "joules_per_cycle": [2e-12, 1e-12, 3e-12, 1e-12]}
_WHOLE = {"tasks": "whole", "delay_weight": 0.2, "max_cpu_hz": 1e9, "capacitance": 1e-27}
_DEADLINES = np.linspace(0.08, 0.12, 9)
_CLOUD = {"server_hz": 1e11, "latency_s": 0.02, "capacity_bps": 5e6, "joules_per_cycle": 1e-11}
# User 3 has no task, and the others cannot all be served.
_OVERLOAD = {
    "task_bits": np.where(np.arange(9) == 3, 0, 9e4),
    "deadline_s": _DEADLINES,
    "drop_cost_j": np.linspace(0.2, 0.05, 9),
    "max_power_w": 0.2,
}
_WAITING = {"idle_power_w": np.linspace(0.02, 0.1, 9), "max_task_hz": [7e8, inf, 1.3e9, 1.1e9]}
_UNLIMITED = {"server_hz": [1e9, inf, 4e9, 2e9], "deadline_s": _DEADLINES}
_NO_WEIGHT = {"weight": np.arange(9) % 3, "max_power_w": 0.05}
_CHANNELS = cm.Channels(user=[0, 1, 4, 5], station=[1, 2, 2, 0], gain=[3e-11, 2e-11, 1e-14, 5e-11])

_BUILDERS = {
    # Apart, since under TDMA the two together leave a gap that is too wide for exact prices.
    "tdma shared": lambda: _ring(**_SHARED | {"latency_s": 0}),
    "tdma latency": lambda: _ring(**_SHARED | {"capacity_bps": inf}, **_FEES),
    "tdma cloud": lambda: _ring().with_cloud(**_CLOUD),
    "tdma slow phones": lambda: _ring(min_cpu_hz=np.linspace(2e7, 2.5e8, 9)),
    "fdma": lambda: _ring(access="fdma", deadline_s=_DEADLINES),
    "fdma shared": lambda: _ring(access="fdma", min_cpu_hz=1e8, **_SHARED, **_FEES),
    "fdma capped": lambda: _ring(access="fdma", max_power_w=0.02, max_cpu_hz=1e9, **_SHARED),
    "fdma cloud": lambda: _ring(access="fdma").with_cloud(**_CLOUD),
    "dedicated": lambda: _ring(access="dedicated", max_power_w=0.1, max_cpu_hz=6e8, **_SHARED),
    "whole fdma": lambda: _ring(access="fdma", **_WHOLE, **_SHARED, **_FEES),
    "whole tight": lambda: _ring(
        access="fdma", **_WHOLE | {"delay_weight": 0.01, "capacitance": 1e-26}, **_SHARED
    ),
    "whole dedicated": lambda: _ring(
        access="dedicated",
        deadline_s=inf,
        min_power_w=0.05,
        max_power_w=0.1,
        min_cpu_hz=5e8,
        **_WHOLE,
    ),
    "whole tdma": lambda: _ring(**_WHOLE | {"capacitance": 1e-26}, deadline_s=0.07, **_SHARED),
    "tdma overload": lambda: _ring(min_cpu_hz=1e8, **_OVERLOAD),
    "tdma unlimited": lambda: _ring(**_UNLIMITED | _OVERLOAD | _NO_WEIGHT),
    "fdma overload": lambda: _ring(access="fdma", min_cpu_hz=1e8, **_OVERLOAD),
    "fdma unlimited": lambda: _ring(access="fdma", **_UNLIMITED | _OVERLOAD | _NO_WEIGHT),
    "whole overload": lambda: _ring(
        access="fdma",
        **_WHOLE | _OVERLOAD | {"max_cpu_hz": 6e8},
        **_WAITING | {"max_task_hz": 1.7e9},
    ),
    "whole stations": lambda: _ring(
        access="fdma", channels=_CHANNELS, **_WHOLE, **_WAITING | _UNLIMITED
    ),
    "whole tdma waiting": lambda: _ring(**_WHOLE | {"capacitance": 1e-26}, **_WAITING | _UNLIMITED),
    "whole tdma unlimited": lambda: _ring(tasks="whole", **_UNLIMITED | {"server_hz": inf}),
}
EXTENDED = tuple(_BUILDERS)


@cache
def extended(name):
    return _BUILDERS[name]()


@cache
def solved(name):
    solution = cm.solve(extended(name), gap=1e-9, max_nodes=2000)
    assert solution.status == "optimal", solution.message
    return extended(name), solution
