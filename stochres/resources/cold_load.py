"""Cold-load pickup: a load that was cut off draws more for a while after it is restored."""

import math
from collections.abc import Hashable, Set

from stochres.case.event import aftermath, first_period
from stochres.case.types import Case, ColdLoad
from stochres.model.component import BuiltIn, Component
from stochres.model.operation import Operation
from stochres.model.planning import Planning
from stochres.model.rows import Term
from stochres.model.tables import ColdLoads, Tables
from stochres.plan.types import Plan


def components(case: Case, options: object) -> list[Component]:
    cold = case.cold_load
    return [ColdLoadPickup(case, cold)] if cold and cold.factor > 1 and cold.hours else []


class ColdLoadPickup(BuiltIn):
    """cold = served − warm, where a load is warm once it has been served for `hours` on end."""

    name = "cold_load"
    may_idle = True  # while no load is cold

    def __init__(self, case: Case, cold: ColdLoad) -> None:
        start = aftermath(case)
        left_h = case.state.cold_h if case.state else {}
        self._extra, self._span = cold.factor - 1, first_period(case, cold.hours)
        self._droppable = start.droppable
        # By load: the first period in which it can be warm.
        self._warm_from = {
            bus.name: first_period(case, left_h.get(bus.name, 0))
            if bus.name in start.fed
            else self._span
            for bus in case.buses
            if (bus.p_kw or bus.q_kvar)
            and bus.name not in start.faulted_buses
            and (bus.name not in start.in_service or left_h.get(bus.name))
        }
        # The loads of a zone are served together, so its first bus stands for them all.
        self._first_of = {bus: zone[0] for zone in start.zones for bus in zone}

    def plan(self, first: Planning) -> None:
        defined: set[Hashable] = set()
        for bus in self._warm_from:
            cold = (
                first.served(bus, t) - self._warm(first, bus, t, defined) for t in first.periods
            )
            first.signal(bus, list(cold))

    def operate(self, point: Operation) -> None:
        for bus in self._warm_from:
            kw, kvar = point.demand(bus, signal=bus)
            load = point.case.bus_by_name[bus]
            kva = self._extra * math.hypot(load.p_kw, load.q_kvar)
            point.draw(bus, self._extra * kw, self._extra * kvar, kva=kva)

    def tabulate(self, tables: Tables) -> None:
        tables.cold_load = ColdLoads(self._extra, self._span, self._warm_from)

    def decisions_in(self, case: Case, plan: Plan) -> Set[Hashable]:
        served = [set(period.served) for period in plan.periods]
        return {
            ("warm", self._first_of[bus], t)
            for bus, start in self._warm_from.items()
            if bus in self._droppable
            for t in range(start, case.periods)
            if all(bus in served[earlier] for earlier in self._run_up(t))
        }

    def _warm(self, first: Planning, bus: str, period: int, defined: set[Hashable]) -> Term:
        if period < self._warm_from[bus]:
            return 0
        served = [first.served(bus, t) for t in self._run_up(period)]
        if bus not in self._droppable:  # it stays served, so the earliest period decides
            return served[0]
        key = "warm", self._first_of[bus], period
        warm = first.decision(key)
        if key not in defined:
            defined.add(key)
            for each in served:
                first.require(warm <= each)
            first.require(warm >= sum(served) - len(served) + 1)
        return warm

    def _run_up(self, period: int) -> range:
        return range(max(period - self._span, 0), period + 1)
