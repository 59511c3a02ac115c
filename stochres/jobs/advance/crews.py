"""Where the crews stand, and what is left of the repairs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from stochres.case.travel import rests_of, resume_h, work_place, working_h
from stochres.case.types import Crew, RepairSettings, Rests, job_name
from stochres.jobs.advance.now import Now
from stochres.plan.routes import arrival_h, duty_h, timed
from stochres.plan.types import Repair

_ROUNDING = 1e-6


class RepairsLeft(NamedTuple):
    settings: RepairSettings
    done: set[str]  # jobs
    jobs: tuple[Repair, ...]  # as the old plan has them, counted from now


def repairs_left(
    now: Now, settings: RepairSettings, jobs: Sequence[Repair], news: Mapping[str, float]
) -> RepairsLeft:
    """`news` gives the hours that some jobs still need, whatever the plan expected."""
    case, hours, crews, done, left = now.case, dict[str, float](), [], set[str](), list[Repair]()
    jobs = sorted(timed(case, jobs), key=lambda job: job.start_h or 0)
    for crew in settings.crews:
        route = [job for job in jobs if job.crew == crew.name]
        ended = [job for job in route if (job.end_h or 0) <= now.hour + _ROUNDING]
        done.update(job.job for job in ended if job.job not in news)
        if slipped := next((job for job in ended if news.get(job.job)), None):
            # It finishes what it has begun, so it has not gone on to its next job.
            standing = _at_work(now, crew, slipped.job)
        else:
            standing = _position(now, crew, route, len(ended), hours)
        is_at_work = slipped or len(ended) < len(route)
        crews.append(
            replace(standing, on_duty_h=round(duty_h(case, crew, now.hour), 9) * bool(is_at_work))
        )
        left += [_from_now(now, crew, job) for job in route]
    done.update(job for job, needed in news.items() if not needed)
    done.update(name for name, job in case.jobs.items() if job.fault in done)
    hours.update((job, needed) for job, needed in news.items() if needed)
    tasks = tuple(
        replace(
            task,
            hours={
                fault: hours.pop(name, usual)
                for fault, usual in task.hours.items()
                if (name := job_name(fault, task.name)) not in done
            },
        )
        for task in settings.tasks
    )
    settings = replace(
        settings,
        hours=settings.hours | hours,
        crews=tuple(_going_on(now, crew, done) for crew in crews),
        rest_h=_rests(now, settings.rest_h),
        tasks=tasks,
    )
    return RepairsLeft(settings, done, tuple(job for job in left if job.job not in done))


def _from_now(now: Now, crew: Crew, job: Repair) -> Repair:
    start_h = resume_h(rests_of(now.case, crew), max(job.start_h or 0, now.hour))
    return replace(job, start_h=now.until(start_h), end_h=now.until(job.end_h or 0))


def _going_on(now: Now, crew: Crew, done: set[str]) -> Crew:
    return replace(
        crew,
        working_on=None if crew.working_on in done else crew.working_on,
        route=tuple(job for job in crew.route if job not in done),
        rest_h=None if crew.rest_h is None else _rests(now, crew.rest_h),
    )


def _rests(now: Now, rests: Rests) -> Rests:
    return tuple((now.until(start), now.until(end)) for start, end in rests if now.until(end))


def _position(
    now: Now, crew: Crew, route: Sequence[Repair], ended: int, hours: dict[str, float]
) -> Crew:
    """The crew as it stands. What its present job still needs goes into `hours`."""
    case, place, free_h = now.case, crew.at, crew.from_h
    if ended:
        place, free_h = work_place(case, route[ended - 1].job), route[ended - 1].end_h or 0
    begun = None if ended else crew.working_on
    waiting = replace(crew, at=place, from_h=now.until(crew.from_h), working_on=begun)
    if ended == len(route):
        return waiting
    job, rests = route[ended], rests_of(case, crew)
    worked = working_h(rests, now.hour)
    if worked > working_h(rests, job.start_h or 0) + _ROUNDING:
        hours[job.job] = max(round(working_h(rests, job.end_h or 0) - worked, 9), _ROUNDING)
        return _at_work(now, crew, job.job)
    if worked > working_h(rests, free_h) + _ROUNDING and not begun:
        arrives_h = now.until(arrival_h(case, crew, place, free_h, job.job))
        return replace(waiting, at=work_place(case, job.job), from_h=arrives_h)
    return waiting


def _at_work(now: Now, crew: Crew, job: str) -> Crew:
    return replace(crew, at=work_place(now.case, job), from_h=0.0, working_on=job)
