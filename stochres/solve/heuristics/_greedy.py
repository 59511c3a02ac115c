"""A first plan within seconds: close ties, start masters and send units while the limits hold."""

import random
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from stochres._base.errors import InputError
from stochres.case._types import Case
from stochres.plan._file import read_plan, with_case_names
from stochres.plan._types import Repair
from stochres.solve._search import Search
from stochres.solve.heuristics._moment import QUICK, Style
from stochres.solve.heuristics._plans import best_plan
from stochres.solve.heuristics._proposals import Proposals, until_time_is_up
from stochres.solve.heuristics._storm import RouteSearch
from stochres.solve.heuristics._styles import styles_to_try

_WORK = 12_000_000  # for the styles, at an effort of 1
_STYLES = 12  # likewise
_CHEAP = 2_000_000  # a pass that can be repeated for many routes, likewise
_DR_POINTS = 5_000  # bus-periods, likewise
_LOAD_SHARES = (0.9, 0.8, 0.65, 0.5, 0.3, 0.1)


def restore_greedily(
    search: Search, effort: float = 1.0, starts: Sequence[Sequence[Repair]] = ()
) -> None:
    """Offer greedy plans to the search. More `effort` tries more of them.

    `starts` are orders of repair worth trying, besides that of the search's best plan.
    """
    proposals = Proposals(search)
    with until_time_is_up():
        if search.problem.case.repairable:
            _with_routes(proposals, effort, starts)
        else:
            proposals.begin()
            # Below a full effort, a check is too dear for a plan that is about to be beaten.
            (proposals.run if 0 < effort < 1 else proposals.propose)((), QUICK)
            lean_on_dr(proposals, (), effort)
            lean_on_cuts(proposals, (), try_styles(proposals, (), effort))
    with until_time_is_up():
        proposals.propose_leader()


def first_plan(search: Search) -> None:
    """Offer one quick pass, with the crews sent by rule."""
    proposals, repairs = Proposals(search), tuple[Repair, ...]()
    with until_time_is_up():
        if search.problem.case.repairable:
            routes = RouteSearch(proposals, 0.0)
            repairs = routes.jobs.repairs(routes.by_rule()[0])
        proposals.begin(repairs)
        proposals.propose(repairs, QUICK)


def _with_routes(proposals: Proposals, effort: float, starts: Sequence[Sequence[Repair]]) -> None:
    search, routes = proposals.search, RouteSearch(proposals, effort)
    starts = [*starts, *_earlier(search.problem.case)]
    starts += [best_plan(search).repairs] if search.best else []
    proposals.begin(routes.jobs.repairs(routes.by_rule()[0]))
    routes.begin()
    if effort:
        routes.offer()
    routes.try_others(starts)
    routes.anneal_learned()
    routes.offer()
    style = routes.style
    if effort:
        lean_on_dr(proposals, routes.repairs, effort)
        style = try_styles(proposals, routes.repairs, effort)
        # Routes are compared in the best style, as far as the work allows.
        routes.restyle(
            style if proposals.last_run < effort * _CHEAP else replace(style, shuffles=0)
        )
        before = routes.repairs
        routes.anneal_learned()
        routes.descend()
        routes.offer()
        if routes.repairs != before:
            style = try_styles(proposals, routes.repairs, effort, style)
    lean_on_cuts(proposals, routes.repairs, style)


def _earlier(case: Case) -> list[tuple[Repair, ...]]:
    """The routes of the plan that is being replaced, even if the news has made it fail."""
    if (path := case.earlier_plan) is None:
        return []
    try:
        return [with_case_names(read_plan(path), case, str(path)).repairs]
    except InputError:
        return []


def try_styles(
    proposals: Proposals, repairs: Sequence[Repair], effort: float, first: Style | None = None
) -> Style:
    """Run the greedy in several ways, and offer the best. Returns its style."""
    ends = proposals.work + effort * _WORK
    if not effort:
        return QUICK
    draws, tried = random.Random(proposals.search.options.seed + proposals.work), []
    problem = proposals.search.problem
    unavoidable = problem.dark_cost[:, ~problem.grid.reachable].sum() * (1 + 1e-9)
    styles = styles_to_try(proposals, draws, effort)
    for number, style in enumerate(chain([first] if first else [], styles)):
        if number and (proposals.work > ends or number >= effort * _STYLES):
            break
        outcome = proposals.run(repairs, style)
        tried.append((outcome.rank, number, style))
        if outcome.rank <= min(tried)[0]:
            best = outcome
        if outcome.cost <= unavoidable and not outcome.excess:
            break
    tried.sort()
    caution = proposals.caution
    if best.cost < proposals.admitted:
        proposals.propose(repairs, tried[0][2], best)
    # What the gate has taught may have changed the order.
    for *_, style in tried[1:3] if proposals.caution != caution else ():
        if (outcome := proposals.run(repairs, style)).cost < proposals.admitted:
            proposals.propose(repairs, style, outcome)
    return tried[0][2]


def lean_on_dr(proposals: Proposals, repairs: Sequence[Repair], effort: float) -> None:
    """From now on, count on demand response too, if the LP that checks such plans is small."""
    network = proposals.network
    if network.dr_share.any() and len(network.zone) * network.periods <= effort * _DR_POINTS:
        proposals.adopt(replace(proposals.caution, dr=1.0))


def lean_on_cuts(proposals: Proposals, repairs: Sequence[Repair], style: Style) -> None:
    """Under priced recourse, serve more than the worst scenario can carry, while that pays."""
    search, caution = proposals.search, proposals.caution
    if not search.problem.priced:
        return
    least = proposals.admitted
    for share in _LOAD_SHARES:
        proposals.adopt(replace(caution, load=share))
        if (outcome := proposals.run(repairs, style)).cost < least:
            before, least = search.objective, outcome.cost
            proposals.propose(repairs, style, outcome)
            if search.objective >= before:
                break
    proposals.adopt(caution)
