"""Learn who should offload from proved optima, and score the policy on new channels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import coopmec_fast as cm

USERS, TRAINING, TESTS, CANDIDATES = 30, 1000, 200, 8
HIDDEN, STEPS, MINIBATCH, STEP = 16, 2000, 256, 0.5
SERVER = 0

Array = NDArray[Any]
rng = np.random.default_rng(0)


def features(network: cm.Problem, gains: Array) -> Array:
    """A row for each draw and user: its channel, task and phone, and the others' mean channel."""
    users, channel = network.users, np.log(gains / np.median(network.users.channel_gain))
    work, phone = np.log(users.cycles_per_bit / 1000), np.log(users.max_cpu_hz / 5e8)
    columns = channel / 3, channel.mean(axis=1, keepdims=True), 3 * work, 3 * phone, 1.0
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(gains.size, -1)


def train(inputs: Array, offloads: Array) -> tuple[Array, Array]:
    """One hidden layer that all users share, by gradient descent on the cross-entropy."""
    first, second = rng.normal(size=(inputs.shape[1], HIDDEN)) / 2, np.zeros(HIDDEN)
    for rows in rng.integers(len(inputs), size=(STEPS, MINIBATCH)):
        hidden = np.tanh(inputs[rows] @ first)
        error = (1 / (1 + np.exp(-hidden @ second)) - offloads[rows]) / MINIBATCH
        first -= STEP * inputs[rows].T @ (np.outer(error, second) * (1 - hidden**2))
        second -= STEP * hidden.T @ error
    return first, second


def main() -> None:
    network = cm.paper_scenario(cells=1, users_per_cell=USERS, server_hz=1e10, fading=False)
    network = network.replace(
        access="fdma", tasks="whole", deadline_s=np.inf, delay_weight=0.05, max_power_w=0.2
    )
    seen, new = (
        network.users.channel_gain * rng.exponential(size=(draws, USERS))
        for draws in (TRAINING, TESTS)
    )
    labels = cm.solve_batch(network, channel_gain=seen).run_at == SERVER
    first, second = train(features(network, seen), labels.ravel())

    # The first candidate is the policy's own; the others flip the users that it is unsure of.
    odds = (np.tanh(features(network, new) @ first) @ second).reshape(TESTS, 1, USERS)
    noise = rng.logistic(size=(TESTS, CANDIDATES, USERS)) * (np.arange(CANDIDATES) > 0)[:, None]
    run_at = np.where(odds > noise, SERVER, cm.LOCAL).reshape(-1, USERS)
    scores = cm.solve_batch(network, channel_gain=new.repeat(CANDIDATES, axis=0), run_at=run_at)

    best = cm.solve_batch(network, channel_gain=new)
    ratios = scores.cost_j.reshape(TESTS, CANDIDATES) / best.cost_j[:, None]
    all_sent = cm.solve_batch(network.replace(run_at=SERVER), channel_gain=new).cost_j / best.cost_j
    print(f"{labels.mean():.0%} of tasks are offloaded in {TRAINING:,} labelled draws")
    print(f"Proved optimal on {np.sum(best.status == 'optimal')} of {TESTS} new draws")
    print(f"Cost over the optimum: {ratios[:, 0].mean():.4f} for the policy")
    print(f"Cost over the optimum: {ratios.min(axis=1).mean():.4f} for its best of {CANDIDATES}")
    print(f"Cost over the optimum: {all_sent.mean():.4f} if all tasks are offloaded")


if __name__ == "__main__":
    main()
