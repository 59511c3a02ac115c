"""Between a fleet's moves and the trips that a plan lists."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence, Set
from dataclasses import dataclass, field

from stochres.case.event import first_period
from stochres.case.types import Case, Fleet
from stochres.plan.types import MegTrip
from stochres.resources.fleets.groups import Group, Move, drive_between, trips_of
from stochres.resources.fleets.planning import decision_key, moves_in

Route = tuple[Move, ...]  # of one unit


def routes_chosen(group: Group, chosen: Set[Hashable]) -> list[Route]:
    """Each move goes to the unit that has stood longest at its origin."""
    routes = [[group.home] for _ in range(group.units)] if group.home else []
    moves = group.among(moves_in(chosen))
    for move in sorted(moves, key=lambda each: (each.origin is not None, each.trip)):
        for _ in (n for n in range(group.most(move)) if decision_key(group, move, n) in chosen):
            if move.origin is None:
                routes.append([move])
            else:
                there = (r for r in routes if (r[-1].trip + 1, r[-1].site) == move[:2])
                min(there, key=lambda route: route[-1].first).append(move)
    return [tuple(route) for route in routes]


def trips_on(fleet: str, depot: str, route: Route, units: int) -> Iterator[MegTrip]:
    for move, following in zip(route, (*route[1:], None), strict=True):
        if not (following and following.leaves == 0):
            yield MegTrip(
                fleet=fleet,
                depot=depot,
                origin=move.origin if move.leaves else None,
                bus=move.site,
                units=units,
                arrival_h=move.arrival_h,
                first_period=move.first,
                last_period=following.leaves - 1 if following else None,
            )


@dataclass(eq=False)
class _Unit:
    group: Group
    moves: list[Move] = field(default_factory=list)
    leaves: int | None = None  # the period at whose start the plan takes it from its last site


class Itineraries:
    """A plan's trips of one fleet, followed unit by unit. `broken` says what cannot be."""

    def __init__(self, case: Case, fleet: Fleet, groups: Sequence[Group], trips: Sequence[MegTrip]):
        self._case, self._fleet = case, fleet
        self._units = [_Unit(group) for group in groups for _ in range(group.units)]
        self._groups = groups
        self.broken: list[str] = []
        # Units that stay at home claim their places before those that leave it at once.
        ats = {depot.name: depot.at for depot in fleet.depots}
        waiting = sorted(trips, key=lambda t: (t.origin is not None, t.bus != ats.get(t.depot)))
        while waiting:
            ready = next((trip for trip in waiting if self._is_ready(trip)), waiting[0])
            waiting.remove(ready)
            if fault := self._follow(ready):
                self.broken.append(fault)
        for unit in self._units:
            if unit.leaves is not None and unit.leaves < case.periods and not self.broken:
                site = unit.moves[-1].site
                self.broken.append(f"units leave bus {site}, but no trip starts from there")
            if not unit.moves and unit.group.home:
                unit.moves.append(unit.group.home)
        self.broken += self._crowded()

    def routes(self) -> dict[Group, list[Route]]:
        """Like units take their routes in the order that the model asks for."""
        alike: dict[object, list[_Unit]] = {}
        for unit in self._units:
            alike.setdefault((unit.group.depot.name, unit.group.home), []).append(unit)
        routes: dict[Group, list[Route]] = {group: [] for group in self._groups}
        for units in alike.values():
            group = units[0].group
            moves = group.among(move for unit in units for move in unit.moves)
            rank = {move: n for n, move in enumerate(moves) if group.is_first(move)}
            own = [tuple(unit.moves) for unit in units]
            own.sort(
                key=lambda route: next((rank[m] for m in route if m in rank), len(group.moves))
            )
            for unit, route in zip(units, own, strict=True):
                routes[unit.group].append(route)
        return routes

    def decisions(self) -> Iterator[Hashable]:
        for group, routes in self.routes().items():
            counts = Counter(move for route in routes for move in route if move is not group.home)
            for move, count in counts.items():
                yield from (decision_key(group, move, unit) for unit in range(count))

    def _is_ready(self, trip: MegTrip) -> bool:
        return sum(bool(self._move(unit, trip)) for unit in self._units) >= trip.units

    def _follow(self, trip: MegTrip) -> str | None:
        able = [(unit, move) for unit in self._units if (move := self._move(unit, trip))]
        if not 0 <= trip.units <= len(able):
            return self._why_not(trip, len(able))
        # Those that stand at a site are the last to be sent away from it.
        stays_home = trip.origin is None and able and trip.bus == able[0][0].group.depot.at
        able.sort(key=lambda pair: (pair[0].group.home is None) == bool(stays_home))
        for unit, move in able[: trip.units]:
            if (
                trip.arrival_h is not None
                and trip.arrival_h < move.arrival_h - 1e-6
                and move.origin
            ):
                return self._too_early(trip, move.arrival_h)
            if trip.last_period is not None and trip.last_period < move.first:
                return (
                    f"units leave bus {trip.bus} before period {move.first}, in which they arrive"
                )
            if not unit.moves and unit.group.home and move is not unit.group.home:
                unit.moves.append(unit.group.home)
            unit.moves.append(move)
            unit.leaves = None if trip.last_period is None else trip.last_period + 1
        return None

    def _move(self, unit: _Unit, trip: MegTrip) -> Move | None:
        """The move by which this unit makes the trip, if it can."""
        group, depot = unit.group, unit.group.depot
        if depot.name != trip.depot or trip.bus not in self._fleet.sites:
            return None
        origin: str | None
        if trip.origin is not None:
            if not unit.moves or unit.moves[-1].site != trip.origin or unit.leaves is None:
                return None
            number, origin, leaves = unit.moves[-1].trip + 1, trip.origin, unit.leaves
        elif unit.moves or trip.bus not in depot.arrival_h:
            return None
        elif (home := group.home) and home.site == trip.bus:
            return home if trip.first_period in (None, home.first) else None
        else:
            number, origin, leaves = int(trip.bus != depot.at), home.site if home else None, 0
        first = trip.first_period
        if first is None:
            if (hour := self._arrival_h(unit, trip)) is None:
                return None
            first = first_period(self._case, hour if origin else max(hour, trip.arrival_h or 0))
        place = group.places.get((number, origin, leaves, trip.bus, first))
        return None if place is None else group.moves[place]

    def _arrival_h(self, unit: _Unit, trip: MegTrip) -> float | None:
        depot = unit.group.depot
        if trip.origin is None:
            return depot.arrival_h[trip.bus]
        number = unit.moves[-1].trip + 1
        if unit.leaves is None or number > trips_of(self._fleet, depot):
            return None
        drive = drive_between(self._case, depot, number, trip.origin, trip.bus)
        return unit.leaves * self._case.period_h + drive

    def _why_not(self, trip: MegTrip, able: int) -> str:
        depot = next((each for each in self._fleet.depots if each.name == trip.depot), None)
        if depot is None:
            return f"it has no depot {trip.depot}"
        if trip.units < 0:
            return f"{trip.units} units cannot go to bus {trip.bus}"
        if not self._fleet.sites.get(trip.bus) or not (trip.origin or trip.bus in depot.arrival_h):
            return f"bus {trip.bus} is not a site that depot {depot.name} can reach"
        own = [unit for unit in self._units if unit.group.depot is depot]
        if trip.origin is None:
            there = [unit for unit in own if not unit.moves]
            if len(there) < trip.units:
                return f"depot {depot.name} sends more units than the {len(own)} that it can"
        else:
            there = [u for u in own if u.leaves is not None and u.moves[-1].site == trip.origin]
            if len(there) < trip.units:
                return f"more units leave bus {trip.origin} than have ended a stay there"
            if not self._case.travel:
                return "units move between sites only in a case with [travel]"
        hours = [hour for unit in there if (hour := self._arrival_h(unit, trip)) is not None]
        if len(hours) < trip.units or not trips_of(self._fleet, depot):
            return f"the units that go to bus {trip.bus} have no trip left"
        return self._too_early(trip, max(hours) if able else min(hours))

    def _too_early(self, trip: MegTrip, hour: float) -> str:
        if (first := first_period(self._case, hour)) >= self._case.periods:
            return f"units reach bus {trip.bus} after {hour:g} h, too late for the last period"
        return f"units reach bus {trip.bus} after {hour:g} h, and so work from period {first}"

    def _crowded(self) -> Iterator[str]:
        present = Counter[tuple[str, int]]()
        for unit in self._units:
            ends = [*(move.leaves for move in unit.moves[1:]), self._case.periods]
            for move, end in zip(unit.moves, ends, strict=False):
                present.update((move.site, t) for t in range(move.first, end))
        for site, room in self._fleet.sites.items():
            if (most := max(present[site, t] for t in range(self._case.periods))) > room:
                yield f"site {site} gets {most} units, but has room for {room}"
