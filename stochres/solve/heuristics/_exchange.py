"""Move served load from one supply to another: to make room, to mend a tree, or to hand it back."""

from bisect import bisect_left
from collections.abc import Container, Iterator

from stochres.solve.heuristics._forest import NONE, Forest, Link
from stochres.solve.heuristics._growth import grow
from stochres.solve.heuristics._masks import members
from stochres.solve.heuristics._moment import Moment
from stochres.solve.heuristics._sending import with_units

_CUTS = 12  # places at which a path is tried
_MENDING_STEPS = 40
_GOOD_MEND = 0.7  # the share of the excess that it leaves


def make_room(moment: Moment, forest: Forest, floor: float) -> Forest:
    """Keep each exchange after which the tree that it relieves takes more."""
    tries, tried = moment.style.exchanges, set()
    while tries > 0:
        for entry in _promising(moment, forest):
            names = forest.tree_of[entry.zone], forest.tree_for(entry)
            if (key := (entry, *map(forest.trees.get, names))) in tried or (tries := tries - 1) < 0:
                continue
            tried.add(key)
            trials = (
                grow(moment, trial, floor, only=names) for trial in exchanges(moment, forest, entry)
            )
            if better := next((t for t in trials if moment.gain(t, forest) > 1e-9), None):
                forest = better
                break
        else:
            break
    return forest


