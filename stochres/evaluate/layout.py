"""Where each quantity of an operating point stands in a vector.

The sweep and the LP both fill such vectors, so what follows need not know which one ran.
"""

from collections import defaultdict
from itertools import accumulate

import numpy as np

from stochres.model.idling import Idling
from stochres.model.problem import Problem
from stochres.model.second_stage import free_points, recourse_costs
from stochres.resources.loads import DR

# Network-wide figures: power in p.u., the extremes of voltage and of loading (1: at a limit), and
# the recourse cost. The power of any other kind of unit follows them, under its own name.
TOTALS = (
    "load", "substations", "generators", "meg", "pv", "dr_shift", "dr_moved",
    "curtailed", "losses", "emergency", "v_min", "v_max", "loading", "cost",
)  # fmt: skip
NOT_POWER = ("v_min", "v_max", "loading", "cost")
_TOTAL_OF = {"substation": "substations", "generator": "generators"}


class Layout:
    def __init__(self, problem: Problem) -> None:
        self.problem, points = problem, free_points(problem)
        self.units = points[0][0].units
        self.watched = set().union(*(point.watched for point, _ in points))
        self.idling = Idling(points)
        self.cost_names = list(dict.fromkeys(name for point, _ in points for name in point.costs))
        # By each cost with a price that differs by scenario: that price's profile.
        self.prices = {name: index for point, _ in points for name, index in point.prices.items()}
        self.leaders = [index for index, unit in enumerate(self.units) if unit.leads]
        self.kinds: dict[str, list[int]] = defaultdict(list)
        for index, unit in enumerate(self.units):
            self.kinds[unit.kind].append(index)
        self._listed = [kind for kind, own in self.kinds.items() if self.units[own[0]].listed]
        self.names = tuple(dict.fromkeys([*TOTALS, *(_TOTAL_OF.get(k, k) for k in self._listed)]))
        accounts, units = problem.stocks.accounts, len(self.units)
        self.dr_stocks = [row for row, account in enumerate(accounts) if account.owner == DR]
        self.dr_buses = [problem.grid.index[str(accounts[r].stock.key)] for r in self.dr_stocks]
        counts = (
            problem.grid.names,
            accounts,
            self.leaders,
            self.cost_names,
            self.prices,
            self.names,
        )
        sizes = (units, units, *map(len, counts))
        ends = list(accumulate(sizes))
        (
            self.p,  # by unit
            self.q,
            self.level,  # each load's factor, after DR and emergency cuts
            self.stored,  # what each stock gains
            self.share,  # of each leader's rating that is there
            self.costs,  # by `cost_names`
            self.billed,  # by `prices`: those costs at a factor of 1
            self.totals,  # by `names`
        ) = (slice(end - size, end) for size, end in zip(sizes, ends, strict=True))
        self.size = ends[-1]
        self.total = {name: self.totals.start + index for index, name in enumerate(self.names)}

    def add_up(self, values: np.ndarray) -> None:
        """Fill the totals that follow from the other rows."""
        load = self.problem.grid.load.real[:, None]
        shift = load[self.dr_buses] * values[self.stored][self.dr_stocks]
        totals = {_TOTAL_OF.get(k, k): values[self.p][self.kinds[k]] for k in self._listed}
        totals |= {"load": load * values[self.level], "dr_shift": shift}
        totals["dr_moved"] = np.maximum(-shift, 0)
        for name, parts in totals.items():
            values[self.total[name]] = parts.sum(axis=0)
        values[self.total["cost"]] = sum(self.costs_in(values).values())

    def bill(self, values: np.ndarray, factors: np.ndarray) -> None:
        """Put the scenarios' own prices on `values[quantity, ...]`, by `factors[..., profile]`."""
        for row, (name, profile) in enumerate(self.prices.items(), self.billed.start):
            values[self.costs.start + self.cost_names.index(name)] = (
                values[row] * factors[..., profile]
            )
        if self.prices:
            values[self.total["cost"]] = sum(self.costs_in(values).values())

    def costs_in(self, values: np.ndarray) -> dict[str, np.ndarray]:
        curtailed, losses = values[self.total["curtailed"]], values[self.total["losses"]]
        others = dict(zip(self.cost_names, values[self.costs], strict=True))
        return recourse_costs(self.problem, curtailed, losses, others)

    def drawn(self, values: np.ndarray, but: list[int]) -> np.ndarray:
        """[bus, point]: the complex net load, without the units `but`."""
        drawn = self.problem.grid.load[:, None] * values[self.level]
        others = np.delete(np.arange(len(self.units)), but)
        buses = np.array([unit.bus for unit in self.units], dtype=int)[others]
        np.subtract.at(drawn, buses, values[self.p][others] + 1j * values[self.q][others])
        return drawn
