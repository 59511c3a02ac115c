"""The paper's mobile emergency generators (MEGs): their trips [22-28] and output [29-30]."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Set
from dataclasses import dataclass, replace
from itertools import pairwise

import pyomo.environ as pyo

from stochres.case.event import first_period
from stochres.case.types import Case, Fleet
from stochres.model.grid import Grid
from stochres.model.planning import Planning
from stochres.model.point import Injection, Point, Rating
from stochres.model.rows import Rows
from stochres.model.tables import Itinerary, Tables
from stochres.plan.trips import is_plain
from stochres.plan.types import MegTrip, Plan
from stochres.resources.resource import Resource

MEG = "meg"


@dataclass(frozen=True)
class Trip:
    """A way for MEGs to go from a depot to a site in time to be of use."""

    depot: str
    site: str
    bus: int
    most: int
    first_period: int

    def decisions(self, units: int | None = None) -> list[Hashable]:
        """The keys of those that send this many units; by default, all."""
        return [(self.depot, self.site, n) for n in range(self.most if units is None else units)]


@dataclass(frozen=True)
class Megs:
    """The fleet in per unit."""

    unit_p: float
    q_per_p: float
    stock: dict[str, int]
    room: dict[int, int]  # by bus
    trips: tuple[Trip, ...]

    def most_present(self, bus: int, period: float = math.inf) -> int:
        """The units that could be working at a site by then."""
        in_time = (t.most for t in self.trips if t.bus == bus and t.first_period <= period)
        return min(self.room[bus], sum(in_time))


def megs_of(case: Case, grid: Grid, limit: int | None) -> Megs:
    fleet = case.fleet
    if fleet is None or not is_plain(fleet):
        return Megs(0.0, 0.0, {}, {}, ())
    stock = {d.name: d.units if limit is None else min(d.units, limit) for d in fleet.depots}
    trips = (
        Trip(name, site, bus, min(stock[name], fleet.sites[site]), first_period(case, arrival))
        for name, arrivals in ((depot.name, depot.arrival_h) for depot in fleet.depots)
        for site, arrival in arrivals.items()
        if grid.reachable[grid.zone[bus := grid.index[site]]]
    )
    useful = tuple(trip for trip in trips if trip.most and trip.first_period < case.periods)
    return Megs(
        unit_p=fleet.power_factor * fleet.unit_kva / grid.base_kva,
        q_per_p=math.tan(math.acos(fleet.power_factor)),
        stock=stock,
        room={trip.bus: fleet.sites[trip.site] for trip in useful},
        trips=useful,
    )


class Meg(Resource):
    def __init__(self, fleet: Fleet, limit: int | None) -> None:
        self._fleet, self._limit = fleet, limit

    def supply(self, case: Case) -> Iterable[tuple[str, float]]:
        fleet, stock = self._fleet, sum(depot.units for depot in self._fleet.depots)
        return ((site, min(room, stock) * fleet.unit_kva) for site, room in fleet.sites.items())

    def plan(self, first: Planning) -> None:
        """Units leave in order [23], within each depot's stock [22] and each site's room.

        One binary per unit, not an integer per trip: PH's proximal term is linear only for those.
        """
        megs = megs_of(first.case, first._grid, self._limit)
        sent = {trip: [first.decision(key) for key in trip.decisions()] for trip in megs.trips}
        for units in sent.values():
            for earlier, later in pairwise(units):
                first.require(later <= earlier, "units leave in order")
        for depot, stock in megs.stock.items():
            own = sum(sum(units) for trip, units in sent.items() if trip.depot == depot)
            first.require(own <= stock, f"depot {depot} has {stock} units")
        for bus, room in megs.room.items():
            here = [(trip.first_period, sum(u)) for trip, u in sent.items() if trip.bus == bus]
            first.require(sum(u for _, u in here) <= room, f"a site has room for {room} units")
            # A unit works from its trip's first period on [24-28].
            first.signal(bus, [sum(u for start, u in here if start <= t) for t in first.periods])

    def define(self, point: Point) -> None:
        """P ≤ pf·rating·units present, at a served bus [29], and |Q| ≤ P·tan(acos pf) [30]."""
        block, megs = point.block, megs_of(point.problem.case, point.grid, self._limit)
        block.meg_p = pyo.Var(list(megs.room), within=pyo.NonNegativeReals)
        block.meg_q = pyo.Var(list(megs.room))
        rows = Rows(block, "meg_rating")
        for bus in megs.room:
            p, q, most = block.meg_p[bus], block.meg_q[bus], megs.unit_p * megs.most_present(bus)
            rows.add(p <= megs.unit_p * point.inputs.signal(self._key(bus)))
            rows.add(p <= most * point.served(bus))
            rows.between(-megs.q_per_p * p, q, megs.q_per_p * p)
            q_max = most * megs.q_per_p
            rating = Rating(0, most, -q_max, q_max, math.hypot(most, q_max))
            point.inject(Injection(self.name, bus, p, q, rating))

    def tabulate(self, tables: Tables) -> None:
        fleet = self._fleet
        for depot in fleet.depots:
            units = depot.units if self._limit is None else min(depot.units, self._limit)
            for _ in range(min(units, sum(fleet.sites.values()))):
                tables.mobile_unit(fleet, Itinerary(depot.name, 1, depot.arrival_h))

    def record(self, case: Case, plan: Plan, chosen: Set[Hashable]) -> Plan:
        sent = Counter(key[:2] for key in chosen if isinstance(key, tuple))
        trips = (
            MegTrip(
                depot=depot.name,
                bus=site,
                units=sent[depot.name, site],
                arrival_h=round(arrival, 9),
                first_period=first_period(case, arrival),
            )
            for depot in self._fleet.depots
            for site, arrival in depot.arrival_h.items()
            if sent[depot.name, site]
        )
        return replace(plan, meg=(*plan.meg, *trips))

    def decisions_in(self, case: Case, plan: Plan) -> Set[Hashable]:
        sent = Counter[tuple[str, str]]()
        for trip in (trip for trip in plan.meg if trip.fleet in (None, MEG)):
            sent[trip.depot, trip.bus] += trip.units
        return {(*route, unit) for route, units in sent.items() for unit in range(units)}
