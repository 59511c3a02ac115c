"""The first plans of a search, which need no MILP and no compiling."""

from stochres._base.errors import InputError
from stochres.components._convert import restore_nothing
from stochres.evaluate._check import plan_rules
from stochres.model._schedule import Schedule
from stochres.plan._file import read_plan, with_case_names
from stochres.solve import _tuning as tuning
from stochres.solve._search import Search, log
from stochres.solve.heuristics._completion import adapt
from stochres.solve.heuristics._greedy import first_plan, restore_greedily


def begin(search: Search, stored: Schedule | None, effort: float = 1.0) -> None:
    """Check what is at hand: a checkpoint's plan, the rest of an earlier plan, or no action."""
    if stored is not None:
        search.check(stored)
    _offer_earlier_plan(search)
    if search.best is None and search.checks_are_slow and wants_quick_plan(search):
        with search.attempt("The greedy restoration"):
            first_plan(search)
    if search.best is None:
        search.check(restore_nothing(search.problem))
    search.raise_bound(search.problem.least_cost)
    search.begun = True
    if wants_quick_plan(search) and not search.solved:
        with search.attempt("The greedy restoration"):
            restore_greedily(search, effort)


def greedy_effort(search: Search) -> float:
    """One pass will do where annealing is sure to follow: it finds better plans sooner."""
    problem, grid = search.problem, search.problem.grid
    suits = search.many_switches and len(grid.buses) <= tuning.USUAL_SIZE
    follows = suits and not problem.general and search.clock.limit >= tuning.COMPILE_SECONDS
    return 0.0 if follows else 1.0


def wants_quick_plan(search: Search) -> bool:
    """A researcher may want to see what a method finds alone."""
    options = search.options
    return {"ef": options.ef_start, "ph": options.ph_anneal}.get(options.method, True)


def _offer_earlier_plan(search: Search) -> None:
    """After news it may no longer hold, and a hand-edited case may not fit it any more."""
    case = search.problem.case
    if case.earlier_plan is not None:
        try:
            plan = with_case_names(read_plan(case.earlier_plan), case, str(case.earlier_plan))
        except InputError as error:
            log.warning("the earlier plan is not used: %s", error)
            return
        if plan_rules(search.problem, plan) or search.offer(plan):
            log.info("the rest of the earlier plan no longer holds")
            if wants_quick_plan(search):
                with search.attempt("Adapting the earlier plan"):
                    adapt(search, plan)
        else:
            search.earlier_cost = search.objective
