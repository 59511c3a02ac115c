"""Good plans in seconds: anneal against the critical points, check, add what fails, repeat."""

from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

import numpy as np

from stochres.bounds.benders import BendersCuts
from stochres.bounds.outline import new_points
from stochres.model.build import Outline
from stochres.model.problem import Problem
from stochres.model.risk import count_within
from stochres.model.schedule import Schedule
from stochres.solve import tuning
from stochres.solve.fast_paths import ANNEALING
from stochres.solve.search import Search, log
from stochres.solve.uncompiled import skipped

if TYPE_CHECKING:
    from stochres.bounds.annealing.planner import Planner

_MARGIN_STEP = 0.002


class Annealer:
    def __init__(self, search: Search, *, enabled: bool = True) -> None:
        self._search, self._problem = search, search.problem
        self._margin, self._exact = 0.0, False
        self._planner = self._make_planner() if enabled else None
        self._runs, self._least_estimate = 0, np.inf
        problem = self._problem
        net_load = problem.net_load.copy()
        net_load[_worst_scenarios(problem, problem.risk)] = -np.inf
        self.points = _peaks(problem, net_load.argmax(axis=0))

    @property
    def available(self) -> bool:
        return self._planner is not None

    def run(self) -> None:
        """Each run takes longer than the last, and starts from other random numbers."""
        effort = min(2.0**self._runs, tuning.MOST_EFFORT)
        self._runs += 1
        if self._problem.priced:
            self._priced(effort)
        elif schedule := self._plan(self.points, effort):
            self.offer(schedule)

    def _priced(self, effort: float) -> None:
        problem, search = self._problem, self._search
        benders, plans = BendersCuts(search), []
        # A load is worth serving until it would be cut about this often.
        often = float(problem.grid.shed_price.mean()) / (problem.case.emergency_per_kwh or 1)
        order = np.argsort(-problem.net_load, axis=0, kind="stable")
        share = np.cumsum(problem.scenarios.probabilities[order], axis=0)
        for multiple in (0.5, 1.5, 3.0):
            rank = (share < min(multiple * often, 0.9)).sum(axis=0)
            points = _peaks(problem, order[rank, range(problem.periods)])
            if schedule := self._plan(points, effort):
                if problem.general:
                    search.check(schedule)
                else:
                    _, cost = benders.least_cost(Outline(()), schedule, search.tolerance, 0.0)
                    plans.append((cost, schedule))
                if (schedule.served == problem.grid.reachable).all():
                    break  # milder points could restore no more
        # A check is slow, so only the most promising plan gets one.
        for cost, schedule in sorted(plans, key=lambda plan: plan[0])[:1]:
            if cost < self._least_estimate:
                self._least_estimate = cost
                search.check(schedule)

    def vary(self, plan: Schedule, effort: float, number: int) -> Schedule | None:
        """An unchecked plan near this one. Any thread may call this."""
        assert self._planner is not None
        seed = 1_000_003 * self._search.options.seed + number
        # Half of the tries keep the margin that the last plan needed.
        return self._planner.vary(plan, self.points, effort, seed, self._margin * (number % 4 > 1))

    def halted(self) -> AbstractContextManager[None]:
        return self._planner.halted() if self._planner else nullcontext()

    def complete(self, start: Schedule, period: int) -> None:
        """Offer a plan that has yet to be made from this period on."""
        assert self._planner is not None
        plans = [start]
        if period < self._problem.periods:
            tries = (self._planner.complete(start, self.points, period, r) for r in (True, False))
            plans = list(filter(None, tries))
        if plans:
            self.offer(min(plans, key=self._problem.first_stage_cost))

    def offer(self, plan: Schedule) -> None:
        """Check an annealed plan, and mend it while it fails and could still be the best."""
        search, self._margin = self._search, 0.0
        schedule: Schedule | None = plan
        for _ in range(tuning.RETRIES):
            if schedule is None or self._problem.first_stage_cost(schedule) >= search.objective:
                return
            if self._holds(schedule) or search.finished or self._planner is None:
                return
            schedule = self._planner.mend(schedule, self.points, self._margin)
            # New points may need other masters or MEGs.
            schedule = schedule or self._plan(self.points, 1.0)

    def _holds(self, schedule: Schedule) -> bool:
        """Check a plan. If it fails, later ones allow for the reason."""
        search = self._search
        if not (failures := search.failures_of(schedule)):
            return True
        log.debug("the annealed plan fails: %s", failures[0])
        if failures[0].rule:
            self._planner = None  # it does not know that rule, and would break it again
            return False
        if self._problem.risk:
            # The worst failures may stay, as far as the risk allows.
            verdict = search.check(schedule)
            spent = self._problem.scenarios.probabilities[verdict.failed]
            failures = verdict.failures[count_within(spent, self._problem.risk) :]
        simple = [failure for failure in failures if not failure.coupled]
        if {(f.scenario, f.period) for f in simple[:1]} - self.points:
            # A new set, as other threads may be reading the old one.
            fresh = new_points(self.points, search.evaluator.trial(schedule), simple)
            self.points = self.points | fresh
        elif self._margin > _MARGIN_STEP and not self._exact:
            self._exact = True  # the merged network may be what misleads
            self._planner = self._make_planner()
        else:
            self._margin = 2 * self._margin + _MARGIN_STEP
        return False

    def _plan(self, points: set[tuple[int, int]], effort: float) -> Schedule | None:
        if self._planner is None or self._search.finished:
            return None
        seed = self._search.options.seed + 997 * self._runs
        return self._planner.plan(points, effort, seed, self._margin)

    def _make_planner(self) -> "Planner | None":
        search = self._search
        if (
            not search.many_switches
            or not self._problem.cost_of_nothing
            or not search.uses(ANNEALING)
        ):
            return None
        from stochres.bounds.annealing.anneal import is_ready
        from stochres.bounds.annealing.planner import Planner

        if not is_ready():
            if search.clock.limit < tuning.COMPILE_SECONDS:
                search.note(skipped("search by annealing"))
                return None
            log.info("compiling the plan search; later runs skip this")
        return Planner(self._problem, search.clock, search.threads, exact=self._exact)


def _worst_scenarios(problem: Problem, probability: float) -> list[int]:
    """Those with the highest peaks, up to this total probability."""
    order = np.argsort(-problem.net_load.max(axis=1), kind="stable")
    count = count_within(problem.scenarios.probabilities[order], probability)
    return order[:-1][:count].tolist() if probability else []


def _peaks(problem: Problem, scenario_by_period: np.ndarray) -> set[tuple[int, int]]:
    """The points that no later period exceeds: as restoration only grows, these set its pace."""
    points, highest = [], -np.inf
    for period in reversed(range(problem.periods)):
        point = int(scenario_by_period[period]), period
        if problem.net_load[point] > highest:
            points.append(point)
            highest = problem.net_load[point]
    return set(points[-1:] if problem.static else points)
