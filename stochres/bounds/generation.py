"""The outline that a method works on, and how it learns from the plans it yields."""

import math
from collections.abc import Sequence, Set
from dataclasses import replace
from functools import partial

from stochres.bounds.benders import BendersCuts, rating
from stochres.bounds.outline import first_outline, refiner_for, with_failures
from stochres.evaluate.evaluation import Failure
from stochres.model.build import Outline
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.solve import tuning
from stochres.solve.search import Checked, Search, log

_NO_MARGIN, _FIRST_MARGIN, _LAST_MARGIN = 1e-9, 0.005, 0.3
_FINEST = 0.01


class ScenarioGeneration:
    def __init__(self, search: Search, groups: Sequence[Sequence[int]] | None = None) -> None:
        """Each of the `groups` of scenarios gets a model of its own; by default there is one."""
        self._search, self._problem = search, search.problem
        self._groups = groups or [range(len(search.problem.scenarios))]
        self._benders = BendersCuts(search, self._groups)
        self._cuts = search.problem.priced and not search.problem.general
        self._least_cost: dict[object, float] = {}  # by plan
        self._loosely_cut: set[object] = set()
        self._shortfalls: dict[object, float] = {}  # by plan and precision
        self._flows_suit = math.inf  # the cost of the plan that they were chosen for
        self.outline = outline = first_outline(search.problem, self._groups)
        if earlier := search.outline:
            self.outline = replace(outline, points=earlier.points, ladders=earlier.ladders)
        # Above 0 the limits are tighter than the model's: that repairs plans and proves nothing.
        self.margin = 0.0
        self.ceiling = False  # likewise; see `define_lossless_ceiling`
        self.precision = 1.0  # scales the shares of the tolerance

    @property
    def problem(self) -> Problem:
        """The one that the outline's models are built on."""
        problem = self._problem
        return problem.tightened(self.margin, ceiling=self.ceiling) if self.margin else problem

    def adopt(self, points: Set[tuple[int, int]], plan: Schedule | None) -> None:
        """Take over critical points. Those that hold back none of a good plan's load can wait."""
        problem = self._problem
        if plan is not None:
            points = problem.holding_back(points, plan)
        if problem.risk:
            periods = self.outline.ladders | {period for _, period in points}
            self.outline = replace(self.outline, ladders=periods)
        elif not problem.priced:
            self.outline = replace(self.outline, points=self.outline.points | points)

    def learn(self, schedule: Schedule, failures: list[Failure]) -> bool:
        """Make the outline reject a plan that fails. False if nothing more can be done."""
        search, before = self._search, self.outline
        search.obstacle = search.evaluator.trial(schedule).explain(failures[0])
        if failures[0].rule:
            return False  # the model does not have that rule, and cannot learn it
        if not self.add_points(schedule, failures):
            point = failures[0].scenario, failures[0].period
            self.outline = replace(before, points=before.points | {point})
            if failures[0].overvoltage and not self.ceiling:
                # No margin helps while the model can lower a voltage by overstating its losses.
                self.ceiling, self.margin = True, self.margin or _NO_MARGIN
            elif point in before.points or not self.margin:
                self.margin = max(2 * self.margin, _FIRST_MARGIN)
            log.info("%s; planning with tighter limits", search.obstacle)
        return self.margin <= _LAST_MARGIN

    def add_points(self, schedule: Schedule, failures: list[Failure]) -> bool:
        """The part of `learn` that keeps the outline a relaxation. False if it had them all."""
        before, trial = self.outline, self._search.evaluator.trial(schedule)
        if not (failures[0].rule or failures[0].ac_limit):
            self.outline = with_failures(before, self._problem, trial, failures)
        return self.outline != before

    def rules_out(self, schedule: Schedule) -> bool:
        """Whether cuts show a priced plan to be no better than the best, which spares its check."""
        search = self._search
        if not (self._cuts and search.best) or search.best.schedule.key == schedule.key:
            return False
        key = schedule.served.tobytes(), schedule.chosen
        if key not in self._loosely_cut and self.rating(schedule) < search.objective - self._target:
            self._loosely_cut.add(key)
            self.outline = self._benders.loose(self.outline, schedule, self._target)
        return self.least_cost(schedule, search.objective) > search.objective

    def least_cost(self, schedule: Schedule, enough: float) -> float:
        """Add cuts at a plan. Returns a bound on its cost: a close one unless above `enough`."""
        if schedule.key not in self._least_cost:
            self.outline, cost = self._benders.least_cost(
                self.outline, schedule, self._target, enough
            )
            self._least_cost[schedule.key] = cost
            log.debug("cuts rate a plan at %.0f", cost)
        return self._least_cost[schedule.key]

    def rating(self, schedule: Schedule) -> float:
        """The cost that the cuts so far prove for a plan."""
        recourse = sum(rating(self._search, self.outline, schedule).values())
        return self._problem.first_stage_cost(schedule) + recourse

    def refine(self, plan: Checked) -> float:
        """Rate this plan's recourse cost closely enough; returns what is still missing."""
        if not self._cuts:
            return self._add_flows(plan, tuning.FLOWS_PER_ROUND)
        key, cost = (plan.schedule.key, self.precision), plan.evaluation.objective
        if key not in self._shortfalls:
            if cost < self._flows_suit / 2:
                # Power flows that were chosen for a far worse plan stand in the wrong places.
                cells = first_outline(self._problem, self._groups).cells
                self.outline, self._flows_suit = replace(self.outline, cells=cells), cost
            room = tuning.FLOWS_BESIDE_CUTS - self.outline.flows // len(self._groups)
            by_flows = self._add_flows(plan, room)
            if min(by_flows, cost - self.rating(plan.schedule)) > self._target:
                effort = 1 / self.precision
                self.outline = self._benders.close(self.outline, plan, self._target, effort)
            self._shortfalls[key] = min(by_flows, cost - self.rating(plan.schedule))
        return self._shortfalls[key]

    def tighten(self, plan: Checked, *, underrated: bool = True) -> bool:
        """The outline's best plan holds, yet the gap is open. False if nothing more can be done."""
        before = self.outline
        self.refine(plan)
        if self.outline == before and self._only_waivers_remain(plan):
            return False
        if self.outline == before and self._cuts:
            self._add_flows(plan, tuning.FLOWS_PER_ROUND)
        if self.outline == before and underrated:
            self.outline = refiner_for(self._search, plan).force(before)
        if self.outline == before:
            self.precision /= 3
        return self.precision > _FINEST

    @property
    def _target(self) -> float:
        return tuning.COST_SHARE * self.precision * self._search.tolerance

    def _add_flows(self, plan: Checked, most: int) -> float:
        refine = partial(_refined, plan=plan, target=self._target / len(self._groups), most=most)
        parts = [replace(self.outline.within(group), cuts=()) for group in self._groups]
        outlines, shortfalls = zip(*self._search.share(refine, parts), strict=True)
        if list(outlines) != parts:
            cells = tuple(cell for outline in outlines for cell in outline.cells)
            self.outline = replace(self.outline, cells=cells)
        return sum(shortfalls)

    def _only_waivers_remain(self, plan: Checked) -> bool:
        """A model may waive an operable scenario to save its cost. No outline can stop that."""
        search = self._search
        saved = self._problem.risk * float(plan.evaluation.cost.max())
        return saved > 0 and search.objective - search.bound <= search.tolerance + saved


def _refined(
    search: Search, outline: Outline, plan: Checked, target: float, most: int
) -> tuple[Outline, float]:
    refiner = refiner_for(search, plan)
    outline = refiner.refine(outline, target, most)
    return outline, refiner.shortfall(outline)
