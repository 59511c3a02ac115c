"""What every method shares: the best checked plan, the proven bound, and their record."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from stochres.base.clock import Clock
from stochres.base.errors import SolverError, StochresError
from stochres.base.ranks import Ranks
from stochres.evaluate.evaluation import Evaluation, Failure
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.gate import component_rules
from stochres.evaluate.orders import judge_steps
from stochres.model.build import Outline
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.plan.types import Plan
from stochres.resources.convert import to_schedule
from stochres.search.plans import FEWEST_SWITCHES, PlanSearch
from stochres.solve import checks, stopping, tuning, work_units
from stochres.solve.budget import Budget
from stochres.solve.fast_paths import unknown_to
from stochres.solve.iterations import Iteration
from stochres.solve.milp import Request
from stochres.solve.options import Options
from stochres.solve.proven import Bounds
from stochres.solve.team import Team

T = TypeVar("T")
log = logging.getLogger("stochres")


@dataclass(frozen=True)
class Checked:
    schedule: Schedule
    evaluation: Evaluation


class Search(Team, Budget):
    def __init__(self, problem: Problem, options: Options, clock: Clock, ranks: Ranks) -> None:
        Team.__init__(self, ranks, options.threads)
        Budget.__init__(self, problem, clock, self.threads * ranks.size)
        self.options = options
        self.evaluator = Evaluator(problem, gap=options.gap, threads=self.threads, clock=clock)
        self.plans = PlanSearch(problem, options.seed)
        self.unknown = unknown_to(self.evaluator.layout)
        self.start_objective: float | None = None  # of the quick plan that `ef` started from
        self.best: Checked | None = None
        self.best_plain: Checked | None = None  # the best that holds no load back
        self.costs: stopping.Costs | None = None  # of the best plan
        self.notes: list[str] = []
        self.bounds = Bounds(self.note)
        self.rule = stopping.StoppingRule(problem, options, self.bounds)
        self.stop_reason: str | None = None
        self._headway = stopping.Headway(clock)
        self.iterations: list[Iteration] = []  # of ph
        # The step at work, and the one that found the best plan. Tidying leaves them as they are.
        self.step: str | None = None
        self.found_by = options.method
        self.trace: list[dict[str, float | None]] = []
        # What a checkpoint carries from one run to the next:
        self.outline: Outline | None = None
        self.ph_state: dict[str, Any] = {}
        self.resumed, self.earlier_seconds = False, 0.0
        self.save: Callable[[], None] = lambda: None
        self.obstacle: str | None = None  # the latest reason why a plan failed
        self.earlier_cost = np.inf  # of the rest of an earlier plan; tidying stays within it
        self.seeks_plans = True  # else `ccg` runs only the steps that raise the bound
        self.begun = False  # the plan to start from has been checked
        self.is_settled = False  # each plan with fewer breaks or a more normal end was tried
        self.infeasible = self.failed = False  # failed: a solver did, in some step
        self._operable = False  # a plan has passed the LP check, so the model has a solution
        self._fine_tuning_ends = np.inf
        self._verdicts: dict[object, Evaluation] = {}
        self._suspects = checks.extreme_scenarios(problem)

    @property
    def _has_plan(self) -> bool:
        return self.best is not None

    @property
    def objective(self) -> float:
        return self.best.evaluation.objective if self.best else np.inf

    @property
    def many_switches(self) -> bool:
        """With few, the master MILP does better alone than with any other step."""
        return len(self.problem.grid.switches) >= FEWEST_SWITCHES

    @property
    def bound(self) -> float:
        return self.bounds.total

    @property
    def tolerance(self) -> float:
        if self.costs is None:
            return max(self.options.gap * self.bound, stopping.rounding(self.bound))
        return self.rule.tolerance(self.costs)

    @property
    def proven(self) -> str | None:
        return self.rule.proven(self.costs) if self.costs else None

    @property
    def solved(self) -> bool:
        return self.proven == stopping.GAP

    @property
    def finished(self) -> bool:
        spent = self.seconds_left <= 0 or self._work_left <= 0
        stalled = self._headway.stalled(self.objective - self.bound)
        return self.solved or self.infeasible or spent or stalled

    @property
    def _work_left(self) -> float:
        if self.has_fallback and self.best is None:
            return tuning.GIVE_UP - self.clock.work
        fine_tuning = self.proven == stopping.LEAST_SHEDDING
        return self._fine_tuning_ends - self.clock.work if fine_tuning else np.inf

    def stop(self, reason: str | None = None) -> None:
        """Record why the search ends. What is proven comes before any other reason."""
        if self.solved or (self._work_left <= 0 and reason != stopping.SIGNAL):
            reason = self.proven
        elif self.seconds_left <= 0:
            reason = reason or stopping.TIME_LIMIT
        elif self.failed:
            reason = reason or stopping.SOLVER_FAILURE
        self.stop_reason = self.stop_reason or reason or self.proven or stopping.STALLED

    def note(self, sentence: str) -> None:
        """Tell the user, now and in the plan."""
        if sentence not in self.notes:
            self.notes.append(sentence)
            log.warning("%s", sentence)

    @contextmanager
    def attempt(self, step: str) -> Iterator[None]:
        """On the root: a solver's failure ends this step alone."""
        try:
            yield
        except (StochresError, MemoryError) as error:
            # Anything but a MILP may have left the other ranks in the middle of a check.
            if not isinstance(error, SolverError) and (self.ranks.size > 1 or not self.best):
                raise
            self.give_up(step, error)

    @contextmanager
    def finding(self, step: str) -> Iterator[None]:
        outer, self.step = self.step, step
        try:
            yield
        finally:
            self.step = outer

    def give_up(self, step: str, error: BaseException) -> None:
        """Note the failure of a solver. Any other error is raised again."""
        if not (is_solver_failure(error) and self.best):
            raise error
        self.failed = True
        cause = "the memory ran out" if isinstance(error, MemoryError) else error
        self.note(f"{step} was given up, as {cause}. The plan has passed its check all the same.")

    def request(self, share: float = 1.0, **settings: Any) -> Request:
        """A MILP solve that may use this share of the tolerance, and the time left."""
        gap, costs = self.options.gap, self.costs
        # As a relative gap the tolerance shrinks when the solver finds far better plans.
        if costs and costs.total > 0:
            gap = min(gap, self.tolerance / costs.total)
        defaults: dict[str, Any] = {
            "seconds": self.seconds_left,
            "work": self._work_left,
            "threads": self.threads,
            "probing": self.problem.may_probe,
        }
        return Request(
            gap=share * gap,
            absolute_gap=share * stopping.rounding(self.bound),
            **(defaults | settings),
        )

    def acceptable(self, evaluation: Evaluation) -> bool:
        return checks.acceptable(self.problem, evaluation)

    def spot_check(self, schedule: Schedule) -> list[Failure]:
        """On the root: failures among the extreme scenarios and those that failed before."""
        if schedule.key in self._verdicts:
            evaluation = self._verdicts[schedule.key]
        elif failures := self._failing_points(schedule):
            return failures
        else:
            suspects = np.array(sorted(self._suspects))
            evaluation = self._as_team(partial(Search._spot, schedule=schedule, among=suspects))
            self._count(evaluation, len(suspects))
        return [] if self.acceptable(evaluation) else evaluation.failures

    def failures_of(self, schedule: Schedule) -> list[Failure]:
        """Why a plan is not acceptable, if it is not; the cheap check comes first."""
        # It would only repeat the LPs if hardly anything fails, or most scenarios are suspects.
        few = len(self.problem.scenarios) <= 2 * len(self._suspects) and self.problem.general
        if not (self.problem.priced or few) and (failures := self.spot_check(schedule)):
            return failures
        evaluation = self.check(schedule)
        return [] if self.acceptable(evaluation) else evaluation.failures

    def offer(self, plan: Plan) -> list[Failure]:
        """Why a plan does not hold. One that does is kept if it is the best so far."""
        problem = self.problem
        if broken := list(component_rules(problem.case, plan, problem.components)):
            return [Failure(0, 0, np.inf, rule=rule) for rule in broken]
        return self.failures_of(to_schedule(problem, plan))

    def uses(self, fast_path: str) -> bool:
        return not self.unknown[fast_path]

    def check(self, schedule: Schedule) -> Evaluation:
        """On the root: check a plan on every scenario, and keep it if it is the best so far."""
        if schedule.key not in self._verdicts:
            started = time.monotonic()
            evaluation = self._evaluate(schedule, np.inf if self.sample is None else 0.0)
            if self.acceptable(evaluation):
                evaluated = time.monotonic()
                judge_steps(self.evaluator, schedule, evaluation)
                self.steps_seconds = time.monotonic() - evaluated
            self.check_seconds, self.check_work = (
                time.monotonic() - started,
                self._count(evaluation),
            )
            self._next_check = self.clock.work + tuning.CHECK_PAUSE * self.check_work
            self._operable |= all(failure.ac_limit for failure in evaluation.failures)
            # The detail is large, so only a few verdicts are remembered.
            self._verdicts = dict([*self._verdicts.items()][-7:]) | {schedule.key: evaluation}
        evaluation = self._verdicts[schedule.key]
        self._suspects.update(evaluation.failed[: 10 * checks.SUSPECTS])
        if evaluation.broken:
            self.obstacle = self.obstacle or evaluation.broken[0]
        elif not self.acceptable(evaluation):
            self.obstacle = self.evaluator.trial(schedule).explain(evaluation.failures[0])
        else:
            plain = self.best_plain.evaluation.objective if self.best_plain else np.inf
            if evaluation.objective < plain and not evaluation.holds_load:
                self.best_plain = Checked(schedule, evaluation)
            if evaluation.objective < self.objective:
                self.adopt(schedule, evaluation)
        return evaluation

    def confirm(self) -> list[int]:
        """On the root: run the best plan's other scenarios by phase, as far as the time allows.

        Returns some in which it fails, and then the search has no plan.
        """
        if self.best is None or not self.best.evaluation.unchecked:
            self.sample = None
            return []
        schedule, left = self.best.schedule, self.best.evaluation.unchecked
        log.info("%7.1f s  running %d more scenarios by phase", self.clock.elapsed, left)
        seconds = self.clock.left - self.check_seconds / 2 - self.seconds_to_write
        evaluation, self.sample = self._evaluate(schedule, seconds), None
        if not evaluation.failures:
            self.adopt(schedule, evaluation)
            if self.stop_reason == stopping.GAP and not self.solved:  # mending has its cost
                self.stop_reason = self.proven or stopping.STALLED
            return []
        self.obstacle = self.evaluator.trial(schedule).explain(evaluation.failures[0])
        log.info("%s; searching again", self.obstacle)
        self.best = self.costs = None
        return evaluation.failed[: checks.SUSPECTS]

    def share(
        self, work: Callable[["Search", Any], T], items: Sequence[Any], *, free: bool = False
    ) -> list[T]:
        """On the root: `work(search, item)` for each item, on whichever rank it falls to.

        With `free`, the caller counts the work.
        """
        self.clock.work += work_units.PER_SHARED_BUS * self._bus_periods * len(items) * (not free)
        return self._as_team(partial(Search._map, work=work, items=items))

    def adopt(self, schedule: Schedule, evaluation: Evaluation) -> None:
        self.clock.check()
        costs = stopping.costs_of(self.evaluator.layout, schedule, evaluation)
        by_period, overshoot = self.problem.cost_by_period(schedule), self.rule.overshoot(costs)
        self.bounds.confront(costs.total, by_period, costs.shedding, overshoot)
        self.best, self.costs = Checked(schedule, evaluation), costs
        self.found_by = self.step or self.found_by
        for row in self.trace:
            if (row.get("bound") or 0) > costs.total + overshoot:
                row["bound"] = 0.0
        self.record()

    def raise_bound(self, bound: float) -> None:
        """A proven bound on the whole cost. Infinity says that the model has no solution."""
        self.clock.check()
        if bound == np.inf and self.best is None:
            self.infeasible = not self._operable
            return
        before = self.bound
        self.bounds.raise_total(bound)
        if self.bound > before and (self.bound - before > self.tolerance / 20 or self.solved):
            self.record()

    def raise_first_stage_bound(self, bound: float) -> None:
        """A proven bound on the shedding and the PV that is lost in the dark."""
        self.raise_bound(bound)
        if bound <= self.bound:  # it was not dropped
            problem = self.problem
            most_pv = (problem.dark_cost - problem.shed_cost)[:, ~problem.grid.kept].sum()
            self.raise_shedding_bound(bound - float(most_pv))

    def raise_shedding_bound(self, bound: float) -> None:
        if self.costs:
            self.bounds.raise_shedding(bound, self.costs.shedding)
            self._limit_fine_tuning()

    def record(self, iteration: int | None = None, disagreement: int | None = None) -> None:
        objective = self.objective if self.best else None
        bound = self.bound
        self.trace.append(
            {
                "seconds": round(self.earlier_seconds + self.clock.elapsed, 2),
                "iteration": iteration,
                "objective": objective,
                "bound": bound,
                "disagreement": disagreement,
            }
        )
        text = "no plan yet" if objective is None else f"plan {_rounded(objective)}"
        text += f", bound {_rounded(bound)}"
        if objective:
            text += f", gap {1 - bound / objective:.2%}"
        if iteration is not None:
            text += f", iteration {iteration}, {disagreement} decisions disputed"
        log.info("%7.1f s  %s", self.clock.elapsed, text, extra={"progress": True})
        self.save()
        self._limit_fine_tuning()

    def _limit_fine_tuning(self) -> None:
        if self.costs and self.proven == stopping.LEAST_SHEDDING:
            ends = self.clock.work + self.rule.fine_tuning(self.costs)
            self._fine_tuning_ends = min(self._fine_tuning_ends, ends)

    def _failing_points(self, schedule: Schedule) -> list[Failure]:
        """Where horizons are slow to solve, only a few are suspects, and they miss some peaks."""
        if self.problem.stocks.lendable or self.problem.priced:
            return []
        self.clock.work += work_units.PER_LP_BUS * self._bus_periods
        return checks.failing_points(self.evaluator, schedule)

    def _spot(self, schedule: Schedule, among: np.ndarray) -> Evaluation:
        return self.evaluator.evaluate(
            schedule, self._team, scenarios=among, ac_seconds=0.0, thorough=bool(self.problem.risk)
        )

    def _evaluate(self, schedule: Schedule, seconds: float) -> Evaluation:
        sample = self.sample
        sample = frozenset() if sample is None else sample | checks.stressed(self.problem, schedule)
        return self._as_team(
            partial(Search._full, schedule=schedule, sample=sample, seconds=seconds)
        )

    def _full(self, schedule: Schedule, sample: frozenset[int], seconds: float) -> Evaluation:
        return self.evaluator.evaluate(
            schedule,
            self._team,
            ac_seconds=seconds,
            ac_sample=sample,
            detail=True,
            thorough=bool(self.problem.risk),
        )


def _rounded(cost: float) -> str:
    return f"{cost:.3g}" if cost < 10 else f"{cost:,.0f}"


def is_solver_failure(error: BaseException) -> bool:
    return isinstance(error, SolverError | MemoryError) or type(error) is StochresError
