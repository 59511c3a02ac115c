"""The state that a step leads to, against the limits."""

from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple, Protocol

from stochres.case.types import Case
from stochres.plan.network import SwitchedNetwork
from stochres.plan.supply import Supply, Ways, supply_in, ways_of
from stochres.plan.types import Plan

_WHOLE = 2_000  # buses; a larger network with one substation is watched feeder by feeder


class Island(NamedTuple):
    buses: frozenset[str]
    switches: frozenset[str]
    references: tuple[str, ...]
    # Each bus whose units are on line, with the period in which they are as now.
    online: frozenset[tuple[str, int]]
    period: int  # whose loads it has


class Limits(Protocol):
    """What the power flow knows of one plan."""

    def beyond(self, island: Island) -> str | None:
        """A limit that it breaks in some scenario, however its units are dispatched."""

    def helpers(self, period: int) -> Set[str]:
        """The buses with a unit that runs or PV that shines."""

    def can_rise(self, buses: Set[str]) -> bool:
        """Whether less load could take these buses beyond a limit."""

    def spares(self, buses: Set[str], period: int, hours: float) -> bool:
        """Whether the stocks let the units there work as in this period so much sooner.

        If so, that much is booked.
        """


class Change(NamedTuple):
    """Switching that is yet to be done, seen from a bus that is or will be supplied."""

    at: str
    closing: frozenset[str] = frozenset()
    opening: frozenset[str] = frozenset()
    dark: frozenset[str] = frozenset()  # the buses that lose supply on the way
    starts: bool = False  # `at` becomes the reference
    parallel: str | None = None  # a bus on another supply, which the closing joins for a moment
    held: frozenset[str] = frozenset()  # as in a `Step`


class Watch:
    """A part of a period's own state holds as that does, once its units are on line.

    Every other state is run in the power flow. A unit or PV comes on line only after the step that
    supplies its bus.
    """

    def __init__(self, case: Case, plan: Plan, limits: Limits | None) -> None:
        self._case, self._plan, self.limits = case, plan, limits
        self._by_feeder = len(case.buses) > _WHOLE and len(case.substations) == 1
        self.absent: Set[str] = frozenset()  # the sites whose units are still to be connected
        self.connected: set[str] = set()  # those whose units have been, before their period
        self._tripped: set[str] = set()
        self._target: tuple[int, Supply, Ways] | None = None

    def begin(self, network: SwitchedNetwork, period: int) -> None:
        """For the steps of this period. Until it starts, the network is in the one before."""
        self._network, self._period, self._tripped = network, period, set()
        if network.period == period:
            self.connected = set()

    def trip(self, buses: Iterable[str]) -> None:
        self._tripped.update(buses)

    @property
    def units(self) -> Mapping[str, int]:
        """The buses whose units are on line whenever they are supplied, as in `Island`."""
        if self.limits is None:
            return {}
        t, now, plan, helpers = self._period, self._network.period, self._plan, self.limits.helpers
        if now == t:
            # One that is to stop does so last.
            last = dict.fromkeys(helpers(t - 1) - self._tripped if t else (), t - 1)
            return last | dict.fromkeys(helpers(t) - self.absent - set(plan.masters_in(t)), t)
        ahead = helpers(t) - self.absent if t < len(plan.periods) else set()
        ahead = {
            bus for bus in ahead if bus in self.connected or bus not in self._checked[1].served
        }
        return dict.fromkeys(helpers(now), now) | dict.fromkeys(ahead, t)

    def island(self, change: Change) -> Ways:
        network, starts = self._network, [change.at, *filter(None, [change.parallel])]
        ways: Ways = dict.fromkeys([change.at] if change.starts else map(network.reference, starts))
        heads = None
        if self._by_feeder and not change.starts and not ways.keys() & network.masters:
            switches = (
                [n for n, _ in network.path(bus) if n not in network.solid] for bus in starts
            )
            heads = change.closing.union(*(own[-1:] for own in switches))
        waiting = [(bus, True) for bus in ways]
        for near, is_top in waiting:
            for name, far in network.links[near]:
                is_closed = name in change.closing or name in network.closed
                if is_closed and far not in ways and name not in change.opening:
                    stays_on_top = is_top and name in network.solid
                    if heads is None or stays_on_top or not is_top or name in heads:
                        ways[far] = name, near
                        waiting.append((far, stays_on_top))
        return ways

    def beyond(self, change: Change) -> str | None:
        if self.limits is None:
            return None
        network, ways, now = self._network, self.island(change), self._network.period
        references = [bus for bus, way in ways.items() if way is None]
        if len(references) > 1:  # a master that is in step with another source follows it
            references = [bus for bus in references if bus in network.substations] or references[:1]
        units = self.units
        online = {bus: t for bus, t in units.items() if bus in ways and bus not in change.dark}
        online = {bus: t for bus, t in online.items() if bus in network.fed}
        online |= {
            bus: self._period_of(bus) for bus in references if bus not in network.substations
        }
        t = min(self._period, len(self._plan.periods) - 1)
        online = dict.fromkeys(change.held & self.limits.helpers(t) & ways.keys(), t) | online
        switches = frozenset(way[0] for way in ways.values() if way) - network.solid
        if change.parallel:
            names = (name for bus in ways for name, far in network.links[bus] if far in ways)
            switches = frozenset(names) & (network.closed | change.closing) - network.solid
        elif self._is_part(ways, online):
            return None
        island = Island(
            frozenset(ways), switches, tuple(references), frozenset(online.items()), now
        )
        return self.limits.beyond(island)

    def _period_of(self, master: str) -> int:
        """One in which it leads."""
        t, plan = min(self._period, len(self._plan.periods) - 1), self._plan
        is_short = master in self.absent and master in self._network.masters
        if master in plan.masters_in(t) and not is_short:
            return t
        return max(self._period - 1, 0)

    def _is_part(self, ways: Ways, online: Mapping[str, int]) -> bool:
        assert self.limits is not None
        now, _, target = self._checked
        if not ways.items() <= target.items() or self.limits.can_rise(ways.keys()):
            return False
        for bus in self.limits.helpers(now) & target.keys():
            top = bus
            while top not in ways and (way := target[top]):
                top = way[1]
            is_beside = self._by_feeder and top != bus and self._is_on_top(top, target)
            is_idle = online.get(bus) != now and bus not in self._network.substations
            if top in ways and is_idle and not is_beside:
                return False
        return True

    def _is_on_top(self, bus: str, ways: Ways) -> bool:
        """Whether it is in the zone of a substation."""
        while (way := ways[bus]) and way[0] in self._network.solid:
            bus = way[1]
        return ways[bus] is None and bus in self._network.substations

    @property
    def _checked(self) -> tuple[int, Supply, Ways]:
        """The period in progress, with the state that the plan was checked in."""
        network = self._network
        if self._target is None or self._target[0] != network.period:
            supply = supply_in(network, self._plan, network.period)
            self._target = network.period, supply, ways_of(network, supply)
        return self._target
