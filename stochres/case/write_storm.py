"""Fleets, roads, repairs and the rest of a storm, as tables of a case file."""

from statistics import mode

from stochres.base.files import csv_text
from stochres.case.toml_text import cell, changed, table
from stochres.case.travel import drive_h
from stochres.case.types import Case, Depot, RepairSettings

_TRAVEL_FILE = "travel.csv"


def fleet_tables(case: Case) -> list[list[str]]:
    tables = []
    for fleet in case.all_fleets:
        keys = changed(fleet) | {"depots": None}
        if fleet is case.fleet:
            kind, head = "meg", table("[meg]", **keys)
        else:
            kind, head = "fleet", table("[[fleet]]", **{"name": fleet.name} | keys)
        tables += [head, *(_depot(kind, depot) for depot in fleet.depots)]
    return tables


def storm_tables(case: Case) -> list[list[str]]:
    tables = []
    if case.travel:
        file = _TRAVEL_FILE if case.travel.table else None
        tables.append(table("[travel]", table=file, speed_kmh=case.travel.speed_kmh))
    if case.repair:
        tables.append(_repair(case, case.repair))
        tables += [table("[[repair.crew]]", **changed(crew)) for crew in case.repair.crews]
        tables += [table("[[repair.task]]", **changed(task)) for task in case.repair.tasks]
    if case.cold_load:
        tables.append(table("[cold_load]", **changed(case.cold_load)))
    if keys := changed(case.prepare):
        tables.append(table("[prepare]", **keys))
    return tables


def travel_csv(case: Case) -> dict[str, str]:
    """The travel table by its file's name, if there is one. A row serves both ways."""
    if not case.travel or not (hours := case.travel.table):
        return {}
    places = {
        *case.bus_by_name,
        *(depot.name for fleet in case.all_fleets for depot in fleet.depots),
        *(crew.at for crew in (case.repair.crews if case.repair else ())),
        *case.prepare.yards,
    }
    rows: dict[tuple[str, str], float] = {}
    for start, ends in hours.items():
        for end, value in ends.items():
            if start in places and end in places and rows.get((end, start)) != value:
                rows[start, end] = value
    lines = ((*pair, cell(value, 15)) for pair, value in rows.items())
    return {_TRAVEL_FILE: csv_text(("from", "to", "hours"), lines)}


def _depot(kind: str, depot: Depot) -> list[str]:
    return table(
        f"[[{kind}.depot]]",
        name=depot.name,
        units=depot.units,
        at=depot.at,
        due_h=depot.due_h,
        trips=depot.trips,
        left_kwh=depot.left_kwh,
        travel_h={site: drive_h(depot, site) for site in depot.arrival_h if site != depot.at},
        connect_h=depot.connect_h or None,
        investment=depot.investment,
    )


def _repair(case: Case, repair: RepairSettings) -> list[str]:
    covers_all = repair.hours and repair.hours.keys() >= case.branch_by_name.keys()
    covers_all = covers_all and repair.hours.keys() >= set(case.faults)
    usual = (repair.default_h or mode(repair.hours.values())) if covers_all else None
    hours = {branch: value for branch, value in repair.hours.items() if value != usual}
    return table(
        "[repair]",
        hours=hours or usual,
        default_h=usual if hours else None,
        rest_h=repair.rest_h or None,
        skill=repair.skill,
        skills=repair.skills,
        after=repair.after,
    )
