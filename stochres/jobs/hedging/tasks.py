"""What a rank is asked to do for one storm, and how it does so."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochres.jobs.hedging.guess import Guess
from stochres.jobs.hedging.space import Choice, Cost, Region, Space
from stochres.jobs.hedging.subproblem import (
    BOUND,
    CHECK,
    ESTIMATE,
    Outcome,
    Request,
    Restorer,
    packed,
    unpacked,
)
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.damage import Storm


class Start(NamedTuple):
    """A plan that was found for a storm."""

    key: str
    choice: Choice  # as far as the storm sees it
    cost: float
    plan: bytes


class Pricing(NamedTuple):
    """PH's subproblem: the least of `scale` × the storm's cost + `prices` · the variables."""

    prices: np.ndarray
    scale: float
    known: Mapping[Choice, float]
    tries: int  # choices that it may solve for the first time


@dataclass(frozen=True)
class Task:
    key: str
    space: int
    storm: Storm
    region: Region
    effort: int
    seconds: float = math.inf
    start: Start | None = None
    cut_short: bool = False  # by the time limit: it has fewer seconds than its effort allows
    pricing: Pricing | None = None
    is_test: bool = False  # of a storm that is not planned for, so its plan is of no use


class Solved(NamedTuple):
    key: str
    choice: Choice | None  # None for a relaxation
    outcome: Outcome
    plan: bytes | None

    @property
    def start(self) -> Start | None:
        if self.plan is None or self.choice is None or self.outcome.estimate is None:
            return None
        return Start(self.key, self.choice, self.outcome.estimate, self.plan)


class Answer(NamedTuple):
    solved: list[Solved]
    response: Choice | None = None  # to a `Pricing`


def guess_of(
    space: Space, storm: Storm, known: Mapping[Choice, float], start: Start | None
) -> Guess:
    if start is None:
        prior = space.prior(storm, space.baseline, None, 0.0)
    else:
        prior = space.prior(storm, start.choice, unpacked(start.plan), start.cost)
    return Guess(space.seen_by(storm), known, prior)


def best_known(space: Space, storm: Storm, pricing: Pricing) -> tuple[float, Choice]:
    """Among the choices that were solved. It is the baseline if none of them has a plan."""
    best = math.inf, 0.0, space.baseline
    for own, cost in pricing.known.items():
        least, choice = space.cheapest(pricing.prices, space.whole(own, storm))
        if least < math.inf and cost < math.inf:
            value = pricing.scale * cost + float(pricing.prices[list(choice)].sum())
            best = min(best, (value, space.effort(choice), choice), key=lambda each: each[:2])
    return best[0], best[2]


@dataclass(frozen=True)
class Worker:
    spaces: Sequence[Space]
    restorer: Restorer

    def __call__(self, task: Task, supervisor: Supervisor) -> Answer:
        if task.pricing:
            return self._respond(task, task.pricing, supervisor)
        return Answer([self._solve(task, task.region, task.start, supervisor)])

    def _solve(
        self, task: Task, region: Region, start: Start | None, supervisor: Supervisor
    ) -> Solved:
        space, storm = self.spaces[task.space], task.storm
        case, key = space.case_of(region, storm), space.key(region, storm)
        near = start and space.adapted(unpacked(start.plan), case)
        is_own, is_whole = bool(start and start.key == key), space.is_whole(region, storm)
        is_for_bound = not is_whole or task.effort == CHECK + 1
        request = Request(case, task.effort, task.seconds, near, is_own, is_for_bound)
        outcome, plan = self.restorer.solve(request, supervisor)
        if task.is_test or task.effort == BOUND or not is_whole:
            return Solved(key, None, outcome, None)
        return Solved(key, region.ones, outcome, packed(plan) if plan else None)

    def _respond(self, task: Task, pricing: Pricing, supervisor: Supervisor) -> Answer:
        """The choice moves as far as the guess promises a gain, and is then solved from the last
        plan. What comes out corrects the guess."""
        assert task.effort == ESTIMATE
        space, storm, start, solved = self.spaces[task.space], task.storm, task.start, []
        known, prices = dict(pricing.known), pricing.prices.tolist()
        pricing = pricing._replace(known=known)

        def priced(guess: Guess) -> Cost:
            return lambda c: pricing.scale * guess(c) + sum(map(prices.__getitem__, c))

        choice = best_known(space, storm, pricing)[1]
        for _ in range(pricing.tries):
            wanted = space.descend(choice, priced(guess_of(space, storm, known, start)))
            if (region := space.whole(wanted, storm)).ones in known:
                choice = wanted
                break
            solved.append(found := self._solve(task, region, start, supervisor))
            assert found.outcome.estimate is not None
            known[region.ones] = found.outcome.estimate
            choice = best_known(space, storm, pricing)[1]
            start = (found.start if region.holds(choice) else None) or start
        return Answer(solved, choice)
