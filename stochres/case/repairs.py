"""Reading `[repair]` and `[prepare]`, and checking that the crews can reach every fault."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product

from stochres.base.errors import InputError
from stochres.case.limits import MAX_CREWS, MAX_REPAIRS
from stochres.case.names import branch_names
from stochres.case.resources import KeyProblem, refuse_repeats
from stochres.case.roads import unknown_place
from stochres.case.schema import CaseFile, CrewSection, RepairSection
from stochres.case.spelling import quoted
from stochres.case.travel import bus_of, position, travel_h, work_place
from stochres.case.types import Case, Crew, PrepareSettings, RepairSettings


def with_repairs(case: Case, settings: CaseFile) -> Case:
    for number, yard in enumerate(settings.prepare.yards, start=1):
        _check_place(case, yard, f"prepare.yards[{number}]")
    yards = tuple(dict.fromkeys(settings.prepare.yards))
    case = replace(case, prepare=PrepareSettings(yards, settings.prepare.move_cost))
    if not (section := settings.repair):
        return case
    if len(section.crew) > MAX_CREWS:
        raise KeyProblem("repair.crew", f"{len(section.crew):,} crews; the limit is {MAX_CREWS:,}")
    refuse_repeats("repair.crew", "name", (crew.name for crew in section.crew))
    crews = tuple(
        _crew(case, crew, f"repair.crew[{number}]") for number, crew in enumerate(section.crew, 1)
    )
    return replace(case, repair=RepairSettings(_hours(case, section), crews, _rests(section)))


def check_repairs(case: Case, place: str) -> None:
    """What depends on the faults, and so is checked again when they change."""
    if not case.repair or not case.repair.crews:
        return
    if len(case.faults) > MAX_REPAIRS:
        raise InputError(
            f"{place}: {len(case.faults):,} faults; with crews, the limit is {MAX_REPAIRS:,}"
        )
    unclaimed = set(case.repairable)
    for crew in (crew for crew in case.repair.crews if crew.working_on):
        if crew.working_on not in unclaimed:
            raise InputError(
                f"{place}: crew {quoted(crew.name)} is working_on {quoted(str(crew.working_on))}, "
                "which must be a fault that has a repair time and no other crew"
            )
        unclaimed.remove(crew.working_on)
    if case.travel:
        jobs = dict.fromkeys(work_place(case, fault) for fault in case.repairable)
        places = dict.fromkeys([*(crew.at for crew in case.repair.crews), *jobs])
        by_speed = case.travel.speed_kmh
        if not by_speed or not all(position(case, bus_of(case, p) or p) for p in places):
            for start, end in product(places, jobs):
                travel_h(case, start, end)


def warn_of_lasting_faults(case: Case, faults: Sequence[str]) -> None:
    if not case.repair or not faults:
        return
    log, file = logging.getLogger("stochres"), case.source
    if not case.repair.crews:
        log.warning("%s: repair: there is no [[repair.crew]], so nothing is repaired", file)
    elif lasting := [quoted(fault) for fault in faults if fault not in case.repair.hours]:
        names = ", ".join(lasting[:10]) + (f" and {len(lasting) - 10} more" * (len(lasting) > 10))
        log.warning("%s: repair.hours: no repair time, and so not repaired: %s", file, names)


def merged_spans(spans: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    merged: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return tuple(merged)


def _hours(case: Case, section: RepairSection) -> dict[str, float]:
    if not isinstance(section.hours, dict):
        if section.default_h:
            raise KeyProblem("repair.default_h", "repair.hours already covers every branch")
        return dict.fromkeys(case.branch_by_name, section.hours)
    names = branch_names(case, section.hours, f"{case.source}: repair.hours", "time for")
    others = dict.fromkeys(case.branch_by_name, section.default_h) if section.default_h else {}
    return others | dict(zip(names, section.hours.values(), strict=True))


def _rests(section: RepairSection) -> tuple[tuple[float, float], ...]:
    for number, (start, end) in enumerate(section.rest_h, start=1):
        if end <= start:
            raise KeyProblem(
                f"repair.rest_h[{number}]",
                f"the end, {end:g}, must come after the start, {start:g}; "
                "hours count from the start of period 0, not from midnight",
            )
    return merged_spans(section.rest_h)


def _crew(case: Case, crew: CrewSection, key: str) -> Crew:
    _check_place(case, crew.at, f"{key}.at")
    if crew.working_on is None:
        return Crew(crew.name, crew.at, crew.from_h)
    (job,) = branch_names(case, [crew.working_on], f"{case.source}: {key}.working_on", "")
    if crew.at != (bus := work_place(case, job)):
        raise KeyProblem(f"{key}.at", f"a crew that works on {quoted(job)} is at {quoted(bus)}")
    return Crew(crew.name, crew.at, crew.from_h, job)


def _check_place(case: Case, name: str, key: str) -> None:
    depots = [depot for fleet in case.all_fleets for depot in fleet.depots]
    places = {*case.bus_by_name, *(depot.name for depot in depots)}
    if name not in places and not (case.travel and name in case.travel.table):
        raise KeyProblem(key, unknown_place(name, places))
    buses = {depot.at for depot in depots if depot.name == name}
    if name not in case.bus_by_name and len(buses) > 1:
        raise KeyProblem(key, f"the depots named {quoted(name)} are not `at` the same bus")
