"""One storm from one placement: an ordinary restoration, solved by the ordinary search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from stochres.base.cancellation import watch
from stochres.base.clock import Clock
from stochres.base.ranks import Ranks
from stochres.case.types import Case
from stochres.methods.ccg import solve_ccg
from stochres.methods.run import why_no_plan
from stochres.methods.start import begin
from stochres.model.component import Component
from stochres.plan.types import Plan
from stochres.resources.assemble import assemble
from stochres.resources.convert import states_of
from stochres.solve import stopping
from stochres.solve.options import Options
from stochres.solve.proposals import find_plans
from stochres.solve.search import Search
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.set import ScenarioSet

_NEARLY = 0.99
_QUICK = 0.5  # the effort of the search for a plan with no proof


@dataclass(frozen=True)
class Task:
    key: str
    case: Case
    effort: int  # 0 asks for a good plan and no proof; each step up gives the proof more time
    seconds: float
    relaxed: bool = False  # the case is a relaxation, which a user's component would not know
    cut_short: bool = False  # by the time limit: it has fewer seconds than its effort allows


@dataclass(frozen=True)
class Outcome:
    cost: float = math.inf  # of the best plan that has passed its check
    bound: float = 0.0
    shed_kwh: float | None = None
    first_cost: float = math.inf  # at effort 0, which is where placements can be compared fairly
    effort: int = -1
    final: bool = False  # more time would not help
    # What the plan needs first: each unit's (fleet, site, period), and each crew's branch.
    units: tuple[tuple[str, str, int], ...] = ()
    repairs: tuple[str, ...] = ()
    dark_per_h: float = 0.0  # the price of the nominal load that its first period leaves dark
    obstacle: str | None = None  # why there is no plan

    def merged(self, newer: "Outcome") -> "Outcome":
        best = self if self.cost < newer.cost else newer
        bounds = [b for b in (self.bound, newer.bound) if not refutes(best.cost, b)]
        return replace(
            best,
            bound=max(bounds, default=0.0),
            first_cost=self.first_cost if self.first_cost < math.inf else newer.first_cost,
            effort=max(self.effort, newer.effort),
            final=self.final or newer.final,
        )


def refutes(cost: float, bound: float) -> bool:
    """Whether a checked plan shows that a bound is wrong, by more than the solver's rounding."""
    return bound > cost * (1 + 1e-5) + 1e-4


def solve_storm(
    scenarios: ScenarioSet,
    options: Options,
    components: Sequence[Component],
    task: Task,
    supervisor: Supervisor,
) -> Outcome:
    options = replace(options, time_limit=task.seconds if task.seconds < math.inf else None)
    clock = Clock(options.time_limit)
    problem = assemble(
        task.case, scenarios, options._settings(), () if task.relaxed else components
    )
    search = Search(problem, options, clock, Ranks())

    def work() -> None:
        watch(clock)
        # A relaxation is solved for its bound, so a quick plan will do to start from.
        if task.relaxed or not task.effort:
            find_plans(search, _QUICK)
            search.raise_bound(problem.least_cost)
        # One storm in which the quickest search restored nothing would spoil a whole placement.
        if not search.solved and search.objective >= _NEARLY * problem.cost_of_nothing:
            begin(search, None)
        if task.effort and not search.finished:
            solve_ccg(search)

    supervisor.run(search, work)
    cut_short = search.stop_reason in (stopping.TIME_LIMIT, stopping.SIGNAL)
    if search.best is None:
        return Outcome(
            bound=math.inf if search.infeasible else search.bound,
            effort=task.effort,
            final=search.infeasible or (task.effort > 0 and not cut_short),
            obstacle=why_no_plan(search),
        )
    schedule = search.best.schedule
    return replace(
        _first_needs(task.case, states_of(problem, schedule)),
        cost=search.objective,
        bound=search.bound,
        shed_kwh=problem.shed_kwh(schedule),
        first_cost=search.objective,
        effort=task.effort,
        final=search.solved or (task.effort > 0 and not cut_short),
    )


def _first_needs(case: Case, plan: Plan) -> Outcome:
    first_jobs = {repair.crew: repair.branch for repair in reversed(plan.repairs)}
    served = set(plan.periods[0].served)
    return Outcome(
        units=tuple(
            (trip.fleet or "meg", trip.bus, trip.first_period or 0)
            for trip in plan.meg
            if trip.origin is None
            for _ in range(trip.units)
        ),
        repairs=tuple(first_jobs.values()),
        dark_per_h=sum(b.p_kw * b.shed_per_kwh for b in case.buses if b.name not in served),
    )
