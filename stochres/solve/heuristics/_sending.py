"""Send for the mobile units that a tree needs, and let go of those that it needs no more."""

from stochres.solve.heuristics._forest import Forest
from stochres.solve.heuristics._limits import NO_REFERENCE
from stochres.solve.heuristics._moment import Moment


def with_units(moment: Moment, forest: Forest, name: int) -> bool:
    """Add the most helpful unit until the tree holds. If it never does, none is added."""
    start, window = forest.stays, moment.window(forest.trees[name])
    if not _with_all(moment, forest, name, window):
        return False
    excess = moment.excess(forest, name)
    while excess > 0:
        best, now = None, forest.stays
        for bus in _sites(forest, name):
            for number, stays in moment.network.mobile.options(now, bus, window[-1]):
                forest.stays = stays
                # Among those that suffice: a unit that is there, then a small one, then the one
                # that comes last, since the quick ones have more uses.
                rank = (
                    round(max(moment.excess(forest, name), 0), 6),
                    len(stays[number]) - len(now[number]),
                    moment.network.mobile.vehicles[number].unit.p,
                    moment.style.noise and moment.random.random(),
                    -stays[number][-1].first,
                )
                best = min(best or (rank, stays), (rank, stays), key=lambda each: each[0])
        if best is None or best[0][0] >= NO_REFERENCE:
            forest.stays = start
            return False
        forest.stays = best[1]
        excess = moment.excess(forest, name)
    sent = [n for n, stays in enumerate(forest.stays) if stays != start[n]]
    for number in sent if len(sent) > 1 else ():
        kept = forest.stays
        forest.stays = (*kept[:number], start[number], *kept[number + 1 :])
        if moment.excess(forest, name) > 0:
            forest.stays = kept
    return True


def could_hold_later(moment: Moment, forest: Forest, name: int) -> bool:
    window = moment.window(forest.trees[name])
    return len(window) > 1 and _with_all(moment, forest, name, window[-1:])


def release_units(moment: Moment, forest: Forest) -> None:
    """A unit that its tree can do without from now on is free to move."""
    network = moment.network
    for number, own in enumerate(forest.stays):
        if not own or own[-1].spare_from is not None or own[-1].first > moment.period:
            continue
        # A unit stays for a period where it was sent, but may leave its starting place at once.
        if own[-1].first == moment.period and (
            moment.period or own != network.mobile.at_start[number]
        ):
            continue
        kept, spare = forest.stays, own[-1]._replace(spare_from=moment.period)
        forest.stays = (*kept[:number], (*own[:-1], spare), *kept[number + 1 :])
        name = forest.tree_of.get(network.zone[spare.bus])
        if name is not None and moment.excess(forest, name) > 0:
            forest.stays = kept


def _sites(forest: Forest, name: int) -> list[int]:
    network = forest.network
    return [bus for bus in network.mobile.sites if forest.tree_of.get(network.zone[bus]) == name]


def _with_all(moment: Moment, forest: Forest, name: int, window: range) -> bool:
    """Whether there is any hope: a test with each site as full as if it had the first choice."""
    mobile = moment.network.mobile
    loading = moment.loading(forest, name)
    units = list(loading.units)
    for bus in _sites(forest, name):
        stays = forest.stays
        while options := list(mobile.options(stays, bus, window[-1])):
            number, stays = min(options, key=lambda each: each[1][each[0]][-1].first)
            units.append((bus, mobile.vehicles[number].unit, stays[number][-1].first))
            moment.limits.work += 50 * len(stays)
    excess, wake = moment.limits.excess(loading._replace(units=tuple(units)), window, moment.stocks)
    if excess > 0:
        moment.wake = min(moment.wake, wake)
    return excess <= 0
