"""The jobs and the crews by number, and whole routes from partial ones."""

from bisect import bisect_left
from collections.abc import Iterable
from itertools import chain

from stochres.case.repairs import can_do, fixed_jobs
from stochres.case.travel import finish_h, rests_of, travel_h, work_place, working_h
from stochres.case.types import Case
from stochres.plan.routes import timed
from stochres.plan.types import Repair

ROUNDING = 1e-7  # hours
_FEW = 100  # jobs

Routes = list[list[int]]  # by crew: its jobs in order


class Jobs:
    """Times leave out the rests if all crews share them. Else they are the clock's."""

    def __init__(self, case: Case) -> None:
        assert case.repair is not None
        self.case, self.names, self.crews = case, tuple(case.jobs), case.repair.crews
        self.number = {name: job for job, name in enumerate(self.names)}
        self.hours = [job.hours for job in case.jobs.values()]
        self.waits = [[self.number[name] for name in job.after] for job in case.jobs.values()]
        self.able = [[can_do(crew, job) for job in case.jobs.values()] for crew in self.crews]
        places = [work_place(case, name) for name in self.names]
        self.drive = [[travel_h(case, start, end) for end in places] for start in places]
        self.first_drive = [[travel_h(case, crew.at, end) for end in places] for crew in self.crews]
        rests = [rests_of(case, crew) for crew in self.crews]
        shared = rests[0] if len(set(rests)) == 1 else ()
        self.rests = [() if shared else own for own in rests]  # those that the times hold
        self.free = [working_h(shared, crew.from_h) for crew in self.crews]
        # The jobs with which each crew's route must begin.
        self.fixed = [[self.number[name] for name in fixed_jobs(case, c)] for c in self.crews]
        self.is_fixed = set(chain(*self.fixed))
        self.period_starts = [working_h(shared, t * case.period_h) for t in range(case.periods)]
        self.has_waits = any(self.waits)

    def after(self, crew: int, time: float, hours: float) -> float:
        """When a crew is done with so many hours of driving or work."""
        return finish_h(rests, time, hours) if (rests := self.rests[crew]) else time + hours

    def first_end(self, crew: int, job: int) -> float:
        """If it were the crew's first job, and waited for no other."""
        return self.after(crew, self.free[crew], self.first_drive[crew][job] + self.hours[job])

    def ends(self, routes: Routes) -> dict[int, float]:
        """By job. Those that wait for a job that is never done are left out."""
        return _Progress(self, routes).ends

    def ready(self, end: float) -> int:
        """The first period in which a job that ends then is done, or else the horizon."""
        return bisect_left(self.period_starts, end - ROUNDING)

    def completed(self, routes: Routes | None = None, order: Iterable[int] = ()) -> Routes:
        """Each job that the routes lack goes to the crew that would finish it first: those in
        `order` one after the other, and then always the one that can be finished first."""
        given = [
            [*fixed, *(job for job in route if able[job] and job not in self.is_fixed)]
            for fixed, able, route in zip(
                self.fixed, self.able, routes or [[]] * len(self.crews), strict=True
            )
        ]
        progress, order = _Progress(self, given), list(order)
        left = set(range(len(self.names))).difference(*given)
        # Of many jobs, the short ones simply come first.
        by_hours = sorted(left, key=self.hours.__getitem__)[: max(len(left) - _FEW, 0)]
        wanted = chain.from_iterable(map(self._with_waits, chain(order, by_hours)))
        waiting = (job for job in wanted if job in left)
        while left:
            chosen = next(waiting, None)
            if not (
                best := progress.soonest([] if chosen is None else [chosen])
                or progress.soonest(left)
            ):
                break
            progress.add(*best[1:])
            left.remove(best[1])
        if len(progress.ends) < len(self.names) and routes:  # they wait for each other
            return self.completed(order=chain(*routes, order))
        return progress.routes

    def _with_waits(self, job: int) -> list[int]:
        found = [job]
        for each in found:
            found += (other for other in self.waits[each] if other not in found)
        return found[::-1]

    def repairs(self, routes: Routes) -> tuple[Repair, ...]:
        jobs = list(self.case.jobs.values())
        order = (
            Repair(crew=crew.name, branch=jobs[job].fault, task=jobs[job].task)
            for crew, route in zip(self.crews, routes, strict=True)
            for job in route
        )
        return timed(self.case, order)

    def routes(self, repairs: Iterable[Repair]) -> Routes:
        """The reverse, leaving out what the case does not know."""
        routes = {crew.name: list[int]() for crew in self.crews}
        for name, crew in {repair.job: repair.crew for repair in repairs}.items():
            if name in self.number and crew in routes:
                routes[crew].append(self.number[name])
        return list(routes.values())


class _Progress:
    """The crews on their routes, each as far as the jobs that it waits for allow."""

    def __init__(self, jobs: Jobs, routes: Routes) -> None:
        self._jobs, self.routes, self.ends = jobs, routes, dict[int, float]()
        self._free, self._drive = list(jobs.free), list(jobs.first_drive)
        self._done = [0] * len(routes)
        self._go_on()

    def soonest(self, among: Iterable[int]) -> tuple[float, int, int] | None:
        """The end, the job and the crew, if a crew that has done its route can take one."""
        idle = [crew for crew, route in enumerate(self.routes) if self._done[crew] == len(route)]
        ready, able = filter(self._is_ready, among), self._jobs.able
        options = ((self._end(c, job), job, c) for job in ready for c in idle if able[c][job])
        return min(options, default=None)

    def add(self, job: int, crew: int) -> None:
        self.routes[crew].append(job)
        self._go_on()

    def _go_on(self) -> None:
        count = -1
        while count < len(self.ends):
            count = len(self.ends)
            for crew, route in enumerate(self.routes):
                for job in route[self._done[crew] :]:
                    if not self._is_ready(job):
                        break
                    self.ends[job] = self._free[crew] = self._end(crew, job)
                    self._drive[crew] = self._jobs.drive[job]
                    self._done[crew] += 1

    def _is_ready(self, job: int) -> bool:
        return all(other in self.ends for other in self._jobs.waits[job])

    def _end(self, crew: int, job: int) -> float:
        jobs = self._jobs
        start = jobs.after(crew, self._free[crew], self._drive[crew][job])
        for other in jobs.waits[job]:
            start = max(start, self.ends[other])
        return jobs.after(crew, start, jobs.hours[job])
