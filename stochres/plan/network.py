"""The network while a plan is carried out, one operation at a time."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Set
from copy import copy
from typing import Self

from stochres.case.event import aftermath, supply_of
from stochres.case.types import Battery, Branch, Case, Fleet, Generator
from stochres.plan.damage import kept_dark
from stochres.plan.types import Step

Link = tuple[str, str]  # a branch, and the bus at its other end


def black_start_buses(case: Case) -> set[str]:
    """Where a generator or a battery that is always there can be a master."""
    generators = {unit.bus for unit in case.generators if unit.black_start}
    return generators.union(unit.bus for unit in case.storage if unit.black_start)


def moves_unbroken(case: Case, master: str) -> bool:
    """Whether the units that can lead at this bus take load over, and give it up, with no break."""
    units: list[Generator | Battery | Fleet] = [u for u in case.generators if u.bus == master]
    units += (unit for unit in case.storage if unit.bus == master)
    units += (fleet for fleet in case.all_fleets if master in fleet.sites)
    able = [unit.closed_transition for unit in units if unit.black_start]
    return bool(able) and all(able)


class Wiring:
    """Which branches meet at each bus."""

    def __init__(self, case: Case) -> None:
        self.branches = {branch.name: branch for branch in case.branches}
        self.links: dict[str, list[Link]] = {bus.name: [] for bus in case.buses}
        self.substations = [unit.bus for unit in case.substations]
        self.solid = frozenset(b.name for b in case.branches if b.closed and not b.switchable)
        for branch in case.branches:
            self.links[branch.start].append((branch.name, branch.end))
            self.links[branch.end].append((branch.name, branch.start))

    def joined(self, bus: str, closed: Set[str]) -> set[str]:
        """The buses that these branches join to `bus`."""
        found, waiting = {bus}, [bus]
        for near in waiting:
            for name, far in self.links[near]:
                if name in closed and far not in found:
                    found.add(far)
                    waiting.append(far)
        return found


class SwitchedNetwork(Wiring):
    """Keeps the tree that feeds each bus, so an operation costs only the buses that it affects.

    Operations return the buses that gain or lose supply. Power never enters a faulted area.
    """

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.state = aftermath(case)
        self.closed = set(self.state.closed)
        self.released: set[str] = set()
        # By fault, the buses that it darkens; and by bus, the isolations that do.
        self._darkens, self._holders = defaultdict[str, set[str]](set), defaultdict(list)
        for span in self.state.isolations:
            self._darkens[span.fault] |= span.dark
            for bus in span.dark:
                self._holders[bus].append(span)
        self.faulted = kept_dark(self.state, 0, self.released)
        self.fed: dict[str, Link | None] = {}  # towards the reference; None at a reference
        self.masters = set(self.state.masters - self.faulted)
        self.period = 0  # the one in progress
        references = [bus for bus in self.substations if bus in self.state.fed]
        self._spread(dict.fromkeys([*references, *sorted(self.masters)]))

    def copy(self) -> Self:
        other = copy(self)
        for name in ("closed", "released", "fed", "masters"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def begin(self, period: int, served: Set[str]) -> list[str]:
        """A substation whose bus is not to be served is switched off."""
        self.period = period
        self.faulted = kept_dark(self.state, period, self.released)
        off = (bus for bus in self.substations if bus in self.fed and bus not in served)
        return [lost for bus in off for lost in self._cut(bus)]

    def apply(self, step: Step) -> list[str]:
        if step.action in ("open", "close"):
            branch = self.branches[str(step.branch)]
            return self.open(branch) if step.action == "open" else self.close(branch)
        if step.action == "release":
            return self.release(str(step.branch))
        at_bus = {"start_master": self.start, "stop_master": self.stop, "energize": self.energize}
        return at_bus[step.action](str(step.bus)) if step.action in at_bus else []

    def release(self, fault: str) -> list[str]:
        """Take back what is repaired. A branch with no switch is whole again, and what no switch
        was opened for has its supply back."""
        self.released.add(fault)
        if (branch := self.branches.get(fault)) and branch.closed and not branch.switchable:
            self.closed.add(fault)
        own = self.faulted & self._darkens[fault]
        if freed := sorted(bus for bus in own if not self.is_kept_dark(bus)):
            self.faulted = self.faulted.difference(freed)
        return self._refeed(freed)

    def is_kept_dark(self, bus: str, but_for: Container[str] = ()) -> bool:
        """By a fault that is not released, other than these."""
        faults = (span.fault for span in self._holders[bus] if self.period in span.periods)
        is_held = any(each not in self.released and each not in but_for for each in faults)
        return is_held or bus in self.state.faulted_buses

    def energize(self, substation: str) -> list[str]:
        self.release(supply_of(substation))
        return self._spread({substation: None})

    def waiting_substations(self, served: Set[str]) -> list[str]:
        return [bus for bus in self.substations if bus in served and bus not in self.fed]

    def open(self, branch: Branch) -> list[str]:
        self.closed.discard(branch.name)
        lower = self.lower_end(branch)
        return [] if lower is None else self._cut(lower)

    def close(self, branch: Branch) -> list[str]:
        self.closed.add(branch.name)
        return self._refeed([branch.start, branch.end])

    def start(self, master: str) -> list[str]:
        self.masters.add(master)
        return self._spread({master: None})

    def stop(self, master: str) -> list[str]:
        self.masters.remove(master)
        return self._cut(master) if master in self.fed else []

    def lower_end(self, branch: Branch) -> str | None:
        """The bus that is fed through this branch, if any."""
        for near, far in ((branch.start, branch.end), (branch.end, branch.start)):
            if self.fed.get(near) == (branch.name, far):
                return near
        return None

    def below(self, bus: str) -> Iterator[str]:
        """This bus, and those that are fed through it."""
        waiting = [bus]
        for near in waiting:
            yield near
            waiting += (far for name, far in self.links[near] if self.fed.get(far) == (name, near))

    def path(self, bus: str) -> Iterator[Link]:
        """From a fed bus up to its reference."""
        while link := self.fed[bus]:
            yield link
            bus = link[1]

    def reference(self, bus: str) -> str:
        return [bus, *(upper for _, upper in self.path(bus))][-1]

    def _cut(self, bus: str) -> list[str]:
        lost = list(self.below(bus))
        for each in lost:
            del self.fed[each]
        self._refeed(lost)  # a meshed normal state has other ways
        return [each for each in lost if each not in self.fed]

    def _refeed(self, buses: Iterable[str]) -> list[str]:
        gained: list[str] = []
        for bus in buses:
            if bus not in self.fed and bus not in self.faulted:
                ways = (w for w in self.links[bus] if w[0] in self.closed and w[1] in self.fed)
                if way := next(ways, None):
                    gained += self._spread({bus: way})
        return gained

    def _spread(self, feeds: dict[str, Link | None]) -> list[str]:
        self.fed.update(feeds)
        gained = list(feeds)
        for near in gained:
            for name, far in self.links[near]:
                if name in self.closed and far not in self.fed and far not in self.faulted:
                    self.fed[far] = (name, near)
                    gained.append(far)
        return gained
