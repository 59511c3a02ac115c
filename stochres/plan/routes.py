"""The times that follow from the order of the crews' jobs."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from stochres.case.event import first_period
from stochres.case.travel import finish_h, rests_of, resume_h, travel_h, work_place
from stochres.case.types import Case, Crew
from stochres.plan.types import Repair

_LONG_DUTY_H = 16.0


def timed(case: Case, repairs: Iterable[Repair]) -> tuple[Repair, ...]:
    """With the times that are left out filled in: each job as early as its crew can do it."""
    found, crews = list(repairs), {c.name: c for c in case.repair.crews} if case.repair else {}
    if all(None not in (each.start_h, each.end_h, each.first_period) for each in found):
        return tuple(found)
    left = [n for n, each in enumerate(found) if each.crew in crews and each.job in case.jobs]
    free = {name: (crew.at, crew.from_h) for name, crew in crews.items()}
    ends: dict[str, float] = {}
    while left:
        held, later = set[str](), []
        for number in left:
            repair, job = found[number], case.jobs[found[number].job]
            if repair.crew in held or not all(name in ends for name in job.after):
                held.add(repair.crew)
                later.append(number)
                continue
            crew, start, end = crews[repair.crew], repair.start_h, repair.end_h
            if start is None:
                waits = [ends[name] for name in job.after]
                start = earliest_start(case, crew, *free[crew.name], repair.job, waits)
            end = finish_h(rests_of(case, crew), start, job.hours) if end is None else end
            period = first_period(case, end) if repair.first_period is None else repair.first_period
            found[number] = replace(repair, start_h=start, end_h=end, first_period=period)
            free[crew.name], ends[repair.job] = (work_place(case, repair.job), end), end
        if later == left:  # they wait for each other, which the rules will say
            break
        left = later
    return tuple(found)


def arrival_h(case: Case, crew: Crew, place: str, hour: float, job: str) -> float:
    """For a crew that is free at this place and hour."""
    return finish_h(rests_of(case, crew), hour, travel_h(case, place, work_place(case, job)))


def earliest_start(
    case: Case, crew: Crew, place: str, hour: float, job: str, waits: Iterable[float]
) -> float:
    """`waits` are the ends of the jobs that this one waits for."""
    return resume_h(rests_of(case, crew), max([arrival_h(case, crew, place, hour, job), *waits]))


def duty_h(case: Case, crew: Crew, hour: float) -> float:
    """For how long a crew that is still at work by this hour has had no rest."""
    rested = [min(end, hour) for start, end in rests_of(case, crew) if start < hour]
    if rested:
        return max(hour - max(rested[-1], crew.from_h), 0.0)
    return hour + crew.on_duty_h if crew.on_duty_h else max(hour - crew.from_h, 0.0)


def long_duties(case: Case, repairs: Iterable[Repair]) -> Iterator[tuple[str, float]]:
    """Each crew that works too long on end, with those hours."""
    last = {job.crew: job.end_h or 0.0 for job in timed(case, repairs)}
    for crew in (each for each in case.repair.crews if each.name in last) if case.repair else ():
        stops = [start for start, _ in rests_of(case, crew) if start < last[crew.name]]
        hours = max(duty_h(case, crew, stop) for stop in (*stops, last[crew.name]))
        if round(hours, 6) > _LONG_DUTY_H:
            yield crew.name, hours
