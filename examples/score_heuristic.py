"""Score your own heuristic against the proved optimum."""

import numpy as np

import coopmec_fast as cm

DROPS = 200
FRAME_SHARE = 0.3


def fair_shares(problem: cm.Problem) -> dict[str, object]:
    """Equal slots, and an equal part of the home server that each user fills with its bits."""
    cells, users = problem.cells, problem.users
    crowd = np.bincount(users.cell)[users.cell]
    frame_s = FRAME_SHARE * users.deadline_s.min()
    cycles = cells.server_hz[users.cell] / crowd * (users.deadline_s - frame_s)
    bits = np.minimum(users.task_bits, cycles / users.cycles_per_bit)
    return {"offloaded_bits": bits, "slot_s": frame_s / crowd}


def main() -> None:
    excess = []
    for seed in range(DROPS):
        problem = cm.paper_scenario(seed, task_bits=25e3)
        result = cm.evaluate(problem, fair_shares(problem))
        if result.feasible:
            excess.append(result.energy_j / cm.solve(problem).energy_j - 1)
        else:
            print(f"Drop {seed} breaks {result.worst}")
    print(f"Feasible on {len(excess)} of {DROPS} drops")
    print(f"Energy over the optimum: {np.median(excess):.0%} (median), {min(excess):.0%} (best)")


if __name__ == "__main__":
    main()
