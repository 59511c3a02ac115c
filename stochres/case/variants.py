"""A case with other mobile units or crews."""

from collections.abc import Iterable
from dataclasses import replace

from stochres.case.types import Case, Crew, Fleet


def crews_of(case: Case) -> tuple[Crew, ...]:
    return case.repair.crews if case.repair else ()


def with_resources(case: Case, fleets: Iterable[Fleet], crews: Iterable[Crew]) -> Case:
    """These fleets replace those of the same name, and these crews replace all."""
    by_name = {fleet.name: fleet for fleet in fleets}
    return replace(
        case,
        fleet=case.fleet and by_name.get(case.fleet.name, case.fleet),
        fleets=tuple(by_name.get(fleet.name, fleet) for fleet in case.fleets),
        repair=case.repair and replace(case.repair, crews=tuple(crews)),
    )


def with_at_most(case: Case, units: int) -> Case:
    """At most so many units in each depot."""
    fleets = (
        replace(fleet, depots=tuple(replace(d, units=min(d.units, units)) for d in fleet.depots))
        for fleet in case.all_fleets
    )
    return with_resources(case, fleets, crews_of(case))


def free_name(case: Case, name: str) -> str:
    """A name that no place or crew of the case has."""
    taken = {
        *case.bus_by_name,
        *(depot.name for fleet in case.all_fleets for depot in fleet.depots),
        *(case.travel.table if case.travel else ()),
        *(crew.name for crew in crews_of(case)),
    }
    while name in taken:
        name += "+"
    return name
