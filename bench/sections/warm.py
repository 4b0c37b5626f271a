"""Warm starts, counted in steps."""

import coopmec_fast as cm
import draws
from instances import INSTANCES
from report import print_table

from . import SEED, Options, Row, check, seeds


def steps(options: Options) -> None:
    count = 10 if options.quick else 300
    families = {
        "paper": [cm.paper_scenario(seed) for seed in seeds(count)],
        "paper, any task size, link rate and topology": list(
            map(draws.paper_instance, seeds(count))
        ),
        "wide-range draws": list(map(draws.wide_range, seeds(count))),
        **{
            name: list(map(INSTANCES[name], seeds(count)))
            for name in ("tdma-shared", "tdma-cloud", "fdma", "dedicated")
        },
        "grid, 1,000 users": [draws.grid(100, 10, SEED)] * 10,
        **{name: [problem] * 10 for name, problem in options.cases.items()},
    }
    note = "Mean steps, after each gain has moved up or down by 5%."
    print_table("Warm start", note, (_row(*family) for family in families.items()))


def _row(name: str, problems: list[cm.Problem]) -> Row:
    cold_steps = warm_steps = 0
    for seed, problem in enumerate(problems, SEED):
        changed = draws.drifted(problem, seed)
        cold, warm = cm.solve(changed), cm.solve(changed, warm_start=cm.solve(problem))
        check(f"{name} {seed}", changed, warm, cold.cost_j)
        cold_steps, warm_steps = cold_steps + cold.iterations, warm_steps + warm.iterations
    return {
        "Problems": name,
        "Cold": f"{cold_steps / len(problems):.1f}",
        "Warm": f"{warm_steps / len(problems):.1f}",
    }
