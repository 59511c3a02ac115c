"""The component that holds every fleet but a plain `[meg]`."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Set
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

from stochres.case.state import FLEETS, depot_stock, opening_level
from stochres.case.types import Case, Fleet, Level
from stochres.model.component import BuiltIn, Component, Stock
from stochres.model.operation import Operation
from stochres.model.planning import Planning
from stochres.model.problem import Problem
from stochres.model.rows import Term
from stochres.model.tables import Itinerary, Tables
from stochres.plan.running import with_units
from stochres.plan.trips import is_plain
from stochres.plan.types import Order, Plan
from stochres.resources.fleets.groups import Group, drive_between, groups_of, trips_of, unit_kwh
from stochres.resources.fleets.operation import most_at, operate_site
from stochres.resources.fleets.planning import Presence, plan_fleet
from stochres.resources.fleets.routes import Itineraries, routes_chosen, trips_on
from stochres.resources.fleets.running import burners, plan_running, run_keys
from stochres.resources.fuel import refills, refuel_hours

STATIONED = "stationed"


def components(case: Case, options: Any) -> list[Component]:
    fleets = [f for f in case.all_fleets if not (f is case.fleet and is_plain(f))]
    return [Fleets(case, fleets, options.meg_units)] if fleets else []


def with_free_stock(problem: Problem) -> Problem:
    """Whether a depot has its nth unit is then the decision (STATIONED, fleet, depot, n)."""
    components = [copy(each) if isinstance(each, Fleets) else each for each in problem.components]
    for each in (each for each in components if isinstance(each, Fleets)):
        each.is_stock_free = True
    return replace(problem, components=tuple(components))


class Fleets(BuiltIn):
    name = FLEETS
    may_idle = True
    is_stock_free = False

    def __init__(self, case: Case, fleets: list[Fleet], limit: int | None) -> None:
        self._fleets = [(fleet, groups_of(case, fleet, limit)) for fleet in fleets]
        self._sites = [
            (fleet, site, able)
            for fleet, groups in self._fleets
            for site in fleet.sites
            if (able := [group for group in groups if site in group.sites])
        ]

    def black_starts(self, case: Case) -> Mapping[str, float]:
        return {site: fleet.v for fleet, site, _ in self._sites if fleet.black_start}

    def stationed(self, first: Planning, group: Group) -> Term:
        """How many of a group's units there are. Before a storm, that is a decision."""
        if not self.is_stock_free:
            return group.units
        place, counts = (group.fleet.name, group.depot.name), range(1, group.units + 1)
        return sum(first.decision((STATIONED, *place, group.offset + n)) for n in counts)

    def plan(self, first: Planning) -> None:
        presence: dict[Group, Presence] = {}
        for _, groups in self._fleets:
            if groups:
                presence |= plan_fleet(first, {g: self.stationed(first, g) for g in groups})
        leaders = dict.fromkeys(self.black_starts(first.case), [0] * len(first.periods))
        for fleet, site, groups in self._sites:
            units = [sum(presence[group][site][t] for group in groups) for t in first.periods]
            if unit_kwh(fleet) is not None:
                at_work = [presence[group][site] for group in groups]
                for place, group in enumerate(groups):
                    if fleet.burns_fuel:
                        at_work[place] = plan_running(first, group.key, site, at_work[place], 1)
                    first.signal(("present", group.key, site), at_work[place])
                units = list(map(sum, zip(*at_work, strict=True)))
            elif fleet.burns_fuel:
                units = plan_running(first, fleet.name, site, units, most_at(fleet, site, groups))
            first.signal(("units", fleet.name, site), units)
            if fleet.black_start:
                leaders[site] = [a + b for a, b in zip(leaders[site], units, strict=True)]
        for site, units in leaders.items():
            first.can_lead(site, units)

    def decision_count(self) -> int:
        return sum(len(group.moves) for _, groups in self._fleets for group in groups)

    def stocks(self, case: Case) -> Iterator[Stock]:
        for fleet, groups in self._fleets:
            if (size := unit_kwh(fleet)) is not None:
                periods = refills(case, fleet.refuel_h)
                for number, group in enumerate(groups, start=1):
                    level, title = _opening(case, group, size), _title(group, number)
                    yield Stock(group.key, level, high=size, refills=periods, title=title)

    def operate(self, point: Operation) -> None:
        for fleet, site, groups in self._sites:
            operate_site(point, fleet, site, groups)

    def tabulate(self, tables: Tables) -> None:
        case, stocks = tables.case, {stock.key: stock for stock in self.stocks(tables.case)}
        for fleet, groups in self._fleets:
            efficiency = 1.0 if fleet.kwh is None else fleet.efficiency
            for group in groups:
                itinerary = _itinerary(case, group)
                for number in range(group.units):
                    tables.mobile_unit(fleet, itinerary, label := f"{group.key}+{number}")
                    stock = stocks.get(group.key)
                    tables.draws_on(label, stock, efficiency=efficiency, price=fleet.cost_per_kwh)
                    if fleet.burns_fuel:
                        tables.runs_or_stops(label, fleet.idle_share, fleet.min_load)

    def steps(self, case: Case, plan: Plan) -> Iterator[Order]:
        for fleet, _ in self._fleets:
            in_use = any((trip.fleet or "meg") == fleet.name for trip in plan.meg)
            for hour in refuel_hours(case, fleet.refuel_h) if in_use else ():
                who = f"fleet {fleet.name}"
                text = f"Refuel the units of {who}."
                yield Order(who=who, hour=hour, action="refuel", text=text, fleet=fleet.name)

    def broken_rules(self, case: Case, plan: Plan) -> Iterator[str]:
        for fleet, itineraries in self.itineraries(case, plan):
            yield from (f"fleet {fleet.name}: {fault}" for fault in itineraries.broken)

    def record(self, case: Case, plan: Plan, chosen: Set[Hashable]) -> Plan:
        own = {fleet.name for fleet, _ in self._fleets}
        trips = [trip for trip in plan.meg if (trip.fleet or "meg") not in own]
        for fleet, groups in self._fleets:
            routes = {group: routes_chosen(group, chosen) for group in groups}
            alike = Counter((g.depot.name, route) for g, own in routes.items() for route in own)
            for (depot, route), units in alike.items():
                trips += trips_on(fleet.name, depot, route, units)
            if fleet.burns_fuel:
                plan = with_units(plan, burners(fleet, routes, chosen, case.periods))
        return replace(plan, meg=tuple(trips))

    def decisions_in(self, case: Case, plan: Plan) -> Set[Hashable]:
        chosen: set[Hashable] = set()
        for fleet, itineraries in self.itineraries(case, plan):
            chosen.update(itineraries.decisions())
            chosen.update(run_keys(fleet, itineraries.routes(), plan) if fleet.burns_fuel else ())
        return chosen

    def itineraries(self, case: Case, plan: Plan) -> Iterator[tuple[Fleet, Itineraries]]:
        for fleet, groups in self._fleets:
            trips = [trip for trip in plan.meg if (trip.fleet or "meg") == fleet.name]
            yield fleet, Itineraries(case, fleet, groups, trips)


def _itinerary(case: Case, group: Group) -> Itinerary:
    depot, home, trips = group.depot, group.home, trips_of(group.fleet, group.depot)
    # The depot's own site is taken by the units that stand there.
    first = {site: hours for site, hours in depot.arrival_h.items() if site != depot.at}
    if home:
        first = {site: drive_between(case, depot, 1, home.site, site) for site in first}
    earliest = home.first + 1 if home and depot.due_h else 0
    return Itinerary(
        depot.name,
        trips if case.travel else min(trips, not earliest),
        first,
        home=(home.site, home.arrival_h) if home else None,
        leaves=range(earliest, case.periods) if home and case.travel else range(1),
        drive_h=partial(drive_between, case, depot, 2),
    )


def _title(group: Group, number: int) -> str:
    what = "Fuel" if group.fleet.kwh is None else "Charge"
    start = f"at bus {group.home.site}" if group.home else f"at depot {group.depot.name}"
    return f"{what} of {group.fleet.name} unit {number}, which starts {start}"


def _opening(case: Case, group: Group, size: float) -> Level:
    by_state = opening_level(case, FLEETS, depot_stock(group.fleet, group.depot))
    return next(level for level in (group.depot.left_kwh, by_state, size) if level is not None)
