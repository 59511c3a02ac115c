"""Where units and crews may wait for the storm."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from stochres.case.travel import travel_h
from stochres.case.types import Case, Crew, Depot, Fleet
from stochres.case.variants import crews_of, free_name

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

    @property
    def kind(self) -> str:
        return "unit" if self.fleet else "crew"

    def transfers(self, placed: tuple[int, ...]) -> Counter[tuple[str, str]]:
        """How many members go from where to where, with the least driving in all."""
        leaving = list((Counter(self.home) - Counter(placed)).elements())
        coming = [self.places[place] for place in (Counter(placed) - Counter(self.home)).elements()]
        hours = np.zeros((len(leaving), len(coming)))
        for row, place in enumerate(leaving if self.fleet else ()):
            hours[row] = [self.depots[place].arrival_h.get(to, _NO_DRIVE_H) for to in coming]
        pairs = zip(*linear_sum_assignment(hours), strict=True)
        return Counter((self.places[leaving[row]], coming[column]) for row, column in pairs)


def groups_of(case: Case) -> tuple[Group, ...]:
    fleets = [fleet for fleet in case.all_fleets if any(d.units for d in fleet.depots)]
    fleets.sort(key=lambda fleet: -fleet.unit_kva)  # the bound settles large units first
    return *(_units(case, f) for f in fleets), *(_crew(case, c) for c in crews_of(case))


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
