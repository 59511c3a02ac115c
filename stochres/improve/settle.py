"""From the best plan to one that ends in the normal state, with no needless break or run."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stochres.evaluate.calm import Judged, calmer_plans, costs_no_more
from stochres.evaluate.check import plan_rules
from stochres.evaluate.levers import NOISE
from stochres.plan.calmer import Calmer
from stochres.plan.types import Plan
from stochres.resources.convert import states_of, to_schedule
from stochres.solve import stopping
from stochres.solve.proposals import settled
from stochres.solve.search import Search

_FOR_PLAIN_STEPS = 0.05  # the share more that a storm's plan may cost, if it holds no load back
_QUICK = 0.05  # seconds; checks that take no longer go on when the time is up


class _Late(Exception):
    pass


class Settling:
    def __init__(self, search: Search) -> None:
        self._search, self._problem, self._layout = search, search.problem, search.evaluator.layout
        self._refused: set[object] = set()
        self._settled: object = None  # the key of the plan that the last run ended with

    def run(self) -> None:
        search, was_solved, cost = self._search, self._search.solved, self._search.objective
        if self._best[0].key == self._settled:
            return
        self._refused.clear()
        plain, is_held = search.best_plain, self._best[1].holds_load
        # With fixed masters it is the paper's problem, whose islands start as a whole.
        most = max(
            (1 + _FOR_PLAIN_STEPS * self._problem.case.free_masters) * cost,
            search.bound + search.tolerance,
        )
        if is_held and plain and plain.evaluation.objective <= most:
            search.adopt(plain.schedule, plain.evaluation)
        search.is_settled = False
        with suppress(_Late):
            self._require_time()
            self._by_the_search()
            any(map(self._try, Calmer(self._problem.case, self._plan).sooner_back()))
            self._stop_idle_units()
            while found := next(calmer_plans(self._layout, self._best, self._judged), None):
                search.adopt(*found[1])
                self._stop_idle_units()
            search.is_settled = True
        self._settled = self._best[0].key
        if was_solved and not search.solved:
            search.stop_reason = stopping.OPERATING_RULES
            search.notes.append(
                "Only the rules on steps, breaks and the way back to normal leave the gap open. "
                f"A plan that ignores them costs {cost:,.2f}, which is within it."
            )

    @property
    def _best(self) -> Judged:
        assert self._search.best is not None
        return self._search.best.schedule, self._search.best.evaluation

    @property
    def _plan(self) -> Plan:
        return states_of(self._problem, self._best[0])

    def _require_time(self) -> None:
        search = self._search
        if not (search.can_check or (search.check_seconds < _QUICK and search.clock.left > 0)):
            raise _Late

    def _judged(self, plan: Plan) -> Judged | None:
        search = self._search
        self._require_time()
        if plan_rules(self._problem, plan):
            return None
        if (schedule := to_schedule(self._problem, plan)).key in self._refused:
            return None
        # Each is tried once. A check adopts a cheaper plan by itself, though it only saves losses.
        self._refused.add(schedule.key)
        best = self._best
        if search.failures_of(schedule):
            return None
        found = schedule, search.check(schedule)
        if self._best[0] is not best[0]:
            search.adopt(*best)
            del search.trace[-2:]
        return found

    def _try(self, plan: Plan, *, is_way_back: bool = False) -> bool:
        best = self._best
        found = self._judged(plan)
        if is_taken := found and costs_no_more(self._layout, found, best, is_way_back=is_way_back):
            self._search.adopt(*found)
        return bool(is_taken)

    def _by_the_search(self) -> None:
        """It finds what only some of the feeders can do."""
        search, problem, case = self._search, self._problem, self._problem.case
        now = Calmer(case, plan := self._plan)
        if (now.abnormal or now.breaks_kw) and search.plans.leader and search.seconds_to_tidy > 0:
            new = Calmer(case, found := settled(search, plan))
            dark = (
                problem.first_stage_cost(each)
                for each in (to_schedule(problem, found), self._best[0])
            )
            is_calmer = (new.abnormal, round(new.breaks_kw, 6)) < (
                now.abnormal,
                round(now.breaks_kw, 6),
            )
            if is_calmer and next(dark) <= next(dark) * (1 + 1e-12):
                self._try(found, is_way_back=new.abnormal < now.abnormal)

    def _stop_idle_units(self) -> None:
        """Those that give no kW in any scenario; or else those that give no kvar either."""
        (schedule, result), layout, names = self._best, self._layout, self._problem.grid.names
        plan, size = states_of(self._problem, schedule), np.maximum(-result.low, result.high)
        for gives in (size[layout.p] > NOISE, size[layout.p] + size[layout.q] > NOISE):
            periods = []
            for t, period in enumerate(plan.periods):
                own = (
                    u for u, on in zip(layout.units, gives[:, t], strict=True) if on and u.listed
                )
                busy = {
                    *plan.masters_in(t),
                    *(names[unit.bus] for unit in own if unit.kind != "pv"),
                }
                running = period.running and tuple(filter(busy.__contains__, period.running))
                periods.append(replace(period, running=running))
            if tuple(periods) == plan.periods or self._try(replace(plan, periods=tuple(periods))):
                return
