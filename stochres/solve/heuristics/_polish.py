"""Try every single further tie, master and mobile unit on the best plan, until none improves it."""

from collections.abc import Iterator

from stochres.solve._search import Search
from stochres.solve.heuristics._access import Damage
from stochres.solve.heuristics._forest import NONE, Forest, Link, Tree
from stochres.solve.heuristics._hopeless import Hopeless
from stochres.solve.heuristics._mobile import Stays
from stochres.solve.heuristics._network import Network
from stochres.solve.heuristics._plans import best_plan, forests_of, plan_of, ready_periods
from stochres.solve.heuristics._proposals import check_time, until_time_is_up
from stochres.solve.heuristics._units import Unit

Move = tuple[Link, ...]  # a way into the dark, and the zones that it serves


def polish(search: Search) -> bool:
    """Returns whether it finished: no such move improves the search's best plan any more."""
    with until_time_is_up():
        if search.best is not None:
            _Polisher(search).run()
        return True
    return False


class _Polisher:
    def __init__(self, search: Search) -> None:
        self.search, self.network = search, Network(search.problem, search.options)
        self.hopeless = Hopeless(self.network, search.options.risk)
        self.priced = search.problem.priced
        # The sweep knows nothing of what a user's component may give.
        self.blind = any(
            not each._built_in and each._overrides("operate") for each in search.problem.components
        )
        self.plan = best_plan(search)
        damage, ready = Damage(self.network), ready_periods(self.plan.repairs)
        self.accesses = [damage.access(t, ready) for t in range(self.network.periods)]
        self.forests = forests_of(self.network, self.plan)
        self._taken = self.plan, self.forests

    def run(self) -> None:
        objective = None
        while objective != self.search.objective:
            objective = self.search.objective
            for move in self._moves():
                self._try(move)
            for stays in self._more_units() if self.priced else ():
                if self._try_starts((), stays, [0]):
                    break

    def _moves(self) -> list[Move]:
        """The most valuable first."""
        network, found, seen = self.network, dict[Move, None](), set()
        for period, (forest, access) in enumerate(zip(self.forests, self.accesses, strict=True)):
            closed = network.switches(self.plan.periods[period].closed) & ~access.blocked
            if (key := (forest.served, closed, access)) in seen:
                continue
            seen.add(key)
            for entry in self._entries(forest, period):
                section = tuple(forest.section(entry, closed, access.dark))
                # Parts of it too, so that a long feeder is not won back one zone at a time.
                sizes = (4**power for power in range(1, 12) if 4**power < len(section) / 2)
                found.update(dict.fromkeys([section, *(section[:size] for size in sizes)]))
                found.update(dict.fromkeys(self._nearest_loads(forest, entry, period)))
        values = {move: sum(network.mean_value[link.zone] for link in move) for move in found}
        return sorted((move for move in found if values[move] > 0), key=lambda m: -values[m])

    def _entries(self, forest: Forest, period: int) -> Iterator[Link]:
        network, access = self.network, self.accesses[period]
        for zone in network.zones:
            if zone in forest.links or access.dark >> zone & 1:
                continue
            for switch, other in () if zone in network.substation_zones else network.around[zone]:
                if other in forest.links and not access.blocked >> switch & 1:
                    yield Link(zone, switch, other)
        able = [bus for bus, unit in network.units if unit.v is not None]
        if any(vehicle.unit.v is not None for vehicle in network.mobile.vehicles):
            able += network.mobile.sites
        for bus in able:
            zone = network.zone[bus]
            is_dark = zone not in forest.links and not access.dark >> zone & 1
            if is_dark and (zone not in network.substation_zones or bus in network.substations):
                yield Link(zone, bus=bus)

    def _nearest_loads(self, forest: Forest, entry: Link, period: int) -> Iterator[Move]:
        """The ways from `entry` through empty zones to each first zone with a load."""
        network, access = self.network, self.accesses[period]
        ways, seen = list[Move]([(entry,)]), {entry.zone}
        for way in ways:
            if network.mean_value[zone := way[-1].zone] > 0:
                held = (link for each in way for link in forest.section(each, access.stuck))
                yield tuple({link.zone: link for link in (*held, *way)}.values())
                continue
            for switch, other in network.around[zone]:
                barred = (access.dark >> other | access.blocked >> switch) & 1
                if barred or other in network.substation_zones:
                    continue
                if other not in seen and other not in forest.links:
                    seen.add(other)
                    ways.append((*way, Link(other, switch, zone)))

    def _try(self, move: Move) -> None:
        check_time(self.search)
        if not self._try_with(move, self.forests[-1].stays):
            for stays in self._more_units():
                if self._try_with(move, stays):
                    break

    def _try_with(self, move: Move, stays: Stays) -> bool:
        """From the earliest period on that there is hope for; a failure tells which is next."""
        network, entry = self.network, move[0]
        gains = [
            t
            for t, forest in enumerate(self.forests)
            if any(link.zone not in forest.links and network.value[t, link.zone] for link in move)
        ]
        first, is_new, of_use = network.periods, stays != self.forests[-1].stays, False
        while gains and first > 0 and (trial := self._added(move, first - 1, stays)):
            trees = {trial.tree_of[link.zone] for link in move}
            if trial.served != self.forests[first - 1].served:
                if self._is_hopeless(trial, trees, first - 1) and not (
                    self.priced and (first > gains[-1] or network.static)
                ):
                    break
                of_use = of_use or self._reaches(trial, trees, stays)
            first -= 1
        all_day = network.static or (
            entry.bus not in (NONE, *network.substations) and not network.case.free_masters
        )
        if all_day and entry.bus != NONE and entry.zone in self.forests[-1].links:
            return False
        if is_new and not of_use:
            return False
        starts = range(first, 1 if all_day else gains[-1] + 1) if gains else range(0)
        return self._try_starts(move, stays, [t for t in starts if self._can_repay(move, t, stays)])

    def _try_starts(self, move: Move, stays: Stays, starts: list[int]) -> bool:
        """The earliest first. If that fails, the latest, which often shows that all must fail."""
        improved, failed = False, -1
        for first in dict.fromkeys([*starts[:1], *starts[-1:], *starts]):
            if first > failed:
                taken, period = self._improves(self._applied(move, first, stays))
                improved, failed = improved or taken, max(failed, period)
                if taken and (first != starts[-1] or len(starts) <= 2):
                    break
        self.plan, self.forests = self._taken
        return improved

    def _can_repay(self, move: Move, first: int, stays: Stays) -> bool:
        """False if DR could not give back the energy that the move needs it to shift."""
        if self.priced or self.blind or not self.network.dr_share.any() or self.network.droppable:
            return True
        forests = self._applied(move, first, stays)
        earlier = forests[first - 1].served if first else 0
        for name in {forests[first].tree_of[link.zone] for link in move}:
            tree = forests[first].trees[name]
            if all(forest.trees.get(name) == tree for forest in forests[first:]):
                units = self._units(forests[first], tree, range(first, len(forests)))
                if self.hopeless.on_average(tree, units, first, earlier):
                    return False
        return True

    def _reaches(self, forest: Forest, trees: set[int], stays: Stays) -> bool:
        """Whether a unit that the plan does not send yet would stand in one of these trees."""
        old, zone = self.forests[-1].stays, self.network.zone
        sites = (new[-1].bus for new, own in zip(stays, old, strict=True) if new != own)
        return any(forest.tree_of.get(zone[bus]) in trees for bus in sites)

    def _is_hopeless(self, forest: Forest, trees: set[int], period: int) -> bool:
        for tree in (forest.trees[name] for name in trees):
            units = self._units(forest, tree, range(period, period + 1))
            if not (tree.is_feeder or any(bus == tree.bus and unit.v for bus, unit in units)):
                return True
            if not self.blind and self.hopeless(tree, units, period):
                return True
        return False

    def _units(self, forest: Forest, tree: Tree, periods: range) -> list[tuple[int, Unit]]:
        """Those that are in a tree in any of these periods."""
        network, units = self.network, list(self.network.units)
        for vehicle, own in zip(network.mobile.vehicles, forest.stays, strict=True):
            units += [
                (stay.bus, vehicle.unit)
                for stay in own
                if stay.first < periods.stop and periods.start < (stay.spare_from or periods.stop)
            ]
        return [each for each in units if tree.zones >> network.zone[each[0]] & 1]

    def _added(self, move: Move, period: int, stays: Stays) -> Forest | None:
        """A period's topology with the move made, if it can be made then."""
        forest, access = self.forests[period].copy(), self.accesses[period]
        forest.stays = stays
        for link in move:
            if link.zone in forest.links:
                continue
            if access.dark >> link.zone & 1 or (
                link.switch != NONE
                and (access.blocked >> link.switch & 1 or link.parent not in forest.links)
            ):
                return None
            forest.attach([link])
        return forest

    def _applied(self, move: Move, first: int, stays: Stays) -> list[Forest]:
        periods = range(self.network.periods)
        return [
            self._added(move if t >= first else (), t, stays) or self.forests[t] for t in periods
        ]

    def _more_units(self) -> Iterator[Stays]:
        mobile, stays = self.network.mobile, self.forests[-1].stays
        for bus in mobile.sites:
            yield from (more for _, more in mobile.options(stays, bus, self.network.periods - 1))

    def _improves(self, forests: list[Forest]) -> tuple[bool, int]:
        """Whether the gate took them, and else a period that fails whatever came before it."""
        check_time(self.search)
        before = self.search.best
        plan = plan_of(self.network, forests, self.plan.repairs, self.plan)
        failures = self.search.offer(plan)
        if improved := self.search.best is not before:
            self._taken = plan, forests
        if failures and failures[0].rule:
            return False, -1
        alone = [each.period for each in failures if not (each.coupled or self.search.options.risk)]
        return improved, max(alone, default=-1)
