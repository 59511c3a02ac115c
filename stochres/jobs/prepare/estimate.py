"""A guess at what a storm costs from a placement that was never solved. It only steers the search.

The plan that may start anywhere shows where each unit and crew is needed first. A placement costs
more the later they get there, at a rate that is fitted to the placements solved so far.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from stochres.case.event import first_period
from stochres.case.travel import travel_h, work_place
from stochres.jobs.prepare.ledger import key_of
from stochres.jobs.prepare.placements import Group, Placement
from stochres.jobs.prepare.search import StagingSearch
from stochres.jobs.prepare.subproblem import Outcome

_FIRST_RATE = 0.5  # of the nominal load's price, before anything is fitted


class Estimate:
    def __init__(self, search: StagingSearch) -> None:
        self._search, self._space, self._case = search, search.space, search.problem.case
        self.storms = list(search.problem.storms)
        self._ideal = search.outcomes(self._space.anywhere)
        kw = sum(bus.p_kw for bus in self._case.buses)
        self._price = sum(bus.p_kw * bus.shed_per_kwh for bus in self._case.buses) / (kw or 1)
        self._delays: dict[tuple[int, object], float] = {}
        self.refit()

    def refit(self) -> None:
        search = self._search
        priced = {p: self._solved(p) for p in search.priced}
        objective = search.problem.objective
        self.leader = min(priced, key=lambda p: objective(p, priced[p]), default=self._space.home)
        self._rates, self._bases = np.zeros((2, len(self.storms)))
        for index, ideal in enumerate(self._ideal):
            delay = np.array([0.0, *(self._delay(index, p) for p in priced)])
            cost = np.array([ideal.first_cost, *(costs[index] for costs in priced.values())])
            delay, cost = delay[cost < math.inf], cost[cost < math.inf]
            if not len(cost):
                continue
            apart = delay - delay.mean()
            prior = 0.1 * delay.max() ** 2 + 1e-9
            rate = max((apart @ cost + prior * _FIRST_RATE) / (apart @ apart + prior), 0.0)
            near = priced[self.leader][index] if priced else cost[0]
            self._rates[index] = rate
            self._bases[index] = near - rate * self._delay(index, self.leader)

    def cost(self, index: int, placement: Placement) -> float:
        """Of one storm: as solved, or else as guessed."""
        outcome = self._search.ledger[key_of(placement, self.storms[index])]
        if outcome.effort >= 0:
            return outcome.first_cost
        return float(self._bases[index] + self._rates[index] * self._delay(index, placement))

    def objective(self, placement: Placement) -> float:
        self._search.check_time()
        costs = np.array([self.cost(index, placement) for index in range(len(self.storms))])
        return self._search.problem.objective(placement, costs)

    def _solved(self, placement: Placement) -> np.ndarray:
        return np.array([outcome.first_cost for outcome in self._search.outcomes(placement)])

    def _delay(self, index: int, placement: Placement) -> float:
        """The price of the load that waits for units and crews, times the hours that it waits."""
        total, starts = 0.0, []
        for group, places in zip(self._space.groups, placement, strict=True):
            if group.crew:
                starts.append(group.places[places[0]])
                continue
            if (key := (index, (group.name, places))) not in self._delays:
                self._delays[key] = self._unit_delay(self._ideal[index], group, places)
            total += self._delays[key]
        if (yards := (index, tuple(starts))) not in self._delays:
            self._delays[yards] = self._crew_delay(self._ideal[index], starts)
        return total + self._delays[yards]

    def _unit_delay(self, ideal: Outcome, group: Group, places: Sequence[int]) -> float:
        assert group.fleet
        case, kw = self._case, group.fleet.unit_kva * group.fleet.power_factor
        needs = [(site, period) for fleet, site, period in ideal.units if fleet == group.name]
        late_h = np.zeros((len(places), len(needs)))
        for column, (site, period) in enumerate(needs):
            for row, place in enumerate(places):
                hours = group.depots[place].arrival_h.get(site, case.periods * case.period_h)
                late_h[row, column] = max(first_period(case, hours) - period, 0) * case.period_h
        buses = [case.bus_by_name[site] for site, _ in needs]
        per_h = [min(b.p_kw, kw) * (b.shed_per_kwh - self._price) + kw * self._price for b in buses]
        return _matched(late_h, per_h)

    def _crew_delay(self, ideal: Outcome, starts: Sequence[str]) -> float:
        case, crews = self._case, [group for group in self._space.groups if group.crew]
        late_h = np.zeros((len(starts), len(ideal.repairs)))
        for column, job in enumerate(work_place(case, branch) for branch in ideal.repairs):
            soonest = min(travel_h(case, yard, job) for crew in crews for yard in crew.places)
            late_h[:, column] = [travel_h(case, at, job) - soonest for at in starts]
        return _matched(late_h, [ideal.dark_per_h / len(ideal.repairs) for _ in ideal.repairs])


def _matched(late_h: np.ndarray, per_h: Sequence[float]) -> float:
    """The least cost of giving each need (a column) its own member (a row)."""
    costs = late_h * np.array(per_h)
    return float(costs[linear_sum_assignment(costs)].sum())
