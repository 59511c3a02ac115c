"""Reading `[repair]` and `[prepare]`, and checking that the crews can reach every fault."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TypeVar

from stochres.base.errors import InputError
from stochres.case.limits import MAX_CREWS, MAX_REPAIRS
from stochres.case.names import fault_names, find_job, found_names
from stochres.case.resources import KeyProblem, refuse_repeats
from stochres.case.roads import unknown_place
from stochres.case.schema import CaseFile, CrewSection, RepairSection
from stochres.case.spelling import quoted
from stochres.case.travel import bus_of, position, travel_h, work_place
from stochres.case.types import (
    Case,
    Crew,
    Job,
    PrepareSettings,
    RepairSettings,
    Rests,
    Task,
    job_name,
)

_T = TypeVar("_T")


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
    refuse_repeats("repair.task", "name", (task.name for task in section.task))
    names = [task.name for task in section.task]
    after = _by_fault(case, section.after, "repair.after", "wait for")
    repair = RepairSettings(
        hours=_hours(case, section),
        crews=tuple(
            _crew(case, crew, f"repair.crew[{n}]", names) for n, crew in enumerate(section.crew, 1)
        ),
        rest_h=_rests(section.rest_h, "repair.rest_h"),
        skill=section.skill,
        skills=_by_fault(case, section.skills, "repair.skills", "skill for") or None,
        after={
            fault: fault_names(case, others, f"{case.source}: repair.after", "wait for")
            for fault, others in after.items()
        }
        or None,
        tasks=tuple(
            Task(t.name, _by_fault(case, t.hours, f"repair.task[{n}].hours", "time for"), t.skill)
            for n, t in enumerate(section.task, 1)
        ),
        default_h=section.default_h if isinstance(section.hours, dict) else section.hours,
    )
    return replace(case, repair=repair)


def with_default_hours(case: Case) -> Case:
    """For the faults at buses."""
    if not (repair := case.repair) or not repair.default_h:
        return case
    usual = {name: repair.default_h for name in case.faults if name not in case.branch_by_name}
    return replace(case, repair=replace(repair, hours=usual | repair.hours)) if usual else case


def check_repairs(case: Case, place: str) -> None:
    """What depends on the faults, and so is checked again when they change."""
    if not case.repair or not case.repair.crews:
        return
    if len(case.faults) > MAX_REPAIRS:
        raise InputError(
            f"{place}: {len(case.faults):,} faults; with crews, the limit is {MAX_REPAIRS:,}"
        )
    unclaimed = set(case.jobs)
    for crew in (crew for crew in case.repair.crews if crew.working_on):
        if crew.working_on not in unclaimed:
            raise InputError(
                f"{place}: crew {quoted(crew.name)} is working_on {quoted(str(crew.working_on))}, "
                "which must be a fault that has a repair time and no other crew"
            )
        unclaimed.remove(crew.working_on)
    for cause in _impossible_jobs(case, case.repair.crews):
        raise InputError(f"{place}: {cause}")
    if case.travel:
        jobs = dict.fromkeys(work_place(case, fault) for fault in case.repairable)
        places = dict.fromkeys([*(crew.at for crew in case.repair.crews), *jobs])
        by_speed = case.travel.speed_kmh
        if not by_speed or not all(position(case, bus_of(case, p) or p) for p in places):
            for start, end in product(places, jobs):
                travel_h(case, start, end)


def fixed_jobs(case: Case, crew: Crew) -> list[str]:
    """Those that it does first, in order. A route may name branches that this storm has spared."""
    return [job for job in dict.fromkeys((crew.working_on, *crew.route)) if job in case.jobs]


def can_do(crew: Crew, job: Job) -> bool:
    return job.skill is None or job.skill in crew.skills


def _impossible_jobs(case: Case, crews: Sequence[Crew]) -> Iterator[str]:
    routes, owner = [fixed_jobs(case, crew) for crew in crews], dict[str, str]()
    for crew, route in zip(crews, routes, strict=True):
        for name in route:
            if owner.setdefault(name, crew.name) != crew.name:
                yield f"{quoted(name)} is on the routes of crews {owner[name]} and {crew.name}"
            if not can_do(crew, job := case.jobs[name]):
                yield f"crew {crew.name} lacks the skill {job.skill!r} for its job {quoted(name)}"
    for name, job in case.jobs.items():
        if not any(can_do(crew, job) for crew in crews):
            yield f"{quoted(name)} needs the skill {job.skill!r}, which no crew has in its skills"
    left = dict(case.jobs) if any(job.after for job in case.jobs.values()) else {}
    while left:
        heads = [next((name for name in route if name in left), None) for route in routes]
        free = [crew for crew, head in zip(crews, heads, strict=True) if head is None]
        ready = [
            name
            for name, job in left.items()
            if left.keys().isdisjoint(job.after)
            and (name in heads if name in owner else any(can_do(crew, job) for crew in free))
        ]
        if not ready:
            stuck = ", ".join(map(quoted, list(left)[:10]))
            yield f"these jobs wait for each other, by repair.after or the crews' routes: {stuck}"
            return
        left = {name: job for name, job in left.items() if name not in ready}


def warn_of_lasting_faults(case: Case, faults: Sequence[str]) -> None:
    if not case.repair or not faults:
        return
    log, file = logging.getLogger("stochres"), case.source
    if not case.repair.crews:
        log.warning("%s: repair: there is no [[repair.crew]], so nothing is repaired", file)
    elif lasting := [quoted(fault) for fault in faults if fault not in case.repair.hours]:
        names = ", ".join(lasting[:10]) + (f" and {len(lasting) - 10} more" * (len(lasting) > 10))
        log.warning("%s: repair.hours: no repair time, and so not repaired: %s", file, names)


def merged_spans(spans: Iterable[tuple[float, float]]) -> Rests:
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
    others = dict.fromkeys(case.branch_by_name, section.default_h) if section.default_h else {}
    return others | _by_fault(case, section.hours, "repair.hours", "time for")


def _by_fault(case: Case, table: Mapping[str, _T], key: str, kind: str) -> dict[str, _T]:
    names = fault_names(case, table, f"{case.source}: {key}", kind)
    return dict(zip(names, table.values(), strict=True))


def _rests(spans: Sequence[tuple[float, float]], key: str) -> Rests:
    for number, (start, end) in enumerate(spans, start=1):
        if end <= start:
            raise KeyProblem(
                f"{key}[{number}]",
                f"the end, {end:g}, must come after the start, {start:g}; "
                "hours count from the start of period 0, not from midnight",
            )
    return merged_spans(spans)


def _crew(case: Case, crew: CrewSection, key: str, tasks: Sequence[str]) -> Crew:
    _check_place(case, crew.at, f"{key}.at")

    def jobs(texts: Iterable[str], own: str) -> tuple[str, ...]:
        find = partial(find_job, case, tasks=tasks)
        return found_names(case, texts, f"{case.source}: {key}.{own}", "job on", find)

    begun = None if crew.working_on is None else jobs([crew.working_on], "working_on")[0]
    if begun:
        starts = (start for task in tasks if begun.startswith(start := job_name("", task)))
        if crew.at != (bus := work_place(case, begun.removeprefix(next(starts, "")))):
            cause = f"a crew that works on {quoted(begun)} is at {quoted(bus)}"
            raise KeyProblem(f"{key}.at", cause)
    return Crew(
        crew.name,
        crew.at,
        crew.from_h,
        begun,
        rest_h=None if crew.rest_h is None else _rests(crew.rest_h, f"{key}.rest_h"),
        skills=tuple(dict.fromkeys(crew.skills)),
        route=jobs(crew.route, "route"),
        on_duty_h=crew.on_duty_h,
        investment=crew.investment,
    )


def _check_place(case: Case, name: str, key: str) -> None:
    depots = [depot for fleet in case.all_fleets for depot in fleet.depots]
    places = {*case.bus_by_name, *(depot.name for depot in depots)}
    if name not in places and not (case.travel and name in case.travel.table):
        raise KeyProblem(key, unknown_place(name, places))
    buses = {depot.at for depot in depots if depot.name == name}
    if name not in case.bus_by_name and len(buses) > 1:
        raise KeyProblem(key, f"the depots named {quoted(name)} are not `at` the same bus")
