"""A master problem of the outage alone: the periods before the best plan has restored all it will.

After a storm those are a small part of the horizon and nearly all of the cost. The later periods
keep only the components' rules, and count at their floor. So this is a relaxation, and far smaller
than the whole master.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochres.bounds.outline import refiner_for
from stochres.bounds.relaxation import leaves_routes_out
from stochres.bounds.running_floor import running_floor
from stochres.bounds.stages import StageBounds
from stochres.evaluate.check import plan_rules
from stochres.model.build import Cell, Outline, build_model
from stochres.model.first_stage import FirstStage
from stochres.model.schedule import Schedule
from stochres.model.topology import relax
from stochres.resources.convert import states_of
from stochres.solve import tuning
from stochres.solve.milp import Milp, Outcome
from stochres.solve.proposals import find_plans
from stochres.solve.search import Search, log

_FOLLOWING = 0.1  # the effort of the search that makes a plan of a solution


class OutageMaster:
    def __init__(self, search: Search, stages: StageBounds) -> None:
        self._search, self._problem, self._stages = search, search.problem, stages
        problem = search.problem
        self._useful = (
            bool(problem.case.repairable)
            and search.many_switches
            and problem.balances
            and not (problem.static or problem.settings.cvar is not None)
        )
        self._periods = 0
        self._outline = Outline(())
        self._floor = 0.0  # of the later periods
        self._work, self._next_round = 2 * tuning.TURN, 0.0

    @property
    def leads(self) -> bool:
        """Then the whole master waits."""
        return self._useful and self._search.best is not None

    @property
    def due(self) -> bool:
        return self.leads and self._search.clock.work >= self._next_round

    @property
    def is_new(self) -> bool:
        return self.leads and not self._periods

    @property
    def is_large(self) -> bool:
        """Then a MILP with power flows, even of one period, is too slow to be of use."""
        return self.leads and self._is_large(self._outage_periods())

    def round(self, poll: Callable[[], None]) -> None:
        search, started = self._search, self._search.clock.work
        self._extend(self._outage_periods())
        first = self._build(self._outline)
        outcome = self._solve(first, poll)
        log.debug(
            "the outage's master has %d periods, %d flows", self._periods, self._outline.flows
        )
        before = self._outline, search.objective
        promises = outcome.objective < search.objective - tuning.PART_SHARE * search.tolerance
        if outcome.values is not None and promises and not search.finished:
            self._try(first.schedule(outcome.values))
        if not outcome.finished:
            self._next_round = search.clock.work + tuning.SIDE_SHARE * (search.clock.work - started)
            self._work *= 2 if self.is_large else 3
        elif before == (self._outline, search.objective):
            self._tighten()

    def _outage_periods(self) -> int:
        """What the best plan leaves dark after them is too little to matter yet."""
        search, problem = self._search, self._problem
        assert search.best is not None
        avoidable = problem.dark_cost * (problem.grid.reachable & ~search.best.schedule.served)
        later = avoidable.sum(axis=1)[::-1].cumsum()[::-1]
        open_gap = search.objective - search.bound
        little = max(tuning.PART_SHARE * search.tolerance, tuning.HEADWAY * open_gap)
        periods = max(int((later > little).sum()), 1)
        # A few more keep the model from putting off repairs that it would have to pay for.
        return periods if self._is_large(periods) else self._longer(periods)

    def _longer(self, periods: int) -> int:
        return min(math.ceil(1.5 * periods), self._problem.periods)

    def _is_large(self, periods: int) -> bool:
        return periods * len(self._problem.grid.switches) > tuning.MOST_BINARIES

    def _extend(self, periods: int) -> None:
        """Each new period gets a zone balance at its mean, and at its heaviest point."""
        problem, outline, new = self._problem, self._outline, range(self._periods, periods)
        if not new:
            return
        everyone = {cell.members for cell in outline.cells} or {
            tuple(range(len(problem.scenarios)))
        }
        cells = (*outline.cells, *(Cell(t, group) for t in new for group in sorted(everyone)))
        self._periods, later = periods, range(periods, problem.periods)
        heaviest = frozenset(() if problem.priced else map(self._heaviest, range(periods)))
        self._outline = replace(outline, cells=cells, balanced=heaviest)
        self._floor = running_floor(self._search.evaluator.template(), later)

    def _build(self, outline: Outline, *, whole_switches: bool = False) -> FirstStage:
        """A switch need be whole only where there is a power flow, and a zone in a small model."""
        search, problem = self._search, self._problem
        assert search.best is not None
        outage, evaluation = range(self._periods), search.best.evaluation
        running = evaluation.objective - evaluation.first_stage_cost
        if running < tuning.HEADWAY * (search.objective - search.bound) and outline.balanced:
            outline = replace(outline, cells=())
        relaxed = leaves_routes_out(problem)
        first = build_model(problem, outline, relaxed=relaxed, firm=outage, whole=outage)
        model, flows = first.model, outline.periods
        relax([model.live, model.closed], outage if whole_switches else flows)
        relax([model.served], flows if self._is_large(self._periods) else outage)
        later = first.cost(range(self._periods, problem.periods))
        first.model.cost.expr = first.model.cost.expr - later + self._floor
        self._stages.define_cuts(first, outage)
        return first

    def _solve(self, first: FirstStage, poll: Callable[[], None]) -> Outcome:
        search = self._search
        assert search.best is not None

        def on_bound(bound: float) -> bool:
            search.raise_bound(bound)
            poll()
            return search.finished

        request = search.request(
            tuning.PART_SHARE,
            start=first.values(search.best.schedule),
            proving=True,
            on_bound=on_bound,
            work=self._work if self._is_large(self._periods) else 4 * self._work,
        )
        milp = Milp(first.model, first.decisions(), search.options.solver, search.clock)
        outcome = milp.solve(request)
        if outcome.bound < math.inf:
            search.raise_bound(outcome.bound)
        return outcome

    def _try(self, found: Schedule) -> None:
        """Make plans of a solution. Where they cannot serve what it does, add power flows."""
        search, problem, periods = self._search, self._problem, self._periods
        find_plans(search, _FOLLOWING, [states_of(problem, found)])
        if leaves_routes_out(problem) or self._is_large(periods) or search.finished:
            return
        dark = (problem.grid.reachable & ~found.served)[:periods].any(axis=1)
        points = {self._heaviest(t) for t in np.flatnonzero(dark | np.roll(dark, 1)).tolist()}
        lost = np.ones(periods)
        if near := self._within(found, points):
            cost = problem.cost_by_period(near)[:periods]
            lost = cost - problem.cost_by_period(found)[:periods]
            if cost.sum() < search.objective:
                self._complete(near)
        fresh = points - self._outline.points
        needed = sorted((p for p in fresh if lost[p[1]] > 0), key=lambda p: (-lost[p[1]], p))
        self._outline = replace(self._outline, points=self._outline.points.union(needed[:2]))
        if dark[-1]:
            self._extend(self._longer(periods))

    def _complete(self, near: Schedule) -> None:
        """Its later periods are the best plan's, as far as its own routes allow."""
        search, problem, periods = self._search, self._problem, self._periods
        assert search.best is not None
        plan, rest = states_of(problem, near), states_of(problem, search.best.schedule).periods
        whole = replace(plan, periods=plan.periods[:periods] + rest[periods:])
        if not plan_rules(problem, whole):
            search.offer(whole)
        find_plans(search, _FOLLOWING, [whole])

    def _within(self, found: Schedule, points: set[tuple[int, int]]) -> Schedule | None:
        """With these power flows and whole switches, the solution's decisions, and no more load."""
        search, outline = self._search, self._outline
        first = self._build(replace(outline, points=outline.points | points), whole_switches=True)
        model = first.model
        for key, decision in first.chosen.items():
            decision.fix(int(key in found.chosen))
        for (zone, period), served in model.served.items():
            if period < self._periods and not found.served[period, zone]:
                served.fix(0)
        request = search.request(work=2 * tuning.TURN, nodes=tuning.STAGE_NODES)
        outcome = Milp(model, first.decisions(), search.options.solver, search.clock).solve(request)
        return None if outcome.values is None else first.schedule(outcome.values)

    def _heaviest(self, period: int) -> tuple[int, int]:
        """Fuel and charge need the whole of one scenario, so then all periods share it."""
        load, stocks = self._problem.net_load, self._problem.stocks
        among = load[:, period] if stocks.lendable else load[:, : self._periods].sum(axis=1)
        return int(among.argmax()), period

    def _tighten(self) -> None:
        """The model has been solved, and has taught nothing, yet the gap is open."""
        search, outline = self._search, self._outline
        assert search.best is not None
        target = tuning.COST_SHARE * search.tolerance
        self._outline = refiner_for(search, search.best).refine(
            outline, target, tuning.FLOWS_PER_ROUND // 2
        )
        self._useful = self._outline != outline
