"""What all methods share: the best checked choice, the leader by estimate, and the bound."""

import logging
import math
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, lru_cache
from heapq import nlargest

import numpy as np

from stochres.jobs.hedging.desk import Desk
from stochres.jobs.hedging.guess import Guess
from stochres.jobs.hedging.problem import StormProblem
from stochres.jobs.hedging.space import Choice
from stochres.jobs.hedging.subproblem import CHECK, ESTIMATE, Outcome, refutes
from stochres.jobs.hedging.tasks import Task, guess_of
from stochres.solve import stopping
from stochres.solve.iterations import Iteration
from stochres.solve.options import Options

log = logging.getLogger("stochres")

_SAME = 1e-5  # estimates carry the search's own tie-breaks
_CLOSE = 0.97
_ROOM = 1.15  # on the time that checks are thought to take


class Search:
    def __init__(self, problem: StormProblem, options: Options, desk: Desk) -> None:
        self.problem, self.space, self.options, self.desk = problem, problem.space, options, desk
        self.ledger, self.storms = desk.ledger, problem.storms
        self.baseline = self.space.baseline  # what the result is compared with
        self.best = self.leader = self.by_rule = self.baseline
        self.objective, self.bound = math.inf, 0.0
        self.lagrangian_bound: float | None = None
        self.priced: dict[Choice, float] = {}  # those with a checked plan for every storm
        self.notes: list[str] = []
        self.iterations: list[Iteration] = []
        self.stop_reason = stopping.TIME_LIMIT
        self.keys = lru_cache(64)(self._keys)
        self._earlier_seconds = max((row["seconds"] or 0 for row in desk.ledger.trace), default=0.0)
        self._recorded = (math.inf, 0.0)

    @property
    def tolerance(self) -> float:
        scale = self.objective if self.objective < math.inf else 0.0
        return max(self.options.gap * scale, stopping.rounding(scale))

    @property
    def solved(self) -> bool:
        is_closed = self.objective - self.bound <= self.tolerance
        return is_closed and not refutes(self.objective, self.bound)

    @property
    def seconds(self) -> float:
        return round(self._earlier_seconds + self.desk.clock.elapsed, 2)

    @property
    def passes_left(self) -> float:
        """How often the present step could still estimate all storms."""
        return self.desk.seconds_left / (self.desk.seconds_for(len(self.storms), ESTIMATE) or 1e-9)

    def outcomes(self, choice: Choice) -> list[Outcome]:
        return [self.ledger[key] for key in self.keys(choice)]

    def costs(self, choice: Choice) -> np.ndarray:
        return np.array([outcome.cost for outcome in self.outcomes(choice)])

    def estimates(self, choice: Choice) -> np.ndarray:
        own = (outcome.estimate for outcome in self.outcomes(choice))
        return np.array([math.inf if each is None else each for each in own])

    def rating(self, choice: Choice) -> float:
        """The objective by estimate."""
        return self.problem.objective(choice, self.estimates(choice))

    def known(self, index: int) -> dict[Choice, float]:
        """The estimates of one storm, by as much of a choice as it sees."""
        tried = self.ledger.tried[self.space.storm_key(self.storms[index])]
        found = ((choice, self.ledger[key].estimate) for choice, key in tried.items())
        return {choice: each for choice, each in found if each is not None}

    def guess(self, index: int) -> Guess:
        storm = self.storms[index]
        start = self.desk.start(self.space, storm, self.keys(self.leader)[index])
        return guess_of(self.space, storm, self.known(index), start)

    def task(self, choice: Choice, index: int, effort: int) -> Task:
        storm, near = self.storms[index], [self.keys(self.leader)[index]]
        return self.desk.task(self.space, storm, self.space.whole(choice, storm), effort, near)

    def missing(self, choice: Choice, effort: int) -> list[int]:
        """The storms that never had this effort under it."""
        keys = self.keys(choice)
        return [index for index in self.order if self.desk.lacks(keys[index], effort)]

    @cached_property
    def order(self) -> list[int]:
        """The slowest storms go first, so that no rank ends late. The others keep their order, as
        the time of the first ones has to tell that of all."""
        indexes = range(len(self.storms))
        slow = nlargest(self.desk.pool.size, indexes, key=lambda n: len(self.storms[n].repair_h))
        return list(dict.fromkeys([*slow, *indexes]))

    def solve(self, choices: Iterable[Choice], effort: int) -> None:
        pairs = ((c, index) for c in choices for index in self.missing(c, effort))
        self.desk.run(
            self.task(choice, index, effort)
            for choice, index in pairs
            if self.desk.lacks(self.keys(choice)[index], effort)
        )
        for choice in choices:  # storms that hardening has made alike share one solve
            self._note_as_tried(choice)

    def seconds_to_check(self, *choices: Choice) -> float:
        keys = {self.keys(c)[index] for c in choices for index in self.missing(c, CHECK)}
        return _ROOM * self.desk.seconds_for(len(keys), CHECK)

    def take_up(self) -> None:
        """Start from all that the checkpoint knows, before the clock is asked."""
        ledger, named = self.ledger, self.space.named
        self.consider_all()
        self.raise_bound(ledger.bounds.get(self.space.label, 0.0))
        self._lead(self.best)
        if (earlier := named(ledger.best.get(self.space.label, "?"))) is not None:
            self.price(earlier, "checkpoint")  # it may lack a plan for a new storm
            self._lead(self.best)

    def consider_all(self) -> None:
        for choice in map(self.space.named, list(self.ledger.found_by)):
            if choice is not None:
                self.consider(choice)

    def price(self, choice: Choice, by: str) -> None:
        """Get a checked plan for every storm under this choice, which the step `by` proposes."""
        self.credit(choice, by)
        self._check(choice)

    def propose(self, choices: list[Choice], by: str) -> bool:
        """Rate them. Returns whether one of them leads now."""
        before = self.leader
        for choice in choices:
            self.credit(choice, by)
        self.solve([before, *choices], ESTIMATE)
        for choice in sorted(choices, key=self.rating):
            if self._leads(choice) and self.rating(choice) > _CLOSE * self.rating(self.leader):
                # Its plans went on from the leader's, which alone would make it look better.
                self.go_on(self.leader, choice)
            if self._leads(choice):
                self._lead(choice)
        return self.leader != before

    def go_on(self, choice: Choice, other: Choice) -> None:
        """Search the storms again under one choice, from the plans that do better under another."""
        better = self.estimates(other) < self.estimates(choice) * (1 - _SAME)

        def tasks() -> Iterable[Task]:
            for index in np.flatnonzero(better).tolist():
                if self.outcomes(choice)[index].estimate != self.outcomes(choice)[index].first_cost:
                    start = self.desk.start(self.space, self.storms[index], self.keys(other)[index])
                    yield replace(self.task(choice, index, ESTIMATE), start=start)

        self.desk.run(tasks())

    def confirm(self) -> None:
        self._check(self.leader)

    def credit(self, choice: Choice, by: str) -> None:
        self.ledger.found_by.setdefault(self.space.text(choice), by)

    def consider(self, choice: Choice) -> None:
        if (value := self.problem.objective(choice, self.costs(choice))) == math.inf:
            return
        self.priced[choice] = value
        margin = stopping.rounding(value) * np.sign(
            self.space.effort(choice) - self.space.effort(self.best)
        )
        if choice == self.best or value < self.objective - margin:
            self.best, self.objective = choice, value
            self.ledger.best[self.space.label] = self.space.text(choice)
            self.record()

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = self.ledger.bounds[self.space.label] = bound
            self.record()

    def record(self, iteration: Iteration | None = None) -> None:
        """A line of the log and the trace, if there is news."""
        objective, bound = self._recorded
        step = max(self.tolerance / 4, 0.005 * self.bound)
        if not (iteration or self.objective < objective - step or self.bound > bound + step):
            return
        self._recorded, known = (self.objective, self.bound), self.objective < math.inf
        self.ledger.trace.append(
            {
                "seconds": self.seconds,
                "iteration": iteration.iteration if iteration else None,
                "objective": self.objective if known else None,
                "bound": self.bound if self.bound < math.inf else None,
                "disagreement": iteration.disputed if iteration else None,
            }
        )
        noun = self.space.noun
        text = f"{noun} {self.objective:,.0f}" if known else f"no {noun} checked yet"
        text += f", bound {self.bound:,.0f}, {len(self.ledger):,} restorations solved"
        if iteration:
            self.iterations.append(iteration)
            text += f", iteration {iteration.iteration}, {iteration.disputed} decisions disputed"
        log.info("%7.1f s  %s", self.desk.clock.elapsed, text)

    def _check(self, choice: Choice) -> None:
        with nullcontext() if self.priced else self.desk.before_all_else():
            self.solve([choice], CHECK)
        self.consider(choice)

    def _leads(self, choice: Choice) -> bool:
        value, space = self.rating(choice), self.space
        margin = _SAME * value + stopping.rounding(0)
        is_plainer = space.effort(choice) < space.effort(self.leader)
        return value < self.rating(self.leader) + (margin if is_plainer else -margin)

    def _lead(self, choice: Choice) -> None:
        self.leader = choice
        self.desk.pinned = {*self.keys(choice), *self.keys(self.baseline)}
        log.debug("%s leads with %.0f", self.space.text(choice), self.rating(choice))

    def _note_as_tried(self, choice: Choice) -> None:
        for storm, key in zip(self.storms, self.keys(choice), strict=True):
            own = self.ledger.tried[self.space.storm_key(storm)]
            own[choice & self.space.seen_by(storm)] = key

    def _keys(self, choice: Choice) -> list[str]:
        return [self.space.key(self.space.whole(choice, storm), storm) for storm in self.storms]
