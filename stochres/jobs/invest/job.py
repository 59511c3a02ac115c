"""`invest`: what to buy with each budget, and what each purchase saves."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochres.base.errors import InputError
from stochres.case.investments import bought
from stochres.case.types import Case
from stochres.jobs.hedging.desk import Desk, OutOfTime
from stochres.jobs.hedging.result import Decision, figures_of, finite
from stochres.jobs.hedging.run import Job
from stochres.jobs.hedging.search import Search
from stochres.jobs.hedging.space import Choice, Space
from stochres.jobs.hedging.subproblem import ESTIMATE
from stochres.jobs.hedging.unseen import try_on_unseen
from stochres.jobs.invest.space import Purchases
from stochres.plan.digest import investments_digest

_SAVINGS_SHARE = 0.08  # of the time limit, at most
_RATING_SHARE = 0.6  # of the time that is left


@dataclass(frozen=True, kw_only=True)
class Investment(Decision):
    """What to buy with the largest budget. `investment.json` holds the same fields."""

    budget: float
    spent: float
    chosen: tuple[str, ...]
    purchases: tuple[dict[str, Any], ...] = ()  # name, cost, saving
    by_rule: dict[str, Any] | None = None  # chosen, spent, objective
    frontier: tuple[dict[str, Any], ...] = ()  # budget, spent, objective, bound, chosen
    invested_case: Case = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Invest(Job[Investment]):
    command, checkpoint = "invest", "investment-checkpoint.json"

    budgets: tuple[float, ...]

    def spaces(self) -> list[Space]:
        if not self.budgets or not all(0 <= each < math.inf for each in self.budgets):
            raise InputError(f"budget: expected sums of 0 or more, not {list(self.budgets)}")
        if not self.case.investments:
            raise InputError(
                f"{self.case.source}: investment: the case offers none. Add [[investment]] tables, "
                "or give --candidates or --harden-per-km"
            )
        if self.given and len(set(self.budgets)) > 1:
            raise InputError("given: a given choice has one budget")
        return [Purchases(self.calm_case, float(each)) for each in sorted(set(self.budgets))]

    def inputs(self) -> dict[str, Any]:
        return {"investments": investments_digest(self.case)}

    def by_rule(self, search: Search) -> Choice:
        """Each investment is rated alone, and those that save most for their price are bought."""
        space, none = search.space, search.space.baseline
        alone = [one for j in range(len(space.names)) if space.allows(one := frozenset([j]))]
        extras = _extra_costs(search, none, alone, _RATING_SHARE)
        if None in extras:
            raise OutOfTime
        savings = {one: -(extra or 0.0) for one, extra in zip(alone, extras, strict=True)}
        useful = (one for one in alone if savings[one] > 1e-5 * search.rating(none))
        chosen = none
        for one in sorted(useful, key=lambda one: space.effort(one) / savings[one]):
            chosen = chosen | one if space.allows(chosen | one) else chosen
        return chosen

    def lead(self, desk: Desk) -> Investment:
        searches = [Search(self.problem(space), self.options, desk) for space in desk.spaces]
        search, most = searches[-1], _SAVINGS_SHARE * desk.clock.limit
        with desk.keeping(lambda: min(desk.seconds_for(3 * len(search.storms), ESTIMATE), most)):
            for number, own in enumerate(searches):
                if own is search:  # the record is that of the largest budget
                    desk.ledger.trace[:] = desk.ledger.trace if len(searches) == 1 else []
                self.decide(own, 1 / (len(searches) - number))
        for own in searches[:-1]:  # a later search may have found what a smaller budget can pay too
            own.consider_all()
        space = search.space
        assert isinstance(space, Purchases)
        purchases, rule, test = [], None, None
        if search.priced:
            purchases = _purchases(search, space, 0.3 if self.test_damage else 1.0)
            with desk.for_share(0.3 if self.test_damage else 1.0):
                if search.by_rule == space.baseline:
                    search.by_rule = self.by_rule(search)
                search.solve([search.by_rule], ESTIMATE)
                rule = _by_rule(search, space)
        if search.priced and self.test_damage:
            rivals = {"chosen": search.best, "nothing": space.baseline}
            rivals |= {space.rule_name: search.by_rule} if rule else {}
            test = try_on_unseen(search, self.test_damage, rivals)
        return Investment(
            **figures_of(search),
            budget=space.budget,
            spent=space.effort(search.best),
            chosen=tuple(space.chosen(search.best)),
            purchases=tuple(purchases),
            by_rule=rule,
            frontier=tuple(_frontier(searches)),
            test=test,
            invested_case=bought(space.case, space.chosen(search.best)),
        )


def _purchases(search: Search, space: Purchases, share: float) -> list[dict[str, Any]]:
    """Each one's saving is what the storms would cost more without it."""
    bought = sorted(search.best)
    extras = _extra_costs(search, search.best, [search.best - {j} for j in bought], share)
    return [
        {"name": offer.name, "cost": offer.cost, "saving": extra and finite(max(extra, 0.0))}
        for offer, extra in zip(map(space.offers.__getitem__, bought), extras, strict=True)
    ]


def _extra_costs(
    search: Search, base: Choice, others: list[Choice], share: float
) -> list[float | None]:
    """By the search's estimates, within this share of the time.

    Equipment changes every storm, so there may be time to rate it on only some of them.
    """
    space, desk, problem = search.space, search.desk, search.problem
    for_all = [c for c in others if all(c ^ base <= space.seen_by(s) for s in search.storms)]
    with desk.for_share(share):
        search.solve([base, *(each for each in others if each not in for_all)], ESTIMATE)
        desk.solve(((space, s, each) for s in search.storms for each in for_all), ESTIMATE)

    def is_rated(choice: Choice) -> np.ndarray:
        return np.array([not desk.lacks(key, ESTIMATE) for key in search.keys(choice)])

    def extra(choice: Choice) -> float | None:
        rated = is_rated(choice)
        if not (is_rated(base).all() and (rated.any() if choice in for_all else rated.all())):
            return None
        costs = np.where(rated, search.estimates(choice), search.estimates(base))
        more = problem.objective(choice, costs) - search.rating(base)
        return float(more / (problem.probabilities @ rated))

    return list(map(extra, others))


def _by_rule(search: Search, space: Purchases) -> dict[str, Any]:
    extra = search.rating(search.by_rule) - search.rating(search.best)
    choice = search.by_rule
    return {"chosen": space.chosen(choice), "spent": space.effort(choice), "extra": finite(extra)}


def _frontier(searches: list[Search]) -> list[dict[str, Any]]:
    """A bound holds for the smaller budgets too."""
    rows, bound = [], 0.0
    for search in reversed(searches):
        space = search.space
        assert isinstance(space, Purchases)
        bound = max(bound, search.bound)
        row = {"budget": space.budget, "spent": space.effort(search.best)}
        figures = {
            "objective": finite(search.objective),
            "bound": finite(min(bound, search.objective)),
        }
        rows.append(row | figures | {"chosen": space.chosen(search.best)})
    return rows[::-1]
