"""A short search of one storm, and its own figure for the cost, which no check has seen."""

import math
from dataclasses import replace

from stochres.base.clock import Cancelled
from stochres.model.problem import Problem
from stochres.plan.types import Plan
from stochres.search.plans import FEWEST_SWITCHES, PlanSearch, cost_of
from stochres.solve.supervisor import Supervisor

# The effort and the heat: with no plan, from a near one, and with one topology for the whole day.
_COLD, _WARM, _STATIC = (0.3, 0.999), (0.06, 0.25), (0.4, 0.999)
_TRIPS = 0.15  # of the moves: a short search would else seldom send a unit to the right island
_MOST_WORK = 2e7
_AT_THE_BOUND = 1e-3  # of that bound and of a period's energy, for the search's tie-breaks


def search_briefly(
    plans: PlanSearch,
    start: Plan | None,
    bound: float,
    supervisor: Supervisor,
    is_done: bool = False,
) -> None:
    """It ends at the `bound`. With `is_done`, the start has come from such a search."""
    problem, compiled = plans.problem, is_compiled_for(plans.problem)
    work, enough = plans.work, bound + _AT_THE_BOUND * (bound + problem.kwh)

    def progress() -> float:
        if supervisor.signal:
            raise Cancelled
        return 0.0

    def go_on(own: PlanSearch, effort: float, heat: float) -> None:
        if estimate_of(own) > enough:
            own.may_compile, own.parameters = True, replace(own.parameters, trips=_TRIPS)
            own_work = min(work * (effort if compiled else 1), _MOST_WORK)
            (run,) = own.runs(1, own_work, compiled=compiled, heat=heat)
            own.take(own.anneal(run, progress))

    plans.may_compile = True
    plans.start_from([start], compiled=compiled)
    if is_done or estimate_of(plans) <= enough:
        return
    if _is_steady(problem):
        # Healthy load may have to move first, and that takes many moves that gain nothing.
        static = PlanSearch(replace(problem, settings=replace(problem.settings, static=True)), 0)
        static.start_from([None], compiled=compiled)
        go_on(static, *_STATIC)
        plans.start_from([static.plan()], compiled=compiled)
    go_on(plans, *(_WARM if start or _is_steady(problem) else _COLD))


def estimate_of(plans: PlanSearch) -> float:
    assert plans.leader is not None
    cost, problem = cost_of(plans.leader), plans.problem
    # The search leaves out what no plan can serve, though another choice may.
    lost = float(problem.dark_cost[:, ~problem.grid.reachable].sum())
    return cost + lost if cost < plans.encoding.forbidden else math.inf


def is_compiled_for(problem: Problem) -> bool:
    return len(problem.grid.switches) >= FEWEST_SWITCHES


def _is_steady(problem: Problem) -> bool:
    """Then one topology for the day is a good start, and far quicker to search for."""
    changes = problem.case.repairable or problem.case.all_fleets or not problem.stocks.lendable
    return is_compiled_for(problem) and problem.periods > 2 and not (changes or problem.static)
