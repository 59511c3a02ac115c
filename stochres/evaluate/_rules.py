"""The first-stage rules, checked on a plan's own words and with no solver."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import product

import networkx as nx

from stochres.case._event import Aftermath, aftermath, circuits, fed_buses, first_period
from stochres.case._types import Branch, Case
from stochres.plan._types import Period, Plan, Step

_LISTED = 8


def broken_rules(case: Case, plan: Plan, *, static: bool, meg_units: int | None) -> list[str]:
    """What is wrong with the states that the plan describes."""
    state = aftermath(case)
    found = [*_master_rules(case, plan), *_meg_rules(case, plan, meg_units)]
    first_seen: dict[str, int] = {}
    for t, period in enumerate(plan.periods):
        before = plan.periods[max(t - 1, 0)]
        if t and period == before:
            continue
        messages = list(_period_rules(case, state, plan, period))
        if dropped := set(before.served) - set(period.served) - state.in_service:
            messages.append(f"a restored bus stays restored, but {_buses(dropped)} dark again")
        if static and set(period.closed) != set(before.closed):
            changed = _list(set(period.closed) ^ set(before.closed))
            messages.append(f"static switching keeps one topology, but {changed} changes")
        for message in messages:
            first_seen.setdefault(message, t)
    return found + [f"period {t}: {message}" for message, t in first_seen.items()]


def unsafe_steps(case: Case, plan: Plan) -> list[str]:
    """The first step that is unsafe, or the first period that the steps do not lead to.

    The plan's states must keep the rules.
    """
    times = [step.period for step in plan.switching]
    if times != sorted(times) or not set(times) <= set(range(case.periods)):
        return [f"switching: the steps must run in order through periods 0 to {case.periods - 1}"]
    replay = _Replay(case, plan)
    for t, period in enumerate(plan.periods):
        for number, step in enumerate(plan.switching, start=1):
            if step.period == t and (fault := replay.apply(step)):
                return [f"switching step {number}, period {t}: {fault}"]
        if differ := replay.closed ^ set(period.closed):
            return [f"period {t}: the switching steps and `closed` disagree on {_list(differ)}"]
    return []


class _Replay:
    """The network as the steps so far have left it. Each method says what is unsafe, if any."""

    def __init__(self, case: Case, plan: Plan) -> None:
        self._case, self._plan, self._state = case, plan, aftermath(case)
        self.closed = set(self._state.closed)
        self._references = {unit.bus for unit in case.substations} - self._state.faulted_buses
        self._connected = Counter[str]()

    def apply(self, step: Step) -> str | None:
        if step.action == "connect_meg" and step.bus:
            return self._connect(step.bus, step.units or 1, step.period)
        if step.action == "start_master" and step.bus:
            return self._start(step.bus, step.period)
        branch = next((each for each in self._case.branches if each.name == step.branch), None)
        if step.action not in ("open", "close") or branch is None:
            return "expected open or close with a branch, or start_master or connect_meg with a bus"
        if not branch.switchable:
            return f"branch {branch.name} has no switch"
        self.closed.discard(branch.name)
        return self._close(branch) if step.action == "close" else None

    def _close(self, branch: Branch) -> str | None:
        if branch.name in self._state.locked_open:
            return f"closing {branch.name} closes onto a fault"
        if branch.end in self._fed({branch.start}):
            return f"closing {branch.name} makes a loop"
        if {branch.start, branch.end} <= self._fed(self._references):
            return f"closing {branch.name} joins two references"
        self.closed.add(branch.name)
        return None

    def _start(self, bus: str, period: int) -> str | None:
        if bus not in self._plan.masters:
            return f"bus {bus} is not one of the plan's masters"
        if period:
            return f"master {bus} holds its role all day, so it starts in period 0"
        if bus in self._fed(self._references):
            return f"starting master {bus} joins two references: its bus is already fed"
        self._references.add(bus)
        return None

    def _connect(self, bus: str, units: int, period: int) -> str | None:
        depots = self._case.fleet.depots if self._case.fleet else ()
        arrived = sum(
            trip.units
            for trip, depot in product(self._plan.meg, depots)
            if (trip.depot, trip.bus) == (depot.name, bus)
            and first_period(self._case, depot.arrival_h[bus]) <= period
        )
        self._connected[bus] += units
        if self._connected[bus] > arrived:
            return f"no such MEG has reached bus {bus}"
        if bus not in self._fed(self._references):
            return f"a MEG cannot be a reference, and bus {bus} is not yet fed"
        return None

    def _fed(self, sources: set[str]) -> frozenset[str]:
        closed = (branch for branch in self._case.branches if branch.name in self.closed)
        return fed_buses(self._case, closed, sources)


def _period_rules(case: Case, state: Aftermath, plan: Plan, period: Period) -> Iterator[str]:
    served, closed = set(period.served), set(period.closed)
    if names := state.in_service - served:
        yield f"buses that the faults did not cut off stay served, but {_buses(names)} dark"
    if names := state.faulted_buses & served:
        yield f"a faulted zone stays dark, but {_buses(names)} served"
    if dark := set(plan.masters) - served:
        yield f"a master holds its role all day, but {_buses(dark)} dark"
    live = []
    for branch in case.branches:
        is_closed = branch.name in closed
        if branch.name in state.locked_open:
            if is_closed and (branch.switchable or not branch.closed):
                what = "is faulted" if branch.name in case.faults else "borders a faulted zone"
                yield f"branch {branch.name} {what} and must stay open"
        elif not branch.switchable and is_closed != branch.closed:
            yield f"branch {branch.name} has no switch and must keep its state"
        if is_closed and (branch.start in served) != (branch.end in served):
            yield f"closed branch {branch.name} joins a served bus to a dark one"
        elif is_closed and branch.start in served:
            live.append(branch)

    graph = nx.MultiGraph(
        (group[0].start, group[0].end, group[0].name, {}) for group in circuits(live)
    )
    graph.add_nodes_from(sorted(served))
    references = {unit.bus for unit in case.substations}.union(plan.masters)
    for island in nx.connected_components(graph):
        part = graph.subgraph(island)
        if part.number_of_edges() >= len(island):
            loop = _list(edge[2] for edge in nx.find_cycle(part))
            yield f"the network must be radial, but branches {loop} form a loop"
        if not (own := island & references):
            yield f"{_buses(island)} served with no reference: no substation or master"
        elif len(own) > 1:
            yield f"one island joins two references or more: buses {_list(own)}"


def _master_rules(case: Case, plan: Plan) -> Iterator[str]:
    able = {unit.bus for unit in case.generators if unit.black_start}
    for bus in plan.masters:
        if bus not in able:
            yield f"masters: only a black-start generator can be a master, and bus {bus} has none"
        elif any(unit.bus == bus for unit in case.substations):
            yield f"masters: bus {bus} would have two references, as it is a substation"


def _meg_rules(case: Case, plan: Plan, limit: int | None) -> Iterator[str]:
    depots = {depot.name: depot for depot in case.fleet.depots} if case.fleet else {}
    sites = case.fleet.sites if case.fleet else {}
    sent, placed = Counter[str](), Counter[str]()
    for trip in plan.meg:
        depot = depots.get(trip.depot)
        if depot is None:
            yield f"MEG trips: the case has no depot {trip.depot}"
        elif trip.bus not in depot.arrival_h:
            yield f"MEG trips: bus {trip.bus} is not a site that depot {trip.depot} can reach"
        elif trip.units < 0:
            yield f"MEG trips: {trip.units} units cannot go to bus {trip.bus}"
        else:
            sent[trip.depot] += trip.units
            placed[trip.bus] += trip.units
            arrival = depot.arrival_h[trip.bus]
            if trip.first_period not in (None, start := first_period(case, arrival)):
                yield (
                    f"MEG trips: units from {trip.depot} arrive at bus {trip.bus} after "
                    f"{arrival:g} h and work from period {start}, not {trip.first_period}"
                )
    for name, units in sent.items():
        if units > (stock := min(depots[name].units, units if limit is None else limit)):
            yield f"MEG trips: depot {name} sends {units} units, but its stock is {stock}"
    for bus, units in placed.items():
        if units > sites[bus]:
            yield f"MEG trips: site {bus} gets {units} units, but has room for {sites[bus]}"


def _list(names: Iterable[str]) -> str:
    ordered = sorted(names, key=lambda name: (len(name), name))
    more = f" and {len(ordered) - _LISTED} more" if len(ordered) > _LISTED else ""
    return ", ".join(ordered[:_LISTED]) + more


def _buses(names: set[str] | frozenset[str]) -> str:
    return f"bus {_list(names)} is" if len(names) == 1 else f"buses {_list(names)} are"
