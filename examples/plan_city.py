"""Plan a city from CSV files: solve it, find the best upgrade, try that, and draw the map.

The town in city/ is invented. The map needs matplotlib.
"""

from pathlib import Path

import numpy as np

import coopmec_fast as cm

CITY = Path(__file__).parent / "city"
EXTRA_HZ = 1e9


def main() -> None:
    city = cm.from_positions(CITY / "sites.csv", CITY / "users.csv", task_bits=30e3, rate_bps=5e5)
    plan = cm.solve(city)
    print(cm.summary(city, plan))

    site = int(np.argmin(cm.sensitivities(city, plan).server_hz))
    faster = city.cells.server_hz.copy()
    faster[site] += EXTRA_HZ
    upgraded = cm.solve(city.replace(server_hz=faster), warm_start=plan)
    saving = 1 - upgraded.energy_j / plan.energy_j
    name = city.cells.name[site] if city.cells.name else site
    print(f"\n{EXTRA_HZ / 1e9:g} GHz more at {name} saves {saving:.1%} of the energy")

    cm.to_csv(city, plan, "plan")
    cm.plot_network(city, plan, "plan.png")
    print("Wrote plan/ and plan.png")


if __name__ == "__main__":
    main()
