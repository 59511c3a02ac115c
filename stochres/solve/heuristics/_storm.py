"""Search over the crews' routes, and judge each by what a greedy restoration serves with it.

The quick estimate proposes routes, and learns from each restoration what ties and masters can
really carry.
"""

import random
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stochres.plan._routes import Jobs, Routes
from stochres.plan._types import Repair
from stochres.solve.heuristics._dispatch_rules import UTILITY_RULES, best_on_a_tree
from stochres.solve.heuristics._estimate import Estimate
from stochres.solve.heuristics._moment import QUICK, Style
from stochres.solve.heuristics._proposals import Proposals, check_time
from stochres.solve.heuristics._routing import (
    anneal,
    changed,
    random_change,
    ready_array,
    total_time,
)
from stochres.solve.heuristics._timeline import Outcome

# At an effort of 1:
_STEPS = 12  # of one annealing, for each pair of jobs
_MOST_STEPS = 40_000
_WORK = 30_000_000  # for the restorations that try a route's neighbours
_STEP_WORK = 3e-5  # of the search's work
_NEIGHBOURS = 3  # that are tried, for each job
_GUESSES = ((0.7, 0.3), (0.0, 0.0), (1.0, 0.6))  # the shares that ties and masters serve


class Judged(NamedTuple):
    rank: tuple[float, ...]
    routes: Routes
    outcome: Outcome


class RouteSearch:
    def __init__(self, proposals: Proposals, effort: float) -> None:
        self.proposals, self.effort = proposals, effort
        self.jobs = Jobs(proposals.network.case)
        self.estimate = Estimate(proposals.damage, self.jobs)
        self.draws = random.Random(proposals.search.options.seed + round(1000 * effort))
        self.style = QUICK
        self.best: Judged | None = None
        self._tried: set[bytes] = set()

    @property
    def repairs(self) -> tuple[Repair, ...]:
        assert self.best is not None
        return self.jobs.repairs(self.best.routes)

    def by_rule(self) -> list[Routes]:
        rules = (best_on_a_tree, *UTILITY_RULES.values())
        return [self.jobs.completed(order=rule(self.jobs, self.estimate)) for rule in rules]

    def begin(self) -> None:
        self.estimate.expect(*_GUESSES[0])
        self.judge(self.annealed(self.effort / 3))
        if self.proposals.network.can_plan_backwards:
            assert self.best is not None
            forward, self.style = self.best, QUICK.backward(self.best.outcome.forests[-1])
            self._tried.clear()
            if not self.judge(forward.routes):
                self.style = QUICK

    def try_others(self, starts: Iterable[Sequence[Repair]]) -> None:
        """Judge the routes of earlier plans, of the rules, and of other guesses at the shares."""
        jobs, order = self.jobs, best_on_a_tree(self.jobs, self.estimate)
        for repairs in starts:
            self.judge(jobs.completed(jobs.routes(repairs), order))
        for routes in self.by_rule():
            self.judge(routes)
        for guess in _GUESSES[1:] if self.effort else ():
            self.estimate.expect(*guess)
            self.judge(self.annealed(self.effort / 3))

    def restyle(self, style: Style) -> None:
        """From now on, judge routes in this style, and with the present caution."""
        assert self.best is not None
        routes, self.style, self.best = self.best.routes, style, None
        self._tried.clear()
        self.judge(routes)

    def judge(self, routes: Routes) -> bool:
        """Whether they are the best so far."""
        ready = ready_array(self.jobs, routes)
        if ready.tobytes() in self._tried:
            return False
        self._tried.add(ready.tobytes())
        outcome = self.proposals.run(self.jobs.repairs(routes), self.style)
        self.estimate.learn(ready, outcome.forests)
        rank = (*outcome.rank[:2], total_time(self.jobs, routes))
        if is_best := self.best is None or rank < self.best.rank:
            self.best = Judged(rank, routes, outcome)
        return is_best

    def offer(self) -> None:
        assert self.best is not None
        if self.best.outcome.cost < self.proposals.admitted:
            caution = self.proposals.caution
            self.proposals.propose(self.repairs, self.style, self.best.outcome)
            if self.proposals.caution != caution:
                self.restyle(self.style)

    def anneal_learned(self) -> None:
        for heat in (1.0, 0.2):
            self.estimate.expect(*_GUESSES[0], learned=True)
            self.judge(self.annealed(self.effort, heat))

    def annealed(self, effort: float, heat: float = 1.0) -> Routes:
        """From the best routes so far."""
        jobs, search = self.jobs, self.proposals.search
        steps = round(max(effort, 0.1) * min(_STEPS * len(jobs.faults) ** 2 + 200, _MOST_STEPS))
        search.clock.work += steps * _STEP_WORK
        start = self.best.routes if self.best else self.by_rule()[0]
        return anneal(
            jobs, self.estimate, start, steps, self.draws, lambda: check_time(search), heat
        )

    def descend(self) -> None:
        """Try the best routes' neighbours in earnest, the most promising first."""
        ends = self.proposals.work + self.effort * _WORK
        most = round(self.effort * _NEIGHBOURS * len(self.jobs.faults))
        improved = True
        while improved:
            improved = False
            for routes in self._neighbours(most):
                if self.proposals.work > ends or (improved := self.judge(routes)):
                    break

    def _neighbours(self, most: int) -> list[Routes]:
        assert self.best is not None
        jobs, routes, found = self.jobs, self.best.routes, {}
        self.estimate.expect(*_GUESSES[0], learned=True)
        for _ in range(min(20 * most, 5_000)):
            trial = changed(routes, random_change(jobs, routes, self.draws))
            ready = ready_array(jobs, trial)
            if ready.tobytes() not in self._tried:
                found[ready.tobytes()] = self.estimate.cost(ready), trial
        return [trial for _, trial in sorted(found.values())[:most]]
