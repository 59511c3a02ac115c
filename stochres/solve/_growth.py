"""The outline that a method works on, and how it learns from the plans it yields."""

from collections.abc import Set
from dataclasses import replace

from stochres.evaluate._evaluation import Failure
from stochres.model._build import Outline
from stochres.model._schedule import Schedule
from stochres.solve._outline import Refiner, with_failures
from stochres.solve._search import Checked, Search, log
from stochres.solve._stage_bounds import StageBound

_COST_SHARE = 0.4  # of the tolerance: how far the outline may underrate the recourse cost
_FLOWS_PER_ROUND = 6
_FIRST_MARGIN, _LAST_MARGIN = 0.005, 0.3
_FINEST = 0.01


class Growth:
    def __init__(self, search: Search, outline: Outline, parts: int = 1) -> None:
        """`parts` is the number of models over which the outline's cells are spread."""
        self._search, self._problem, self._parts = search, search.problem, parts
        self.outline = outline
        if earlier := search.outline:
            self.outline = replace(outline, points=earlier.points, ladders=earlier.ladders)
        # Above 0 the limits are tighter than the model's: that repairs plans and proves nothing.
        self.margin = 0.0
        self.stage_bounds: list[StageBound] = []
        self.precision = 1.0  # scales the shares of the tolerance

    def adopt(self, points: Set[tuple[int, int]], plan: Schedule | None) -> None:
        """Take over critical points. Those that hold back none of a good plan's load can wait."""
        problem = self._problem
        if plan is not None:
            unfinished = (problem.grid.reachable & ~plan.served).any(axis=1)
            points = {point for point in points if unfinished[point[1]]}
        if problem.risk:
            periods = self.outline.ladders | {period for _, period in points}
            self.outline = replace(self.outline, ladders=periods)
        elif not problem.priced:
            self.outline = replace(self.outline, points=self.outline.points | points)

    def learn(self, schedule: Schedule, failures: list[Failure]) -> bool:
        """Make the outline reject a plan that fails. False if nothing more can be done."""
        search, before = self._search, self.outline
        trial = search.evaluator.trial(schedule)
        search.obstacle = trial.explain(failures[0])
        if failures[0].ac_limit is None:
            self.outline = with_failures(before, self._problem, trial, failures)
        if self.outline == before:
            point = failures[0].scenario, failures[0].period
            self.outline = replace(before, points=before.points | {point})
            self.margin = 2 * self.margin or _FIRST_MARGIN
            log.info("%s; planning with a margin of %.1f%%", search.obstacle, 100 * self.margin)
        return self.margin <= _LAST_MARGIN

    def refine(self, plan: Checked) -> float:
        """Rate this plan's recourse cost closely enough; returns what is still missing."""
        refiner = Refiner(self._search, plan)
        target = _COST_SHARE * self.precision * self._search.tolerance
        self.outline = refiner.refine(self.outline, target, _FLOWS_PER_ROUND * self._parts)
        return refiner.shortfall(self.outline)

    def tighten(self, plan: Checked, *, underrated: bool = True) -> bool:
        """The outline's best plan holds, yet the gap is open. False if nothing more can be done."""
        before = self.outline
        self.refine(plan)
        if self.outline == before and self._only_waivers_remain(plan):
            return False
        if self.outline == before and underrated:
            self.outline = Refiner(self._search, plan).force(before)
        if self.outline == before:
            self.precision /= 3
        return self.precision > _FINEST

    def _only_waivers_remain(self, plan: Checked) -> bool:
        """A model may waive an operable scenario to save its cost. No outline can stop that."""
        search = self._search
        saved = self._problem.risk * float(plan.evaluation.cost.max())
        return saved > 0 and search.objective - search.bound <= search.tolerance + saved
