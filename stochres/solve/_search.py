"""What every method shares: the best checked plan, the proven bound, and their record."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from stochres._base.clock import Clock
from stochres._base.ranks import Ranks, default_threads
from stochres.evaluate._evaluation import Evaluation, Failure
from stochres.evaluate._evaluator import Evaluator
from stochres.evaluate._layout import TOTALS
from stochres.model._build import Outline
from stochres.model._problem import Problem
from stochres.model._risk import RISK_ROUNDING
from stochres.model._schedule import Schedule
from stochres.plan._convert import to_schedule
from stochres.plan._types import Plan
from stochres.solve._milp import Request
from stochres.solve._options import Options

T = TypeVar("T")
log = logging.getLogger("stochres")

_ALL_IN_AC = 200_000  # bus-periods; a larger set runs only its most stressed scenarios in AC
_FINE_TUNING = 20.0  # seconds, once only losses and curtailment keep the gap open
_STRESSED = 4  # per period and kind of limit
_SUSPECTS = 3  # per period and direction


@dataclass(frozen=True)
class Checked:
    schedule: Schedule
    evaluation: Evaluation


class Search:
    def __init__(self, problem: Problem, options: Options, clock: Clock, ranks: Ranks) -> None:
        self.problem, self.options, self.clock, self.ranks = problem, options, clock, ranks
        self.threads = options.threads or default_threads(ranks)
        self.evaluator = Evaluator(problem, gap=options.gap, threads=self.threads, clock=clock)
        self.best: Checked | None = None
        self.bound = 0.0  # no term of the objective is negative
        self.trace: list[dict[str, float | None]] = []
        # What a checkpoint carries from one run to the next:
        self.outline: Outline | None = None
        self.ph_state: dict[str, Any] = {}
        self.resumed, self.earlier_seconds = False, 0.0
        self.save: Callable[[], None] = lambda: None
        self.obstacle: str | None = None  # the latest reason why a plan failed
        self.begun = False  # the plan to start from has been checked
        self.infeasible = False
        self._check_seconds = self._last_check = 0.0
        self._fine_tuning_ends = np.inf
        self._team = Ranks()
        self._verdicts: dict[object, Evaluation] = {}
        self._suspects = _extreme_scenarios(problem)

    @property
    def objective(self) -> float:
        return self.best.evaluation.objective if self.best else np.inf

    @property
    def tolerance(self) -> float:
        objective = self.objective if self.best else self.bound
        return self.problem.tolerance(objective, self.options.gap)

    @property
    def solved(self) -> bool:
        return self.objective - self.bound <= self.tolerance

    @property
    def seconds_left(self) -> float:
        """For the search. The rest is kept for checking its last plan and tidying it."""
        left = self.clock.left - 2 * self._check_seconds - min(0.05 * self.clock.limit, 10.0) - 1
        return min(left, self._fine_tuning_ends - self.clock.elapsed)

    @property
    def seconds_to_tidy(self) -> float:
        return self.clock.left - 1.5 * self._check_seconds - min(0.01 * self.clock.limit, 2.0) - 1

    @property
    def can_afford_check(self) -> bool:
        """Whether checking a passing solution now keeps checks to a small share of the time."""
        return self.clock.elapsed - self._last_check > 5 * self._check_seconds

    @property
    def finished(self) -> bool:
        return self.solved or self.infeasible or self.seconds_left <= 0

    def request(self, share: float = 1.0, **settings: Any) -> Request:
        """A MILP solve that may use this share of the tolerance, and the time left."""
        gap = self.options.gap
        defaults: dict[str, Any] = {"seconds": self.seconds_left, "threads": self.threads}
        return Request(
            gap=share * gap,
            absolute_gap=share * self.problem.tolerance(0, gap),
            **(defaults | settings),
        )

    def acceptable(self, evaluation: Evaluation) -> bool:
        risk = self.problem.risk
        within = risk > 0 and evaluation.failed_probability <= risk + RISK_ROUNDING
        return within or not evaluation.failures

    def spot_check(self, schedule: Schedule) -> list[Failure]:
        """On the root: failures among the extreme scenarios and those that failed before."""
        if schedule.key in self._verdicts:
            evaluation = self._verdicts[schedule.key]
        else:
            suspects = np.array(sorted(self._suspects))
            evaluation = self._as_team(partial(Search._spot, schedule=schedule, among=suspects))
        return [] if self.acceptable(evaluation) else evaluation.failures

    def failures_of(self, schedule: Schedule) -> list[Failure]:
        """Why a plan is not acceptable, if it is not; the cheap check comes first."""
        # Under priced recourse hardly anything fails, so it would only repeat the LPs.
        if not self.problem.priced and (failures := self.spot_check(schedule)):
            return failures
        evaluation = self.check(schedule)
        return [] if self.acceptable(evaluation) else evaluation.failures

    def offer(self, plan: Plan) -> list[Failure]:
        """Why a plan does not hold. One that does is kept if it is the best so far."""
        return self.failures_of(to_schedule(self.problem.grid, plan))

    def check(self, schedule: Schedule) -> Evaluation:
        """On the root: check a plan on every scenario, and keep it if it is the best so far."""
        if schedule.key not in self._verdicts:
            started = time.monotonic()
            evaluation = self._as_team(partial(Search._evaluate, schedule=schedule))
            self._check_seconds, self._last_check = time.monotonic() - started, self.clock.elapsed
            # The detail is large, so only a few verdicts are remembered.
            self._verdicts = dict([*self._verdicts.items()][-7:]) | {schedule.key: evaluation}
        evaluation = self._verdicts[schedule.key]
        self._suspects.update(evaluation.failed[: 10 * _SUSPECTS])
        if not self.acceptable(evaluation):
            self.obstacle = self.evaluator.trial(schedule).explain(evaluation.failures[0])
        elif evaluation.objective < self.objective:
            self.adopt(schedule, evaluation)
        return evaluation

    def share(self, work: Callable[["Search", Any], T], items: Sequence[Any]) -> list[T]:
        """On the root: `work(search, item)` for each item, on whichever rank it falls to."""
        return self._as_team(partial(Search._map, work=work, items=items))

    def led_by_root(self, work: Callable[[], T], ranks: Ranks) -> T:
        """The root does the work, the other ranks take their shares, and all get its result."""
        self._team = ranks
        result: Any = None
        if ranks.is_root:
            result = work()
            ranks.broadcast(None)
        else:
            while (call := ranks.broadcast(None)) is not None:
                call(self)
        self._team = Ranks()
        return ranks.broadcast(result)

    def adopt(self, schedule: Schedule, evaluation: Evaluation) -> None:
        self.clock.check()
        self.best = Checked(schedule, evaluation)
        self.record()

    def raise_bound(self, bound: float) -> None:
        if bound == np.inf and self.best is None:
            self.infeasible = True
        elif bound > self.objective * (1 + 1e-4) + 1e-4:
            log.warning("the solver's bound lies above a checked plan, so it is not used")
        elif bound > self.bound:
            step, self.bound = bound - self.bound, float(bound)
            if step > self.tolerance / 20 or self.solved:
                self.record()

    def record(self, iteration: int | None = None, disagreement: int | None = None) -> None:
        objective = self.objective if self.best else None
        bound = min(self.bound, self.objective)
        self.trace.append(
            {
                "seconds": round(self.earlier_seconds + self.clock.elapsed, 2),
                "iteration": iteration,
                "objective": objective,
                "bound": bound,
                "disagreement": disagreement,
            }
        )
        text = "no plan yet" if objective is None else f"plan {objective:,.0f}"
        text += f", bound {bound:,.0f}"
        if objective:
            text += f", gap {1 - bound / objective:.2%}"
        if iteration is not None:
            text += f", iteration {iteration}, {disagreement} decisions disputed"
        log.info("%7.1f s  %s", self.clock.elapsed, text)
        self.save()
        self._limit_fine_tuning()

    def _limit_fine_tuning(self) -> None:
        """After a small fault, losses can be most of the cost, and take hours to bound closely."""
        options = self.options
        insists = options.time_limit is not None and options.gap < Options.gap
        if insists or self.best is None or self.solved or np.isfinite(self._fine_tuning_ends):
            return
        evaluation = self.best.evaluation
        cuts = (self.problem.case.emergency_per_kwh or 0.0) * evaluation.emergency_kwh
        if (
            evaluation.first_stage_cost + evaluation.probabilities @ cuts
            <= self.bound + self.tolerance
        ):
            self._fine_tuning_ends = self.clock.elapsed + _FINE_TUNING

    def _as_team(self, call: Callable[["Search"], T]) -> T:
        self._team.broadcast(call)
        return call(self)

    def _map(self, work: Callable[["Search", Any], T], items: Sequence[Any]) -> list[T]:
        return self._team.map(partial(work, self), items, self.threads)

    def _spot(self, schedule: Schedule, among: np.ndarray) -> Evaluation:
        return self.evaluator.evaluate(schedule, self._team, scenarios=among)

    def _evaluate(self, schedule: Schedule) -> Evaluation:
        problem = self.problem
        evaluation = self.evaluator.evaluate(schedule, self._team, detail=True)
        if not self.acceptable(evaluation):
            return evaluation
        stressed = np.setdiff1d(np.arange(len(problem.scenarios)), evaluation.failed)
        if len(stressed) * problem.periods * len(problem.grid.names) > _ALL_IN_AC:
            stressed = _most_stressed(problem, evaluation, stressed)
        in_ac = self.evaluator.evaluate(schedule, self._team, scenarios=stressed, ac=True)
        return replace(evaluation, ac=in_ac.ac, failures=evaluation.failures + in_ac.failures)


def _extreme_scenarios(problem: Problem) -> set[int]:
    """Each period's highest and lowest net loads, and each profile's highest factors."""
    depth = _SUSPECTS + min(int(problem.risk * len(problem.scenarios)), 200)
    order = np.argsort(problem.net_load, axis=0, kind="stable")
    parts = (order[-depth:], order[:1], problem.factors.argmax(axis=0))
    return {int(scenario) for part in parts for scenario in part.ravel()}


def _most_stressed(problem: Problem, evaluation: Evaluation, among: np.ndarray) -> np.ndarray:
    assert evaluation.totals is not None
    total = {name: evaluation.totals[index, among] for index, name in enumerate(TOTALS)}
    measures = (-total["v_min"], total["v_max"], total["loading"], problem.net_load[among])
    worst = [np.argsort(measure, axis=0, kind="stable")[-_STRESSED:] for measure in measures]
    return among[np.unique(worst)]
