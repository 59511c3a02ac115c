"""The first-stage rules, checked on a plan's own words and with no solver."""

from collections.abc import Collection, Iterator, Set

import networkx as nx

from stochres.case.event import aftermath, circuits, first_period
from stochres.case.types import Branch, Case
from stochres.plan.damage import kept_dark, kept_open, repair_periods, repaired_by
from stochres.plan.network import Wiring, black_start_buses
from stochres.plan.replay import unsafe_steps
from stochres.plan.trips import plain_trip_rules
from stochres.plan.types import Plan
from stochres.plan.words import buses_are, in_order

__all__ = ["broken_rules", "unsafe_steps"]


def broken_rules(
    case: Case, plan: Plan, *, static: bool, meg_units: int | None, able: Collection[str] = ()
) -> list[str]:
    """What is wrong with the states that the plan describes.

    `able` holds the buses at which a user's component can be a master. The routes of crews and
    fleets are for their components to check.
    """
    fleets = {None, "meg", *(fleet.name for fleet in case.all_fleets)}
    found = [*_master_rules(case, plan, able), *plain_trip_rules(case, plan, meg_units)]
    unknown = dict.fromkeys(trip.fleet for trip in plan.meg if trip.fleet not in fleets)
    found += [f"MEG trips: the case has no fleet {name}" for name in unknown]
    if plan.repairs and not case.repairable:
        found.append("repairs: the case has no crew, or no fault with a repair time")
    rules, first_seen = _PeriodRules(case, plan, static), dict[str, int]()
    for t in range(len(plan.periods)):
        for message in rules.broken_in(t):
            first_seen.setdefault(message, t)
    return found + [f"period {t}: {message}" for message, t in first_seen.items()]


def _master_rules(case: Case, plan: Plan, others: Collection[str]) -> Iterator[str]:
    able = black_start_buses(case)
    able.update(others, *(fleet.sites for fleet in case.all_fleets if fleet.black_start))
    kind = "unit" if case.storage or case.fleets else "generator"
    for bus in plan.masters:
        if bus not in able:
            yield f"masters: only a black-start {kind} can be a master, and bus {bus} has none"
        elif any(unit.bus == bus for unit in case.substations):
            yield f"masters: bus {bus} would have two references, as it is a substation"


class _PeriodRules:
    def __init__(self, case: Case, plan: Plan, static: bool) -> None:
        self._case, self._plan, self._static = case, plan, static
        self._state, self._wiring = aftermath(case), Wiring(case)
        self._repairs, self._faults = repair_periods(case, plan.repairs), set(case.faults)
        self._switches = {branch.name for branch in case.branches if branch.switchable}
        self._slow = [branch for branch in case.branches if branch.switchable and branch.switch_h]
        self._circuit = {b.name: group[0].name for group in circuits(case.branches) for b in group}
        self._checked: object = None

    def broken_in(self, t: int) -> Iterator[str]:
        state, period, before = self._state, self._plan.periods[t], self._plan.periods[t and t - 1]
        served, closed = set(period.served), set(period.closed)
        masters, repaired = set(self._plan.masters_in(t)), repaired_by(self._repairs, t)
        names: Set[str]
        if names := state.in_service - served:
            yield f"buses that the faults did not cut off stay served, but {buses_are(names)} dark"
        if names := kept_dark(state, t, repaired) & served:
            yield f"a faulted zone stays dark, but {buses_are(names)} served"
        yield from self._master_rules(masters, served)
        if names := set(period.running or ()) - served:
            yield f"a unit runs only at a served bus, but {buses_are(names)} dark"
        for name in sorted(kept_open(state, t, repaired) & closed & self._switches):
            what = "is faulted" if name in self._faults else "borders a faulted zone"
            yield f"branch {name} {what} and must stay open"
        for branch in self._slow:
            moved = (branch.name in closed) != (branch.name in state.closed)
            if moved and t < first_period(self._case, branch.switch_h):
                yield f"switch {branch.name} cannot be operated before hour {branch.switch_h:g}"
        if (topology := (served, closed, masters, repaired)) != self._checked:
            self._checked = topology
            yield from self._topology_rules(*topology)
        if names := set(before.served) - served - state.in_service - state.droppable:
            yield f"a restored bus stays restored, but {buses_are(names)} dark again"
        if self._static and (names := (closed ^ set(before.closed)) & self._switches):
            yield f"static switching keeps one topology, but {in_order(names)} changes"

    def _master_rules(self, masters: Set[str], served: Set[str]) -> Iterator[str]:
        ever, free = set(self._plan.masters), self._case.free_masters
        if names := masters - ever:
            yield f"{buses_are(names)} missing from the plan's list of masters"
        if not free and (names := ever - masters):
            yield f"a master holds its role all day, but {buses_are(names)} no master here"
        if names := masters - served:
            rule = "a master's own bus is served" if free else "a master holds its role all day"
            yield f"{rule}, but {buses_are(names)} dark"

    def _topology_rules(
        self, served: Set[str], closed: Set[str], masters: Set[str], repaired: Set[str]
    ) -> Iterator[str]:
        broken, live = self._faults - repaired, []
        for branch in self._case.branches:
            name = branch.name
            is_closed = name in closed
            # A broken branch with no switch may be listed or not: its zone is dark either way.
            kept = branch.switchable or is_closed == branch.closed
            if not kept and (is_closed or name not in broken):
                yield f"branch {name} has no switch and must keep its state"
            if is_closed and (branch.start in served) != (branch.end in served):
                yield f"closed branch {name} joins a served bus to a dark one"
            elif is_closed and branch.start in served:
                live.append(branch)
                if name in broken and branch.switchable:
                    yield f"branch {name} is faulted and must stay open"
        yield from self._island_rules(served, live, masters)

    def _island_rules(
        self, served: Set[str], live: list[Branch], masters: Set[str]
    ) -> Iterator[str]:
        references = {unit.bus for unit in self._case.substations}.union(masters)
        names, seen, islands = {branch.name for branch in live}, set[str](), 0
        for bus in self._wiring.links:
            if bus in served and bus not in seen:
                island = self._wiring.joined(bus, names)
                seen |= island
                islands += 1
                if not (own := island & references):
                    yield f"{buses_are(island)} served with no reference: no substation or master"
                elif len(own) > 1:
                    yield f"one island joins two references or more: buses {in_order(own)}"
        if len({self._circuit[name] for name in names}) > len(served) - islands:
            graph = nx.MultiGraph((b.start, b.end, b.name, {}) for b, *_ in circuits(live))
            loop = in_order(edge[2] for edge in nx.find_cycle(graph))
            yield f"the network must be radial, but branches {loop} form a loop"
