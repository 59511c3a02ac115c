"""Where each mobile unit is, and where it could be in time."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from stochres.case._event import first_period
from stochres.case._travel import travel_h
from stochres.case._types import Case, Depot, Fleet
from stochres.plan._types import MegTrip
from stochres.solve.heuristics._units import Unit, mobile_unit


class Stay(NamedTuple):
    bus: int
    arrival_h: float
    first: int
    spare_from: int | None = None  # the period from which the plan does without it here


Stays = tuple[tuple[Stay, ...], ...]  # by unit, in order of time


def first_stays(stays: Stays) -> Stays:
    """Each unit stays for good where it first works."""
    kept = (own[: 2 if own and own[0].spare_from == 0 else 1] for own in stays)
    return tuple((*own[:-1], own[-1]._replace(spare_from=None)) if own else () for own in kept)


@dataclass(frozen=True, eq=False)
class Vehicle:
    fleet: Fleet
    depot: Depot
    unit: Unit

    @property
    def trips(self) -> int:
        return self.fleet.trips if self.depot.trips is None else self.depot.trips


class Mobile:
    def __init__(
        self,
        case: Case,
        index: Mapping[str, int],
        base_kva: float,
        limit: int | None,
        fed: Container[str],
    ) -> None:
        """`index` holds the buses that can be served; `limit` caps each depot's units.

        A unit that starts at a site counts as needed there if the site is `fed`.
        """
        self._case = case
        self.vehicles = [
            Vehicle(fleet, depot, mobile_unit(case, fleet, depot, base_kva))
            for fleet in case.all_fleets
            for depot in fleet.depots
            for _ in range(min(depot.units, depot.units if limit is None else limit))
        ]
        self.sites = {
            index[site]: site
            for vehicle in self.vehicles
            for site, room in vehicle.fleet.sites.items()
            if room and site in index
        }
        self.arrivals = {
            first_period(case, hour)
            for vehicle in self.vehicles
            for hour in vehicle.depot.arrival_h.values()
        }
        self.can_move_on = bool(case.travel) and any(
            each.trips + (each.depot.at in each.fleet.sites) > 1 for each in self.vehicles
        )
        self.at_start: Stays = ((),) * len(self.vehicles)
        for number, vehicle in enumerate(self.vehicles):
            depot, stays = vehicle.depot, self.at_start
            if (
                depot.at in vehicle.fleet.sites
                and depot.at in index
                and depot.at in depot.arrival_h
            ):
                first = first_period(case, hour := depot.arrival_h[depot.at])
                spare = first + 1 if first else None if depot.at in fed else 0
                stay = Stay(index[depot.at], hour, first, spare)
                if stay.bus in self.sites and self._has_room(vehicle.fleet, stays, stay):
                    self.at_start = (*stays[:number], (stay,), *stays[number + 1 :])

    def options(self, stays: Stays, bus: int, period: int) -> Iterator[tuple[int, Stays]]:
        """Each way to have one more unit at work at a site by this period: the unit, and where
        all are then. Of like units in one depot only the first is named."""
        site, seen = self.sites[bus], set()
        for number, (vehicle, own) in enumerate(zip(self.vehicles, stays, strict=True)):
            if site not in vehicle.fleet.sites or (own and own[-1].spare_from is None):
                continue
            if own and own[-1].bus == bus:
                route = (*own[:-1], own[-1]._replace(spare_from=None))
            elif (id(vehicle.depot), own) not in seen and (stay := self._drive(vehicle, own, bus)):
                seen.add((id(vehicle.depot), own))
                if not self._has_room(vehicle.fleet, stays, stay):
                    continue
                route = (*own, stay)
            else:
                continue
            if route[-1].first <= period:
                yield number, (*stays[:number], route, *stays[number + 1 :])

    def sent_instead(self, stays: Stays, number: int, bus: int) -> Stays | None:
        """With one unit sent from its depot to this site, if it can go there."""
        vehicle = self.vehicles[number]
        if self.sites[bus] not in vehicle.fleet.sites:
            return None
        route = self.at_start[number]
        if route and route[0].bus == bus:
            route = (route[0]._replace(spare_from=None),)
        else:
            route = tuple(home._replace(spare_from=home.first and home.first + 1) for home in route)
            stay = self._drive(vehicle, route, bus)
            if stay is None or stay.first >= self._case.periods:
                return None
            route = (*route, stay)
        moved = (*stays[:number], route, *stays[number + 1 :])
        return moved if self.fit(moved) else None

    def fit(self, stays: Stays) -> bool:
        """Whether the sites have room for all these stays at once."""
        pairs = zip(self.vehicles, stays, strict=True)
        there = Counter(
            (vehicle.fleet.name, stay.bus)
            for vehicle, own in pairs
            for stay in own
            if stay.spare_from != 0
        )
        room = {vehicle.fleet.name: vehicle.fleet.sites for vehicle in self.vehicles}
        return all(n <= room[fleet][self.sites[bus]] for (fleet, bus), n in there.items())

    def trips(self, stays: Stays) -> tuple[MegTrip, ...]:
        found = Counter[MegTrip]()
        for vehicle, own in zip(self.vehicles, stays, strict=True):
            for number, stay in enumerate(own):
                leaves = None if number == len(own) - 1 else stay.spare_from
                if leaves == 0:
                    continue
                moved = number and own[number - 1].spare_from
                trip = MegTrip(
                    fleet=None if vehicle.fleet is self._case.fleet else vehicle.fleet.name,
                    depot=vehicle.depot.name,
                    origin=self.sites[own[number - 1].bus] if moved else None,
                    bus=self.sites[stay.bus],
                    arrival_h=round(stay.arrival_h, 9),
                    first_period=stay.first,
                    last_period=None if leaves is None else leaves - 1,
                )
                found[trip] += 1
        return tuple(replace(trip, units=units) for trip, units in found.items())

    def stays(self, trips: Iterable[MegTrip]) -> Stays:
        """The reverse of `trips`."""
        found: list[list[Stay]] = [[] for _ in self.vehicles]
        buses = {site: bus for bus, site in self.sites.items()}
        for trip in sorted(trips, key=lambda trip: trip.first_period or 0):
            spare = None if trip.last_period is None else trip.last_period + 1
            able = [
                own
                for vehicle, own in zip(self.vehicles, found, strict=True)
                if (vehicle.fleet.name, vehicle.depot.name) == (trip.fleet or "meg", trip.depot)
                and (self.sites[own[-1].bus] if own else None) == trip.origin
                and not (own and own[-1].spare_from is None)
            ]
            able.sort(key=lambda own: (own[-1].spare_from or 0) if own else 0)
            for own in able[: trip.units] if trip.bus in buses else ():
                own.append(
                    Stay(buses[trip.bus], trip.arrival_h or 0, trip.first_period or 0, spare)
                )
        # A unit that starts at a site stays there if the plan does not list it.
        return tuple(tuple(own) or home for own, home in zip(found, self.at_start, strict=True))

    def _drive(self, vehicle: Vehicle, own: tuple[Stay, ...], bus: int) -> Stay | None:
        site, case, depot = self.sites[bus], self._case, vehicle.depot
        if not own or own[-1].spare_from == 0:
            arrival = depot.arrival_h.get(site) if vehicle.trips or site == depot.at else None
        elif case.travel and len(own) - (self.sites[own[0].bus] == depot.at) < vehicle.trips:
            leaves = (own[-1].spare_from or 0) * case.period_h
            drive = travel_h(case, self.sites[own[-1].bus], site)
            arrival = leaves + drive + depot.connect_h.get(site, 0.0)
        else:
            arrival = None
        return None if arrival is None else Stay(bus, arrival, first_period(case, arrival))

    def _has_room(self, fleet: Fleet, stays: Stays, new: Stay) -> bool:
        there = sum(
            stay is own[-1] or (stay.spare_from or 0) > new.first
            for vehicle, own in zip(self.vehicles, stays, strict=True)
            if vehicle.fleet is fleet
            for stay in own
            if stay.bus == new.bus
        )
        return there < fleet.sites[self.sites[new.bus]]
