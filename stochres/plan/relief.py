"""The further openings with which a step keeps within the limits."""

from collections import Counter
from collections.abc import Iterable, Iterator, Set

from stochres.case.types import Case
from stochres.plan.network import SwitchedNetwork
from stochres.plan.supply import Ways
from stochres.plan.watch import Change, Watch

_HELPERS = 3  # the nearest ones, towards which a pick-up in parts is tried
_MOST_BREAKS = 2  # or two loads could make room for each other for ever
AS_IT_IS, IN_PARTS, BY_SHEDDING, UP_TO_THE_UNIT, WITH_LOAD_HELD, AT_ONCE = range(6)


class Relief:
    """For the steps towards one state, in which the switches `target` are closed."""

    def __init__(
        self, case: Case, network: SwitchedNetwork, watch: Watch, target: Set[str]
    ) -> None:
        self._case, self._network, self._watch, self._target = case, network, watch, target
        self.trouble: str | None = None  # the last limit that stood in the way
        self.put_off = Counter[str]()  # how often each of them has been opened on the way

    def for_closing(self, change: Change, means: int, goals: list[list[str]]) -> list[str] | None:
        """None if no openings help. `goals` are the ways on to the units that are still off line.

        In parts, it opens what has to be opened anyway, and picks up only the way to a unit.
        By shedding, it also interrupts the load beside that way until the unit is on line.
        The last two means go first as far as the unit's zone, and then into it.
        """
        if means == AS_IT_IS:
            return [] if self._holds(change, ()) else None
        ways, fed = self._watch.island(change), self._network.fed.keys() - change.dark
        anyway = [name for name in self._switches(ways) if name not in self._target]
        kept = self._with_units(ways, change.at) if means >= BY_SHEDDING else ways.keys() & fed
        if means == UP_TO_THE_UNIT:
            zones = (self._network.joined(goal[0], self._network.solid) for goal in goals)
            goals = [
                own
                for goal, zone in zip(goals, zones, strict=True)
                if (own := [b for b in goal if b not in zone])
            ]
        elif means == WITH_LOAD_HELD:
            goals = [list(change.held)] * bool(change.held)
            if goals and self._holds(change, ()):
                return []
        for goal in goals[:_HELPERS] or [[]] * (means == IN_PARTS):
            beside = self._around(ways, kept.union(goal)) if goal else []
            if (found := self._fewest(change, [*anyway, *beside])) is not None:
                return found
        return None

    def for_opening(self, change: Change) -> list[str] | None:
        """Where the opening takes a unit away from the load that remains."""
        if self._holds(change, ()):
            return []
        ways = self._watch.island(change)
        for kept in (self._with_units(ways), {next(iter(ways))}):
            if (found := self._fewest(change, self._around(ways, kept))) is not None:
                return found
        return None

    def allows(self, change: Change) -> bool:
        may_open = all(self._may_open(name, change) for name in change.opening)
        return may_open and self._holds(change, ())

    def _holds(self, change: Change, more: Iterable[str]) -> bool:
        trouble = self._watch.beyond(change._replace(opening=change.opening.union(more)))
        self.trouble = trouble or self.trouble
        return trouble is None

    def _fewest(self, change: Change, names: list[str]) -> list[str] | None:
        """Those that would interrupt the dearest load are the first to be done without."""
        names = [name for name in dict.fromkeys(names) if self._may_open(name, change)]
        if not names or not self._holds(change, names):
            return None
        for name in sorted(names, key=lambda name: -self._worth(name, change)):
            if self._holds(change, rest := [each for each in names if each != name]):
                names = rest
        return names

    def _may_open(self, name: str, change: Change) -> bool:
        case, network = self._case, self._network
        if (
            name in change.closing
            or self.put_off[name] >= _MOST_BREAKS
            or network.branches[name].switch_h > network.period * case.period_h
        ):
            return False
        is_needed = case.move_healthy or name not in self._target
        return is_needed or network.state.spared.isdisjoint(self._interrupted(name, change))

    def _worth(self, name: str, change: Change) -> float:
        buses = map(self._case.bus_by_name.__getitem__, self._interrupted(name, change))
        return sum(bus.p_kw * bus.shed_per_kwh for bus in buses)

    def _interrupted(self, name: str, change: Change) -> set[str]:
        lower = self._network.lower_end(self._network.branches[name])
        return set() if lower is None else set(self._network.below(lower)) - change.dark

    def _with_units(self, ways: Ways, *more: str) -> set[str]:
        """The buses on the ways to the units that are on line, and to these."""
        online = (bus for bus in self._watch.units if bus in self._network.fed)
        return {each for bus in (*online, *more) if bus in ways for each in way_up(ways, bus)}

    def _around(self, ways: Ways, kept: Set[str]) -> list[str]:
        """The switches that part the zones of these buses, and the reference's, from the rest."""
        inside, found = set[str](), []
        for bus, way in ways.items():
            if way is None or (way[1] in inside and (bus in kept or way[0] in self._network.solid)):
                inside.add(bus)
            elif way[1] in inside:
                found.append(way[0])
        return found

    def _switches(self, ways: Ways) -> Iterator[str]:
        return (way[0] for way in ways.values() if way and way[0] not in self._network.solid)


def way_up(ways: Ways, bus: str) -> Iterator[str]:
    """From this bus to its reference."""
    yield bus
    while way := ways[bus]:
        yield (bus := way[1])
