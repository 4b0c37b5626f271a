"""Score your own heuristic against the proved optimum."""

import numpy as np

import coopmec_fast as cm

INSTANCES = 200
FRAME_SHARE = 0.3


def fair_shares(problem: cm.Problem) -> dict[str, object]:
    """Equal slots, and an equal part of the home server that each user fills with its bits."""
    cells, users = problem.cells, problem.users
    cell_size = np.bincount(users.cell)[users.cell]
    frame_s = FRAME_SHARE * users.deadline_s.min()
    cycles = cells.server_hz[users.cell] / cell_size * (users.deadline_s - frame_s)
    bits = np.minimum(users.task_bits, cycles / users.cycles_per_bit)
    return {"offloaded_bits": bits, "slot_s": frame_s / cell_size}


def main() -> None:
    excess = []
    for seed in range(INSTANCES):
        problem = cm.paper_scenario(seed, task_bits=25e3)
        result = cm.evaluate(problem, fair_shares(problem))
        if result.feasible:
            excess.append(result.energy_j / cm.solve(problem).energy_j - 1)
        else:
            print(f"Instance {seed} breaks {result.worst}")
    print(f"Feasible on {len(excess)} of {INSTANCES} instances")
    print(f"Energy over the optimum: {np.median(excess):.0%} (median), {min(excess):.0%} (best)")


if __name__ == "__main__":
    main()
