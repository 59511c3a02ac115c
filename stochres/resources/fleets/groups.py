"""A fleet's units in groups that can be pooled, and the moves that are open to each group."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from stochres.case.event import first_period
from stochres.case.travel import drive_h, travel_h
from stochres.case.types import Case, Depot, Fleet


class Move(NamedTuple):
    trip: int  # counted from 1; 0 for units that connect where their depot is
    origin: str | None  # None: they were not connected
    leaves: int  # periods
    site: str
    first: int
    arrival_h: float


@dataclass(frozen=True, eq=False)
class Group:
    """Like units of one depot. A unit with a tank or a battery is a group of its own."""

    fleet: Fleet
    depot: Depot
    offset: int  # the units of its depot that are in earlier groups
    units: int
    home: Move | None  # how they come to be at a site, if no plan has a say in it
    moves: tuple[Move, ...]
    places: Mapping[tuple[object, ...], int]  # in `moves`, by all of a move but its hour

    @property
    def key(self) -> str:
        return f"{self.fleet.name}/{self.depot.name}/{self.offset + 1}"

    @cached_property
    def sites(self) -> set[str]:
        return {move.site for move in (self.home, *self.moves) if move}

    def among(self, moves: Iterable[Move]) -> list[Move]:
        """Those that are open to it, in its own order."""
        places = {self.places[move[:5]] for move in moves if move[:5] in self.places}
        return [self.moves[place] for place in sorted(places)]

    def most(self, move: Move) -> int:
        rooms = (self.fleet.sites[site] for site in (move.origin, move.site) if site)
        return min(self.units, *rooms)

    def is_first(self, move: Move) -> bool:
        return move.origin is None or (self.home is not None and move.trip == 1)


def unit_kwh(fleet: Fleet) -> float | None:
    return fleet.fuel_kwh if fleet.kwh is None else fleet.kwh


def stock_of(depot: Depot, limit: int | None) -> int:
    return depot.units if limit is None else min(depot.units, limit)


def trips_of(fleet: Fleet, depot: Depot) -> int:
    return fleet.trips if depot.trips is None else depot.trips


def drive_between(case: Case, depot: Depot, trip: int, origin: str, site: str) -> float:
    """Hours from leaving one site to being connected at the next."""
    is_from_depot = origin == depot.at and trip == 1 and site in depot.arrival_h
    drive = drive_h(depot, site) if is_from_depot else travel_h(case, origin, site)
    return drive + depot.connect_h.get(site, 0.0)


def groups_of(case: Case, fleet: Fleet, limit: int | None) -> list[Group]:
    """`limit` caps the units of each depot."""
    at_home = _at_home(fleet, limit)
    can_leave = any(
        trips_of(fleet, depot) + bool(at_home[depot.name]) > 1 for depot in fleet.depots
    )
    # A unit may have to wait for room only where there are too many and one can make way.
    total = sum(stock_of(depot, limit) for depot in fleet.depots)
    crowded = {site for site, room in fleet.sites.items() if can_leave and total > room}
    groups: list[Group] = []
    for depot in fleet.depots:
        home, offset = _home(case, depot), 0
        away = min(stock_of(depot, limit) - at_home[depot.name], _most_useful(fleet))
        for units, start in ((at_home[depot.name], home), (away, None)):
            moves = tuple(_moves(case, fleet, depot, start, crowded)) if units else ()
            places: dict[tuple[object, ...], int] = {move[:5]: n for n, move in enumerate(moves)}
            sizes = [units] * bool(units) if unit_kwh(fleet) is None else [1] * units
            for size in sizes:
                groups.append(Group(fleet, depot, offset, size, start, moves, places))
                offset += size
    return groups


def _most_useful(fleet: Fleet) -> int:
    """No more can be connected at the end, and a unit that leaves a site goes to another."""
    return sum(fleet.sites.values())


def _at_home(fleet: Fleet, limit: int | None) -> Counter[str]:
    """By depot: the units that stand at a site, or are on their way to it, and have room there."""
    room, found = dict(fleet.sites), Counter[str]()
    for depot in sorted(fleet.depots, key=lambda each: -1 if each.due_h is None else each.due_h):
        if depot.at in room:
            found[depot.name] = min(stock_of(depot, limit), room[depot.at])
            room[depot.at] -= found[depot.name]
    return found


def _home(case: Case, depot: Depot) -> Move:
    hour = depot.due_h or 0.0
    return Move(0, None, 0, depot.at or "", first_period(case, hour), hour)


def _moves(
    case: Case, fleet: Fleet, depot: Depot, home: Move | None, crowded: set[str]
) -> Iterator[Move]:
    trips = trips_of(fleet, depot)
    first = [] if home else list(_first_moves(case, fleet, depot, crowded))
    yield from first
    # By trips made and site: the first period at whose start a unit can leave it.
    free: dict[tuple[int, str], int] = {}
    if home:
        free[0, home.site] = home.first + 1 if depot.due_h else 0
    for move in first:
        free.setdefault((move.trip, move.site), move.first + 1)
    for made in range(trips):
        for origin, earliest in [(site, t) for (count, site), t in free.items() if count == made]:
            # With no roads between sites, a unit can still leave its depot at once.
            for leaves in range(earliest, case.periods if case.travel else 1):
                for move in _onward(case, fleet, depot, made + 1, origin, leaves):
                    node = move.trip, move.site
                    free[node] = min(free.get(node, case.periods), move.first + 1)
                    yield move


def _first_moves(case: Case, fleet: Fleet, depot: Depot, crowded: set[str]) -> Iterator[Move]:
    for site, hour in depot.arrival_h.items():
        trip, earliest = int(site != depot.at), first_period(case, hour)
        if fleet.sites[site] and trip <= trips_of(fleet, depot) and earliest < case.periods:
            yield Move(trip, None, 0, site, earliest, hour)
            for later in range(earliest + 1, case.periods) if site in crowded else ():
                yield Move(trip, None, 0, site, later, round(later * case.period_h, 9))


def _onward(
    case: Case, fleet: Fleet, depot: Depot, trip: int, origin: str, leaves: int
) -> Iterator[Move]:
    for site, room in fleet.sites.items():
        if room and site != origin and (trip > 1 or site in depot.arrival_h):
            drive = drive_between(case, depot, trip, origin, site)
            hour = round(leaves * case.period_h + drive, 9)
            if (first := first_period(case, hour)) < case.periods:
                yield Move(trip, origin, leaves, site, first, hour)
