"""The order of operations that carries a plan out safely."""

import heapq
from collections.abc import Container, Iterable, Iterator
from itertools import count
from typing import Any

from networkx.utils import UnionFind

from stochres.case.event import components
from stochres.case.types import Branch, Case
from stochres.plan.damage import repair_periods
from stochres.plan.network import SwitchedNetwork
from stochres.plan.trips import Stay, stays
from stochres.plan.types import Plan, Step


def switching_sequence(case: Case, plan: Plan) -> tuple[Step, ...]:
    """Each period first opens what interrupts nobody, then closes outwards from the references.

    A closing whose far side is fed comes straight after the one opening that makes it safe. So no
    step makes a loop or joins two references, and a break ends with the very next step.
    """
    sequencer = _Sequencer(case, plan)
    return tuple(step for t in range(len(plan.periods)) for step in sequencer.steps(t))


def islands(case: Case, plan: Plan, period: int) -> dict[str, tuple[str, ...]]:
    """The buses that each reference feeds, by the reference's bus."""
    state, closed = plan.periods[period], set(plan.periods[period].closed)
    references = {unit.bus for unit in case.substations}.union(plan.masters_in(period))
    references &= set(state.served)
    groups = components(case, (branch for branch in case.branches if branch.name in closed))
    return {bus: group for group in groups for bus in group if bus in references}


