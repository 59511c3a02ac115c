"""The order of operations that leads safely from one state to the next."""

from bisect import insort
from collections.abc import Container, Iterable, Iterator, Set
from copy import copy
from functools import partial
from itertools import count
from typing import Any, NamedTuple, Self

from networkx.utils import UnionFind

from stochres.case.types import Branch, Case
from stochres.plan.network import SwitchedNetwork, moves_unbroken
from stochres.plan.outcome import load_kw
from stochres.plan.relief import (
    AS_IT_IS,
    AT_ONCE,
    BY_SHEDDING,
    IN_PARTS,
    UP_TO_THE_UNIT,
    WITH_LOAD_HELD,
    Relief,
    way_up,
)
from stochres.plan.supply import Supply, supply_from, ways_of
from stochres.plan.trips import Stay, is_wanted, stays
from stochres.plan.types import Plan, Step
from stochres.plan.watch import Change, Limits, Watch

# What comes first: a reference in the dark, load that moves away, the way to a unit, and the rest.
_REFERENCE, _MOVE, _TO_A_UNIT, _PICK_UP = range(4)


class NoSafeSequence(Exception):
    def __init__(self, period: int, trouble: str | None) -> None:
        super().__init__(f"no sequence of steps was found that keeps the limits: {trouble}")
        self.period = period


class _Offer(NamedTuple):
    """A way to supply a bus: by closing a branch, or else from a reference there."""

    rank: tuple[int, int, int]
    bus: str
    branch: Branch | None


