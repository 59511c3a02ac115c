"""What the faults leave behind: the state from which every plan starts."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import networkx as nx

from stochres.case.types import Branch, Case, State, Substation


@dataclass(frozen=True)
class Isolation:
    """What one fault takes out of use in these periods, unless it has been repaired."""

    fault: str
    periods: range
    dark: frozenset[str]  # buses
    opened: frozenset[str]  # switches
    # Those of them that protection has left closed, and that may stay so between dark buses.
    optional: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Aftermath:
    zones: tuple[tuple[str, ...], ...]  # groups of buses that no switch separates
    faulted_buses: frozenset[str]  # kept dark all through the horizon by a fault
    locked_open: frozenset[str]  # faulted branches and the switches around them, likewise
    closed: frozenset[str]  # before the first step
    fed: frozenset[str]  # the buses that have supply before the first step
    spared: frozenset[str]  # those of them that no fault has ever cut off
    was_served: frozenset[str]  # by the case's state, before the latest news
    in_service: frozenset[str]  # these buses must stay served
    droppable: frozenset[str]  # these may go dark again after they were served
    masters: frozenset[str]  # the buses of those that run before the first step
    isolations: tuple[Isolation, ...]  # those that a repair, a slow switch or a supply can change


def aftermath(case: Case) -> Aftermath:
    """It is kept with the case, as a cached property would be."""
    if "_aftermath" not in vars(case):
        vars(case)["_aftermath"] = _aftermath(case)
    return vars(case)["_aftermath"]  # type: ignore[no-any-return]


def _aftermath(case: Case) -> Aftermath:
    state, case = case.state or State(), _as_switched(case)
    solid = [branch for branch in case.branches if branch.closed and not branch.switchable]
    zones = components(case, solid)
    isolator, repairable = _Isolator(case, zones), set(case.repairable)
    by_fault = {fault: isolator.over_time(fault) for fault in case.faults}
    lasting = [spans for fault, spans in by_fault.items() if fault not in repairable]
    # Protection has opened what lies next to a fault. Other openings are steps of the plan.
    tripped = {name for fault in case.faults for name in isolator.tripped(fault)}
    locked = {name for spans in lasting for name in isolator.tripped(spans[0].fault)}
    closed = [branch for branch in case.branches if branch.closed and branch.name not in tripped]
    opened = {name for spans in by_fault.values() for name in spans[0].opened}
    dark = {bus for spans in by_fault.values() for bus in spans[0].dark}
    waits = [isolator.without_supply(unit) for unit in case.substations if unit.available_from_h]
    dark.update(*(span.dark for span in waits))
    stations = {unit.bus for unit in case.substations}.difference(state.off)
    sources = stations.union(state.masters) - dark
    fed = fed_buses(case, (b for b in closed if b.name not in opened), sources)
    if untripped := [by_fault[name][0] for name in state.not_isolated if name in by_fault]:
        faults = {span.fault for span in untripped}
        ends = (branch.start for branch in closed if branch.name in faults)
        fed -= fed_buses(case, closed, set(ends).union(*(span.dark for span in untripped)))
    standing = frozenset(branch.name for branch in closed)
    spared = fed - _whole_zones(zones, state.restored)
    droppable = _whole_zones(zones, state.may_drop or ())
    if not case.keep_restored:
        droppable |= case.bus_by_name.keys() - spared
    changing = (
        replace(span, optional=span.opened & standing)
        if span.periods.start or fault in state.not_isolated
        else span
        for fault, spans in by_fault.items()
        if fault in repairable or len(spans) > 1 or not spans[0].opened <= locked
        for span in spans
    )
    return Aftermath(
        zones=zones,
        faulted_buses=frozenset(bus for spans in lasting for bus in spans[-1].dark),
        locked_open=frozenset(locked),
        closed=standing,
        fed=fed,
        spared=spared,
        was_served=frozenset(state.served),
        in_service=fed - droppable,
        droppable=frozenset(droppable),
        masters=frozenset(state.masters) - dark,
        isolations=(*changing, *waits),
    )


def supply_of(bus: str) -> str:
    """What stands for a fault in the `Isolation` of a substation whose supply is still to come."""
    return f"the supply of the substation at bus {bus}"


def _as_switched(case: Case) -> Case:
    """The case with each switch's present position as its normal one."""
    if not case.state:
        return case
    moved = dict.fromkeys(case.state.opened, False) | dict.fromkeys(case.state.closed, True)
    branches = (replace(b, closed=moved[b.name]) if b.name in moved else b for b in case.branches)
    return replace(case, branches=tuple(branches))


def _whole_zones(zones: Iterable[Sequence[str]], buses: Iterable[str]) -> set[str]:
    names = set(buses)
    return {bus for zone in zones if not names.isdisjoint(zone) for bus in zone}


