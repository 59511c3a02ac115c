"""One plan on batches of scenarios: by the screen, by the LP, and in AC."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from stochres._base.clock import Clock
from stochres.evaluate._ac_check import VOLTAGE_TOLERANCE, AcCheck
from stochres.evaluate._batch import Batch, batch_of
from stochres.evaluate._evaluation import AcSummary, Failure, closest
from stochres.evaluate._gate import Gate
from stochres.evaluate._horizon import HorizonSolver
from stochres.evaluate._layout import Layout
from stochres.evaluate._nonlinear import ac_check_for
from stochres.evaluate._recourse import Recourse, point_lps
from stochres.evaluate._safer import safer_dispatches
from stochres.evaluate._template import Template, input_series
from stochres.evaluate.phases._points import undispatched
from stochres.evaluate.screen._screen import Screen
from stochres.model._cuts import Input
from stochres.model._problem import Problem
from stochres.model._schedule import Schedule

_USUAL_GAP, _FEW_SCENARIOS = 0.01, 20
_HUGE = 50_000  # bus-periods


class Bench:
    """What the trials of all plans for one problem share."""

    def __init__(self, problem: Problem, layout: Layout, gap: float, clock: Clock) -> None:
        self.problem, self.layout, self.gap, self.clock = problem, layout, gap, clock
        self.gate = Gate(problem)
        self._templates: dict[tuple[float, bool], Template] = {}
        self._lock = threading.Lock()

    def template(self, margin: float = 0.0, ceiling: bool = False) -> Template:
        with self._lock:
            if (margin, ceiling) not in self._templates:
                problem = self.problem
                if margin or ceiling:
                    problem = problem.tightened(margin, ceiling=ceiling)
                self._templates[margin, ceiling] = Template(problem, self.layout)
            return self._templates[margin, ceiling]


class Trial:
    """One plan under test. Unless `reading.broken`, when only `explain` may be called."""

    def __init__(
        self,
        bench: Bench,
        schedule: Schedule,
        *,
        ac: bool = False,
        detail: bool = False,
        keep: bool = False,
        thorough: bool = True,
    ) -> None:
        self._thorough = thorough
        self.bench, self._ac, self._detail, self._keep = bench, ac, detail, keep
        self._problem, self._layout = bench.problem, bench.layout
        self.schedule, self.reading = schedule, bench.gate.read(schedule)
        self._inputs: dict[Template, np.ndarray] = {}

    @property
    def is_huge(self) -> bool:
        """Then the LP of one whole horizon is a last resort."""
        return (
            self._problem.periods * len(self._problem.grid.names) > _HUGE and self._problem.general
        )

    @cached_property
    def screen(self) -> Screen:
        return Screen(self._layout, self.schedule, self.reading)

    def input(self, key: Input) -> float:
        period, kind, index = key
        return float(input_series(self.schedule, self.reading, kind, index)[period])

    def plan_inputs(self, template: Template | None = None) -> np.ndarray:
        template = template or self.bench.template()
        if template not in self._inputs:
            self._inputs[template] = template.plan_inputs(self.schedule, self.reading)
        return self._inputs[template]

    def point_costs(self) -> Callable[[int, np.ndarray], float | None]:
        """The least cost of single points, with no limit on any stock. None: not operable."""
        lps, inputs = point_lps(self.bench.template()), self.plan_inputs()

        def cost(period: int, factors: np.ndarray) -> float | None:
            values = lps(period).solve(inputs[period], factors[None])
            return None if values is None else float(values[self._layout.total["cost"], 0])

        return cost

    def whole(
        self, factors: np.ndarray, opening: np.ndarray, margin: float = 0.0, ceiling: bool = False
    ) -> np.ndarray | None:
        """The least-cost dispatch [quantity, period] of any horizon, by one LP."""
        template = self.bench.template(margin, ceiling)
        lp, inputs = Recourse(template, range(len(factors)), tied=True), self.plan_inputs(template)
        lp.open_with(opening)
        possible = lp.start_from(point_lps(template), inputs, factors)
        return lp.solve(inputs, factors) if possible else None

    @cached_property
    def allowed_excess(self) -> float:
        """What a quick dispatch may cost above the least: half the gap, at the ordinary price."""
        problem, gap = self._problem, self.bench.gap
        ordinary = (problem.dark_cost - problem.premium)[~self.schedule.served].sum()
        if gap >= _USUAL_GAP and len(problem.scenarios) > _FEW_SCENARIOS:
            # A plan that sheds little would otherwise need an LP for every scenario.
            ordinary = max(ordinary, problem.ordinary_cost_of_nothing / 10)
        return float(gap * ordinary / 2)

    def horizon_solver(self) -> HorizonSolver:
        bench, petty = self.bench, self.allowed_excess / self._problem.periods / 2
        return HorizonSolver(bench.template(), self.screen, self.plan_inputs(), bench.clock, petty)

    def screen_batch(self, scenarios: np.ndarray) -> Batch:
        self.bench.clock.check()
        values, violation = self.screen.run(self._problem.factors[scenarios])
        stocks = self._problem.stocks
        passed = violation.max(axis=1) == 0
        passed &= stocks.hold(
            stocks.opening(self._problem.scenarios, scenarios), values[self._layout.stored]
        )
        summary = AcSummary()
        if self._ac and passed.any():
            check = self.ac_check()
            extremes = check.extremes(values[:, passed])
            passed[passed] = holds = check.holds(extremes).all(axis=1)
            summary = self._summary(check, extremes[:, holds], values[:, passed], scenarios[passed])
        batch = self._batch(scenarios[passed], values[:, passed], summary)
        batch.undecided = scenarios[~passed].tolist()
        return batch

    def lp_batch(self, scenarios: np.ndarray, *, whole: bool) -> Batch:
        """With `whole`, the LP takes every period, not only those that the screen fails."""
        solver = self.horizon_solver()
        values, failures = solver.solve(scenarios, whole=whole, thorough=self._thorough)
        operable = ~np.isin(scenarios, [failure.scenario for failure in failures])
        if failures and solver.may_stop(thorough=self._thorough):
            operable[:] = False
        summary = AcSummary()
        if self._ac and operable.any():
            own = values[:, operable]
            summary, unsafe = self._ac_with_margin(scenarios[operable], own)
            values[:, operable] = own if self._keep else values[:, operable]
            failures += unsafe
            operable &= ~np.isin(scenarios, [failure.scenario for failure in unsafe])
        batch = self._batch(scenarios[operable], values[:, operable], summary)
        batch.failures = failures
        batch.horizons = math.ceil(solver.horizons)
        return batch

    def explain(self, failure: Failure) -> str:
        """The scenario, period and limit of a failure, in words."""
        if failure.rule:
            return failure.rule
        problem, period = self._problem, failure.period
        if problem.case.phases is not None and not (failure.ac_limit or failure.coupled):
            values = undispatched(self._layout, problem.factors[failure.scenario])
            nearest = self.ac_check().explain(values[:, period], period)
            limit = f"no dispatch keeps every limit (with all load and PV, and no more: {nearest})"
            return self.explain(replace(failure, ac_limit=limit))
        factors = problem.factors[failure.scenario, period]
        dr = -1.0 if not failure.coupled else 0.0
        limit = failure.ac_limit or self.screen.sweep_of(period).explain(factors, dr)
        others = [name for name, operates in problem.extras.items() if operates]
        if others and not failure.ac_limit:
            stocks = dict.fromkeys(account.owner for account in problem.stocks.accounts)
            cause = f"the energy of {', '.join(stocks)} does not last" if failure.coupled else ""
            limit = (
                f"{cause or 'no dispatch keeps every limit'} (without {', '.join(others)}: {limit})"
            )
        elif failure.coupled:
            limit += "; demand response cannot return the energy it would have to shift"
        return f"scenario {problem.scenarios.names[failure.scenario]}, period {period}: {limit}"

    def conflicts(self, failure: Failure) -> Iterator[Sequence[int]]:
        """Ever larger sets of periods that together may show why a scenario fails."""
        factors = self._problem.factors[failure.scenario, None]
        if not failure.coupled:
            yield [failure.period]
        for dr in (0.0, 1.0) if self.screen.on else ():
            yield np.flatnonzero(self.screen.at(factors, dr)[1][0]).tolist()
        yield range(self._problem.periods)

    def _ac_with_margin(
        self, scenarios: np.ndarray, values: np.ndarray
    ) -> tuple[AcSummary, list[Failure]]:
        """The least-cost dispatch sits on its limits, so safer ones get a try too."""
        problem, check = self._problem, self.ac_check()
        extremes = check.extremes(values)
        failures = []
        for row in np.flatnonzero(~check.holds(extremes).all(axis=1)):
            scenario = int(scenarios[row])
            high = bool((extremes[1, row] > problem.case.v_max + VOLTAGE_TOLERANCE).any())
            for safer in safer_dispatches(self, check, scenario, values[:, row], high=high):
                values[:, row] = safer
                extremes[:, row] = check.extremes(safer[:, None])[:, 0]
                if check.holds(extremes[:, row]).all():
                    break
            if not (holds := check.holds(extremes[:, row])).all():
                period = int(holds.argmin())
                limit = check.explain(values[:, row, period], period)
                severity = -2 + problem.net_load[scenario, period] * 1e-6
                failures.append(
                    Failure(scenario, period, severity, ac_limit=limit, overvoltage=high)
                )
        return self._summary(check, extremes, values, scenarios), failures

    def ac_check(self) -> AcCheck:
        return ac_check_for(self._layout, self.schedule)

    def _summary(
        self, check: AcCheck, extremes: np.ndarray, values: np.ndarray, scenarios: np.ndarray
    ) -> AcSummary:
        stress = np.nan_to_num(extremes * [[[-1]], [[1]], [[1]]], nan=-np.inf).max(axis=2)
        worst = np.unique(stress.argmax(axis=1)) if len(scenarios) else scenarios
        limits = check.limits(values[:, worst], scenarios[worst]) if len(worst) else ()
        return AcSummary(
            scenarios=extremes.shape[1],
            v_min=float(np.fmin.reduce(extremes[0], axis=None, initial=np.inf)),
            v_max=float(np.fmax.reduce(extremes[1], axis=None, initial=-np.inf)),
            max_loading=float(np.fmax.reduce(extremes[2], axis=None, initial=0.0)),
            limits=closest(limits),
        )

    def _batch(self, scenarios: np.ndarray, values: np.ndarray, ac: AcSummary) -> Batch:
        return batch_of(self._layout, scenarios, values, ac, detail=self._detail, keep=self._keep)
