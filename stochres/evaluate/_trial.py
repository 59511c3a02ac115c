"""One plan on batches of scenarios: by the screen, by the LP, and in AC."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from stochres._base.clock import Clock
from stochres.evaluate._ac_check import AcCheck
from stochres.evaluate._evaluation import AcSummary, Failure
from stochres.evaluate._horizon import HorizonSolver
from stochres.evaluate._layout import TOTALS, Layout
from stochres.evaluate._recourse import Recourse, Template
from stochres.evaluate._screen import Screen
from stochres.model._problem import Problem
from stochres.model._schedule import Schedule
from stochres.model._second_stage import recourse_cost
from stochres.model._surplus import Surplus

_AUDIT_POINTS = 24
_AC_MARGINS = (0.01, 0.02, 0.04)


@dataclass
class Batch:
    """What one batch adds to the evaluation."""

    operable: np.ndarray
    cost: np.ndarray
    emergency_kwh: np.ndarray
    mean: np.ndarray
    totals: np.ndarray | None
    ac: AcSummary
    failures: list[Failure] = field(default_factory=list)
    undecided: list[int] = field(default_factory=list)


class Bench:
    """What the trials of all plans for one problem share."""

    def __init__(self, problem: Problem, layout: Layout, gap: float, clock: Clock) -> None:
        self.problem, self.layout, self.gap, self.clock = problem, layout, gap, clock
        self._templates: dict[float, Template] = {}
        self._lock = threading.Lock()

    def template(self, margin: float = 0.0) -> Template:
        with self._lock:
            if margin not in self._templates:
                problem = self.problem.tightened(margin) if margin else self.problem
                self._templates[margin] = Template(problem, self.layout)
            return self._templates[margin]


def cost_of(problem: Problem, totals: np.ndarray) -> np.ndarray:
    """The recourse cost of each point, from the rows `TOTALS`."""
    parts = (totals[TOTALS.index(name)] for name in ("curtailed", "losses", "emergency"))
    return recourse_cost(problem, *parts)


class Trial:
    """One plan under test."""

    def __init__(
        self, bench: Bench, schedule: Schedule, *, ac: bool = False, detail: bool = False
    ) -> None:
        self._bench, self._ac, self._detail = bench, ac, detail
        self._problem, self._layout = bench.problem, bench.layout
        self._schedule = schedule
        self.screen = Screen(self._problem, self._layout, schedule)
        self._inputs: dict[float, np.ndarray] = {}

    def plan_inputs(self, margin: float = 0.0) -> np.ndarray:
        if margin not in self._inputs:
            template = self._bench.template(margin)
            rows = [template.plan_inputs(each) for each in self.screen.configurations]
            self._inputs[margin] = np.array(rows)
        return self._inputs[margin]

    def point_costs(self) -> Callable[[int, np.ndarray], float | None]:
        """The least cost of single points, with DR free of its debt. None: not operable."""
        lp, inputs = Recourse(self._bench.template(), 1, tied=False), self.plan_inputs()

        def cost(period: int, factors: np.ndarray) -> float | None:
            values = lp.solve(inputs[period], factors[None])
            if values is None:
                return None
            return float(cost_of(self._problem, values[self._layout.totals])[0])

        return cost

    def screen_is_close(self) -> bool:
        """Whether, on a sample of points, the screen's cost is within half the gap of the least."""
        problem, count = self._problem, _AUDIT_POINTS
        factors = problem.factors[np.linspace(0, len(problem.scenarios) - 1, count).astype(int)]
        periods = np.arange(count) * problem.periods // count
        sampled = periods[:, None] == np.arange(problem.periods)
        values, violation = self.screen.sweep(factors, sampled)
        cost = cost_of(problem, values[self._layout.totals])[sampled]
        surplus, served = Surplus(problem), self._schedule.served
        floor = [surplus.floor(factors[row, t], served[t]) for row, t in enumerate(periods)]
        excess = (cost - floor) * (violation[sampled] == 0)
        tolerance = problem.tolerance(problem.first_stage_cost(self._schedule), self._bench.gap)
        allowed = tolerance / 2 * count / problem.periods
        least = None
        # The floor is free and often enough; the LP takes the points where it is weakest.
        for row in np.argsort(-excess, kind="stable"):
            if excess.sum() <= allowed or excess[row] <= 0:
                break
            least = least or self.point_costs()
            excess[row] = cost[row] - (least(periods[row], factors[row, periods[row]]) or 0)
        return bool(excess.sum() <= allowed)

    def screen_batch(self, scenarios: np.ndarray) -> Batch:
        self._bench.clock.check()
        values, violation = self.screen.run(self._problem.factors[scenarios])
        passed = violation.max(axis=1) == 0
        summary = AcSummary()
        if self._ac and passed.any():
            check = self._ac_check()
            extremes = check.extremes(values[:, passed])
            holds = check.holds(extremes).all(axis=1)
            passed[passed], summary = holds, _summary(extremes[:, holds])
        batch = self._batch(scenarios[passed], values[:, passed], summary)
        batch.undecided = scenarios[~passed].tolist()
        return batch

    def lp_batch(self, scenarios: np.ndarray, *, whole: bool) -> Batch:
        """With `whole`, the LP takes every period, not only those that the screen fails."""
        template, inputs = self._bench.template(), self.plan_inputs()
        solver = HorizonSolver(template, self.screen, inputs, self._bench.clock)
        values, failures = solver.solve(scenarios, whole=whole)
        operable = ~np.isin(scenarios, [failure.scenario for failure in failures])
        summary = AcSummary()
        if self._ac and operable.any():
            summary, unsafe = self._ac_with_margin(scenarios[operable], values[:, operable])
            failures += unsafe
            operable &= ~np.isin(scenarios, [failure.scenario for failure in unsafe])
        batch = self._batch(scenarios[operable], values[:, operable], summary)
        batch.failures = failures
        return batch

    def explain(self, failure: Failure) -> str:
        """The scenario, period and limit of a failure, in words."""
        problem, period = self._problem, failure.period
        factors = problem.factors[failure.scenario, period]
        dr = -1.0 if not failure.coupled else 0.0
        limit = failure.ac_limit or self.screen.sweeps[period].explain(factors, dr)
        if failure.coupled:
            limit += "; demand response cannot return the energy it would have to shift"
        return f"scenario {problem.scenarios.names[failure.scenario]}, period {period}: {limit}"

    def conflicts(self, failure: Failure) -> Iterator[Sequence[int]]:
        """Ever larger sets of periods that together may show why a scenario fails."""
        factors = self._problem.factors[failure.scenario, None]
        if not failure.coupled:
            yield [failure.period]
        for dr in (0.0, 1.0):
            yield np.flatnonzero(self.screen.at(factors, dr)[1][0]).tolist()
        yield range(self._problem.periods)

    def _ac_with_margin(
        self, scenarios: np.ndarray, values: np.ndarray
    ) -> tuple[AcSummary, list[Failure]]:
        """The least-cost dispatch sits on its limits, so one with margin gets a try too."""
        problem, check = self._problem, self._ac_check()
        extremes = check.extremes(values)
        failures = []
        for row in np.flatnonzero(~check.holds(extremes).all(axis=1)):
            attempts = map(partial(self._with_margin, int(scenarios[row])), _AC_MARGINS)
            for safer in (attempt for attempt in attempts if attempt is not None):
                values[:, row] = safer
                extremes[:, row] = check.extremes(safer[:, None])[:, 0]
                if check.holds(extremes[:, row]).all():
                    break
            else:
                period = int(check.holds(extremes[:, row]).argmin())
                limit = check.explain(values[:, row, period], period)
                severity = -2 + problem.net_load[scenarios[row], period] * 1e-6
                failures.append(Failure(int(scenarios[row]), period, severity, ac_limit=limit))
        return _summary(extremes), failures

    def _with_margin(self, scenario: int, margin: float) -> np.ndarray | None:
        template, factors = self._bench.template(margin), self._problem.factors[scenario]
        lp, inputs = Recourse(template, len(factors), tied=True), self.plan_inputs(margin)
        possible = lp.start_from(Recourse(template, 1, tied=False), inputs, factors)
        return lp.solve(inputs, factors) if possible else None

    def _ac_check(self) -> AcCheck:
        return AcCheck(self._problem, self._layout, self.screen.configurations)

    def _batch(self, scenarios: np.ndarray, values: np.ndarray, ac: AcSummary) -> Batch:
        problem, totals = self._problem, values[self._layout.totals]
        return Batch(
            operable=scenarios,
            cost=cost_of(self._problem, totals).sum(axis=1),
            emergency_kwh=problem.kwh * totals[TOTALS.index("emergency")].sum(axis=1),
            mean=np.einsum("qst,s->qt", values, problem.scenarios.probabilities[scenarios]),
            totals=totals.astype(np.float32) if self._detail else None,
            ac=ac,
        )


def _summary(extremes: np.ndarray) -> AcSummary:
    return AcSummary(
        scenarios=extremes.shape[1],
        v_min=float(np.fmin.reduce(extremes[0], axis=None, initial=np.inf)),
        v_max=float(np.fmax.reduce(extremes[1], axis=None, initial=-np.inf)),
        max_loading=float(np.fmax.reduce(extremes[2], axis=None, initial=0.0)),
    )
