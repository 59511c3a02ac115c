"""A first plan within seconds: close ties, start masters and send units while the limits hold."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, count

from stochres._base.errors import InputError
from stochres.case._types import Case
from stochres.plan._file import read_plan, with_case_names
from stochres.plan._types import Repair
from stochres.solve._search import Search
from stochres.solve.heuristics._moment import Style
from stochres.solve.heuristics._network import Network
from stochres.solve.heuristics._plans import best_plan
from stochres.solve.heuristics._proposals import Proposals, until_time_is_up
from stochres.solve.heuristics._storm import RouteSearch

EXCHANGES, SHUFFLES = 8, 12
_WORK = 12_000_000  # for the styles after the first two, at an effort of 1
_STYLES = 12  # likewise
_DR_POINTS = 5_000  # bus-periods, likewise
_LOAD_SHARES = (0.9, 0.8, 0.65, 0.5, 0.3, 0.1)


def restore_greedily(
    search: Search, effort: float = 1.0, starts: Sequence[Sequence[Repair]] = ()
) -> None:
    """Offer greedy plans to the search. More `effort` tries more of them.

    `starts` are orders of repair worth trying, besides that of the search's best plan.
    """
    with until_time_is_up():
        proposals, repairs = Proposals(search), tuple[Repair, ...]()
        if search.problem.case.repairable:
            repairs, style = _with_routes(proposals, effort, starts)
        else:
            proposals.begin()
            proposals.propose((), Style())
            style = try_styles(proposals, (), effort)
        lean_on_dr(proposals, repairs, style, effort)
        lean_on_cuts(proposals, repairs, style)


def _with_routes(
    proposals: Proposals, effort: float, starts: Sequence[Sequence[Repair]]
) -> tuple[tuple[Repair, ...], Style]:
    search, routes = proposals.search, RouteSearch(proposals, effort)
    starts = [*starts, *_earlier(search.problem.case)]
    starts += [best_plan(search).repairs] if search.best else []
    proposals.begin(routes.jobs.repairs(routes.by_rule()[0]))
    routes.begin(starts)
    if effort:
        routes.offer()
    routes.anneal_guesses()
    if effort:
        routes.restyle(try_styles(proposals, routes.repairs, effort))
    routes.anneal_learned()
    routes.descend()
    routes.offer()
    style = try_styles(proposals, routes.repairs, effort, routes.style) if effort else routes.style
    return routes.repairs, style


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
    network, ends = proposals.network, proposals.work + effort * _WORK
    styles = _styles(network, random.Random(proposals.search.options.seed + proposals.work))
    tried = []
    for number, style in enumerate(chain([first] if first else [], styles)):
        if number and (proposals.work > ends or number >= effort * _STYLES):
            break
        outcome = proposals.run(repairs, style)
        tried.append((outcome.rank, number, style))
        if outcome.rank <= min(tried)[0]:
            best = outcome
        if not outcome.cost and not outcome.excess:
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


def lean_on_dr(
    proposals: Proposals, repairs: Sequence[Repair], style: Style, effort: float
) -> None:
    """Count on demand response too. Only the LP can check such a plan, so it comes last."""
    network, caution = proposals.network, proposals.caution
    if network.dr_share.any() and len(network.zone) * network.periods <= effort * _DR_POINTS:
        least = proposals.admitted
        proposals.adopt(replace(caution, dr=1.0))
        if (outcome := proposals.run(repairs, style)).cost < least:
            proposals.propose(repairs, style, outcome)
            try_styles(proposals, repairs, effort / 2)
        if proposals.admitted == least:
            proposals.adopt(caution)


def lean_on_cuts(proposals: Proposals, repairs: Sequence[Repair], style: Style) -> None:
    """Under priced recourse, serve more than the worst scenario can carry, while that pays."""
    search, caution = proposals.search, proposals.caution
    if search.problem.case.emergency_per_kwh is None:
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


def _styles(network: Network, draws: random.Random) -> Iterator[Style]:
    yield Style(exchanges=EXCHANGES, shuffles=SHUFFLES)
    if relief := bool(network.droppable or network.case.repairable):
        yield Style(exchanges=EXCHANGES, shuffles=SHUFFLES, foresight="first")
    yield Style(exchanges=EXCHANGES, shuffles=SHUFFLES, patient=False, noise=0.1)
    arrivals = sorted(t for t in network.mobile.arrivals if t < network.periods)
    for _ in count():
        yield Style(
            seed=draws.getrandbits(32),
            noise=draws.choice([0.1, 0.3, 0.6, 1.0]),
            exchanges=EXCHANGES,
            shuffles=SHUFFLES,
            patient=draws.random() < 0.7,
            foresight=draws.choice(["first", "last", "last"]) if relief else "last",
            send_from=0 if network.static else draws.choice([0, 0, 0, *arrivals[:4]]),
        )
