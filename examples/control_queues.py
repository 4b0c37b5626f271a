"""Control queues over time: a simple policy against the optimum of every slot.

Users walk along a street past three base stations, their channels fade, and tasks arrive at
random. In each slot a user's oldest task is served, or waits. Waiting is stated as dropping, at a
cost that grows with the queue, which is Lyapunov's drift-plus-penalty rule. The plot needs
matplotlib.
"""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import coopmec_fast as cm

Floats = NDArray[np.float64]

SLOTS, SLOT_S, USERS = 300, 0.1, 8
STATIONS_M = np.array([0.0, 300.0, 600.0])
TASK_BITS, ARRIVALS_PER_SLOT = 60e3, 0.7
BACKLOG_J = 5e-4  # The cost of waiting a slot, for each task in the queue.


def street() -> cm.Problem:
    """Everybody belongs to cell 0, and has a channel to the others. Each slot sets the gains."""
    others = np.arange(1, len(STATIONS_M))
    return cm.Problem(
        cm.Cells(server_hz=[3e9, 2e9, 3e9], bandwidth_hz=2e6, noise_w=1e-14),
        cm.Users(
            cell=np.zeros(USERS, dtype=int),
            task_bits=TASK_BITS,
            cycles_per_bit=1000,
            deadline_s=SLOT_S,
            max_cpu_hz=7e8,
            capacitance=1e-27,
            channel_gain=1e-12,
            max_power_w=0.2,
            idle_power_w=0.005,
        ),
        channels=cm.Channels(
            user=np.repeat(np.arange(USERS), len(others)), station=np.tile(others, USERS), gain=0
        ),
        access="fdma",
        tasks="whole",
    )


def draw_gains(rng: np.random.Generator) -> Floats:
    """For each slot, user and station: path loss and Rayleigh fading. Users turn at the ends."""
    length_m, time_s = STATIONS_M[-1], SLOT_S * np.arange(SLOTS)[:, None]
    walked_m = rng.uniform(0, 2 * length_m, USERS) + rng.uniform(1, 15, USERS) * time_s
    place_m = np.abs(walked_m % (2 * length_m) - length_m)
    distance_m = np.hypot(place_m[:, :, None] - STATIONS_M, 30)
    gains: Floats = 1e-4 * distance_m**-3.7 * rng.exponential(size=distance_m.shape)
    return gains


def optimum(slot: cm.Problem, gains: Floats) -> cm.Solution:
    return cm.solve(slot)


def strongest_station(slot: cm.Problem, gains: Floats) -> cm.Solution:
    """The policy. Its decisions get their best resources, and a task that does not fit waits."""
    best = gains.argmax(axis=1)
    return cm.solve(slot.replace(via=best, run_at=best))


def simulate(
    decide: Callable[[cm.Problem, Floats], cm.Solution], gains: Floats, arrivals: Floats
) -> tuple[Floats, Floats]:
    """The tasks that wait after each slot, and the energy spent in it."""
    network, queue, record = street(), np.zeros(USERS), []
    for now, arrived in zip(gains, arrivals, strict=True):
        queue += arrived
        slot = network.replace(
            task_bits=np.where(queue > 0, TASK_BITS, 0),
            drop_cost_j=BACKLOG_J * queue,
            channel_gain=now[:, 0],
            gain=now[:, 1:].ravel(),
        )
        solution = decide(slot, now)
        queue -= (queue > 0) & (solution.run_at != cm.DROPPED)
        record.append((queue.sum(), solution.energy_j))
    waiting, energy_j = np.array(record).T
    return waiting, energy_j


def main() -> None:
    rng = np.random.default_rng(0)
    gains = draw_gains(rng)
    arrivals = rng.poisson(ARRIVALS_PER_SLOT, (SLOTS, USERS)).astype(float)
    figure, time_s = Figure(figsize=(8, 5), layout="constrained"), SLOT_S * np.arange(SLOTS)
    queues, energies = figure.add_subplot(211), figure.add_subplot(212)
    for name, decide in (("Optimum", optimum), ("Strongest station", strongest_station)):
        waiting, energy_j = simulate(decide, gains, arrivals)
        print(f"{name}: {waiting.mean():.1f} tasks wait on average, for {energy_j.sum():.2f} J")
        queues.plot(time_s, waiting, label=name)
        energies.plot(time_s, energy_j.cumsum())
    queues.set(ylabel="Tasks waiting")
    energies.set(xlabel="Time (s)", ylabel="Energy so far (J)")
    queues.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    figure.savefig("queues.png")
    print("Wrote queues.png")


if __name__ == "__main__":
    main()
