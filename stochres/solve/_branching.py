"""Branch and bound over the stages' cheapest forests, for plans and for the day's bound."""

import math
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

import numpy as np

from stochres.solve._proposer import Proposer
from stochres.solve._search import Search, log
from stochres.solve.feeders._day import Branch, Day
from stochres.solve.feeders._forest import Forest
from stochres.solve.feeders._roots import Halted, TooManyTrees
from stochres.solve.feeders._schedule import schedule_of

_SHARE = 0.9  # of the tolerance; the rest is for tidying
_TURN = 10.0  # seconds in which it has to make headway; each failure doubles them
_HEADWAY = 0.05  # of what the gap lacks
_COLD_PAUSE = 4  # turns of rest, while a stage has no first solution
_DIVE_SHARE = 0.3  # of the time
_WORTH_A_CHECK = 0.05  # of the tolerance
_POLL = 0.2


class Branching:
    """It works in turns, and gives way to the MILPs when it makes no headway."""

    def __init__(self, search: Search, proposer: Proposer) -> None:
        self._search, self._proposer = search, proposer
        self._halted = np.zeros(1, bool)
        self._turn, self._next_turn = _TURN, 0.0
        self._branches: list[Branch] = []
        self._points: set[tuple[int, int]] = set()
        self._jobs: dict[Future[Any], tuple[float, Callable[[Any], None]]] = {}
        self.stage_bounds: dict[tuple[int, ...], float] = {}  # by periods
        self._restart()

    @property
    def due(self) -> bool:
        return bool(self._branches) and self._search.clock.elapsed >= self._next_turn

    @property
    def leads(self) -> bool:
        """Whether it has solved every stage, and still has work to do."""
        return bool(self._branches) and self._trunk not in self._branches

    def run(self, poll: Callable[[], None]) -> None:
        """`poll` is called meanwhile."""
        search, clock = self._search, self._search.clock
        with ThreadPoolExecutor(search.threads) as pool:
            try:
                while self._branches and not search.finished and self._take_turn(pool, poll):
                    pass
            except TooManyTrees:
                self._branches = []
            finally:
                self._drop_jobs()
        log.debug("branching rests with %d branches", len(self._branches))
        self._next_turn = clock.elapsed + self._turn * (1 if self.leads else _COLD_PAUSE)
        self._turn *= 2

    def _take_turn(self, pool: ThreadPoolExecutor, poll: Callable[[], None]) -> bool:
        """False if it made no headway."""
        search, clock = self._search, self._search.clock
        end, lack, solved = clock.elapsed + self._turn, self._lack, len(self.stage_bounds)
        while clock.elapsed < end and self._branches and not search.finished:
            clock.check()
            while len(self._jobs) < search.threads and self._start_job(pool):
                pass
            for job in wait(self._jobs, _POLL, FIRST_COMPLETED).done:
                self._jobs.pop(job)[1](job.result())
            self._prune()
            started = clock.elapsed
            self._offer()
            poll()
            if self._proposer.points != self._points:
                self._restart()
            end += clock.elapsed - started
        return self._lack < (1 - _HEADWAY) * lack or len(self.stage_bounds) > solved

    @property
    def _lack(self) -> float:
        search = self._search
        return search.objective - search.tolerance - sum(self._least.bounds if self._branches else [])

    @property
    def _least(self) -> Branch:
        return min(self._branches, key=lambda branch: branch.bound)

    @property
    def _ceiling(self) -> float:
        """Branches from this cost up are of no interest."""
        search = self._search
        return min(search.objective - _SHARE * search.tolerance, self._optimum)

    def _restart(self) -> None:
        search, problem = self._search, self._search.problem
        assert search.best is not None
        self._drop_jobs()
        self._points = self._proposer.points
        # Where the best plan serves all, the search would list countless forests that do so too.
        unfinished = (problem.grid.reachable & ~search.best.schedule.served).any(axis=1)
        self._branches = []
        if points := [point for point in self._points if unfinished[point[1]]]:
            self._day = Day(problem, points)
            self._trunk = self._day.trunk()
            self._branches = [self._trunk]
        self._optimum = math.inf  # of the relaxation, so far
        self._plan: list[Forest] | None = None  # the cheapest that awaits its check
        self._failed: set[frozenset[int]] = set()
        self._dived: set[tuple[frozenset[int], tuple[int, ...]]] = set()
        self._candidates: list[Branch] = []
        self._started, self._dive_seconds = search.clock.elapsed, 0.0

    def _drop_jobs(self) -> None:
        self._halted[0] = True
        for job in self._jobs:
            if not isinstance(job.exception(), Halted | TooManyTrees):
                job.result()
        self._halted[0], self._jobs = False, {}
        for branch in self._branches:
            branch.busy.clear()

    def _start_job(self, pool: ThreadPoolExecutor) -> bool:
        clock = self._search.clock
        if self._candidates and self._dive_seconds <= _DIVE_SHARE * (clock.elapsed - self._started):
            branch = min(self._candidates, key=lambda branch: branch.bound)
            self._candidates.remove(branch)
            job: Future[Any] = pool.submit(self._day.dive, branch, self._worth_a_check, self._halted)
            self._jobs[job] = 0, partial(self._dived_to, clock.elapsed)
            return True
        for branch in sorted(self._branches, key=lambda branch: branch.bound):
            for number, forest in enumerate(branch.forests):
                if forest is None and number not in branch.busy:
                    self._solve(pool, branch, number)
                    return True
        return False

    def _solve(self, pool: ThreadPoolExecutor, branch: Branch, number: int) -> None:
        search, stage, own = self._search, self._day.stages[number], branch.bounds[number]
        assert search.best is not None
        cutoff = self._ceiling - branch.bound + own
        dark = ~search.best.schedule.served[stage.periods[-1]]
        reached = 1.000001 * search.problem.dark_cost[stage.periods][:, dark].sum() + 1e-3
        if branch is self._trunk and reached > own:
            cutoff = min(cutoff, reached)
        branch.busy.add(number)
        job = pool.submit(stage.cheapest, branch.limits[number], own, cutoff, self._halted)
        self._jobs[job] = 0, partial(self._solved, branch, number, cutoff)

    def _solved(self, branch: Branch, number: int, cutoff: float, forest: Forest | None) -> None:
        branch.busy.remove(number)
        branch.forests[number], branch.bounds[number] = forest, forest.cost if forest else cutoff
        if branch is self._trunk:
            self.stage_bounds[tuple(self._day.stages[number].periods)] = branch.bounds[number]
        if branch not in self._branches or not all(branch.forests):
            return
        forests = list(filter(None, branch.forests))
        halves = self._day.split(branch, forests)
        self._branches.remove(branch)
        self._branches += halves
        main = max(forests, key=lambda forest: forest.cost)
        if not halves:
            self._optimum = min(self._optimum, branch.bound)
            self._propose(forests)
        elif (main.dark, main.units) not in self._dived:
            self._dived.add((main.dark, main.units))
            self._candidates.append(branch)

    def _dived_to(self, started: float, forests: list[Forest] | None) -> None:
        self._dive_seconds += self._search.clock.elapsed - started
        log.debug("dive %s in %.1f", forests and _cost(forests), self._search.clock.elapsed - started)
        if forests:
            self._optimum = min(self._optimum, _cost(forests))
            self._propose(forests)

    def _prune(self) -> None:
        ceiling = self._ceiling
        self._branches = [b for b in self._branches if b.bound < ceiling * (1 - 1e-9) - 1e-9]
        self._search.raise_bound(min([ceiling, *(branch.bound for branch in self._branches)]))

    @property
    def _worth_a_check(self) -> float:
        search = self._search
        assert search.best is not None
        cost = search.problem.first_stage_cost(search.best.schedule)
        waiting = _cost(self._plan) if self._plan else math.inf
        return min(cost - _WORTH_A_CHECK * search.tolerance, waiting)

    def _propose(self, forests: list[Forest]) -> None:
        if _cost(forests) < self._worth_a_check:
            self._plan = forests

    def _offer(self) -> None:
        search, forests = self._search, self._plan
        if forests is None or search.solved:
            return
        closes = _cost(forests) - search.bound < search.tolerance
        if closes or search.can_afford_check or not self._branches:
            self._plan = None
            schedule = schedule_of(self._day, forests, search.problem.periods)
            log.debug("offering %s", _cost(forests))
            self._proposer.complete(schedule, self._day.stages[-1].periods[-1] + 1)


def _cost(forests: list[Forest]) -> float:
    return sum(forest.cost for forest in forests)
