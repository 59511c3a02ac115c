"""Reading the fleets of mobile units, and when each depot's units can be at each site."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import permutations

from stochres.case.resources import (
    KeyProblem,
    check_running_keys,
    check_set_voltage,
    refuse_repeats,
)
from stochres.case.row_rules import unknown_bus
from stochres.case.schema import CaseFile, DepotSection, MegSection
from stochres.case.spelling import quoted
from stochres.case.travel import no_road, road_h
from stochres.case.types import Case, Depot, Fleet


def with_fleets(case: Case, settings: CaseFile) -> Case:
    refuse_repeats("fleet", "name", (fleet.name for fleet in settings.fleet))
    fleets = []
    for number, section in enumerate(settings.fleet, start=1):
        if section.name == "meg" and settings.meg:
            raise KeyProblem(f"fleet[{number}].name", "duplicate: [meg] is the fleet named 'meg'")
        fleets.append(_fleet(case, settings, section, f"fleet[{number}]", section.name))
    meg = _fleet(case, settings, settings.meg, "meg", "meg") if settings.meg else None
    return replace(case, fleet=meg, fleets=tuple(fleets))


def _fleet(case: Case, settings: CaseFile, section: MegSection, place: str, name: str) -> Fleet:
    for site in section.sites:
        if site not in case.bus_by_name:
            raise KeyProblem(f"{place}.sites", unknown_bus(site, case.bus_by_name))
    _check_sites(place, section, ("connect_h", "congestion"), section.sites)
    refuse_repeats(f"{place}.depot", "name", (depot.name for depot in section.depot))
    if section.black_start:
        check_set_voltage(f"{place}.v", section.v, settings)
    _check_energy(section, place)
    _check_moves(case, section, place)
    return Fleet(
        unit_kva=section.unit_kva,
        power_factor=section.power_factor,
        sites=dict(section.sites),
        depots=tuple(
            _depot(case, section, depot, f"{place}.depot[{number}]")
            for number, depot in enumerate(section.depot, start=1)
        ),
        name=name,
        black_start=section.black_start,
        trips=section.trips,
        fuel_kwh=section.fuel_kwh,
        refuel_h=tuple(sorted(set(section.refuel_h))),
        cost_per_kwh=section.cost_per_kwh,
        kwh=section.kwh,
        efficiency=section.efficiency,
        v=section.v,
        idle_share=section.idle_share,
        min_load=section.min_load,
        closed_transition=section.closed_transition,
    )


def _check_energy(section: MegSection, place: str) -> None:
    if section.kwh is not None and section.fuel_kwh is not None:
        raise KeyProblem(f"{place}.kwh", "give kwh for batteries or fuel_kwh for generators")
    if section.refuel_h and section.fuel_kwh is None:
        raise KeyProblem(f"{place}.refuel_h", "needs fuel_kwh, the size of a unit's tank")
    burns_fuel = section.kwh is None and (section.fuel_kwh is not None or section.cost_per_kwh)
    check_running_keys(place, section, burns_fuel=bool(burns_fuel))
    if "efficiency" in section.model_fields_set and section.kwh is None:
        raise KeyProblem(f"{place}.efficiency", "is for batteries, and so needs kwh")


def _check_moves(case: Case, section: MegSection, place: str) -> None:
    if section.trips == 1:
        return
    if not case.travel:
        raise KeyProblem(f"{place}.trips", "units move between sites only in a case with [travel]")
    for start, end in permutations(section.sites, 2):
        if road_h(case, [start], [end]) is None:
            raise KeyProblem(f"{place}.trips", no_road(case, start, end))


def _depot(case: Case, fleet: MegSection, depot: DepotSection, place: str) -> Depot:
    _check_sites(place, depot, ("travel_h", "connect_h", "congestion"), fleet.sites)
    if depot.at is not None and depot.at not in case.bus_by_name:
        raise KeyProblem(f"{place}.at", unknown_bus(depot.at, case.bus_by_name))
    _check_state(fleet, depot, place)

    def setting(key: str, site: str, default: float) -> float:
        for section in (depot, fleet):
            value = getattr(section, key)
            if isinstance(value, Mapping):
                if site in value:
                    return value[site]
            elif key in section.model_fields_set:
                return value
        return default

    connect_h = {site: hours for site in fleet.sites if (hours := setting("connect_h", site, 0))}
    due_h = depot.due_h or 0.0
    # Rounded, so that float error cannot push an arrival into the next period.
    arrival_h = {
        site: round(due_h + setting("congestion", site, 1) * hours + connect_h.get(site, 0), 9)
        for site, hours in _drives(case, fleet, depot, place).items()
    }
    if depot.at in fleet.sites:
        arrival_h[depot.at] = due_h
    state = depot.due_h, depot.trips, depot.left_kwh, depot.investment
    return Depot(depot.name, depot.units, arrival_h, depot.at, connect_h, *state)


def _check_state(fleet: MegSection, depot: DepotSection, place: str) -> None:
    if depot.due_h is not None and depot.at not in fleet.sites:
        raise KeyProblem(f"{place}.due_h", "needs `at`, the site that the units are driving to")
    if depot.trips is not None and depot.trips > fleet.trips:
        raise KeyProblem(f"{place}.trips", f"must be at most the fleet's, {fleet.trips}")
    if depot.left_kwh is not None:
        if (size := fleet.kwh or fleet.fuel_kwh) is None:
            raise KeyProblem(f"{place}.left_kwh", "needs the fleet's fuel_kwh or kwh")
        if depot.left_kwh > size:
            raise KeyProblem(f"{place}.left_kwh", f"one unit holds at most {size:g} kWh")


def _drives(case: Case, fleet: MegSection, depot: DepotSection, place: str) -> dict[str, float]:
    drives, has_own = dict(depot.travel_h), "travel_h" in depot.model_fields_set
    if depot.trips == 0:
        return {}
    if not case.travel:
        if not has_own and depot.at not in fleet.sites:
            raise KeyProblem(f"{place}.travel_h", "required, but missing, unless [travel] gives it")
    elif depot.at or depot.name in case.travel.table or not has_own:
        names = [depot.name, depot.at] if depot.at else [depot.name]
        for site in (site for site in fleet.sites if site not in drives):
            if (hours := road_h(case, names, [site])) is None:
                raise KeyProblem(place, no_road(case, names[-1], site))
            drives[site] = hours
    return drives


def _check_sites(place: str, section: object, keys: Iterable[str], sites: Collection[str]) -> None:
    fleet = place.partition(".")[0]
    for key in keys:
        value = getattr(section, key)
        for site in value if isinstance(value, dict) else ():
            if site not in sites:
                raise KeyProblem(f"{place}.{key}", f"bus {quoted(site)} is not among {fleet}.sites")