class _Sequencer:
    def __init__(self, case: Case, plan: Plan) -> None:
        self._plan, self._network = plan, SwitchedNetwork(case)
        self._substations = [unit.bus for unit in case.substations]
        self._repairs = repair_periods(case, plan.repairs)
        self._rank = {bus.name: number for number, bus in enumerate(case.buses)}
        self._switches = [branch for branch in case.branches if branch.switchable]
        every = stays(case, plan)
        self._waiting = [stay for stay in every if not stay.from_start]
        self._connected = [stay for stay in every if stay.from_start]

    def steps(self, t: int) -> Iterator[Step]:
        network, period = self._network, self._plan.periods[t]
        self._t, self._masters = t, self._plan.masters_in(t)
        self._served, self._target = set(period.served), set(period.closed)
        network.begin(t, self._served)
        for name in (name for name, first in self._repairs.items() if first == t):
            network.release(network.branches[name])
            yield Step(period=t, action="release", branch=name)
        yield from self._harmless_openings()
        yield from self._disconnections(needed=network.fed)
        network.energize(self._served)
        yield from self._connections()
        if self._target - network.closed or set(self._masters) - network.masters:
            yield from self._outwards()
        yield from map(self._stop, sorted(network.masters.difference(self._masters)))
        yield from map(self._open, self._to_open())
        for branch in self._to_close():  # between dark buses
            yield self._close(branch)
        yield from self._disconnections(needed=())

    def _harmless_openings(self) -> Iterator[Step]:
        """In dark areas, in loops, and above buses that all go dark."""
        network = self._network
        for branch in self._to_open():
            if branch.start not in network.fed or branch.end not in network.fed:
                yield self._open(branch)
        if self._t == 0:
            yield from map(self._open, self._in_loops())
        if network.fed.keys() <= self._served:
            return
        for master in sorted(network.masters.difference(self._masters)):
            if self._served.isdisjoint(network.below(master)):
                yield self._stop(master)
        for branch in self._to_open():
            lower = network.lower_end(branch)
            if lower is None or self._served.isdisjoint(network.below(lower)):
                yield self._open(branch)

    def _in_loops(self) -> Iterator[Branch]:
        """The openings that make a meshed normal state radial."""
        network, groups = self._network, UnionFind()
        if not (openings := self._to_open()):
            return
        groups.union(*(bus for bus, way in network.fed.items() if way is None))
        for branch in map(network.branches.__getitem__, network.closed & self._target):
            groups.union(branch.start, branch.end)
        for branch in openings:
            if groups[branch.start] == groups[branch.end]:
                yield branch
            groups.union(branch.start, branch.end)

    def _outwards(self) -> Iterator[Step]:
        """Grow the period's forest from its references, each time by one closing or one master."""
        network, turn = self._network, count()
        ready: list[tuple[tuple[int, int], int, str, Branch | None]] = []
        reached: set[str] = set()

        def offer(bus: str, branch: Branch | None) -> None:
            # Load moves away before more is picked up. The farthest moves first, so that it is
            # not carried along by a later move and interrupted twice.
            moves = bus in network.fed
            rank = (1, -sum(1 for _ in network.path(bus))) if moves else (2 if branch else 0, 0)
            heapq.heappush(ready, (rank, next(turn), bus, branch))

        def settle(bus: str) -> None:
            waiting = [bus]
            for near in waiting:
                for name, far in network.links[near]:
                    if name in self._target and far not in reached:
                        reached.add(far)
                        if name in network.closed:
                            waiting.append(far)
                        else:
                            offer(far, network.branches[name])

        references = [bus for bus in self._substations if bus in self._served]
        reached.update(references, self._masters)
        for bus in (*references, *self._masters):
            if bus in references or bus in network.masters:
                settle(bus)
            else:
                offer(bus, None)
        while ready:
            *_, bus, branch = heapq.heappop(ready)
            if branch is None:
                yield from self._connections(master=bus)
            if bus in network.fed:
                yield from self._cut_off(bus)
            if branch:
                yield self._close(branch)
            else:
                network.start(bus)
                yield Step(period=self._t, action="start_master", bus=bus)
            yield from self._connections()
            settle(bus)

    def _cut_off(self, bus: str) -> Iterator[Step]:
        """Take a bus off its present supply, with as few others as can be."""
        network = self._network
        nearest = next((name for name, _ in network.path(bus) if name not in self._target), None)
        if nearest:
            yield self._open(network.branches[nearest])
        elif (master := network.reference(bus)) in network.masters:
            yield self._stop(master)

    def _connections(self, master: str | None = None) -> Iterator[Step]:
        """Units connect as soon as their bus is fed, as the next closing may need them.

        Those that are to be the master connect just before they start.
        """
        for stay in [stay for stay in self._waiting if self._t in stay.periods]:
            bus = stay.trip.bus
            fed = bus in self._network.fed and bus in self._served
            if fed or (bus == master and stay.fleet.black_start):
                self._waiting.remove(stay)
                self._connected.append(stay)
                yield self._unit_step("connect_meg", stay)

    def _disconnections(self, needed: Container[str]) -> Iterator[Step]:
        """Units at a fed bus leave last, when their load has moved to other sources."""
        for stay in [stay for stay in self._connected if stay.periods.stop <= self._t]:
            if stay.trip.bus not in needed:
                self._connected.remove(stay)
                yield self._unit_step("disconnect_meg", stay)

    def _to_open(self) -> list[Branch]:
        return self._among_switches(self._network.closed - self._target)

    def _to_close(self) -> list[Branch]:
        return self._among_switches(self._target - self._network.closed)

    def _among_switches(self, names: set[str]) -> list[Branch]:
        return [branch for branch in self._switches if branch.name in names] if names else []

    def _open(self, branch: Branch) -> Step:
        lost = self._losses(self._network.open(branch))
        return Step(period=self._t, action="open", branch=branch.name, **lost)

    def _close(self, branch: Branch) -> Step:
        self._network.close(branch)
        return Step(period=self._t, action="close", branch=branch.name)

    def _stop(self, master: str) -> Step:
        lost = self._losses(self._network.stop(master))
        return Step(period=self._t, action="stop_master", bus=master, **lost)

    def _losses(self, buses: Iterable[str]) -> dict[str, Any]:
        lost = sorted(buses, key=self._rank.__getitem__)
        return {
            "interrupts": tuple(bus for bus in lost if bus in self._served) or None,
            "drops": tuple(bus for bus in lost if bus not in self._served) or None,
        }

    def _unit_step(self, action: str, stay: Stay) -> Step:
        trip = stay.trip
        fleet = None if stay.fleet.name == "meg" else stay.fleet.name
        return Step(period=self._t, action=action, bus=trip.bus, units=trip.units, fleet=fleet)
