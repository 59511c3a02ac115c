"""The case that a placement gives. A partial placement gives a relaxation of all that it covers."""

from collections.abc import Sequence
from dataclasses import replace

from stochres.case.travel import travel_h, work_place
from stochres.case.types import Case, Depot, Fleet
from stochres.case.variants import free_name, with_resources
from stochres.jobs.prepare.groups import Group, Placement


def placed(case: Case, groups: Sequence[Group], placement: Placement) -> Case:
    fleets, crews = [], []
    roads: dict[str, dict[str, float]] = {}
    for group, places in zip(groups, placement, strict=True):
        if group.fleet:
            fleets.append(_fleet(case, group, group.fleet, places))
            if len(places) < len(group.home):
                _add_own_drives(case, group.fleet, roads)
        elif group.crew and places:
            crews.append(replace(group.crew, at=group.places[places[0]]))
        elif group.crew:
            start = free_name(case, f"nearest yard of {group.name}")
            jobs = {work_place(case, fault) for fault in case.repairable}
            roads[start] = {j: min(travel_h(case, yard, j) for yard in group.places) for j in jobs}
            crews.append(replace(group.crew, at=start))
    if roads and case.travel:
        case = replace(case, travel=replace(case.travel, table=case.travel.table | roads))
    return with_resources(case, fleets, crews)


def _add_own_drives(case: Case, fleet: Fleet, roads: dict[str, dict[str, float]]) -> None:
    """A depot at a site may know a quicker way to the next site than the roads do."""
    for depot in fleet.depots:
        if case.travel and depot.at in fleet.sites:
            known = roads.setdefault(depot.at, dict(case.travel.table.get(depot.at, {})))
            for site in depot.arrival_h.keys() - {depot.at}:
                own = depot.arrival_h[site] - depot.connect_h.get(site, 0.0)
                known[site] = min(own, known.get(site, own), travel_h(case, depot.at, site))


def _fleet(case: Case, group: Group, fleet: Fleet, places: tuple[int, ...]) -> Fleet:
    sites = len(group.depots) - len(fleet.depots)
    filled = [replace(depot, units=places.count(p)) for p, depot in enumerate(group.depots)]
    # Empty depots stay, as crews and roads may name them.
    depots = [*filled[sites:], *(depot for depot in filled[:sites] if depot.units)]
    if not (left := len(group.home) - len(places)):
        return replace(fleet, depots=tuple(depots))
    # The other units reach each site as early as they could from any place that is open to them.
    starts = [group.depots[place] for place in group.open_places(places)]
    arrival_h = {
        site: min(times)
        for site in fleet.sites
        if (times := [depot.arrival_h[site] for depot in starts if site in depot.arrival_h])
    }
    connect_h = {site: min(d.connect_h.get(site, 0.0) for d in starts) for site in fleet.sites}
    depots.append(Depot(free_name(case, "anywhere"), left, arrival_h, connect_h=connect_h))
    # A unit that starts at a site has used no trip to get there.
    leaves = any(depot.at in fleet.sites and len(depot.arrival_h) > 1 for depot in starts)
    return replace(fleet, depots=tuple(depots), trips=fleet.trips + bool(leaves and case.travel))
