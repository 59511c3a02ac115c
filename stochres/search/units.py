"""The units' tables, and the way between their trips and a plan's."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from stochres.base.kernels import Table, table, table_of
from stochres.case.event import first_period
from stochres.case.state import lowest
from stochres.model.problem import Problem
from stochres.model.tables import Supplier, Tables
from stochres.network.build import Nodes
from stochres.plan.running import Burner, mobile_label
from stochres.plan.types import MegTrip
from stochres.search.points import Lessons
from stochres.search.tables import AWAY, SITE, TANK, TRIP, UNIT

_NO_LIMIT = 1e9
_HEAVY = 0.85  # of the peak


class Units:
    def __init__(self, problem: Problem, tables: Tables, nodes: Nodes) -> None:
        self._problem, self._nodes, grid = problem, nodes, problem.grid
        self._usable = {grid.names[bus]: node for bus, node in nodes.of_bus.items()}
        self._suppliers = [each for each in tables.suppliers if self._sites_of(each)]
        ways = ((each.fleet, each.itinerary) for each in self._suppliers)
        self._with_spares = {(f.name, way.depot) for f, way in ways if f and way and not way.home}
        self._stages = 1 if problem.static else problem.periods
        self._sites: list[dict[str, Any]] = []
        self._names: list[str] = []  # by site: its bus
        self._drives: list[int] = []
        self._first_sites: dict[object, int] = {}  # like units share their sites
        self._places: dict[object, int] = {}
        self._units = table_of(UNIT, [self._unit(each) for each in self._suppliers])
        keys = np.random.default_rng(3)
        self._units["key"] = keys.integers(2**30, 2**31, size=len(self._units))
        self._site_table = table_of(SITE, self._sites)
        self._site_table["key"] = keys.integers(2**30, 2**31, size=len(self._sites))
        self.most_cost = float(self._units["price"] @ self._units["p"]) * problem.periods

    def tables(self, lessons: Lessons) -> tuple[Table, ...]:
        """The instance's `units`, `mobile`, `sites`, `drives` and `tanks`."""
        mobile = np.flatnonzero(self._units["trips"] * lessons.trips)
        tanks = np.array([list(self._tanks(each)) for each in self._suppliers], TANK)
        tanks["energy"] *= lessons.stocks
        tanks = tanks.reshape(len(self._units), self._stages)
        return self._units, mobile, self._site_table, np.array(self._drives, np.int64), tanks

    def trips_in(self, listed: Iterable[MegTrip]) -> Table:
        """Those that the units cannot make are left out."""
        trips = table(TRIP, (len(self._units), self._units["trips"].max(initial=1)), site=AWAY)
        made, free = Counter[int](), dict[int, tuple[str, int]]()  # where and when each can leave
        placed: set[int] = set()
        for trip in sorted(listed, key=lambda each: each.first_period or 0):
            able = (n for n in range(len(self._units)) if self._makes(n, trip, placed, free))
            for number, _ in zip(list(able), range(trip.units), strict=False):
                unit, leaves = self._units[number], free.pop(number, ("", 0))[1]
                site = self._names.index(trip.bus, unit["first_site"])
                if (trip.origin or site != unit["home"]) and made[number] < unit["trips"]:
                    trips[number, made[number]] = site, leaves
                    made[number] += 1
                placed.add(number)
                if trip.last_period is not None:
                    free[number] = trip.bus, trip.last_period + 1
        return trips

    def plan_trips(self, trips: Table) -> tuple[MegTrip, ...]:
        found = Counter(
            each for n, own in enumerate(trips.tolist()) for each in self._route(n, own)
        )
        return tuple(replace(trip, units=units) for trip, units in found.items())

    def burners(self, outputs: Table) -> list[list[Burner]]:
        """By stage."""
        own, found = [n for n, unit in enumerate(self._units) if unit["burns"]], []
        sites, since = outputs["site"].tolist(), dict.fromkeys(own, 0)
        for stage in range(self._stages):
            since |= {n: stage for n in own if stage and sites[n][stage] != sites[n][stage - 1]}
            places, units = Counter[tuple[str, str]](), list[Burner]()
            for n in sorted((n for n in own if sites[n][stage] != AWAY), key=since.__getitem__):
                bus, unit = self._names[sites[n][stage]], self._suppliers[n]
                label = str(unit.label)
                if unit.fleet:
                    label = mobile_label(unit.fleet.name, bus, places[unit.fleet.name, bus])
                    places[unit.fleet.name, bus] += 1
                units.append((bus, label, bool(outputs["p"][n, stage] > 0)))
            found.append(units)
        return found

    def _makes(
        self, number: int, trip: MegTrip, placed: set[int], free: dict[int, tuple[str, int]]
    ) -> bool:
        own = self._suppliers[number]
        if not (own.fleet and own.itinerary and trip.bus in self._sites_of(own)):
            return False
        is_there = (
            free.get(number, ("",))[0] == trip.origin if trip.origin else number not in placed
        )
        return is_there and (own.fleet.name, own.itinerary.depot) == (
            trip.fleet or "meg",
            trip.depot,
        )

    def _route(self, number: int, trips: list[tuple[int, int]]) -> Iterator[MegTrip]:
        case, own = self._problem.case, self._suppliers[number]
        if not (own.fleet and (way := own.itinerary)):
            return
        # Each stay's bus, the hour of its arrival, and the period in which the unit set out.
        stays = [(*way.home, 0)] if way.home else []
        for which, (site, leaves) in enumerate(each for each in trips if each[0] != AWAY):
            bus = self._names[site]
            drive = way.drive_h(stays[-1][0], bus) if which and way.drive_h else way.first_h[bus]
            stays.append((bus, round(leaves * case.period_h + drive, 9), leaves))
        for place, (bus, hour, leaves) in enumerate(stays):
            until = stays[place + 1][2] if place + 1 < len(stays) else None
            if until != 0:
                yield MegTrip(
                    fleet=own.fleet.name,
                    depot=way.depot,
                    origin=stays[place - 1][0] if leaves else None,
                    bus=bus,
                    arrival_h=hour,
                    first_period=first_period(case, hour),
                    last_period=None if until is None else until - 1,
                )

    def _sites_of(self, own: Supplier) -> dict[str, int]:
        """Each with its room."""
        rooms = own.fleet.sites if own.fleet else {own.bus or "": 1}
        return {bus: room for bus, room in rooms.items() if room and bus in self._usable}

    def _unit(self, own: Supplier) -> dict[str, Any]:
        problem, way, sites = self._problem, own.itinerary, list(self._sites_of(own))
        base, like = (
            problem.grid.base_kva,
            way and own.fleet and (own.fleet.name, way.depot, way.home),
        )
        if not like or like not in self._first_sites:
            self._first_sites[like] = len(self._sites)
            self._add_sites(own)
        first, home, hour = self._first_sites[like], 0, 0.0
        if way:
            home = sites.index(way.home[0]) if way.home and way.home[0] in sites else AWAY
            hour = way.home[1] if way.home else 0.0
        # A plan's trips are read as those of a depot's spare units first, so this one must stay.
        stays = way and own.fleet and way.home and (own.fleet.name, way.depot) in self._with_spares
        return {
            "first_site": first,
            "stop_site": first + len(sites),
            "trips": way.trips if way and not stays else 0,
            "home": AWAY if home == AWAY else first + home,
            "home_from": first_period(problem.case, hour),
            "earliest": way.leaves.start if way else 0,
            "latest": max(way.leaves.stop - 1, way.leaves.start) if way else 0,
            "p": own.kw / base,
            "q": own.kvar / base,
            "kva": min(own.kva / base, _NO_LIMIT),
            "q_per_p": min(own.kvar_per_kw, _NO_LIMIT**2),
            "price": own.price * problem.kwh,
            "leads": own.black_start,
            "limited": own.stock is not None,
            "burns": own.idle_share is not None,
            "idle": (own.idle_share or 0.0) * own.kw / base,
            "slope": max(1 - (own.idle_share or 0.0), 1 / _NO_LIMIT),
            "least": own.min_load * own.kw / base,
        }

    def _add_sites(self, own: Supplier) -> None:
        nodes, way, sites = self._nodes, own.itinerary, self._sites_of(own)
        for bus, room in sites.items():
            node, key = self._usable[bus], (own.fleet.name, bus) if own.fleet else len(self._sites)
            self._names.append(bus)
            self._sites.append(
                {
                    "node": node,
                    "zone": nodes.zone[node],
                    "place": self._places.setdefault(key, len(self._places)),
                    "room": room,
                    "arrival": self._stages_for(way.first_h.get(bus) if way else None),
                    "first_drive": len(self._drives),
                    "outlet": nodes.outlet[node],
                }
            )
            if way and way.drive_h and way.trips > 1:
                self._drives += [self._stages_for(way.drive_h(bus, other)) for other in sites]

    def _stages_for(self, hours: float | None) -> int:
        if hours is None:
            return self._stages
        period = first_period(self._problem.case, hours)
        return 0 if self._problem.static and period <= self._first_heavy_period else period

    @cached_property
    def _first_heavy_period(self) -> int:
        """One topology for the day can count on the units that are there by then."""
        load = self._problem.net_load.max(axis=0)
        return int(np.argmax(load >= _HEAVY * load.max()))

    def _tanks(self, own: Supplier) -> Iterator[tuple[int, int, float]]:
        problem, stock = self._problem, own.stock
        refills = {t for t in stock.refills if t < self._stages} if stock else set()
        for start, stop in pairwise(sorted({0, *refills, self._stages})):
            kwh = 0.0
            if stock:
                kwh = (stock.high if start in refills else lowest(stock.initial)) - stock.low
                kwh -= max((stock.final or 0.0) - stock.low, 0.0) * (stop == self._stages)
            energy = min(max(kwh, 0.0) * own.efficiency / problem.kwh, _NO_LIMIT)
            yield from [(start, stop, energy)] * (stop - start)
