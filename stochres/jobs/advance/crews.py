"""Where the crews stand, and what is left of the repairs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from stochres.case.travel import finish_h, resume_h, travel_h, work_place, working_h
from stochres.case.types import Case, Crew, RepairSettings
from stochres.jobs.advance.now import Now
from stochres.plan.types import Repair

_ROUNDING = 1e-6


class RepairsLeft(NamedTuple):
    settings: RepairSettings
    done: set[str]
    jobs: tuple[Repair, ...]  # as the old plan has them, counted from now


def repairs_left(
    now: Now, settings: RepairSettings, jobs: Sequence[Repair], news: Mapping[str, float]
) -> RepairsLeft:
    """`news` gives the hours that some repairs still need, whatever the plan expected."""
    hours, crews, done, left = dict(settings.hours), [], set[str](), []
    for crew in settings.crews:
        route = _timed(now.case, settings, crew, [job for job in jobs if job.crew == crew.name])
        ended = [job for job in route if job.end_h <= now.hour + _ROUNDING]
        done.update(job.branch for job in ended if job.branch not in news)
        if slipped := next((job for job in ended if news.get(job.branch)), None):
            # It finishes what it has begun, so it has not gone on to its next job.
            crews.append(_at_work(now.case, crew, slipped.branch))
        else:
            crews.append(_position(now, crew, route, len(ended), hours))
        left += [job.from_now(now, crew) for job in route if job.branch not in done]
    done.update(branch for branch, needed in news.items() if not needed)
    hours.update((branch, needed) for branch, needed in news.items() if needed)
    crews = [replace(crew, working_on=None) if crew.working_on in done else crew for crew in crews]
    rests = tuple((now.until(a), now.until(b)) for a, b in settings.rest_h if now.until(b))
    jobs = tuple(job for job in left if job.branch not in done)
    return RepairsLeft(RepairSettings(hours, tuple(crews), rests), done, jobs)


class _Job(NamedTuple):
    branch: str
    leaves_h: float
    arrives_h: float
    start_h: float
    end_h: float

    def from_now(self, now: Now, crew: Crew) -> Repair:
        start_h = now.until(resume_h(now.case, max(self.start_h, now.hour)))
        return Repair(
            crew=crew.name, branch=self.branch, start_h=start_h, end_h=now.until(self.end_h)
        )


def _timed(case: Case, settings: RepairSettings, crew: Crew, jobs: Sequence[Repair]) -> list[_Job]:
    """A plan may leave the hours out; the crew then goes straight from job to job."""
    route, place, free_h = [], crew.at, crew.from_h
    for job in (
        sorted(jobs, key=lambda j: j.start_h or 0)
        if all(j.start_h is not None for j in jobs)
        else jobs
    ):
        site = work_place(case, job.branch)
        arrives_h = finish_h(case, free_h, travel_h(case, place, site))
        start_h = arrives_h if job.start_h is None else job.start_h
        end_h = job.end_h or finish_h(case, start_h, settings.hours[job.branch])
        route.append(_Job(job.branch, free_h, arrives_h, start_h, end_h))
        place, free_h = site, end_h
    return route


def _position(
    now: Now, crew: Crew, route: Sequence[_Job], ended: int, hours: dict[str, float]
) -> Crew:
    """The crew as it stands. The work that it has done on its present job comes off `hours`."""
    case = now.case
    place = work_place(case, route[ended - 1].branch) if ended else crew.at
    waiting = Crew(crew.name, place, now.until(crew.from_h), None if ended else crew.working_on)
    if ended == len(route):
        return waiting
    job, worked = route[ended], working_h(case, now.hour)
    if worked > working_h(case, job.start_h) + _ROUNDING:
        hours[job.branch] = max(round(working_h(case, job.end_h) - worked, 9), _ROUNDING)
        return _at_work(case, crew, job.branch)
    if worked > working_h(case, job.leaves_h) + _ROUNDING and not waiting.working_on:
        return Crew(crew.name, work_place(case, job.branch), now.until(job.arrives_h))
    return waiting


def _at_work(case: Case, crew: Crew, branch: str) -> Crew:
    return Crew(crew.name, work_place(case, branch), 0.0, branch)
