"""Where units and crews may wait for the storm."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from stochres.base.errors import InputError
from stochres.case.travel import travel_h
from stochres.case.types import Case, Crew, Depot, Fleet

# For each group, the number of the place of each of its members, in rising order. A partial
# placement leaves a group's last members out, and stands for every way to complete it.
Placement = tuple[tuple[int, ...], ...]
_NO_DRIVE_H = 1e6  # stands for a drive whose time the case does not give


@dataclass(frozen=True)
class Group:
    """A fleet's like units, or one crew."""

    name: str
    places: tuple[str, ...]
    room: tuple[int, ...]
    home: tuple[int, ...]
    depots: tuple[Depot, ...] = ()  # of a fleet: each place as a depot, with no units
    fleet: Fleet | None = None
    crew: Crew | None = None

    def open_places(self, placed: tuple[int, ...]) -> list[int]:
        """Where the next member can go. A fleet's last place is a depot, which has room for all."""
        first = placed[-1] if placed else 0
        return [p for p in range(first, len(self.places)) if placed.count(p) < self.room[p]]

    def moved(self, placed: tuple[int, ...]) -> int:
        return (Counter(placed) - Counter(self.home)).total()

    def transfers(self, placed: tuple[int, ...]) -> Counter[tuple[str, str]]:
        """How many members go from where to where, with the least driving in all."""
        leaving = list((Counter(self.home) - Counter(placed)).elements())
        coming = [self.places[place] for place in (Counter(placed) - Counter(self.home)).elements()]
        hours = np.zeros((len(leaving), len(coming)))
        for row, place in enumerate(leaving if self.fleet else ()):
            hours[row] = [self.depots[place].arrival_h.get(to, _NO_DRIVE_H) for to in coming]
        pairs = zip(*linear_sum_assignment(hours), strict=True)
        return Counter((self.places[leaving[row]], coming[column]) for row, column in pairs)


class Placements:
    def __init__(self, case: Case) -> None:
        crews = case.repair.crews if case.repair else ()
        underway = any(d.due_h is not None for fleet in case.all_fleets for d in fleet.depots)
        if case.state or underway or any(crew.working_on for crew in crews):
            raise InputError(
                f"{case.path or case.name}: this case is in the middle of a restoration; "
                "prepare needs the network as it stands before the storm"
            )
        self.case = case
        fleets = [fleet for fleet in case.all_fleets if any(d.units for d in fleet.depots)]
        fleets.sort(key=lambda fleet: -fleet.unit_kva)  # the search settles large units first
        self.groups = (*(_units(case, f) for f in fleets), *(_crew(case, c) for c in crews))
        self.home: Placement = tuple(group.home for group in self.groups)
        self.anywhere = self._forced(tuple(() for _ in self.groups))

    def is_whole(self, placement: Placement) -> bool:
        return sum(map(len, placement)) == sum(map(len, self.home))

    def named(self, text: str) -> Placement | None:
        """The whole placement that `str` writes this way, if there is one."""
        parts = re.findall(r"\(([\d, ]*)\)", text)[: len(self.groups)]
        found = tuple(tuple(map(int, re.findall(r"\d+", part))) for part in parts)
        fits = len(found) == len(self.groups) and all(
            len(placed) == len(group.home) and max(placed) < len(group.places)
            for group, placed in zip(self.groups, found, strict=True)
        )
        return found if fits and str(found) == text else None

    def moves(self, placement: Placement) -> int:
        """How many members are placed away from home."""
        return sum(map(Group.moved, self.groups, placement))

    def move_cost(self, placement: Placement) -> float:
        return self.case.prepare.move_cost * self.moves(placement)

    def split(self, partial: Placement) -> list[Placement]:
        """Each way to place one more member."""
        index = next(i for i, home in enumerate(self.home) if len(partial[i]) < len(home))
        placed = partial[index]
        return [
            self._forced(_with(partial, index, (*placed, place)))
            for place in self.groups[index].open_places(placed)
        ]

    def neighbours(self, placement: Placement) -> Iterator[Placement]:
        """Each way to move one member."""
        for index, (group, placed) in enumerate(zip(self.groups, placement, strict=True)):
            for left in dict.fromkeys(placed):
                others = list(placed)
                others.remove(left)
                for place, room in enumerate(group.room):
                    if place != left and others.count(place) < room:
                        yield _with(placement, index, tuple(sorted([*others, place])))

    def descend(self, start: Placement, cost: Callable[[Placement], float]) -> Placement:
        """Move one member at a time, while that lowers the cost."""
        best, lowest = start, cost(start)
        while True:
            value, nearby = min(
                ((cost(p), p) for p in self.neighbours(best)), default=(lowest, best)
            )
            if not value < lowest:
                return best
            best, lowest = nearby, value

    def slots(self) -> list[tuple[int, int, int]]:
        """(group, place, n): one binary each, for "at least n members wait there"."""
        return [
            (index, place, count)
            for index, group in enumerate(self.groups)
            for place, room in enumerate(group.room)
            for count in range(1, room + 1)
        ]

    def _forced(self, partial: Placement) -> Placement:
        """Members with only one place left go there."""
        filled = []
        for group, placed in zip(self.groups, partial, strict=True):
            only = group.open_places(placed)
            filled.append(placed + tuple(only * (len(group.home) - len(placed)) * (len(only) == 1)))
        return tuple(filled)


def _with(placement: Placement, index: int, placed: tuple[int, ...]) -> Placement:
    return (*placement[:index], placed, *placement[index + 1 :])


def _units(case: Case, fleet: Fleet) -> Group:
    total = sum(depot.units for depot in fleet.depots)
    sites = [site for site, room in fleet.sites.items() if room]
    return Group(
        fleet.name,
        places=(*sites, *(depot.name for depot in fleet.depots)),
        room=(*(min(fleet.sites[site], total) for site in sites), *[total] * len(fleet.depots)),
        home=tuple(
            place for place, d in enumerate(fleet.depots, len(sites)) for _ in range(d.units)
        ),
        depots=(
            *(_depot_at(case, fleet, site) for site in sites),
            *(replace(depot, units=0) for depot in fleet.depots),
        ),
        fleet=fleet,
    )


def _depot_at(case: Case, fleet: Fleet, site: str) -> Depot:
    """Units that start at a site. They can leave it only in a case with roads."""
    connect_h = fleet.depots[0].connect_h
    arrival_h = {
        other: round(travel_h(case, site, other) + connect_h.get(other, 0.0), 9)
        for other in (fleet.sites if case.travel else ())
    }
    return Depot(free_name(case, f"site {site}"), 0, arrival_h | {site: 0.0}, site, connect_h)


def _crew(case: Case, crew: Crew) -> Group:
    yards = case.prepare.yards if case.travel else ()  # with no roads, all yards are alike
    places = tuple(dict.fromkeys((crew.at, *yards)))
    return Group(crew.name, places, (1,) * len(places), (0,), crew=crew)


def free_name(case: Case, name: str) -> str:
    """A name that no place or crew of the case has."""
    taken = {
        *case.bus_by_name,
        *(depot.name for fleet in case.all_fleets for depot in fleet.depots),
        *(case.travel.table if case.travel else ()),
        *(crew.name for crew in (case.repair.crews if case.repair else ())),
    }
    while name in taken:
        name += "+"
    return name