class Sequencer:
    """It first opens what interrupts nobody, and then closes outwards from the references.

    A closing whose far side is fed comes straight after the one opening that makes it safe. So no
    step makes a loop or joins two references, unless by closed transition.
    """

    def __init__(self, case: Case, plan: Plan, limits: Limits | None) -> None:
        self._case, self._plan, self.network = case, plan, SwitchedNetwork(case)
        self.watch = Watch(case, plan, limits)
        self._rank = {bus.name: number for number, bus in enumerate(case.buses)}
        self._switches = [branch for branch in case.branches if branch.switchable]
        every = stays(case, plan)
        self._waiting = [stay for stay in every if not stay.from_start]
        self._connected = [stay for stay in every if stay.from_start]

    def copy(self) -> Self:
        other = copy(self)
        other.network, other.watch = self.network.copy(), copy(self.watch)
        other.watch.connected = set(self.watch.connected)
        other._waiting, other._connected = list(self._waiting), list(self._connected)
        return other

    @property
    def supply(self) -> Supply:
        return supply_from(
            self.network, self.network.fed, self.network.closed, self.network.masters
        )

    def coming(self, period: int) -> list[Stay]:
        """The units that are to be connected by this period."""
        return [stay for stay in self._waiting if is_wanted(self._plan, stay, period)]

    def steps(
        self,
        period: int,
        hour: float | None,
        served: Set[str],
        closed: Set[str],
        masters: Iterable[str],
    ) -> list[Step]:
        """Towards this state, at the start of the period or else at an hour before it."""
        network, self._t, self._hour = self.network, period, hour
        self._served, self._target, self._masters = served, closed, tuple(masters)
        if hour is None:
            network.begin(period, served)
        self.watch.begin(network, period)
        self._relief = Relief(self._case, network, self.watch, closed)
        self._ready, self._reached = list[_Offer](), set[str]()
        self.watch.absent = {stay.trip.bus for stay in self.coming(period)}
        steps = [*self._harmless_openings(), *self._disconnections(needed=network.fed)]
        steps += self._connections()
        lacks_a_reference = set(self._masters) - network.masters or network.waiting_substations(
            served
        )
        if closed - network.closed or lacks_a_reference:
            steps += self._outwards()
        steps += map(self._stop, sorted(network.masters.difference(self._masters)))
        steps += map(self._open, self._to_open())
        steps += map(self._close, self._among_switches(closed - network.closed))  # in the dark
        return [*steps, *self._disconnections(needed=())]

    def _harmless_openings(self) -> Iterator[Step]:
        """In dark areas, in loops, and above buses that all go dark."""
        network = self.network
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
                yield from self._open_safely(branch)

    def _in_loops(self) -> Iterator[Branch]:
        """The openings that make a meshed normal state radial."""
        network, groups = self.network, UnionFind()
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
        """Grow the forest from its references, each time by one closing or one reference."""
        network, self._turns = self.network, count()
        self._ways = ways_of(
            network, supply_from(network, self._served, self._target, self._masters)
        )
        units = (bus for bus, t in self.watch.units.items() if t >= network.period)
        helpers = self._ways.keys() & {*units, *self.watch.absent}
        self._goals = [list(way_up(self._ways, bus)) for bus in sorted(helpers)]
        references = [bus for bus, way in self._ways.items() if way is None]
        self._reached.update(references)
        for bus in references:
            if network.fed.get(bus, ()) is None:
                self._settle(bus)
            else:
                self._offer(bus, None)
        while self._ready:
            yield from self._next_closing()

    def _offer(self, bus: str, branch: Branch | None) -> None:
        # The farthest moves first, so that no later move carries it along and interrupts it again.
        depth = sum(1 for _ in self.network.path(bus)) if bus in self.network.fed else None
        kind = _TO_A_UNIT if self._goals_behind(bus) else _PICK_UP
        kind = _MOVE if depth is not None else kind if branch else _REFERENCE
        insort(self._ready, _Offer((kind, -(depth or 0), next(self._turns)), bus, branch))

    def _settle(self, bus: str) -> None:
        network, waiting = self.network, [bus]
        for near in waiting:
            for name, far in network.links[near]:
                if name in self._target and far not in self._reached:
                    self._reached.add(far)
                    if name in network.closed:
                        waiting.append(far)
                    else:
                        self._offer(far, network.branches[name])

    def _goals_behind(self, bus: str) -> list[list[str]]:
        """The ways from this bus to the units behind it, the one with the least load first."""
        ways = (way[: way.index(bus) + 1] for way in self._goals if bus in way)
        return sorted(ways, key=lambda way: load_kw(self._case, way))

    def _next_closing(self) -> Iterator[Step]:
        urgent = [offer for offer in self._ready if offer.rank[0] < _PICK_UP]
        for offers, means in (
            *((urgent, each) for each in (AS_IT_IS, IN_PARTS, BY_SHEDDING)),
            (urgent, UP_TO_THE_UNIT),
            (urgent, WITH_LOAD_HELD),
            *((self._ready[len(urgent) :], each) for each in (AS_IT_IS, IN_PARTS)),
            (self._ready, AT_ONCE),
        ):
            attempt = self._at_once if means == AT_ONCE else partial(self._attempt, means=means)
            for offer in offers:
                if (steps := attempt(offer)) is not None:
                    yield from steps
                    yield from self._connections()
                    self._settle(offer.bus)
                    return
        raise NoSafeSequence(self._t, self._relief.trouble)

    def _attempt(self, offer: _Offer, means: int) -> list[Step] | None:
        network, (_, bus, branch) = self.network, offer
        near = bus if branch is None else branch.start if branch.end == bus else branch.end
        closing = frozenset([branch.name] if branch else ())
        change, cut = Change(near, closing, starts=branch is None), None
        keys: dict[str, Any] = {}
        if means == WITH_LOAD_HELD:
            zone = network.joined(bus, network.solid)
            if not any(goal[0] in zone for goal in self._goals):
                return None
            change = change._replace(held=frozenset(zone))
            keys["held"] = tuple(sorted(zone, key=self._rank.__getitem__))
        if bus in network.fed:
            # It leaves its present supply with as few others as can be.
            cut = next((name for name, _ in network.path(bus) if name not in self._target), None)
            top = network.lower_end(network.branches[cut]) if cut else network.reference(bus)
            change = change._replace(opening=frozenset([cut] if cut else ()))
            if means == AS_IT_IS and self._moves_unbroken(offer, change, cut):
                self._ready.remove(offer)
                joined = self._supply(offer, closed_transition=True)
                return [*joined, self._open(network.branches[cut]) if cut else self._stop(str(top))]
            change = change._replace(dark=frozenset(network.below(str(top))))
        if (more := self._relief.for_closing(change, means, self._goals_behind(bus))) is None:
            return None
        self._ready.remove(offer)
        # Those that interrupt nobody more wait until their buses are dark.
        later = [name for name in more if network.branches[name].start in change.dark]
        steps = [s for name in more if name not in later for s in self._shed(name)]
        if bus in network.fed:
            steps += self._open_safely(network.branches[cut]) if cut else [self._stop(str(top))]
        steps += (step for name in later for step in self._shed(name))
        if branch and near not in network.fed:  # making room has cut its way off
            raise NoSafeSequence(self._t, self._relief.trouble)
        return [*steps, *self._supply(offer, **keys)]

    def _at_once(self, offer: _Offer) -> list[Step] | None:
        """Several zones are joined in the dark. If need be, their load waits for their units."""
        network, (_, bus, branch) = self.network, offer
        near = bus if branch is None else branch.start if branch.end == bus else branch.end
        behind = {each for each in self._ways if bus in way_up(self._ways, each)}
        goals = self._goals_behind(bus)
        ways = (
            set().union(*(network.joined(each, network.solid) for way in own for each in way))
            for own in (goals[:1], goals)
        )
        for buses, is_held in ((behind, False), *((own, True) for own in (*ways, behind) if goals)):
            links = {(name, far) for each in buses for name, far in network.links[each]}
            inside = {name for name, far in links if far in buses} & self._target
            around = {name for name, _ in links} & network.closed - network.solid - inside
            closing = frozenset([*(inside - network.closed), *([branch.name] if branch else ())])
            dark, held = frozenset(buses & network.fed.keys()), frozenset(buses if is_held else ())
            change = Change(near, closing, frozenset(around), dark, not branch, held=held)
            if self._relief.allows(change):
                self._ready.remove(offer)
                steps = [*map(self._stop, sorted(network.masters & buses))]
                for each in self._among_switches(around):
                    steps += self._open_safely(each)
                if branch and near not in network.fed:
                    raise NoSafeSequence(self._t, self._relief.trouble)
                steps += map(self._close, self._among_switches(inside - network.closed))
                names = tuple(sorted(held, key=self._rank.__getitem__))
                return [*steps, *self._supply(offer, held=names or None)]
        return None

    def _moves_unbroken(self, offer: _Offer, change: Change, cut: str | None) -> bool:
        """Whether the case allows a closed transition, and each of its moments holds."""
        network, watch, (_, bus, branch) = self.network, self.watch, offer
        if not may_join(self._case, network, bus, branch):
            return False
        moments = [change, *[change._replace(opening=frozenset(), parallel=bus)] * bool(branch)]
        if cut:
            moments.append(Change(network.reference(bus), change.closing, change.opening))
        return not any(map(watch.beyond, moments))

    def _supply(self, offer: _Offer, **keys: Any) -> list[Step]:
        if offer.branch:
            return [self._close(offer.branch, **keys)]
        if offer.bus in self.network.substations:
            self.network.energize(offer.bus)
            return [self._step("energize", bus=offer.bus, **keys)]
        steps = list(self._connections(master=offer.bus))
        self.network.start(offer.bus)
        return [*steps, self._step("start_master", bus=offer.bus, **keys)]

    def _open_safely(self, branch: Branch) -> Iterator[Step]:
        """Load that would be left without the units that it needs is interrupted first."""
        if change := loss_of_units(self.network, self.watch, branch):
            if (more := self._relief.for_opening(change)) is None:
                raise NoSafeSequence(self._t, self._relief.trouble)
            for name in more:
                yield self._put_off(self.network.branches[name])
        yield self._put_off(branch)

    def _shed(self, name: str) -> Iterator[Step]:
        if name in self.network.closed:
            yield from self._open_safely(self.network.branches[name])

    def _put_off(self, branch: Branch) -> Step:
        """Open it. What it had supplied in the right way is offered again."""
        lower = self.network.lower_end(branch)
        step = self._open(branch)
        self._relief.put_off[branch.name] += 1
        if branch.name in self._target and lower in self._reached and branch.start in self._reached:
            behind = {bus for bus in self._reached if lower in way_up(self._ways, bus)}
            if (self._ways[lower] or ("",))[0] == branch.name:
                self._ready[:] = [offer for offer in self._ready if offer.bus not in behind]
                self._reached -= behind - {lower}
                self._offer(lower, branch)
        return step

    def _connections(self, master: str | None = None) -> Iterator[Step]:
        """Units connect as soon as their bus is fed, as the next closing may need them.

        Those that are to be the master connect just before they start.
        """
        for stay in self.coming(self._t):
            bus = stay.trip.bus
            fed = bus in self.network.fed and bus in self._served
            is_there = self._hour is None or stay.ready_h <= self._hour
            if is_there and (fed or (bus == master and stay.fleet.black_start)):
                self._waiting.remove(stay)
                self._connected.append(stay)
                self.watch.connected.add(bus)
                self.watch.absent = {each.trip.bus for each in self.coming(self._t)}
                yield self._unit_step("connect_meg", stay)

    def _disconnections(self, needed: Container[str]) -> Iterator[Step]:
        """Units at a fed bus leave last, when their load has moved to other sources."""
        for stay in [stay for stay in self._connected if stay.periods.stop <= self._t]:
            if stay.trip.bus not in needed and self._hour is None:
                self._connected.remove(stay)
                yield self._unit_step("disconnect_meg", stay)

    def _to_open(self) -> list[Branch]:
        return self._among_switches(self.network.closed - self._target)

    def _among_switches(self, names: Set[str]) -> list[Branch]:
        return [branch for branch in self._switches if branch.name in names] if names else []

    def _open(self, branch: Branch) -> Step:
        return self._step("open", branch=branch.name, **self._losses(self.network.open(branch)))

    def _close(self, branch: Branch, **keys: Any) -> Step:
        self.network.close(branch)
        return self._step("close", branch=branch.name, **keys)

    def _stop(self, master: str) -> Step:
        self.watch.trip([master])
        return self._step("stop_master", bus=master, **self._losses(self.network.stop(master)))

    def _losses(self, buses: Iterable[str]) -> dict[str, Any]:
        lost = sorted(buses, key=self._rank.__getitem__)
        self.watch.trip(lost)
        return {
            "interrupts": tuple(bus for bus in lost if bus in self._served) or None,
            "drops": tuple(bus for bus in lost if bus not in self._served) or None,
        }

    def _unit_step(self, action: str, stay: Stay) -> Step:
        fleet = None if stay.fleet.name == "meg" else stay.fleet.name
        return self._step(action, bus=stay.trip.bus, units=stay.trip.units, fleet=fleet)

    def _step(self, action: str, **keys: Any) -> Step:
        return Step(period=self._t, hour=self._hour, action=action, **keys)


def may_join(case: Case, network: SwitchedNetwork, bus: str, branch: Branch | None) -> bool:
    """Whether a fed bus may get a second supply for a moment: by this branch, or its own master."""
    if branch is None:
        return moves_unbroken(case, bus)
    masters = network.masters & {network.reference(branch.start), network.reference(branch.end)}
    is_across = network.reference(branch.start) != network.reference(branch.end)
    by_units = is_across and bool(masters) and all(moves_unbroken(case, each) for each in masters)
    return branch.closed_transition or by_units


def loss_of_units(network: SwitchedNetwork, watch: Watch, branch: Branch) -> Change | None:
    """What remains, if opening this branch cuts off a unit that is on line."""
    if (lower := network.lower_end(branch)) is None or not (units := watch.units.keys()):
        return None
    if units.isdisjoint(network.below(lower)):
        return None
    upper = branch.start if lower == branch.end else branch.end
    return Change(upper, opening=frozenset([branch.name]))
