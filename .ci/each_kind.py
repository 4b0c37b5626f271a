"""Solves, verifies and plans each kind of problem with whichever coopmec_fast is installed."""

import sys
from itertools import product

import coopmec_fast as cm


def main() -> None:
    network = cm.paper_scenario(users_per_cell=2, topology="ring", task_bits=30e3)
    network = network.replace(capacity_bps=2e6, latency_s=0.002, max_hops=2)
    network = network.with_cloud(server_hz=1e12, latency_s=0.03, capacity_bps=1e7)
    for access, tasks in product(("tdma", "fdma", "dedicated"), ("split", "whole")):
        problem = network.replace(access=access, tasks=tasks)
        solution = cm.solve(problem)
        print(f"{access}, {tasks}: {solution!r}")
        if solution.status != "optimal" or not cm.evaluate(problem, solution).feasible:
            sys.exit(f"That is not a feasible optimum. {solution.message}")
        verification = cm.verify(problem, solution)
        if not verification.confirmed:
            sys.exit(f"That is not verified. {verification.message}")
        plan = cm.plan(problem, budget=2)
        if plan.status != "optimal":
            sys.exit(f"The plan is not optimal. {plan.message}")


if __name__ == "__main__":
    main()
