"""Label a training set: for each draw of the fading and the tasks, the optimal decision."""

import numpy as np

import coopmec_fast as cm

DRAWS = 20_000


def main() -> None:
    network = cm.paper_scenario(seed=0, fading=False, max_power_w=0.2)
    rng, shape = np.random.default_rng(0), (DRAWS, len(network.users))
    gains = network.users.channel_gain * rng.exponential(size=shape)
    bits = rng.uniform(15e3, 35e3, size=shape)

    batch = cm.solve_batch(network, channel_gain=gains, task_bits=bits)
    print(batch)

    # Under a power cap, a deep fade can leave a user no way to meet its deadline.
    labelled = batch.status == "optimal"
    np.savez(
        "training_set.npz",
        channel_gain=gains[labelled],
        task_bits=bits[labelled],
        offloaded_share=(batch.offloaded_bits / bits)[labelled],
        slot_s=batch.slot_s[labelled],
        energy_j=batch.energy_j[labelled],
    )
    print(f"Wrote training_set.npz with {labelled.sum():,} examples")


if __name__ == "__main__":
    main()
