"""What the faults leave behind: the state from which every plan starts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import networkx as nx

from stochres.case._types import Branch, Case


@dataclass(frozen=True)
class Aftermath:
    zones: tuple[tuple[str, ...], ...]  # groups of buses that no switch separates
    faulted_buses: frozenset[str]  # in a zone whose fault no switch can isolate
    locked_open: frozenset[str]  # faulted branches, and the switches around faulted zones
    closed: frozenset[str]
    in_service: frozenset[str]


def aftermath(case: Case) -> Aftermath:
    faults = set(case.faults)
    solid = [branch for branch in case.branches if branch.closed and not branch.switchable]
    zones = components(case, solid)
    stuck = {branch.start for branch in solid if branch.name in faults}
    faulted = {bus for zone in zones if stuck.intersection(zone) for bus in zone}
    locked = faults | {
        branch.name
        for branch in case.branches
        if branch.switchable and (branch.start in faulted or branch.end in faulted)
    }
    closed = [branch for branch in case.branches if branch.closed and branch.name not in locked]
    sources = {substation.bus for substation in case.substations} - faulted
    return Aftermath(
        zones=zones,
        faulted_buses=frozenset(faulted),
        locked_open=frozenset(locked),
        closed=frozenset(branch.name for branch in closed),
        in_service=fed_buses(case, closed, sources),
    )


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
