"""What purchases cost a storm, roughly: the load that waits for a repair, whatever is switched."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from stochres.case.event import aftermath, components
from stochres.case.types import Branch, Case
from stochres.jobs.hedging.space import Choice

_USABLE = 0.8  # of a generator's kVA


class _Link(NamedTuple):
    name: str
    ends: tuple[int, int]
    built_by: int | None  # the investment without which it is not there
    is_switch: bool
    switched_by: Choice  # any of these investments gives it a switch at both ends
    bare: tuple[int, ...]  # the ends with no switch until then


class Outage:
    """The network is shrunk to the parts that the faults and the purchases can tell apart."""

    def __init__(
        self, case: Case, hours: Mapping[str, float], saves: Mapping[int, frozenset[str]]
    ) -> None:
        """`hours` are each fault's, and `saves` the faults that each investment prevents."""
        offers, self._hours, self._saves = case.investments, hours, saves
        self._horizon = case.periods * case.period_h
        built = {b.name: (j, b) for j, offer in enumerate(offers) for b in offer.branches}
        branches = [built.get(b.name, (None, b)) for b in case.branches]
        switched = defaultdict[str, set[int]](set)
        for j, offer in enumerate(offers):
            for name in offer.add_switch:
                switched[name].add(j)
        bare = {bus for _, b in branches if b.name in hours for bus in _bare_ends(b)}
        hit = {bus for zone in aftermath(case).zones if not bare.isdisjoint(zone) for bus in zone}

        def matters(j: int | None, b: Branch) -> bool:
            borders = (b.switchable or b.name in switched) and (b.start in hit or b.end in hit)
            return borders or j is not None or b.name in hours

        usable = [(j, b) for j, b in branches if b.closed or b.switchable]
        parts = components(case, [b for j, b in usable if not matters(j, b)])
        part = {bus: number for number, own in enumerate(parts) for bus in own}
        self._links = [
            _Link(
                b.name,
                (part[b.start], part[b.end]),
                j,
                b.switchable,
                frozenset(switched[b.name]),
                tuple(part[bus] for bus in _bare_ends(b)),
            )
            for j, b in usable
            if matters(j, b)
        ]
        self._kw = [Counter[float]() for _ in parts]  # by price
        for bus in case.buses:
            self._kw[part[bus.name]][bus.shed_per_kwh] += bus.p_kw  # type: ignore[assignment]
        self._per_h = [sum(price * kw for price, kw in own.items()) for own in self._kw]
        self._stations = {part[unit.bus] for unit in case.substations}
        units = [(None, unit) for unit in case.generators]
        self._units = [
            (j, part[unit.bus], _USABLE * unit.kva)
            for j, unit in (*units, *((j, u) for j, o in enumerate(offers) for u in o.generators))
            if unit.black_start
        ]

    def __call__(self, choice: Choice) -> float:
        gone = frozenset().union(*(own for j, own in self._saves.items() if j in choice))
        links = [link for link in self._links if link.built_by is None or link.built_by in choice]
        hours = [0.0 if link.name in gone else self._hours.get(link.name, 0.0) for link in links]
        bare = [link.bare if link.switched_by.isdisjoint(choice) else () for link in links]
        work = [0.0] * len(self._kw)  # by part: until its zone is repaired
        for ends, own in zip(bare, hours, strict=True):
            for end in ends:
                work[end] = max(work[end], own)
        solid = [
            link.ends for link, own in zip(links, bare, strict=True) if own and not link.is_switch
        ]
        while uneven := [(a, b) for a, b in solid if work[a] != work[b]]:
            for a, b in uneven:
                work[a] = work[b] = max(work[a], work[b])
        ways = [(*link.ends, own) for link, own in zip(links, hours, strict=True)]
        ways += [(b, a, own) for a, b, own in reversed(ways)]
        waits = self._waits(self._stations, ways, work)
        islands = Counter[tuple[int, ...]]()
        for j, part, kw in self._units:
            if waits[part] and not work[part] and (j is None or j in choice):
                at_once = enumerate(self._waits({part}, ways, work))
                islands[tuple(n for n, wait in at_once if not wait)] += kw  # type: ignore[assignment]
        saved = sum(waits[own[0]] * self._dearest(own, kw) for own, kw in islands.items())
        return max(sum(map(float.__mul__, waits, self._per_h)) - saved, 0.0)

    def _waits(
        self, sources: set[int], ways: list[tuple[int, int, float]], work: list[float]
    ) -> list[float]:
        """By part: the longest repair on its best way to a source."""
        waits = [float(own if n in sources else self._horizon) for n, own in enumerate(work)]
        before = None
        while waits != before:
            before = waits.copy()
            for near, far, hours in ways:
                if waits[near] < waits[far]:
                    waits[far] = min(waits[far], float(max(waits[near], hours, work[far])))
        return waits

    def _dearest(self, parts: tuple[int, ...], kw: float) -> float:
        """The price per hour of the load that so much power serves."""
        total = 0.0
        for price, load in sorted((x for n in parts for x in self._kw[n].items()), reverse=True):
            total, kw = total + price * min(load, kw), max(kw - load, 0.0)
        return total


def _bare_ends(branch: Branch) -> tuple[str, ...]:
    if not branch.switchable:
        return branch.start, branch.end
    return {"from": (branch.end,), "to": (branch.start,)}.get(branch.switch_at, ())
