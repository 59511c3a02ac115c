"""One plan on batches of scenarios: by the screen, by the LP, and in AC."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from stochres.evaluate.ac_check import VOLTAGE_TOLERANCE, AcCheck
from stochres.evaluate.batch import Batch, batch_of
from stochres.evaluate.coverage import Coverage
from stochres.evaluate.evaluation import AcSummary, Failure, closest
from stochres.evaluate.fixed_plan import Bench, FixedPlan
from stochres.evaluate.horizon import HorizonSolver
from stochres.evaluate.mending import Mending
from stochres.evaluate.phases.check import PhaseCheck
from stochres.evaluate.phases.points import undispatched
from stochres.evaluate.recourse import PointCut
from stochres.evaluate.steering import Steering
from stochres.model.schedule import Schedule

_USUAL_GAP, _FEW_SCENARIOS = 0.01, 20


class Trial(FixedPlan):
    """One plan under test. Unless `reading.broken`, when only `explain` may be called."""

    def __init__(
        self,
        bench: Bench,
        schedule: Schedule,
        *,
        coverage: Coverage | None = None,
        detail: bool = False,
        keep: bool = False,
        thorough: bool = True,
    ) -> None:
        super().__init__(bench, schedule, thorough=thorough)
        self._coverage, self._detail, self._keep = coverage or Coverage(), detail, keep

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
        mending = cache(lambda: Mending(self, self.ac_check()))

        def cuts_at(values: np.ndarray, period: int) -> list[PointCut]:
            return mending().cuts_at(values, period) if self._problem.case.phases is None else []

        own = cuts_at if bench.gap >= _USUAL_GAP else None  # a mixture costs a little more
        return HorizonSolver(
            bench.template(), self.screen, self.plan_inputs(), bench.clock, petty, own
        )

    def screen_batch(self, scenarios: np.ndarray) -> Batch:
        self.bench.clock.check()
        values, violation = self.screen.run(self._problem.factors[scenarios])
        steers = self._lps_are_slow and self.screen.dispatches_all
        passed = ((violation.max(axis=1) == 0) | steers) & self.stocks_hold(scenarios, values)
        steering = None
        if steers:
            steering = Steering(self.bench.template(), self.plan_inputs(), self.forest)
            for row, period in np.ndindex(violation.shape):
                factors = self._problem.factors[scenarios[row], period]
                steering.begin(values[:, row, period], period, factors)
        batch = self._in_ac(scenarios[passed], values[:, passed], steering)
        batch.undecided = scenarios[~passed].tolist()
        if steers and self._thorough:  # the LP may yet find a dispatch
            batch.undecided += [failure.scenario for failure in batch.failures]
            in_ac = sum(failure.ac_limit is not None for failure in batch.failures)
            batch.ac, batch.failures = replace(batch.ac, scenarios=batch.ac.scenarios - in_ac), []
        return batch

    def _book(self, steering: Steering, scenario: int, values: np.ndarray) -> Failure | None:
        for period, factors in enumerate(self._problem.factors[scenario]):
            if not steering.book(values[:, period], period, factors):
                return Failure(scenario, period, -1.0)
        if self.stocks_hold(np.array([scenario]), values[:, None])[0]:
            return None
        taken = values[self._layout.stored].sum(axis=0)
        return Failure(scenario, int(taken.argmin()), -1.0, coupled=True)

    def lp_batch(self, scenarios: np.ndarray, *, whole: bool) -> Batch:
        """With `whole`, the LP takes every period, not only those that the screen fails."""
        solver = self.horizon_solver()
        values, failures = solver.solve(scenarios, whole=whole, thorough=self._thorough)
        operable = ~np.isin(scenarios, [failure.scenario for failure in failures])
        if failures and solver.may_stop(thorough=self._thorough):
            operable[:] = False
        batch = self._in_ac(scenarios[operable], values[:, operable])
        batch.failures += failures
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

    def ac_check(self) -> AcCheck:
        return self.bench.ac_check(self.schedule.topologies)

    def phase_check(self) -> PhaseCheck:
        return PhaseCheck(
            self.bench.engines, self._layout, self.schedule.topologies, self.bench.clock
        )

    def _in_ac(
        self, scenarios: np.ndarray, values: np.ndarray, steering: Steering | None = None
    ) -> Batch:
        """Run the dispatch in the full power flow, and mend it where it breaks a limit."""
        problem, summary, failures = self._problem, AcSummary(), []
        mending, in_ac = None, set[int]()
        for rows in self._coverage.parts(scenarios):
            mending = mending or Mending(self, self.ac_check())
            check, own = mending.check, values[:, rows]
            mend = partial(mending.steer, steering) if steering else mending.run
            extremes = mend(scenarios[rows], own)
            in_ac.update(scenarios[rows].tolist())
            values[:, rows], holds = own, check.holds(extremes)
            summary |= self._summary(check, extremes, own, scenarios[rows])
            for row in np.flatnonzero(~holds.all(axis=1)):
                scenario, period = int(scenarios[rows][row]), int(holds[row].argmin())
                severity = -2 + problem.net_load[scenario, period] * 1e-6
                limit = check.explain(own[:, row, period], period)
                high = bool((extremes[1, row] > problem.case.v_max + VOLTAGE_TOLERANCE).any())
                failures.append(
                    Failure(scenario, period, severity, ac_limit=limit, overvoltage=high)
                )
            if failures and not self._thorough:
                self._coverage.end()
        failed = {failure.scenario for failure in failures}
        for place, scenario in enumerate(scenarios.tolist()):
            if (
                steering
                and scenario not in failed
                and (failure := self._book(steering, scenario, values[:, place]))
            ):
                failures.append(failure)
                summary = replace(summary, scenarios=summary.scenarios - (scenario in in_ac))
        if failures:
            kept = ~np.isin(scenarios, [failure.scenario for failure in failures])
            scenarios, values = scenarios[kept], values[:, kept]
        self._layout.bill(values, problem.factors[scenarios])
        batch = batch_of(
            self._layout, scenarios, values, summary, detail=self._detail, keep=self._keep
        )
        batch.failures = failures
        return batch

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
