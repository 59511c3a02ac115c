"""Investments as the driver's variables."""

import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from stochres.case.event import aftermath
from stochres.case.investments import bought
from stochres.case.types import Case
from stochres.case.variants import crews_of
from stochres.jobs.hedging.space import Choice, Cost, Region, Rule, Space
from stochres.jobs.invest import free
from stochres.jobs.invest.outage import Outage
from stochres.jobs.invest.relaxed import relaxed
from stochres.model.component import Component
from stochres.model.first_stage import FirstStage
from stochres.model.problem import Problem, Settings
from stochres.model.rows import Term
from stochres.plan.types import Plan
from stochres.uncertainty.damage import Storm, after, damage_key, saved_by, standing
from stochres.uncertainty.set import ScenarioSet

_PROMISING, _SWAPS = 12, 3  # investments that a move may add or drop; what may make room for one
_BY_AN_ASSET = 0.97  # the share of a storm's cost that is thought to remain
_ON_TIES = 0.01


class Purchases(Space):
    noun, variable, rule_name, baseline_name = "choice", "buy", "benefit per cost", "nothing"
    proves_regions = False

    def __init__(self, case: Case, budget: float) -> None:
        offers = self.offers = case.investments
        super().__init__(case, [each.name for each in offers], frozenset(), np.zeros(len(offers)))
        self.budget, self.label = budget, repr(budget)
        self._costs = np.array([each.cost for each in offers], float)
        self._room = budget * (1 + 1e-9)
        self._assets = frozenset(j for j, each in enumerate(offers) if each.changes_the_case)
        self._hardeners: dict[str, list[int]] = {}
        for j, each in enumerate(offers):
            for name in each.harden:
                self._hardeners.setdefault(name, []).append(j)
        self._has_crews = bool(crews_of(case) or any(each.crews for each in offers))
        self._cut_off = cache(self._cut_off_by)
        self._saved: dict[tuple[str, ...], dict[int, frozenset[str]]] = {}
        self._bought = lru_cache(8)(lambda choice: bought(case, self.chosen(choice)))

    def chosen(self, choice: Choice) -> list[str]:
        return [self.offers[j].name for j in sorted(choice)]

    def saves(self, storm: Storm) -> dict[int, frozenset[str]]:
        """By investment: the faults of this storm that it prevents."""
        if (key := (storm.name, *storm.repair_h)) not in self._saved:
            faults = standing(self.case, storm, built=True).repair_h
            able = sorted({j for fault in faults for j in self._hardeners.get(fault, ())})
            found = {j: frozenset(saved_by(self.offers[j], storm)) & faults.keys() for j in able}
            self._saved[key] = {j: frozenset(own) for j, own in found.items() if own}
        return self._saved[key]

    def storm_key(self, storm: Storm) -> str:
        saves = sorted((j, sorted(own)) for j, own in self.saves(storm).items())
        return _digest(damage_key(standing(self.case, storm, built=True)), saves)

    def seen_by(self, storm: Storm) -> frozenset[int]:
        return self._assets.union(self.saves(storm))

    def is_whole(self, region: Region, storm: Storm) -> bool:
        return not self._free(region, storm)

    def case_of(self, region: Region, storm: Storm) -> Case:
        if not (free_ones := self._free(region, storm)):
            return after(self._bought(region.ones), storm)
        return relaxed(self.case, self.chosen(region.ones | free_ones), storm)

    def key(self, region: Region, storm: Storm) -> str:
        """Storms that differ only in what is prevented share one."""
        if free_ones := self._free(region, storm):
            ruled_out = self.seen_by(storm) - region.ones - free_ones
            return _digest(self.storm_key(storm), sorted(ruled_out))
        saves, faults = self.saves(storm), standing(self.case, storm, built=True).repair_h
        gone = frozenset().union(*(saves.get(j, ()) for j in region.ones))
        left = [(name, self._has_crews and faults[name]) for name in sorted(faults.keys() - gone)]
        return _digest(left, sorted(region.ones & self._assets))

    def split(self, region: Region, storm: Storm, towards: Choice, cost: Cost) -> list[Region]:
        """On the investment that is missed most. With it, the relaxation stays as it is."""
        free_ones = self._free(region, storm)
        most = free_ones | region.ones
        lacking = free_ones - towards or free_ones
        j = max(sorted(lacking), key=lambda j: cost(most - {j}) - 0.5 * cost(towards | {j}))
        return [Region(region.ones, region.zeros | {j}), Region(region.ones | {j}, region.zeros)]

    def rules(self) -> Iterator[Rule]:
        unit = max(self._costs.max(initial=0), 1e-9)
        yield dict(enumerate((self._costs / unit).tolist())), -math.inf, self._room / unit

    def cheapest(self, prices: np.ndarray, region: Region) -> tuple[float, Choice]:
        """A knapsack: a greedy choice, and a bound by fractions or by how many can fit."""
        chosen = list(region.ones)
        if (room := self._room - self._costs[chosen].sum()) < 0:
            return math.inf, region.ones
        is_wanted = (prices < 0) & (self._costs <= room)
        is_wanted[[*chosen, *region.zeros]] = False
        wanted, fixed = np.flatnonzero(is_wanted), float(prices[chosen].sum())
        count = int((np.sort(self._costs[wanted]).cumsum() <= room).sum())
        by_count, least, is_full = float(np.sort(prices[wanted])[:count].sum()), 0.0, False
        per_cost = prices[wanted] / np.maximum(self._costs[wanted], 1e-12)
        for j in wanted[np.argsort(per_cost)].tolist():
            fits = self._costs[j] <= room
            least += 0.0 if is_full else prices[j] * (1 if fits else room / self._costs[j])
            chosen, room = chosen + [j] * bool(fits), room - self._costs[j] * fits
            is_full |= not fits
        return fixed + max(least, by_count), frozenset(chosen)

    def moves(self, choice: Choice, cost: Cost) -> Iterator[Choice]:
        """Add, drop or swap those that promise most, or take all that pay by themselves."""
        count, now = len(self.offers), min(cost(choice), 1e30)
        change = np.array([min(cost(choice ^ {j}), 1e30) - now for j in range(count)])
        worth = np.where([j in choice for j in range(count)], change, -change)
        yield self.cheapest(-worth, Region())[1]
        per_cost = worth / np.maximum(self._costs, 1e-12)
        spare = sorted(choice, key=per_cost.__getitem__)
        yield from (choice - {j} for j in sorted(choice, key=worth.__getitem__)[:_PROMISING])
        others = [j for j in range(count) if j not in choice and self._costs[j] <= self._room]
        by_worth, by_ratio = (sorted(others, key=(-own).__getitem__) for own in (worth, per_cost))
        for j in dict.fromkeys(by_worth[: _PROMISING // 2] + by_ratio[:_PROMISING]):
            more = choice | {j}
            swaps = (more - {k} for k in sorted(choice, key=worth.__getitem__))
            yield from [each for each in swaps if self.effort(each) <= self._room][:_SWAPS]
            for k in spare:
                more = more - {k} if self.effort(more) > self._room else more
            yield more

    def prior(self, storm: Storm, choice: Choice, plan: Plan | None, cost: float) -> Cost:
        """Load that ties can reach counts a little too, as their limits may keep it dark."""
        case, saves = self.case, self.saves(storm)
        broken, horizon = after(case, storm), case.periods * case.period_h
        jobs = broken.jobs
        hours = {f: min(jobs[f].hours, horizon) if f in jobs else horizon for f in broken.faults}
        outage, on_ties = (
            Outage(case, hours, saves),
            {f: self._cut_off(f) * hours[f] for f in hours},
        )

        def rough(other: Choice) -> float:
            gone = frozenset().union(*(saves.get(j, ()) for j in other))
            moved = sum(own for fault, own in on_ties.items() if fault not in gone)
            others = min(len(other & self._assets), 4)
            return (outage(other) + _ON_TIES * moved) * _BY_AN_ASSET**others

        return rough

    def effort(self, choice: Choice) -> float:
        return math.fsum(self.offers[j].cost for j in choice)

    def text(self, choice: Choice) -> str:
        return json.dumps(sorted(choice))

    def named(self, text: str) -> Choice | None:
        numbers = (each.strip() for each in text.strip("[]").split(",") if each)
        choice = frozenset(int(each) for each in numbers if each.isdecimal())
        fits = self.text(choice) == text and max(choice, default=-1) < len(self.offers)
        return choice if fits and self.allows(choice) else None

    def free_problem(
        self, storm: Storm, scenarios: ScenarioSet, settings: Settings, own: Sequence[Component]
    ) -> Problem:
        return free.free_problem(self.case, storm, scenarios, settings, own)

    def links(self, first: FirstStage, variables: Sequence[Term]) -> Iterator[Term]:
        return free.links(self.case, first, variables)

    def _free(self, region: Region, storm: Storm) -> Choice:
        """Those that the storm sees, that are not decided, and that the rest of the budget buys."""
        room = self._room - self.effort(region.ones)
        undecided = self.seen_by(storm) - region.ones - region.zeros
        return frozenset(j for j in undecided if self._costs[j] <= room)

    def _cut_off_by(self, fault: str) -> float:
        """The price per hour of the load whose normal supply it cuts."""
        fed = aftermath(replace(self.case, faults=(fault,), repair=None)).in_service
        return sum(bus.p_kw * bus.shed_per_kwh for bus in self.case.buses if bus.name not in fed)


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]
