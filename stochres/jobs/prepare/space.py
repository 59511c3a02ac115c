"""Placements as the driver's variables: one for "at least n members of a group wait there"."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from stochres.case.types import Case
from stochres.case.variants import crews_of, free_name, with_resources
from stochres.jobs.hedging.space import Choice, Cost, Region, Rule, Space
from stochres.jobs.prepare.cases import placed
from stochres.jobs.prepare.delay import Delay
from stochres.jobs.prepare.groups import Group, Placement, groups_of
from stochres.model.component import Component
from stochres.model.first_stage import FirstStage
from stochres.model.problem import Problem, Settings
from stochres.model.rows import Term
from stochres.plan.types import Plan
from stochres.resources.assemble import assemble
from stochres.resources.crews.component import Crews
from stochres.resources.fleets.component import STATIONED, Fleets, with_free_stock
from stochres.uncertainty.damage import Storm, after, damage_key, standing
from stochres.uncertainty.set import ScenarioSet

_RATE = 0.5  # the share of the waiting load's price that a delay really costs


class Placements(Space):
    noun, variable, rule_name, baseline_name = "placement", "waits", "rule of thumb", "home"

    def __init__(self, case: Case) -> None:
        self.groups = groups_of(case)
        self._slots = [
            (index, place, count)
            for index, group in enumerate(self.groups)
            for place, room in enumerate(group.room)
            for count in range(1, room + 1)
        ]
        self._number = {slot: number for number, slot in enumerate(self._slots)}
        self._all, self.placement = frozenset(range(len(self._slots))), cache(self._placement)
        home = self.choice(tuple(group.home for group in self.groups))
        names = [(self._label(g), self.groups[g].places[p], n) for g, p, n in self._slots]
        prices = [case.prepare.move_cost * (j not in home) for j in range(len(names))]
        super().__init__(case, names, home, np.array(prices, float))

    def choice(self, placement: Placement) -> Choice:
        return frozenset(
            self._number[index, place, places[: at + 1].count(place)]
            for index, places in enumerate(placement)
            for at, place in enumerate(places)
        )

    def storm_key(self, storm: Storm) -> str:
        return damage_key(standing(self.case, storm))

    def seen_by(self, storm: Storm) -> frozenset[int]:
        return self._all

    def case_of(self, region: Region, storm: Storm) -> Case:
        return placed(after(self.case, storm), self.groups, self.placement(region.ones))

    def key(self, region: Region, storm: Storm) -> str:
        return f"{self.placement(region.ones)} {self.storm_key(storm)}"

    def is_whole(self, region: Region, storm: Storm | None = None) -> bool:
        return sum(map(len, self.placement(region.ones))) == len(self.baseline)

    def split(self, region: Region, storm: Storm, towards: Choice, cost: Cost) -> list[Region]:
        """Each way to place one more member."""
        partial = self.placement(region.ones)
        index = next(n for n, g in enumerate(self.groups) if len(partial[n]) < len(g.home))
        places = self.groups[index].open_places(partial[index])
        return [self._region(_with(partial, index, (*partial[index], p))) for p in places]

    def rules(self) -> Iterator[Rule]:
        for index, group in enumerate(self.groups):
            own = {j: 1.0 for j, slot in enumerate(self._slots) if slot[0] == index}
            yield own, len(group.home), len(group.home)
        for j, (*_, count) in enumerate(self._slots):
            if count > 1:
                yield {j - 1: 1.0, j: -1.0}, 0.0, 1.0

    def cheapest(self, prices: np.ndarray, region: Region) -> tuple[float, Choice]:
        if len(region.ones) == len(self.baseline):
            return float(prices[list(region.ones)].sum()), region.ones
        total, chosen, own = 0.0, list[int](), prices.tolist()
        for index, group in enumerate(self.groups):
            best: dict[int, tuple[float, tuple[int, ...]]] = {0: (0.0, ())}  # by members so far
            for place, room in enumerate(group.room):
                slots = [self._number[index, place, n + 1] for n in range(room)]
                after_it: dict[int, tuple[float, tuple[int, ...]]] = {}
                least = sum(j in region.ones for j in slots)
                most = next((n for n, j in enumerate(slots) if j in region.zeros), room)
                for members, (price, taken) in best.items():
                    for count in range(least, min(most, len(group.home) - members) + 1):
                        more = price + sum(own[j] for j in slots[:count]), (*taken, *slots[:count])
                        after_it[members + count] = min(more, after_it.get(members + count, more))
                best = after_it
            price, taken = best.get(len(group.home), (math.inf, ()))
            total, chosen = total + price, [*chosen, *taken]
        return total, frozenset(chosen)

    def moves(self, choice: Choice, cost: Cost) -> Iterator[Choice]:
        """Each way to move one member."""
        for index, (group, own) in enumerate(zip(self.groups, self.placement(choice), strict=True)):
            for left in dict.fromkeys(own):
                without = choice - {self._number[index, left, own.count(left)]}
                for place, room in enumerate(group.room):
                    if place != left and own.count(place) < room:
                        yield without | {self._number[index, place, own.count(place) + 1]}

    def prior(self, storm: Storm, choice: Choice, plan: Plan | None, cost: float) -> Cost:
        if plan is None or cost == math.inf:
            return lambda _: 1.0
        delay = Delay(self.case, self.groups, plan)
        rest = max(cost - _RATE * delay(self.placement(choice)), 0.1 * cost)
        return lambda other: rest + _RATE * delay(self.placement(other))

    def effort(self, choice: Choice) -> float:
        return len(choice - self.baseline)

    def text(self, choice: Choice) -> str:
        return str(self.placement(choice))

    def named(self, text: str) -> Choice | None:
        parts = re.findall(r"\(([\d, ]*)\)", text)[: len(self.groups)]
        try:
            choice = self.choice(tuple(tuple(map(int, re.findall(r"\d+", p))) for p in parts))
        except KeyError:
            return None
        return choice if self.allows(choice) and self.text(choice) == text else None

    def adapted(self, plan: Plan, case: Case) -> Plan:
        """Each unit's first trip starts from the depot that gets one there soonest."""
        stock = {(f.name, d.name): [d, d.units] for f in case.all_fleets for d in f.depots}
        firsts = [(t.fleet or "meg", t) for t in plan.meg if not t.origin for _ in range(t.units)]
        ways = sorted(
            (depot.arrival_h[trip.bus], number, key)  # type: ignore[attr-defined]
            for number, (fleet, trip) in enumerate(firsts)
            for key, (depot, _) in stock.items()
            if key[0] == fleet and trip.bus in depot.arrival_h  # type: ignore[attr-defined]
        )
        trips, renamed = {}, {}
        for _, number, key in ways:
            if number not in trips and stock[key][1]:
                stock[key][1] -= 1  # type: ignore[operator]
                trips[number] = replace(firsts[number][1], depot=key[1], units=1)
                renamed[key[0], firsts[number][1].bus] = key[1]
        later = (
            replace(trip, depot=renamed.get((trip.fleet or "meg", trip.origin), trip.depot))
            for trip in plan.meg
            if trip.origin
        )
        return replace(plan, meg=(*trips.values(), *later))

    def free_problem(
        self, storm: Storm, scenarios: ScenarioSet, settings: Settings, own: Sequence[Component]
    ) -> Problem:
        """Its case has a full depot at every place, and a copy of each crew at every yard."""
        fleets, crews = [], []
        for group in self.groups:
            if group.fleet:
                pairs = zip(group.depots, group.room, strict=True)
                depots = tuple(replace(depot, units=room) for depot, room in pairs)
                fleets.append(replace(group.fleet, depots=depots))
            elif group.crew:
                crews += [
                    replace(group.crew, name=self._copy_name(group, place), at=yard)
                    for place, yard in enumerate(group.places)
                ]
        case = after(with_resources(self.case, fleets, crews), storm)
        return with_free_stock(assemble(case, scenarios, settings, own))

    def links(self, first: FirstStage, variables: Sequence[Term]) -> Iterator[Term]:
        for (index, place, count), waits in zip(self._slots, variables, strict=True):
            if (group := self.groups[index]).crew:
                name = self._copy_name(group, place)
                keys = ((Crews.name, ("first", name, job)) for job in first.problem.case.jobs)
                if jobs := [first.chosen[key] for key in keys if key in first.chosen]:
                    yield sum(jobs) <= waits
            else:
                key = Fleets.name, (STATIONED, group.name, group.depots[place].name, count)
                if key in first.chosen:
                    yield first.chosen[key] == waits

    def _placement(self, ones: Choice) -> Placement:
        """Members with only one place left go there."""
        found: list[list[int]] = [[] for _ in self.groups]
        for index, place, _ in sorted(map(self._slots.__getitem__, ones)):
            found[index].append(place)
        for group, own in zip(self.groups, found, strict=True):
            if len(only := group.open_places(tuple(own))) == 1:
                own += only * (len(group.home) - len(own))
        return tuple(map(tuple, found))

    def _region(self, partial: Placement) -> Region:
        """Members are placed in the order of their places, so earlier places get no more."""
        ones = self.choice(partial := self.placement(self.choice(partial)))
        ends = [
            len(group.places) if len(own) == len(group.home) else max(own, default=0)
            for group, own in zip(self.groups, partial, strict=True)
        ]
        closed = (j for j, (index, place, _) in enumerate(self._slots) if place < ends[index])
        return Region(ones, frozenset(closed) - ones)

    def _label(self, index: int) -> str:
        return ("crew " if self.groups[index].crew else "") + self.groups[index].name

    def _copy_name(self, crew: Group, place: int) -> str:
        return free_name(self.case, f"{crew.name} at {place}") if place else crew.name


class OneMore(Placements):
    """With one more member of a group, which waits at home."""

    is_main = False

    def __init__(self, case: Case, number: int) -> None:
        super().__init__(case)
        self.group, self._extra = self.groups[number], number

    def key(self, region: Region, storm: Storm) -> str:
        return (
            f"{self.placement(region.ones)} and one more of {self._extra} {self.storm_key(storm)}"
        )

    def case_of(self, region: Region, storm: Storm) -> Case:
        case, group = super().case_of(region, storm), self.group
        if group.crew:
            extra = replace(group.crew, name=free_name(case, "extra"), route=())
            return with_resources(case, (), (*crews_of(case), extra))
        (fleet,) = (fleet for fleet in case.all_fleets if fleet.name == group.name)
        home = group.depots[group.home[0]].name
        depots = tuple(replace(d, units=d.units + (d.name == home)) for d in fleet.depots)
        return with_resources(case, [replace(fleet, depots=depots)], crews_of(case))


def _with(placement: Placement, index: int, places: tuple[int, ...]) -> Placement:
    return (*placement[:index], places, *placement[index + 1 :])
