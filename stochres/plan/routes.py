"""Crews' routes, and the times that follow from their order."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

from stochres.case.event import first_period
from stochres.case.travel import finish_h, resume_h, travel_h, work_place, working_h
from stochres.case.types import Case
from stochres.plan.types import Repair

ROUNDING = 1e-7  # hours
_FEW = 100  # jobs

Routes = list[list[int]]  # by crew: its jobs in order


def timed(case: Case, repairs: Iterable[Repair]) -> tuple[Repair, ...]:
    """With the times that are left out filled in: each job as early as its crew can do it."""
    crews, hours = (case.repair.crews, case.repair.hours) if case.repair else ((), {})
    free, found = {crew.name: (crew.at, crew.from_h) for crew in crews}, []
    for repair in repairs:
        if repair.crew in free and repair.branch in hours and repair.branch in case.faults:
            start, end, period = repair.start_h, repair.end_h, repair.first_period
            if start is None:
                start = earliest_start(case, *free[repair.crew], repair.branch)
            end = finish_h(case, start, hours[repair.branch]) if end is None else end
            period = first_period(case, end) if period is None else period
            repair = replace(repair, start_h=start, end_h=end, first_period=period)
            free[repair.crew] = work_place(case, repair.branch), end
        found.append(repair)
    return tuple(found)


def earliest_start(case: Case, place: str, hour: float, branch: str) -> float:
    """For a crew that is free at this place and hour."""
    return resume_h(case, finish_h(case, hour, travel_h(case, place, work_place(case, branch))))


class Jobs:
    """The repairable faults and the crews, by number. Times are working hours, without rests."""

    def __init__(self, case: Case) -> None:
        assert case.repair is not None
        self.case, self.faults, self.crews = case, case.repairable, case.repair.crews
        self.number = {fault: job for job, fault in enumerate(self.faults)}
        self.hours = [case.repair.hours[fault] for fault in self.faults]
        places = [work_place(case, fault) for fault in self.faults]
        self.drive = [[travel_h(case, start, end) for end in places] for start in places]
        self.first_drive = [[travel_h(case, crew.at, end) for end in places] for crew in self.crews]
        self.free = [working_h(case, crew.from_h) for crew in self.crews]
        # The job that a crew has begun, if it has.
        self.begun = [self.number.get(crew.working_on or "") for crew in self.crews]
        self.period_starts = [working_h(case, t * case.period_h) for t in range(case.periods)]

    def ends(self, crew: int, route: Sequence[int]) -> list[float]:
        time, drive, found = self.free[crew], self.first_drive[crew], []
        for job in route:
            time += drive[job] + self.hours[job]
            drive = self.drive[job]
            found.append(time)
        return found

    def ready(self, end: float) -> int:
        """The first period in which a job that ends then is done, or else the horizon."""
        return bisect_left(self.period_starts, end - ROUNDING)

    def completed(self, routes: Routes | None = None, order: Iterable[int] = ()) -> Routes:
        """Each job that the routes lack goes to the crew that would finish it first: those in
        `order` one after the other, and then always the one that can be finished first."""
        routes = [
            [*([] if begun is None else [begun]), *(job for job in route if job not in self.begun)]
            for begun, route in zip(self.begun, routes or [[]] * len(self.crews), strict=True)
        ]
        left = set(range(len(self.faults))).difference(*routes)
        free = [
            (self.ends(crew, route) or [self.free[crew]])[-1] for crew, route in enumerate(routes)
        ]
        # Of many jobs, the short ones simply come first.
        by_hours = sorted(left, key=self.hours.__getitem__)[: max(len(left) - _FEW, 0)]
        waiting = (job for job in chain(order, by_hours) if job in left)
        while left:
            among = left if (chosen := next(waiting, None)) is None else [chosen]
            drives = [self.drive[r[-1]] if r else self.first_drive[c] for c, r in enumerate(routes)]
            end, job, crew = min(
                (free[crew] + drive[job] + self.hours[job], job, crew)
                for job in among
                for crew, drive in enumerate(drives)
            )
            routes[crew].append(job)
            left.remove(job)
            free[crew] = end
        return routes

    def repairs(self, routes: Routes) -> tuple[Repair, ...]:
        pairs = zip(self.crews, routes, strict=True)
        order = (Repair(crew=c.name, branch=self.faults[j]) for c, route in pairs for j in route)
        return timed(self.case, order)

    def routes(self, repairs: Iterable[Repair]) -> Routes:
        """The reverse, leaving out what the case does not know."""
        routes = {crew.name: list[int]() for crew in self.crews}
        for branch, crew in {repair.branch: repair.crew for repair in repairs}.items():
            if branch in self.number and crew in routes:
                routes[crew].append(self.number[branch])
        return list(routes.values())
