"""Every cell's plan, and the one allocation that they add up to."""

from math import inf

import numpy as np

from ..._model.allocation import total_by
from ..._model.columns import Indices
from ..._model.fields import CELL_FIELDS, PAPER_FLOW_FIELDS, PAPER_USER_FIELDS, Arrays
from ..._model.problem import Problem
from ..restricted import Attempt, Clock
from .cell import Cell, Plan
from .sharing import left_at_home, share_out


class Groups:
    """The rows that have each value of an index column."""

    def __init__(self, group: Indices, groups: int) -> None:
        self._rows = np.argsort(group, kind="stable")
        self._starts = np.searchsorted(group[self._rows], np.arange(groups + 1))

    def __getitem__(self, group: int) -> Indices:
        return self._rows[self._starts[group] : self._starts[group + 1]]


class Network:
    """Starts from the allocation without cooperation. Cells are looked at only when needed."""

    def __init__(self, problem: Problem, start: Attempt, clock: Clock) -> None:
        self.problem, self._start, self._clock = problem, start, clock
        users, cells, arrays = problem.users, len(problem.cells), start.arrays
        self._users = Groups(users.cell, cells)
        self._first_j = total_by(users.cell, users.weight * arrays["user_energy_j"], cells)
        self._first_hz = total_by(arrays["flows.user"], arrays["flows.hz"], len(users))
        self.plans: dict[int, Plan] = {}

    def cell(self, index: int) -> Cell:
        return Cell(self.problem, index, self._users[index], self._clock)

    def plan(self, index: int) -> Plan:
        if index not in self.plans:
            self.plans[index] = self._first_plan(index)
        return self.plans[index]

    def _first_plan(self, index: int) -> Plan:
        own_hz = float(self.problem.cells.server_hz[index])
        speed_hz = self._first_hz[self._users[index]]
        if self._start.energy_j == inf:  # Some cell cannot manage alone; this one may.
            return self.cell(index).plan(own_hz, (), speed_hz)
        price = float(self._start.arrays["server_price"][index])
        return Plan(own_hz, (), float(self._first_j[index]), price, speed_hz)

    def is_complete(self) -> bool:
        """Whether every cell has an allocation."""
        known = self._start.energy_j < inf or len(self.plans) == len(self.problem.cells)
        return known and all(plan.energy_j < inf for plan in self.plans.values())

    def allocation(self) -> Arrays:
        arrays = {
            name: self._start.arrays[name].copy() for name in (*PAPER_USER_FIELDS, *CELL_FIELDS)
        }
        changed, flows = np.zeros(len(self.problem.cells), dtype=bool), []
        for index, plan in self.plans.items():
            if plan.answer is not None:
                for name in PAPER_USER_FIELDS:
                    arrays[name][self._users[index]] = plan.answer.column(name)
                for name in CELL_FIELDS:
                    arrays[name][index] = plan.answer.column(name)[0]
                flows.append(self._flows(index, plan, arrays))
                changed[index] = True
        kept = ~changed[self._start.arrays["flows.server"]]
        flows.append(
            {name: self._start.arrays[f"flows.{name}"][kept] for name in PAPER_FLOW_FIELDS}
        )
        joined = {
            name: np.concatenate([part[name] for part in flows]) for name in PAPER_FLOW_FIELDS
        }
        order = np.lexsort((joined["server"], joined["user"]))
        return arrays | {f"flows.{name}": values[order] for name, values in joined.items()}

    def _flows(self, index: int, plan: Plan, arrays: Arrays) -> Arrays:
        """A user's bits divide by what each server is worth to it, so all finish together."""
        users = self._users[index]
        shares = share_out(plan.grants, plan.speed_hz, self.problem.users.cycles_per_bit[users])
        home_hz = left_at_home(shares, plan.speed_hz)
        hz, worth_hz = np.vstack([home_hz, shares.hz]), np.vstack([home_hz, shares.worth_hz])
        route, user = np.nonzero(worth_hz)
        part = worth_hz[route, user] / worth_hz.sum(axis=0)[user]
        servers = np.array([index, *(grant.server for grant in plan.grants)], dtype=np.int64)
        bits = arrays["offloaded_bits"][users[user]] * part
        return {"user": users[user], "server": servers[route], "bits": bits, "hz": hz[route, user]}
