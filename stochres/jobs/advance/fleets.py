"""Where the mobile units stand. Those that have left their depot become depots of their own."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from stochres.case.event import first_period
from stochres.case.state import FLEETS, depot_stock, opening_level
from stochres.case.types import Case, Depot, Fleet, Level
from stochres.jobs.advance.done import Done
from stochres.jobs.advance.levels import Levels
from stochres.jobs.advance.now import Now
from stochres.plan.types import MegTrip, Plan
from stochres.resources.fleets.groups import (
    Group,
    Move,
    drive_between,
    groups_of,
    trips_of,
    unit_kwh,
)
from stochres.resources.fleets.routes import Itineraries, Route, trips_on


class FleetLeft(NamedTuple):
    fleet: Fleet
    trips: list[MegTrip]  # the rest of the old plan's
    levels: dict[str, Level]  # of each unit, by depot, where it depends on the scenario


def fleet_left(
    now: Now, done: Done, fleet: Fleet, plan: Plan, levels: Levels, limit: int | None
) -> FleetLeft:
    case, size = now.case, unit_kwh(fleet)
    own = [trip for trip in plan.meg if (trip.fleet or "meg") == fleet.name]
    routes = Itineraries(case, fleet, groups_of(case, fleet, limit), own).routes()
    depots, trips, kwh = [], list[MegTrip](), dict[str, Level]()

    def add(depot: Depot, level: Level | None) -> None:
        if size is None or level is None or now.is_due(fleet.refuel_h) or level == size:
            level = None
        if isinstance(level, dict):
            kwh[depot_stock(fleet, depot)] = level
        depots.append(replace(depot, left_kwh=None if isinstance(level, dict) else level))

    taken = {*case.bus_by_name, *(d.name for each in case.all_fleets for d in each.depots)}
    for depot in fleet.depots:
        if not _is_needed(case, depot, routes):
            taken.discard(depot.name)
    for depot in fleet.depots:
        for route, groups in _by_route(depot, routes).items():
            standing, ahead = _standing(now, done, fleet, depot, route)
            name = _name(depot, str(standing.at), taken)
            keys = [(FLEETS, group.key) for group in groups]
            add(replace(standing, name=name, units=len(groups)), levels.mean(keys, size))
            trips += trips_on(fleet.name, name, ahead, len(groups))
    # Last, so that units which are connected at a site keep their room there.
    for depot in (each for each in fleet.depots if _is_needed(case, each, routes)):
        refilled = any(map(now.is_past, fleet.refuel_h))
        level = opening_level(case, FLEETS, depot_stock(fleet, depot))
        level = level if depot.left_kwh is None else depot.left_kwh
        add(_waiting(now, depot, _idle(depot, routes)), None if refilled else level)
    changed = replace(fleet, depots=tuple(depots), refuel_h=now.coming(fleet.refuel_h))
    return FleetLeft(changed, trips, kwh)


_Routes = Mapping[Group, list[Route]]


def _by_route(depot: Depot, routes: _Routes) -> dict[Route, list[Group]]:
    """The group of each unit that has set out. Units on one route can share their fuel evenly."""
    found = defaultdict(list)
    for group in (group for group in routes if group.depot is depot):
        for route in filter(None, routes[group]):
            found[route].append(group)
    return found


def _idle(depot: Depot, routes: _Routes) -> int:
    return depot.units - sum(map(len, _by_route(depot, routes).values()))


def _is_needed(case: Case, depot: Depot, routes: _Routes) -> bool:
    places = (
        *(crew.at for crew in (case.repair.crews if case.repair else ())),
        *case.prepare.yards,
    )
    return bool(_idle(depot, routes)) or depot.name in places


def _waiting(now: Now, depot: Depot, units: int) -> Depot:
    if depot.due_h is None:
        return replace(depot, units=units)
    passed = depot.due_h - now.until(depot.due_h)
    arrival_h = {site: round(hour - passed, 9) for site, hour in depot.arrival_h.items()}
    return replace(depot, units=units, due_h=now.until(depot.due_h), arrival_h=arrival_h)


def _standing(
    now: Now, done: Done, fleet: Fleet, depot: Depot, route: Route
) -> tuple[Depot, Route]:
    """A depot at the site that these units have reached or are bound for, and their way on."""
    begun = [move for move in route if move.leaves < now.begun]
    move, case = begun[-1], now.case
    was_connected = not move.trip and depot.due_h is None and not move.first
    due_h, place = now.until(move.arrival_h), (fleet.name, move.site)
    has_been = done.connected_h.get(place, -1.0) > move.arrival_h - 1e-6
    is_connected = (was_connected or has_been) and place not in done.released
    trips = trips_of(fleet, depot) - move.trip if case.travel else 0
    others = fleet.sites if move.trip else depot.arrival_h
    arrival_h = {
        site: round(due_h + drive_between(case, depot, move.trip + 1, move.site, site), 9)
        for site in (others if trips else ())
        if site != move.site
    }
    standing = Depot(
        depot.name,
        depot.units,
        arrival_h | {move.site: due_h},
        move.site,
        depot.connect_h if trips else {},
        due_h=None if is_connected else due_h,
        trips=trips,
    )
    here = Move(0, None, 0, move.site, first_period(case, due_h), due_h)
    ahead = (
        later._replace(
            leaves=later.leaves - now.period,
            first=later.first - now.period,
            arrival_h=round(later.arrival_h - now.period * case.period_h, 9),
        )
        for later in route[len(begun) :]
    )
    return standing, (here, *ahead)


def _name(depot: Depot, site: str, taken: set[str]) -> str:
    """Such as `yard at 7`."""
    base = re.sub(rf" at {re.escape(depot.at or '')}( \(\d+\))?$", "", depot.name)
    name = next(name for name in _numbered(f"{base} at {site}") if name not in taken)
    taken.add(name)
    return name


def _numbered(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name} ({number})" for number in count(2))
