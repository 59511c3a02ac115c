"""One storm under one choice: an ordinary restoration, by the ordinary search."""

import math
import pickle
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from stochres.base.cancellation import watch
from stochres.base.clock import Clock
from stochres.base.ranks import Ranks
from stochres.bounds.first_bound import first_bound
from stochres.case.types import Case
from stochres.jobs.hedging.estimate import estimate_of, is_compiled_for, search_briefly
from stochres.methods.ccg import solve_ccg
from stochres.methods.run import why_no_plan
from stochres.methods.start import begin
from stochres.model.component import Component
from stochres.model.problem import Problem
from stochres.model.three_phase.physics import ThreePhase
from stochres.model.three_phase.reductions import Reductions
from stochres.plan.types import Plan
from stochres.resources.assemble import assemble
from stochres.resources.convert import states_of
from stochres.search.plans import PlanSearch
from stochres.solve import stopping
from stochres.solve.options import Options
from stochres.solve.proposals import find_plans, propose
from stochres.solve.search import Search
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.rules import checked_scenarios
from stochres.uncertainty.set import ScenarioSet

# The efforts. Each one above these gives a proof more time.
BOUND, ESTIMATE, CHECK = -2, -1, 0
_FEW_BUSES = 500
_NEARLY, _FAR_OFF = 0.99, 1.2
_CUT_SHORT = (stopping.TIME_LIMIT, stopping.SIGNAL)
_BEFORE_PROOF = 1.5  # the search's effort, as a quick plan can miss a whole island


@dataclass(frozen=True)
class Outcome:
    cost: float = math.inf  # of the best plan that has passed its check
    bound: float = 0.0
    shed_kwh: float | None = None
    first_cost: float = math.inf  # at the effort CHECK, at which choices can be compared fairly
    effort: int = ESTIMATE
    final: bool = False  # more time would not help
    estimate: float | None = None  # the search's own figure, which no check has seen
    obstacle: str | None = None  # why there is no plan
    is_bounded: bool = False  # at least by the first bound

    def merged(self, newer: "Outcome") -> "Outcome":
        best = self if self.cost < newer.cost or newer.effort < CHECK else newer
        bounds = [b for b in (self.bound, newer.bound) if not refutes(best.cost, b)]
        estimates = [each for each in (self.estimate, newer.estimate) if each is not None]
        return replace(
            best,
            bound=max(bounds, default=0.0),
            first_cost=self.first_cost if self.first_cost < math.inf else newer.first_cost,
            effort=max(self.effort, newer.effort),
            final=self.final or newer.final,
            estimate=min(estimates, default=None),
            is_bounded=self.is_bounded or newer.is_bounded,
        )


def refutes(cost: float, bound: float) -> bool:
    """Whether a checked plan shows that a bound is wrong, by more than the solver's rounding."""
    return bound > cost * (1 + 1e-5) + 1e-4


def packed(plan: Plan) -> bytes:
    return zlib.compress(pickle.dumps(plan), 1)


def unpacked(data: bytes) -> Plan:
    return pickle.loads(zlib.decompress(data))  # type: ignore[no-any-return]


class Request(NamedTuple):
    case: Case
    effort: int
    seconds: float = math.inf
    start: Plan | None = None
    is_own: bool = False  # the start is a plan for this very case
    is_for_bound: bool = False  # no time goes to better plans


@dataclass(frozen=True)
class Restorer:
    scenarios: ScenarioSet
    options: Options
    components: Sequence[Component]

    def solve(self, request: Request, supervisor: Supervisor) -> tuple[Outcome, Plan | None]:
        problem = self.problem_of(request.case)
        if request.effort == BOUND:
            return Outcome(bound=first_bound(problem), is_bounded=True), None
        if request.effort == ESTIMATE and not self._is_exact(problem):
            bound, plans = first_bound(problem), PlanSearch(problem, self.options.seed)
            search_briefly(plans, request.start, bound, supervisor)
            return Outcome(bound=bound, estimate=estimate_of(plans), is_bounded=True), plans.plan()
        request = request._replace(effort=max(request.effort, CHECK))
        search, estimate = self._checked(problem, request, supervisor)
        is_done = request.effort > CHECK and search.stop_reason not in _CUT_SHORT
        outcome = Outcome(
            cost=search.objective,
            bound=math.inf if search.infeasible else search.bound,
            first_cost=search.objective,
            effort=request.effort,
            final=search.solved or search.infeasible or is_done,
            estimate=search.objective if estimate is None else estimate,
            is_bounded=True,
        )
        if search.best is None:
            return replace(outcome, obstacle=why_no_plan(search), estimate=math.inf), None
        schedule = search.best.schedule
        return replace(outcome, shed_kwh=problem.shed_kwh(schedule)), states_of(problem, schedule)

    def searched(self, problem: Problem, request: Request, supervisor: Supervisor) -> Search:
        return self._checked(problem, request, supervisor)[0]

    def problem_of(self, case: Case) -> Problem:
        scenarios = self.scenarios
        if scenarios.profiles != case.profiles:
            scenarios = checked_scenarios(scenarios, case)
        problem = assemble(case, scenarios, self.options._settings(), self.components)
        if isinstance(problem.physics, ThreePhase):
            problem.physics.reductions = self._reductions[len(case.buses) > _FEW_BUSES]
        return problem

    @cached_property
    def _reductions(self) -> tuple[Reductions, Reductions]:
        """For a small network, and for a large one."""
        return Reductions(kept=40), Reductions(kept=1)

    def _is_exact(self, problem: Problem) -> bool:
        """The search does not know a user's rules, and on a few switches a check costs no more."""
        return bool(self.components) or not (is_compiled_for(problem) or problem.case.phases)

    def _checked(
        self, problem: Problem, request: Request, supervisor: Supervisor
    ) -> tuple[Search, float | None]:
        """With the search's own estimate, if it made one."""
        limit = request.seconds if request.seconds < math.inf else None
        clock, estimate = Clock(limit), list[float]()
        search = Search(problem, replace(self.options, time_limit=limit), clock, Ranks())
        if request.effort == CHECK:
            search.evaluator.be_quick()

        def work() -> None:
            watch(clock)
            search.raise_bound(first_bound(problem))
            if self._is_exact(problem) or problem.priced:
                # Uncompiled, the search is too short to get away from a start.
                is_warm = request.start and (request.is_own or is_compiled_for(problem))
                find_plans(search, 0.5, [request.start] if request.start and is_warm else ())
            else:
                is_done = request.is_own
                search_briefly(search.plans, request.start, search.bound, supervisor, is_done)
                estimate.append(estimate_of(search.plans))
                propose(search)
                found = problem.first_stage_cost(search.best.schedule) if search.best else math.inf
                if found > _FAR_OFF * estimate[0] + problem.kwh:  # a refusal has left it in a rut
                    search.plans = PlanSearch(problem, self.options.seed + 1)
                    search_briefly(search.plans, None, search.bound, supervisor)
                    propose(search)
            # One storm in which the quickest search restored nothing would spoil a whole choice.
            if not search.solved and search.objective >= _NEARLY * problem.cost_of_nothing:
                begin(search, None)
            search.begun = True
            if request.effort > CHECK and not search.finished:
                find_plans(search, _BEFORE_PROOF)
                search.seeks_plans = not request.is_for_bound
                solve_ccg(search)

        supervisor.run(search, work)
        return search, min(estimate, default=None)
