"""The first plans of a solve, which need no MILP."""

from dataclasses import replace

from stochres.base.errors import InputError
from stochres.bounds.first_bound import first_bound
from stochres.evaluate.check import plan_rules
from stochres.model.schedule import Schedule
from stochres.plan.file import read_plan, with_case_names
from stochres.plan.types import Plan
from stochres.resources.convert import restore_nothing
from stochres.search.plans import WORTH_COMPILING
from stochres.solve import tuning
from stochres.solve.proposals import find_plans
from stochres.solve.search import Search, log

_SEARCH = "The search for plans"


def begin(search: Search, stored: Schedule | None) -> None:
    """Check what is at hand: a checkpoint's plan, the rest of an earlier plan, or no action."""
    if stored is not None:
        search.check(stored)
    earlier, searches = _offer_earlier_plan(search), wants_quick_plan(search)
    if has_searched := search.best is None and search.checks_are_slow and searches:
        with search.attempt(_SEARCH):
            find_plans(search, _effort(search), earlier)
    if search.best is None:
        has_searched, plans = False, search.plans
        if search.acceptable(search.check(restore_nothing(search.problem))):
            plans.lessons, plans.leader = replace(plans.lessons, start_holds=True), None
    search.raise_bound(max(search.problem.least_cost, first_bound(search.problem)))
    search.begun = True
    if searches and not (search.solved or has_searched):
        with search.attempt(_SEARCH):
            find_plans(search, _effort(search), earlier)


def _effort(search: Search) -> float:
    """A little will do where the annealing of the paper's problem is sure to follow."""
    problem, grid = search.problem, search.problem.grid
    suits = search.many_switches and len(grid.buses) <= tuning.USUAL_SIZE
    follows = suits and not problem.general and search.clock.limit >= tuning.COMPILE_SECONDS
    return WORTH_COMPILING / 10 / search.plans.work if follows else 1.0


def wants_quick_plan(search: Search) -> bool:
    """A researcher may want to see what a method finds alone."""
    options = search.options
    return {"ef": options.ef_start, "ph": options.ph_anneal}.get(options.method, True)


def _offer_earlier_plan(search: Search) -> list[Plan]:
    """Returns it if news has spoilt it. A hand-edited case may not fit it at all any more."""
    case = search.problem.case
    if case.earlier_plan is None:
        return []
    try:
        plan = with_case_names(read_plan(case.earlier_plan), case, str(case.earlier_plan))
    except InputError as error:
        log.warning("the earlier plan is not used: %s", error)
        return []
    if plan_rules(search.problem, plan) or search.offer(plan):
        log.info("the rest of the earlier plan no longer holds")
        return [plan]
    search.earlier_cost = search.objective
    return []
