"""Plan a town from CSV files: where to build servers, and what a failure would then cost.

The town in city/ is invented. docs/planning.md goes through the same steps.
"""

from pathlib import Path

import numpy as np

import coopmec_fast as cm

CITY = Path(__file__).parent / "city"
BUDGETS = (2, 4, 6)
SCENARIOS = ("morning", "noon", "evening")


def candidates() -> cm.Problem:
    """The town with a server at every site. The files hold positions, tasks and path losses."""
    return cm.from_positions(
        CITY / "sites.csv",
        CITY / "users.csv",
        tasks="whole",
        access="fdma",
        bandwidth_hz=100e6,
        noise_w=1.3e-12,  # Thermal noise over 100 MHz, with a noise figure of 5 dB.
        max_power_w=0.2,
        max_cpu_hz=1.5e9,
        capacitance=1e-28,
        server_hz=8 * 3e9,
        max_task_hz=3e9,  # A task runs on one of the eight cores.
        capacity_bps=10e9,
        latency_s=2e-4,
        latency_s_per_m=5e-9,
        drop_cost_j=1.0,
    )


def main() -> None:
    town = candidates()
    day = np.loadtxt(CITY / "day.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3)).T
    scenarios = {"task_bits": day * town.users.task_bits}

    plans: list[cm.Plan] = []
    for budget in BUDGETS:
        earlier = plans[-1] if plans else None
        plan = cm.plan(town, budget, scenarios=scenarios, time_limit_s=0.5, warm_start=earlier)
        sites = ", ".join(np.array(town.cells.name)[plan.built])
        print(f"Budget {budget}: {plan.cost_j:.3g} J (gap {plan.gap:.1%}) with {sites}")
        plans.append(plan)

    evening, solution = plan.batch.problem(2), plan.batch[2]
    worst = cm.outages(evening, solution, gap=1e-3, time_limit_s=0.2)
    print(
        f"Worst failure in the evening: {worst['kind'][0]} {worst['name'][0]}, "
        f"which loses {worst['lost_users'][0]} users"
    )

    cm.to_geojson(evening, solution, "plan.geojson")
    cm.plan_report(plans, "plan.html", scenario_names=SCENARIOS, time_limit_s=0.2)
    print("Wrote plan.geojson and plan.html")


if __name__ == "__main__":
    main()