def exchanges(moment: Moment, forest: Forest, entry: Link) -> Iterator[Forest]:
    """Those through this switch that hold and relieve the tree of the zone that it would feed."""
    source, target, cuts = (
        forest.tree_of[entry.zone],
        forest.tree_for(entry),
        _cuts(moment, forest, entry),
    )

    def moved(place: int) -> Forest:
        trial = forest.copy()
        trial.move(cuts[place], entry)
        moment.limits.work += 1_000
        return trial

    if source == target:
        trials = [moved(place) for place in {0, len(cuts) // 3, len(cuts) * 2 // 3} if cuts]
        best = min([forest, *trials], key=lambda each: moment.excess(each, source))
        if best is not forest and moment.holds(best, [source]):
            yield best
    elif cuts and moment.holds(moved(0), [target]):
        fit = bisect_left(
            range(len(cuts)), True, 1, key=lambda n: not moment.holds(moved(n), [target])
        )
        # The largest move makes the most room, but may take away the way into the dark.
        for trial in map(moved, dict.fromkeys([fit - 1, (fit - 1) // 2])):
            if moment.holds(trial, {source, target} & trial.trees.keys()):
                yield trial


def _promising(moment: Moment, forest: Forest) -> list[Link]:
    """Open switches at the trees that are in the way, first those that lead to a light tree."""

    def loading(link: Link) -> float:
        name = forest.tree_for(link)
        excess = moment.excess(forest, name) if name in forest.trees else -1
        return excess + moment.style.noise * moment.random.random()

    return sorted(open_switches(moment, forest, blocked(moment, forest)), key=loading)


def hand_back(moment: Moment, forest: Forest, *, islands_only: bool) -> Forest:
    """Return zones to their normal supply, wherever it reaches them again and holds."""
    network, barred = moment.network, moment.access.blocked
    waiting = [zone for zone in network.substation_zones if zone in forest.links]
    seen = set(waiting)
    for zone in waiting:
        for switch, other in network.around[zone]:
            usable = network.normal >> switch & ~(barred >> switch) & 1
            if not usable or other in seen or other not in forest.links:
                continue
            if forest.links[other].switch != switch:
                on_grid = forest.trees[forest.tree_of[other]].bus in network.substations
                if not (on_grid and islands_only):
                    forest = _handed_back(moment, forest, Link(other, switch, zone))
            if forest.links[other].switch == switch:
                seen.add(other)
                waiting.append(other)
    return forest


def hand_over(moment: Moment, forest: Forest) -> Forest:
    """Let the grid take each island that burns fuel or charge, through any tie that holds."""
    network = moment.network
    for master in forest.masters if network.case.free_masters else ():
        units = moment.loading(forest, master).units
        for entry in open_switches(moment, forest, {master}):
            on_grid = forest.trees[forest.tree_of[entry.parent]].bus in network.substations
            if on_grid and any(unit.spared for _, unit, _ in units):
                trial = forest.copy()
                changed = trial.move(network.zone[master], entry)
                rest = range(moment.period, network.periods)
                saved = moment.running_cost(forest, rest) - moment.running_cost(trial, rest)
                if moment.holds(trial, changed) and moment.gain(trial, forest) + saved >= 0:
                    forest = trial
                    break
    return forest


def mend(moment: Moment, forest: Forest) -> Forest:
    """Descend on the sum of the trees' excesses, by exchanges, units and zones that help."""
    for _ in range(_MENDING_STEPS):
        if not (failing := {name for name in forest.trees if moment.excess_now(forest, name) > 0}):
            break
        best, least = forest, _total_excess(moment, forest) - 1e-6
        # Where a tree has to hold for one period only, there are many mends, and any will do.
        enough = _GOOD_MEND * least if moment.style.foresight == "none" else 0
        for trial in _mends(moment, forest, failing):
            allowed = moment.operated(trial) <= max(moment.operations, moment.operated(forest))
            if allowed and (excess := _total_excess(moment, trial)) < least:
                best, least = trial, excess
                if excess <= enough:
                    break
        if best is forest:
            break
        forest = best
    return forest


def _mends(moment: Moment, forest: Forest, failing: set[int]) -> Iterator[Forest]:
    network = moment.network
    for entry in open_switches(moment, forest, None):
        # A high voltage may be mended by taking load on, too.
        if failing & {forest.tree_of[entry.zone], forest.tree_of[entry.parent]}:
            for top in _cuts(moment, forest, entry):
                trial = forest.copy()
                trial.move(top, entry)
                yield trial
    for name in sorted(failing):
        if with_units(moment, trial := forest.copy(), name):
            yield trial
        for zone in members(forest.trees[name].zones):
            for switch, other in network.around[zone]:
                barred = (moment.barred >> other | moment.access.blocked >> switch) & 1
                if not (barred or other in forest.links or other in network.substation_zones):
                    inner = moment.closed & ~moment.access.blocked
                    for through in (moment.access.stuck, inner):
                        trial = forest.copy()
                        trial.attach(
                            trial.section(Link(other, switch, zone), through, moment.barred)
                        )
                        yield trial
    for bus, unit in network.units if moment.can_change_masters else ():
        zone = network.zone[bus]
        if unit.v is not None and forest.tree_of.get(zone) in failing:
            for top in _cuts(moment, forest, Link(zone, bus=bus)):
                trial = forest.copy()
                trial.move(top, Link(zone, bus=bus))
                yield trial


def _total_excess(moment: Moment, forest: Forest) -> float:
    """A tree that holds now but not for long counts a little."""
    total = 0.0
    for name, tree in forest.trees.items():
        total += max(moment.excess_now(forest, name), 0)
        if tree != moment.before.trees.get(name) and moment.style.foresight != "none":
            total += max(moment.excess(forest, name), 0) / 10
    return total


def _handed_back(moment: Moment, forest: Forest, entry: Link) -> Forest:
    cuts, normal = _cuts(moment, forest, entry, most=len(forest.links)), moment.network.normal
    ties = [z for z in cuts if (s := forest.links[z].switch) == NONE or not normal >> s & 1]
    for top in ties[:1]:
        trial = forest.copy()
        if (
            moment.holds(trial, trial.move(top, entry))
            and moment.operated(trial) <= moment.operations
        ):
            return trial
    return forest


def blocked(moment: Moment, forest: Forest) -> set[int]:
    """The trees next to a dark zone that could be served."""
    network = moment.network
    return {
        forest.tree_of[other]
        for zone in network.zones
        if zone not in forest.links and not moment.barred >> zone & 1
        for switch, other in network.around[zone]
        if other in forest.links and not moment.access.blocked >> switch & 1
    }


def open_switches(moment: Moment, forest: Forest, trees: Container[int] | None) -> list[Link]:
    """The open switches through which a zone of these trees could be fed instead."""
    network, found = moment.network, []
    for switch in members(forest.touched & ~forest.live & ~moment.access.blocked):
        one, other = network.ends[switch]
        if one in forest.links and other in forest.links:
            found += [Link(one, switch, other), Link(other, switch, one)]
    return [link for link in found if trees is None or forest.tree_of[link.zone] in trees]


def _cuts(moment: Moment, forest: Forest, entry: Link, most: int = _CUTS) -> list[int]:
    """The zones above `entry` whose supply can be opened in its place, the nearest first."""
    shared = {link.zone for link in forest.way_up(entry.parent)}
    cuts = []
    for link in forest.way_up(entry.zone):
        if link.zone in shared or link.bus in moment.network.substations:
            break
        if moment.network.unmovable >> link.zone & 1:
            break
        is_free = moment.can_change_masters and link.bus != entry.bus
        if is_free if link.switch == NONE else not moment.access.stuck >> link.switch & 1:
            cuts.append(link.zone)
    if len(cuts) <= most:
        return cuts
    return [cuts[round(step * (len(cuts) - 1) / (most - 1))] for step in range(most)]
