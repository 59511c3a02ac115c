"""The least that an island must leave dark, as its units have only so much active power."""

import numpy as np

from stochres.case.event import first_period
from stochres.model.problem import Problem
from stochres.model.tables import Tables
from stochres.resources.loads import dr_shares


class IslandSupply:
    def __init__(self, problem: Problem) -> None:
        self._problem, grid, case = problem, problem.grid, problem.case
        # Else a served zone may draw less than its load, or an unknown unit may feed it.
        self._applies = problem.firm_and_passive and not problem.own and case.phases is None
        self._applies &= bool(grid.masters) and bool((grid.shunt.real >= 0).all())
        if not self._applies:
            return
        tables = Tables(case, grid)
        for component in problem.components:
            component.tabulate(tables)
        self._power = np.array([unit.kw / grid.base_kva for unit in tables.suppliers])
        # [unit, zone]: the first period in which it could work there.
        self._there = np.full((len(self._power), len(grid.kept)), problem.periods)
        for row, unit in zip(self._there, tables.suppliers, strict=True):
            if unit.bus is not None:
                row[grid.zone[grid.index[unit.bus]]] = 0
            elif (way := unit.itinerary) and unit.fleet:
                soonest = min([*way.first_h.values(), way.home[1] if way.home else np.inf])
                for site in unit.fleet.sites if soonest < np.inf else ():
                    goes_on = way.trips > 1 or way.home
                    hours = soonest if goes_on else way.first_h.get(site, np.inf)
                    zone = grid.zone[grid.index[site]]
                    if hours < np.inf:
                        row[zone] = min(row[zone], first_period(case, hours))
        least = grid.load.real * (1 - dr_shares(case, problem.settings))
        self._net_load = problem.by_zone_and_profile(least) - problem.zone_supply

    def shortfall(self, group: np.ndarray, periods: range) -> float:
        """The cost in the first of these periods. Through all of them, only zones of one `group`
        can be joined, and those of group -1 are dark."""
        if not self._applies:
            return 0.0
        grid, total = self._problem.grid, 0.0
        for number in set(group.tolist()) - {-1, *group[list(grid.substation_zones)].tolist()}:
            total += self._of_one(np.flatnonzero(group == number), periods)
        return total

    def _of_one(self, zones: np.ndarray, periods: range) -> float:
        """By the point that is the shortest of power now, or in a later period."""
        problem, net = self._problem, self._net_load[zones]
        there, worth = self._there[:, zones].min(axis=1), problem.dark_cost[periods[0], zones]
        power = self._power @ (there[:, None] <= np.array(periods))
        lacking = problem.factors[:, periods] @ net.sum(axis=0) - power
        least = 0.0
        for later in {0, int(lacking.max(axis=0).argmax())}:
            load = net @ problem.factors[lacking[:, later].argmax(), periods[later]]
            stays = ~problem.grid.droppable[zones] | (later == 0)
            room = power[later] - load.clip(max=0).sum()
            least = max(least, left_out(worth, load.clip(min=0) * stays, room))
        return least


def left_out(worth: np.ndarray, sizes: np.ndarray, room: float) -> float:
    """The least worth that does not fit, by a fractional knapsack."""
    sizes = np.maximum(sizes, 1e-12)
    order = np.argsort(-worth / sizes)
    beyond = (sizes[order].cumsum() - room) / sizes[order]
    return float(worth[order] @ beyond.clip(0, 1))