class _Isolator:
    """Finds the nearest switches around a fault that can be operated in time."""

    def __init__(self, case: Case, zones: Sequence[Sequence[str]]) -> None:
        self._case, self._zones = case, zones
        self._zone_of = {bus: number for number, zone in enumerate(zones) for bus in zone}
        self._switches: dict[int, list[Branch]] = defaultdict(list)
        for branch in (each for each in case.branches if each.switchable):
            for zone in self._ends(branch):
                self._switches[zone].append(branch)

    def over_time(self, fault: str) -> list[Isolation]:
        spans, start = [], 0
        while start < self._case.periods:
            area, stuck, opened = self._around(self._case.damaged(fault), start)
            end = min([self._case.periods, *(self._operable(branch) for branch in stuck)])
            dark = frozenset(bus for zone in area for bus in self._zones[zone])
            spans.append(Isolation(fault, range(start, end), dark, frozenset(opened)))
            start = end
        return spans

    def without_supply(self, unit: Substation) -> Isolation:
        periods = range(min(first_period(self._case, unit.available_from_h), self._case.periods))
        zone = frozenset(self._zones[self._zone_of[unit.bus]])
        return Isolation(supply_of(unit.bus), periods, zone, frozenset())

    def tripped(self, fault: str) -> set[str]:
        branch = self._case.damaged(fault)
        near = [switch for zone in self._attached(branch) for switch in self._switches[zone]]
        by_hand = self._case.state is not None and fault in self._case.state.not_isolated
        stays = (each for each in (branch, *near) if by_hand and each.switchable and each.closed)
        names = {each.name for each in (branch, *near) if not self._is_stuck(each, 0)}
        return names.difference(each.name for each in stays)

    def _around(self, fault: Branch, period: int) -> tuple[set[int], list[Branch], set[str]]:
        """The dark zones, the closed switches among them that are stuck, and those to open."""
        held = self._is_stuck(fault, period)
        area, stuck, opened = set(), [], {fault.name} if fault.switchable and not held else set()
        waiting = list(self._ends(fault) if held else self._attached(fault))
        while waiting:
            if (zone := waiting.pop()) not in area:
                area.add(zone)
                for switch in self._switches[zone]:
                    if self._is_stuck(switch, period):
                        stuck.append(switch)
                        waiting += self._ends(switch)
                    else:
                        opened.add(switch.name)
        return area, stuck, opened

    def _attached(self, branch: Branch) -> set[int]:
        """The zones that no switch can part from this branch."""
        if not branch.switchable:
            return self._ends(branch) if branch.closed else set()
        bare = {"from": [branch.end], "to": [branch.start], "both": []}[branch.switch_at]
        return {self._zone_of[bus] for bus in bare}

    def _is_stuck(self, branch: Branch, period: int) -> bool:
        return branch.switchable and branch.closed and period < self._operable(branch)

    def _operable(self, branch: Branch) -> int:
        return first_period(self._case, branch.switch_h)

    def _ends(self, branch: Branch) -> set[int]:
        return {self._zone_of[branch.start], self._zone_of[branch.end]}


def components(case: Case, branches: Iterable[Branch]) -> tuple[tuple[str, ...], ...]:
    """The groups of buses that these branches join, in the case's own order."""
    groups = nx.utils.UnionFind()
    for branch in branches:
        groups.union(branch.start, branch.end)
    members: dict[str, list[str]] = {}
    for bus in case.buses:
        members.setdefault(groups[bus.name], []).append(bus.name)
    return tuple(map(tuple, members.values()))


def fed_buses(case: Case, branches: Iterable[Branch], sources: set[str]) -> frozenset[str]:
    groups = components(case, branches)
    return frozenset(bus for group in groups if sources.intersection(group) for bus in group)


def circuits(branches: Iterable[Branch]) -> list[list[Branch]]:
    """Parallel branches with no switch run as one circuit, so they make no loop."""
    groups: dict[object, list[Branch]] = {}
    for branch in branches:
        key = branch.name if branch.switchable else frozenset((branch.start, branch.end))
        groups.setdefault(key, []).append(branch)
    return list(groups.values())


def first_period(case: Case, arrival_h: float) -> int:
    """The first period that starts at or after an arrival (correction 4)."""
    return math.ceil(round(arrival_h / case.period_h, 9))


def served_pct(case: Case, served: Iterable[str]) -> float:
    """The share of nominal load at these buses."""
    names = set(served)
    total = sum(bus.p_kw for bus in case.buses)
    if not total:
        return 100.0
    return 100 * sum(bus.p_kw for bus in case.buses if bus.name in names) / total


def clock_time(case: Case, period: int) -> str:
    """When a period starts, as on a clock."""
    day, minutes = divmod(round((case.start_h + period * case.period_h) * 60), 24 * 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f" +{day}d" if day else "")
