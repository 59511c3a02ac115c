"""Among the routes that serve a plan equally well, find those that finish early."""

import math
from collections.abc import Iterator, Sequence

from stochres.case.event import Aftermath
from stochres.plan.jobs import ROUNDING, Jobs, Routes
from stochres.plan.types import Plan

_MOST_TRIES = 150_000


def needed_by(jobs: Jobs, start: Aftermath, plan: Plan) -> list[float]:
    """By job: the working hour at which the plan first relies on it."""
    hours = [math.inf] * len(jobs.names)
    states = [(set(period.served), set(period.closed)) for period in plan.periods]
    for span in start.isolations:
        if (job := jobs.number.get(span.fault)) is not None:
            for period in span.periods:
                served, closed = states[period]
                if not (span.dark.isdisjoint(served) and span.opened.isdisjoint(closed)):
                    hours[job] = min(hours[job], jobs.period_starts[period])
                    break
    return hours


def finishing_early(jobs: Jobs, routes: Routes, needed: Sequence[float]) -> Routes:
    """Move and swap jobs while the sum of their ends falls and none is later than it is needed."""
    routes, due = list(routes), list(needed)
    for job, end in jobs.ends(routes).items():
        due[job] = max(due[job], end) + ROUNDING / 2

    def total(crew: int, route: list[int]) -> float:
        time, drive, spent = jobs.free[crew], jobs.first_drive[crew], 0.0
        for job in route:
            time = jobs.after(crew, time, drive[job] + jobs.hours[job])
            if time > due[job] or not jobs.able[crew][job]:
                return math.inf
            drive, spent = jobs.drive[job], spent + time
        return spent

    def gains_with_waits(change: dict[int, list[int]]) -> bool:
        before, after = (
            jobs.ends(routes),
            jobs.ends(list((dict(enumerate(routes)) | change).values())),
        )
        is_on_time = all(after.get(job, math.inf) <= min(due[job], 1e300) for job in before)
        return is_on_time and sum(after.values()) < sum(before.values()) - ROUNDING

    totals = [total(*each) for each in enumerate(routes)]
    improved, tries = True, _MOST_TRIES
    while improved:
        improved = False
        for job in (job for job in range(len(jobs.names)) if job not in jobs.is_fixed):
            for change in _changes(jobs, routes, job) if tries > 0 else ():
                tries -= 1
                new = {crew: total(crew, route) for crew, route in change.items()}
                if sum(new.values()) < sum(totals[crew] for crew in new) - ROUNDING:
                    tries -= len(due) * jobs.has_waits
                    if jobs.has_waits and not gains_with_waits(change):
                        continue
                    for crew, route in change.items():
                        routes[crew], totals[crew] = route, new[crew]
                    improved = True
                    break
    return routes


def _changes(jobs: Jobs, routes: Routes, job: int) -> Iterator[dict[int, list[int]]]:
    """New routes by crew, with a job in another place."""
    own = next(crew for crew, route in enumerate(routes) if job in route)
    without = [each for each in routes[own] if each != job]
    for crew, route in enumerate(routes):
        rest, fixed = without if crew == own else route, len(jobs.fixed[crew])
        for place in range(fixed, len(rest) + 1):
            yield {own: without} | {crew: [*rest[:place], job, *rest[place:]]}
        for other in (each for each in route[fixed:] if each > job):
            swap = {job: other, other: job}
            yield {each: [swap.get(j, j) for j in routes[each]] for each in (own, crew)}
