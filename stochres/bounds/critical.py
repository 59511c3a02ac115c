"""The points that hold restoration back, on which the bounds of the paper's problem work."""

from dataclasses import replace

import numpy as np

from stochres.bounds.outline import new_points
from stochres.model.problem import Problem
from stochres.model.risk import waived_by_peak
from stochres.model.schedule import Schedule
from stochres.resources.convert import states_of, to_schedule
from stochres.solve.checks import beyond_the_screen
from stochres.solve.proposals import mend, replanned
from stochres.solve.search import Search, log


class CriticalPoints:
    """At first the peaks. The plans that the bounds yield show which others count."""

    def __init__(self, search: Search) -> None:
        self._search, self._problem = search, search.problem
        self.points = _peaks(search.problem)

    def offer(self, plan: Schedule, end: int) -> None:
        """Check a plan that is made only up to the period `end`, and mend it if it fails."""
        search, problem = self._search, self._problem
        if end < problem.periods:
            plan = self._completed(plan, end)
        if problem.first_stage_cost(plan) >= search.objective:
            return
        if beyond_the_screen(search.evaluator, plan):
            mend(search, states_of(problem, plan))
            return
        if not (failures := search.failures_of(plan)):
            return
        log.debug("the plan of a bound fails: %s", failures[0])
        if not failures[0].rule:
            simple = [failure for failure in failures if not failure.coupled]
            if {(each.scenario, each.period) for each in simple[:1]} - self.points:
                trial = search.evaluator.trial(plan)
                self.points = self.points | new_points(self.points, trial, simple)
            mend(search, states_of(problem, plan))

    def _completed(self, plan: Schedule, end: int) -> Schedule:
        """As the best plan goes on, if it has the same masters and units. Else by the search."""
        search, problem = self._search, self._problem
        assert search.best is not None
        rest = search.best.schedule
        if (rest.master != plan.master).any() or not rest.chosen <= plan.chosen:
            rest = to_schedule(problem, replanned(search, states_of(problem, plan)))
        if (rest.master != plan.master)[end:].any() or (rest.served[end] < plan.served[end]).any():
            return plan
        served, live = (
            np.vstack([getattr(plan, name)[:end], getattr(rest, name)[end:]])
            for name in ("served", "live")
        )
        return replace(plan, served=served, live=live)


def _peaks(problem: Problem) -> set[tuple[int, int]]:
    """The points that no later period exceeds: as restoration only grows, these set its pace."""
    net_load = problem.net_load.copy()
    net_load[list(waived_by_peak(problem))] = -np.inf
    points, highest = [], -np.inf
    for period in reversed(range(problem.periods)):
        point = int(net_load[:, period].argmax()), period
        if net_load[point] > highest:
            points.append(point)
            highest = net_load[point]
    return set(points[-1:] if problem.static else points)
