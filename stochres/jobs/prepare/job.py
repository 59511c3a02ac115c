"""`prepare`: where units and crews wait, and what one more would be worth."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochres.case.types import Case
from stochres.jobs.hedging.desk import Desk
from stochres.jobs.hedging.result import Decision, figures_of
from stochres.jobs.hedging.run import Job
from stochres.jobs.hedging.search import Search
from stochres.jobs.hedging.space import Choice, Space
from stochres.jobs.hedging.subproblem import ESTIMATE
from stochres.jobs.hedging.unseen import try_on_unseen
from stochres.jobs.prepare.candidate import Postings
from stochres.jobs.prepare.cases import placed
from stochres.jobs.prepare.rule_of_thumb import rule_of_thumb
from stochres.jobs.prepare.space import OneMore, Placements

_WORTH_SHARE = 0.05  # of the time limit, at most
_OVERRUN = 3.0  # seconds, by which the last proofs may end late


@dataclass(frozen=True, kw_only=True)
class Staging(Decision):
    """Where units and crews wait for the storm. `staging.json` holds the same fields."""

    units: tuple[dict[str, Any], ...]  # fleet, at, units
    crews: tuple[dict[str, str], ...]  # crew, at
    moves: int
    transfers: tuple[dict[str, Any], ...] = ()  # kind, name, origin, to, count
    worth: tuple[dict[str, Any], ...] = ()
    candidate_cost: float | None = field(default=None, repr=False)
    staged_case: Case = field(repr=False)  # with this placement, and no faults


@dataclass(frozen=True, kw_only=True)
class Prepare(Job[Staging]):
    command, checkpoint = "prepare", "staging-checkpoint.json"

    candidate: Postings | None = None  # a placement to judge, beside those that the search finds

    def spaces(self) -> list[Space]:
        """One more is priced for each fleet, and for the first crew."""
        groups = (space := Placements(self.calm_case)).groups
        numbers = [n for n, group in enumerate(groups) if group.fleet]
        numbers += [n for n, group in enumerate(groups) if group.crew][:1]
        return [space, *(OneMore(self.calm_case, n) for n in numbers if not self.candidate)]

    def inputs(self) -> dict[str, Any]:
        settings = self.case.prepare
        return {"yards": list(settings.yards), "move_cost": settings.move_cost}

    def by_rule(self, search: Search) -> Choice:
        space = search.space
        assert isinstance(space, Placements)
        return space.choice(rule_of_thumb(space.case, space.groups, self.damage))

    def lead(self, desk: Desk) -> Staging:
        space = desk.spaces[0]
        assert isinstance(space, Placements)
        search, worth, test = Search(self.problem(space), self.options, desk), [], None
        if self.candidate:
            search.baseline = space.choice(self.candidate.within(space.groups))
            search.best = search.leader = search.baseline
        extra = 1.2 * len(search.storms) * (len(desk.spaces) - 1)
        most = _WORTH_SHARE * desk.clock.limit
        with desk.keeping(lambda: min(desk.seconds_for(extra, ESTIMATE) + _OVERRUN, most)):
            self.decide(search)
        if search.priced and not self.candidate:
            with desk.for_share(0.3 if self.test_damage else 1.0):
                worth = _worth_of_one_more(search)
            if len(worth) < len(desk.spaces) - 1:
                search.notes.append("The run ended before one more of everything had been priced.")
            if self.test_damage:
                rivals = {"staged": search.best, "at home": space.baseline}
                rivals[space.rule_name] = self.by_rule(search)
                test = try_on_unseen(search, self.test_damage, rivals)
        placement = space.placement(search.best)
        groups = list(zip(space.groups, placement, strict=True))
        return Staging(
            **figures_of(search),
            units=tuple(
                {"fleet": group.name, "at": group.places[place], "units": places.count(place)}
                for group, places in groups
                for place in dict.fromkeys(places if group.fleet else ())
            ),
            crews=tuple({"crew": g.name, "at": g.places[own[0]]} for g, own in groups if g.crew),
            moves=int(space.effort(search.best)),
            transfers=tuple(
                {"kind": group.kind, "name": group.name, "origin": origin, "to": to, "count": count}
                for group, places in groups
                for (origin, to), count in group.transfers(places).items()
            ),
            worth=tuple(worth),
            test=test,
            candidate_cost=search.priced.get(search.baseline) if self.candidate else None,
            staged_case=placed(space.case, space.groups, placement),
        )


def _worth_of_one_more(search: Search) -> list[dict[str, Any]]:
    """By the search's estimates, from the best placement's plans."""
    desk, problem, best, worth = search.desk, search.problem, search.best, []
    search.solve([best], ESTIMATE)
    before, pairs = search.estimates(best), list(zip(search.storms, search.keys(best), strict=True))
    for space in (each for each in desk.spaces if isinstance(each, OneMore)):
        tasks = [desk.task(space, s, space.whole(best, s), ESTIMATE, [key]) for s, key in pairs]
        desk.run(task for task in tasks if desk.lacks(task.key, ESTIMATE))
        costs = np.minimum(before, [desk.ledger[task.key].estimate or 0 for task in tasks])
        saving = problem.objective(best, before) - problem.objective(best, costs)
        group = space.group
        at = group.places[group.home[0]]
        worth.append({"kind": group.kind, "name": group.name, "at": at, "saving": saving})
    return worth
