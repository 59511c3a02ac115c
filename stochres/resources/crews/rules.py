"""The crews' rules, checked on a plan's own words."""

from collections import Counter
from collections.abc import Iterator

from stochres.case.event import first_period
from stochres.case.repairs import can_do, fixed_jobs
from stochres.case.travel import finish_h, rests_of, work_place
from stochres.case.types import Case, Crew
from stochres.plan.routes import earliest_start, timed
from stochres.plan.types import Plan, Repair
from stochres.plan.words import job_label, listed

_ROUNDING = 1e-6  # hours


def broken_rules(case: Case, plan: Plan) -> Iterator[str]:
    """A job may begin or end later than it could, but never earlier."""
    assert case.repair is not None
    names, counts = {crew.name for crew in case.repair.crews}, Counter(r.job for r in plan.repairs)
    for name in dict.fromkeys(each.crew for each in plan.repairs if each.crew not in names):
        yield f"repairs: the case has no crew {name}"
    for job, repair in {each.job: each for each in plan.repairs}.items():
        if job not in case.jobs:
            why = "has no repair time" if repair.branch in case.faults else "is not faulted"
            why = f"needs no {repair.task}" if repair.task else why
            yield f"repairs: branch {repair.branch} {why}"
        elif counts[job] > 1:
            name = job_label(case, repair)
            yield f"repairs: a job has one crew, but {name} is listed {counts[job]} times"
    for job in case.jobs:
        if job not in counts:
            yield f"repairs: every fault with a repair time needs a crew, and {job} has none"
    repairs = [each for each in timed(case, plan.repairs) if each.job in case.jobs]
    if stuck := [each.job for each in repairs if each.end_h is None and each.crew in names]:
        yield f"repairs: in this order, these jobs wait for ever: {listed(stuck)}"
        return
    ends = {each.job: each.end_h or 0.0 for each in repairs}
    for crew in case.repair.crews:
        yield from _route_rules(case, crew, [r for r in repairs if r.crew == crew.name], ends)


def _route_rules(
    case: Case, crew: Crew, route: list[Repair], ends: dict[str, float]
) -> Iterator[str]:
    order, fixed = [repair.job for repair in route], fixed_jobs(case, crew)
    if crew.working_on in case.jobs and order[:1] != [crew.working_on]:
        yield f"repairs: crew {crew.name} has begun {crew.working_on}, and finishes it first"
    elif order[: len(fixed)] != fixed:
        yield f"repairs: crew {crew.name} keeps to its route, {listed(fixed)}"
    place, free = crew.at, crew.from_h
    for repair in route:
        start, end, name = repair.start_h or 0.0, repair.end_h or 0.0, repair.job
        if not can_do(crew, job := case.jobs[name]):
            yield f"repairs: {name} needs the skill {job.skill}, which crew {crew.name} lacks"
        waits = [ends.get(other, 0.0) for other in job.after]
        if start < (earliest := earliest_start(case, crew, place, free, name, waits)) - _ROUNDING:
            yield (
                f"repairs: crew {crew.name} cannot begin {name} before hour {earliest:g}, "
                f"but the plan says {start:g}"
            )
        if end < (earliest := finish_h(rests_of(case, crew), start, job.hours)) - _ROUNDING:
            yield f"repairs: work on {name} lasts until hour {earliest:g}, not {end:g}"
        elif (repair.first_period or 0) < (period := first_period(case, max(end, earliest))):
            yield (
                f"repairs: {job_label(case, repair)} is done at hour {end:g}, so it is whole from "
                f"period {period}, not {repair.first_period}"
            )
        place, free = work_place(case, name), end
