"""The first plans of a solve, which need no MILP."""

from stochres.base.errors import InputError
from stochres.bounds.first_bound import first_bound
from stochres.evaluate.check import plan_rules
from stochres.model.schedule import Schedule
from stochres.plan.file import read_plan, with_case_names
from stochres.plan.types import Plan
from stochres.resources.convert import restore_nothing
from stochres.search.plans import WORK_PER_SECOND
from stochres.solve import tuning
from stochres.solve.proposals import find_plans
from stochres.solve.search import Search, log


def begin(search: Search, stored: Schedule | None) -> None:
    """Check what is at hand: a checkpoint's plan, the rest of an earlier plan, or no action."""
    with search.finding("checkpoint"):
        if stored is not None:
            search.check(stored)
    with search.finding("earlier plan"):
        earlier, searches = _offer_earlier_plan(search), wants_quick_plan(search)
    search.raise_bound(first_bound(search.problem))
    # What is in service under an earlier plan is often near its limits, and so slow to check.
    searches_first = search.best is None and (search.checks_are_slow or earlier) and searches
    if searches_first:
        search.plans.trust_start(bool(earlier))
        _find_plans(search, earlier)
    if search.best is None:
        searches_first = False
        with search.finding("no action"):
            nothing = search.check(restore_nothing(search.problem))
        search.plans.trust_start(search.acceptable(nothing))
    search.begun = True
    if searches and not (search.solved or searches_first):
        _find_plans(search, earlier)


def _find_plans(search: Search, earlier: list[Plan]) -> None:
    with search.attempt("The search for plans"):
        soon = min(tuning.FIRST_ROUND * WORK_PER_SECOND / search.plans.work, 1.0)
        find_plans(search, tuning.BEFORE_SLOW_CHECK if search.checks_are_slow else soon, earlier)


def wants_quick_plan(search: Search) -> bool:
    """A researcher may want to see what a method finds alone."""
    options = search.options
    wanted = {"ef": options.ef_start, "ph": options.ph_anneal}.get(options.method, True)
    return wanted and not options.plain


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
