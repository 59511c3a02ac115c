"""The crews' rules, checked on a plan's own words."""

from collections import Counter
from collections.abc import Iterator

from stochres.case.event import first_period
from stochres.case.travel import finish_h, work_place
from stochres.case.types import Case, Crew
from stochres.plan.routes import earliest_start, timed
from stochres.plan.types import Plan, Repair

_ROUNDING = 1e-6  # hours


def broken_rules(case: Case, plan: Plan) -> Iterator[str]:
    """A job may begin or end later than it could, but never earlier."""
    assert case.repair is not None
    names, counts = (
        {crew.name for crew in case.repair.crews},
        Counter(r.branch for r in plan.repairs),
    )
    for name in dict.fromkeys(each.crew for each in plan.repairs if each.crew not in names):
        yield f"repairs: the case has no crew {name}"
    for branch, count in counts.items():
        if branch not in case.repairable:
            why = "has no repair time" if branch in case.faults else "is not faulted"
            yield f"repairs: branch {branch} {why}"
        elif count > 1:
            yield f"repairs: a job has one crew, but branch {branch} is listed {count} times"
    for fault in case.repairable:
        if fault not in counts:
            yield f"repairs: every fault with a repair time needs a crew, and {fault} has none"
    repairs = [each for each in timed(case, plan.repairs) if each.branch in case.repairable]
    for crew in case.repair.crews:
        yield from _route_rules(case, crew, [each for each in repairs if each.crew == crew.name])


def _route_rules(case: Case, crew: Crew, route: list[Repair]) -> Iterator[str]:
    assert case.repair is not None
    if crew.working_on in case.repairable and [r.branch for r in route[:1]] != [crew.working_on]:
        yield f"repairs: crew {crew.name} has begun {crew.working_on}, and finishes it first"
    place, free = crew.at, crew.from_h
    for repair in route:
        start, end, branch = repair.start_h or 0.0, repair.end_h or 0.0, repair.branch
        if start < (earliest := earliest_start(case, place, free, branch)) - _ROUNDING:
            yield (
                f"repairs: crew {crew.name} cannot begin {branch} before hour {earliest:g}, "
                f"but the plan says {start:g}"
            )
        if end < (earliest := finish_h(case, start, case.repair.hours[branch])) - _ROUNDING:
            yield f"repairs: work on {branch} lasts until hour {earliest:g}, not {end:g}"
        elif (repair.first_period or 0) < (period := first_period(case, max(end, earliest))):
            yield (
                f"repairs: branch {branch} is done at hour {end:g}, so it is whole from period "
                f"{period}, not {repair.first_period}"
            )
        place, free = work_place(case, branch), end
