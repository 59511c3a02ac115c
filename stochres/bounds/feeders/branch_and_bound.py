"""Best-first branch and bound over a day, with its stages solved in threads."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

import numpy as np

from stochres.bounds.feeders.day import Day, Node
from stochres.bounds.feeders.forest import Forest
from stochres.bounds.feeders.roots import Halted, TooManyTrees
from stochres.solve import tuning
from stochres.solve.work_units import Pace


class BranchAndBound:
    def __init__(self, day: Day, reached: Sequence[float], pace: Pace) -> None:
        """`reached` is each stage's cost in a known plan, which speeds up its first search."""
        self.day, self._pace = day, pace
        day.graph.spend = pace.spend
        self._reached = [cost * (1 + 1e-6) + 1e-3 for cost in reached]
        self._trunk = day.trunk()
        self._branches = [self._trunk]
        self.ceiling = math.inf  # branches from this cost up have been dropped
        self._jobs: dict[Future[Any], Callable[[Any], None]] = {}
        self._halted = np.zeros(1, bool)
        self._to_dive: list[Node] = []
        self._dived: set[tuple[frozenset[int], tuple[int, ...]]] = set()
        self._dive_work = self._other_work = 0.0
        self._wanted = math.inf
        self.plan: list[Forest] | None = None  # the cheapest since the caller last took one

    @property
    def bound(self) -> float:
        return min([self.ceiling, *(branch.bound for branch in self._branches)])

    @property
    def stage_bounds(self) -> dict[tuple[int, ...], float]:
        """By periods, for the stages that have been solved alone."""
        pairs = zip(self.day.stages, self._trunk.bounds, self._trunk.forests, strict=True)
        return {tuple(stage.periods): bound for stage, bound, found in pairs if bound or found}

    @property
    def has_branched(self) -> bool:
        return self._trunk not in self._branches

    @property
    def done(self) -> bool:
        return not self._branches

    def step(self, pool: Executor, enough: float, wanted: float) -> None:
        """Work for a moment. A bound of `enough` will do, and plans below `wanted` are of use."""
        self.ceiling, self._wanted = min(self.ceiling, enough), wanted
        self._prune()
        while len(self._jobs) < self._pace.threads and (self._dive(pool) or self._solve(pool)):
            pass
        for job in self._pace.wait(self._jobs):
            self._jobs.pop(job)(job.result())
        self._prune()

    def halt(self) -> None:
        """Drop the running jobs. They start again later, from what their stages remember."""
        self._halted[0] = True
        self._pace.finish(self._jobs)
        jobs, self._jobs, self._halted[0] = self._jobs, {}, False
        for branch in self._branches:
            branch.busy.clear()
        for job in jobs:
            if not isinstance(job.exception(), Halted | TooManyTrees):
                job.result()

    def _prune(self) -> None:
        ceiling = self.ceiling * (1 - 1e-9) - 1e-9
        self._branches = [branch for branch in self._branches if branch.bound < ceiling]

    def _solve(self, pool: Executor) -> bool:
        """Start on a stage of the lowest branch that lacks one."""
        for branch in sorted(self._branches, key=lambda branch: branch.bound):
            for number, forest in enumerate(branch.forests):
                if forest is None and number not in branch.busy:
                    floor = branch.bounds[number]
                    cutoff = self.ceiling - branch.bound + floor
                    if branch is self._trunk and self._reached[number] > floor:
                        cutoff = min(cutoff, self._reached[number])
                    search = partial(self.day.stages[number].cheapest, branch.limits[number])
                    started = self._pace.clock.work
                    job = self._pace.watch(pool.submit(search, floor, cutoff, self._halted))
                    self._jobs[job] = partial(self._solved, started, branch, number, cutoff)
                    branch.busy.add(number)
                    return True
        return False

    def _solved(
        self, started: float, branch: Node, number: int, cutoff: float, forest: Forest | None
    ) -> None:
        self._other_work += self._pace.clock.work - started
        branch.busy.discard(number)
        branch.forests[number], branch.bounds[number] = forest, forest.cost if forest else cutoff
        if branch not in self._branches or not all(branch.forests):
            return
        forests = list(filter(None, branch.forests))
        halves = self.day.split(branch, forests)
        self._branches.remove(branch)
        self._branches += halves
        main = max(forests, key=lambda forest: forest.cost)
        if not halves:
            self._found(forests)
        elif (main.dark, main.units) not in self._dived:
            self._dived.add((main.dark, main.units))
            self._to_dive.append(branch)

    def _dive(self, pool: Executor) -> bool:
        allowed = tuning.SIDE_SHARE * (self._dive_work + self._other_work)
        if self.done or not self._to_dive or self._dive_work > allowed:
            return False
        branch = min(self._to_dive, key=lambda branch: branch.bound)
        self._to_dive.remove(branch)
        started = self._pace.clock.work
        job = self._pace.watch(
            pool.submit(self.day.dive, branch, self._worth_keeping, self._halted)
        )
        self._jobs[job] = partial(self._surfaced, started)
        return True

    def _surfaced(self, started: float, forests: list[Forest] | None) -> None:
        self._dive_work += self._pace.clock.work - started
        if forests:
            self._found(forests)

    def _found(self, forests: list[Forest]) -> None:
        """Whether or not the plan holds, the relaxation can prove no more than its cost."""
        self.ceiling = min(self.ceiling, self.day.cost(forests))
        if self.day.cost(forests) < self._worth_keeping:
            self.plan = forests

    @property
    def _worth_keeping(self) -> float:
        return min(self._wanted, self.day.cost(self.plan) if self.plan else math.inf)
