"""Plans that serve a little more than a given one. They may break any rule or limit."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from stochres.case.event import aftermath, first_period
from stochres.case.types import Case
from stochres.plan.damage import (
    closed_by_period,
    kept_dark,
    kept_open,
    repair_periods,
    repaired_by,
)
from stochres.plan.network import Wiring, black_start_buses
from stochres.plan.outcome import load_kw
from stochres.plan.trips import is_plain
from stochres.plan.types import MegTrip, Period, Plan


@dataclass(frozen=True)
class _State:
    served: frozenset[str]
    live: frozenset[str]
    masters: frozenset[str]
    period: Period | None = field(default=None, compare=False)  # of the plan, whose units run


class Variants:
    def __init__(self, case: Case, plan: Plan, meg_units: int | None) -> None:
        self._case, self._plan, self._meg_units = case, plan, meg_units
        self._start, self._wiring = aftermath(case), Wiring(case)
        self._repairs = repair_periods(case, plan.repairs)
        self._zone_kw = {
            bus: kw for zone in self._start.zones for kw in [load_kw(case, zone)] for bus in zone
        }
        self._states = [
            replace(self._state(period.served, period.closed, plan.masters_in(t)), period=period)
            for t, period in enumerate(plan.periods)
        ]

    def stretched(self) -> Iterator[Plan]:
        """Each pickup from an island a period sooner, and each drop a period later."""
        for t, (before, after) in enumerate(zip(self._states, self._states[1:], strict=False)):
            larger = after if after.served > before.served else before
            if before.served != after.served and larger.masters:
                yield self._plan_of([*self._states[:t], larger, larger, *self._states[t + 2 :]])

    def serving(self, bus: str) -> Iterator[Plan]:
        """The bus is fed as soon as it can be: besides what the plan restores, or instead of it."""
        start = self._start
        bare = self._state(start.in_service, start.closed, start.masters & start.in_service)
        for base in (self._states, [bare] * len(self._states)):
            for masters in (set(), black_start_buses(self._case)):
                states, wanted = [], [bus]
                for t, state in enumerate(base):
                    for each in wanted:
                        state = self._extended(state, each, t, masters)
                    # What was restored on the way stays restored.
                    wanted = [bus, *sorted(state.served - base[t].served)]
                    states.append(state)
                if states != base:
                    yield self._plan_of(states)

    def _extended(self, state: _State, bus: str, t: int, masters: set[str]) -> _State:
        """By the path with the least load: from one of `masters`, or else from a served bus."""
        if bus in state.served:
            return state
        repaired = repaired_by(self._repairs, t)
        dark, shut = kept_dark(self._start, t, repaired), kept_open(self._start, t, repaired)
        waiting: list[tuple[float, str, tuple[str, ...]]] = [(0.0, bus, ())]
        seen = set(dark)
        while waiting:
            kw, near, path = heapq.heappop(waiting)
            if near in seen or (masters and near in state.served):
                continue
            seen.add(near)
            if near in state.served or near in masters:
                return self._joined(state, bus, path, {near} & masters, t)
            for name, far in self._wiring.links[near]:
                if self._is_fixed_closed(name, t):
                    heapq.heappush(waiting, (kw, far, path))
                elif self._is_operable(name, t) and name not in shut:
                    more = 0.0 if far in state.served else self._zone_kw[far]
                    heapq.heappush(waiting, (kw + more + 1e-6, far, (*path, name)))
        return state

    def _joined(
        self, state: _State, bus: str, path: Iterable[str], master: set[str], t: int
    ) -> _State:
        fixed = (name for name in self._wiring.branches if self._is_fixed_closed(name, t))
        closed = state.live.union(path, fixed)
        served = state.served | self._wiring.joined(bus, closed)
        return self._state(served, closed, state.masters | master)

    def _is_operable(self, name: str, t: int) -> bool:
        branch = self._wiring.branches[name]
        return branch.switchable and t >= first_period(self._case, branch.switch_h)

    def _is_fixed_closed(self, name: str, t: int) -> bool:
        branch = self._wiring.branches[name]
        if not branch.switchable:
            return branch.closed
        return name in self._start.closed and not self._is_operable(name, t)

    def _state(
        self, served: Iterable[str], closed: Iterable[str], masters: Iterable[str]
    ) -> _State:
        lit, lines = frozenset(served), map(self._wiring.branches.__getitem__, closed)
        live = (b.name for b in lines if b.switchable and b.start in lit and b.end in lit)
        return _State(lit, frozenset(live), frozenset(masters))

    def _plan_of(self, states: Sequence[_State]) -> Plan:
        served, live = [state.served for state in states], [state.live for state in states]
        closed = closed_by_period(self._case, served, live, self._plan.repairs)
        periods = (
            Period(
                served=tuple(state.served),
                closed=names,
                masters=tuple(state.masters),
                running=self._running(state, own),
                stopped=state.period.stopped if state.period else None,
            )
            for state, names, own in zip(states, closed, self._plan.periods, strict=True)
        )
        return replace(
            self._plan,
            periods=tuple(periods),
            masters=tuple(sorted(frozenset().union(*(state.masters for state in states)))),
            meg=(*self._plan.meg, *self._spare_megs(served[-1] - self._states[-1].served)),
        )

    def _running(self, state: _State, own: Period) -> tuple[str, ...] | None:
        """Besides the plan's, the units in what the state adds."""
        if state.period:
            return state.period.running
        more = state.masters | state.served.difference(own.served)
        return tuple(more | state.served.intersection(own.running or ()))

    def _spare_megs(self, buses: frozenset[str]) -> Iterator[MegTrip]:
        """Those that the plan leaves at their depots go to the sites among these buses."""
        if not (fleet := self._case.fleet) or not is_plain(fleet):
            return
        sent, placed = Counter[str](), Counter[str]()
        for trip in (each for each in self._plan.meg if each.fleet in (None, "meg")):
            sent[trip.depot] += trip.units
            placed[trip.bus] += trip.units
        for depot in fleet.depots:
            stock = depot.units if self._meg_units is None else min(depot.units, self._meg_units)
            for site in sorted(buses.intersection(depot.arrival_h)):
                if (units := min(stock - sent[depot.name], fleet.sites[site] - placed[site])) > 0:
                    sent[depot.name] += units
                    placed[site] += units
                    yield MegTrip(depot=depot.name, bus=site, units=units)
