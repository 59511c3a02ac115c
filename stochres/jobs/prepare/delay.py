"""What a placement costs a storm, roughly: the load that waits while units and crews drive."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.optimize import linear_sum_assignment

from stochres.case.event import first_period
from stochres.case.travel import travel_h, work_place
from stochres.case.types import Case
from stochres.jobs.prepare.groups import Group, Placement
from stochres.plan.types import Plan


class Delay:
    """One plan shows where the units and crews are needed first."""

    def __init__(self, case: Case, groups: Sequence[Group], plan: Plan) -> None:
        self._case, self._groups = case, groups
        self._sites = [
            (trip.fleet or "meg", trip.bus)
            for trip in plan.meg
            if trip.origin is None
            for _ in range(trip.units)
        ]
        firsts = {job.crew: job.branch for job in reversed(plan.repairs)}
        self._jobs = [work_place(case, fault) for fault in firsts.values()]
        served, kw = set(plan.periods[0].served), sum(bus.p_kw for bus in case.buses)
        self._price = sum(bus.p_kw * bus.shed_per_kwh for bus in case.buses) / (kw or 1)
        self._dark_per_h = sum(b.p_kw * b.shed_per_kwh for b in case.buses if b.name not in served)
        self._of_units, self._of_crews = cache(self._units), cache(self._crews)

    def __call__(self, placement: Placement) -> float:
        pairs = list(zip(self._groups, placement, strict=True))
        starts = tuple(group.places[places[0]] for group, places in pairs if group.crew)
        units = (self._of_units(n, places) for n, (g, places) in enumerate(pairs) if g.fleet)
        return sum(units) + self._of_crews(starts)

    def _units(self, number: int, places: tuple[int, ...]) -> float:
        case, group = self._case, self._groups[number]
        assert group.fleet
        kw, never = group.fleet.unit_kva * group.fleet.power_factor, case.periods * case.period_h
        sites = [site for fleet, site in self._sites if fleet == group.name]
        late_h = [
            [
                first_period(case, group.depots[place].arrival_h.get(site, never)) * case.period_h
                for site in sites
            ]
            for place in places
        ]
        buses = map(case.bus_by_name.__getitem__, sites)
        per_h = [min(b.p_kw, kw) * (b.shed_per_kwh - self._price) + kw * self._price for b in buses]
        return _matched(late_h, per_h)

    def _crews(self, starts: tuple[str, ...]) -> float:
        late_h = [[travel_h(self._case, at, job) for job in self._jobs] for at in starts]
        return _matched(late_h, [self._dark_per_h / len(self._jobs) for _ in self._jobs])


def _matched(late_h: list[list[float]], per_h: Sequence[float]) -> float:
    """The least cost of giving each need (a column) its own member (a row)."""
    costs = np.reshape(late_h, (len(late_h), len(per_h))) * np.array(per_h)
    return float(costs[linear_sum_assignment(costs)].sum())
